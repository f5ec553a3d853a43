"""The plain Ĥ: the slope of a region's log amplitude against the octave."""

from typing import NamedTuple

import numpy as np
from scipy import special

from fractalseg.arrays import Floats
from fractalseg.measures.hurst.energies import ENERGY, PIXELS
from fractalseg.measures.sums import Sums
from fractalseg.settings import Settings

MIN_COEFFICIENTS = 8  # the fewest independent coefficients with which an octave is fitted
FILTER_ERROR = 0.01  # how far discrete filters may bend a true power law, however large the region
# The interval of Ĥ is widened by this times the share of filled-in pixels. Each of those copies a
# neighbour, which makes the texture smoother.
HOLE_ERROR = 0.6
TO_LOG2_AMPLITUDE = 1 / (2 * np.log(2))  # from the natural logarithm of an energy


class Slope(NamedTuple):
    hurst: float
    margin: float  # half its 95 % interval
    r_squared: float
    note: str
    levels: Floats  # log₂ of the amplitude at each octave from 1, or NaN
    line: Floats  # the fit, at the octaves that it used
    weights: Floats  # of each level in the slope


def plain_slope(region: Sums, settings: Settings) -> Slope | None:
    """The weighted least-squares slope of a region, or None if it is too small or too flat."""
    first, last = settings.hurst_octaves
    octaves, note = np.arange(1, last + 1), ""
    for pieces in (region.interior, region.anywhere):
        pixels, energy = pieces[..., PIXELS].sum(axis=0), pieces[..., ENERGY].sum(axis=0)
        independent = 3 * pixels / 4.0**octaves
        known = (independent >= MIN_COEFFICIENTS) & (energy > 0)
        used = known & (octaves >= first)
        if used.sum() >= 2:
            break
        note = "too thin: pixels near its edge were used, so Ĥ is biased"
    else:
        return None
    if not note and (top := octaves[used].max()) < last:
        note = f"narrow region: Ĥ uses only details of {2**first} to {2**top} pixels"

    levels, line, weights = np.full(last, np.nan), np.full(last, np.nan), np.zeros(last)
    levels[known] = np.log2(energy[known] / (3 * pixels[known])) / 2
    levels += settings.integration * octaves
    shares = independent[used] / independent[used].sum()
    offsets, centre = octaves[used] - shares @ octaves[used], shares @ levels[used]
    weights[used] = shares * offsets / (shares @ offsets**2)
    hurst = float(weights[used] @ levels[used])
    line[used] = centre + hurst * offsets
    unexplained = shares @ (levels - line)[used] ** 2 / (shares @ (levels[used] - centre) ** 2)

    gaussian = 1.96 * np.sqrt(weights[used] ** 2 @ (2 / independent[used]))
    area = shares_of(pieces[:, used, PIXELS])
    influence = (shares_of(pieces[:, used, ENERGY]) - area) @ weights[used]
    sampling = max(float(gaussian), margin_between_pieces(influence, area[:, 0]))
    uneven = weights @ unevenness(region.clear)
    holes = HOLE_ERROR * region.holes.sum() / region.area.sum()
    margin = np.hypot(np.hypot(sampling, uneven) * TO_LOG2_AMPLITUDE, FILTER_ERROR) + holes
    r_squared = 1 - unexplained if used.sum() > 2 else np.nan
    return Slope(hurst, float(margin), r_squared, note, levels, line, weights)


def slopes_of_objects(interior: Floats, settings: Settings) -> Floats:
    """The same slope for many (object, octave) sums at once, and NaN for those too small."""
    octaves = np.arange(1, interior.shape[1] + 1)
    pixels, energy = interior[..., PIXELS], interior[..., ENERGY]
    weights = 3 * pixels / 4.0**octaves
    weights *= (weights >= MIN_COEFFICIENTS) & (energy > 0) & (octaves >= settings.hurst_octaves[0])
    known = np.count_nonzero(weights, axis=1) >= 2
    weights, levels = weights[known], np.log2((energy / pixels.clip(1)).clip(1e-300)[known]) / 2
    offsets = octaves - (weights @ octaves / weights.sum(axis=1))[:, None]
    slopes = np.full(len(interior), np.nan)
    slopes[known] = (weights * offsets * levels).sum(axis=1) / (weights * offsets**2).sum(axis=1)
    return np.asarray(slopes + settings.integration)


def shares_of(pieces: Floats) -> Floats:
    """Each piece's share of the sum over the first axis."""
    return np.asarray(pieces / pieces.sum(axis=0).clip(1e-300))


def margin_between_pieces(influence: Floats, area_shares: Floats) -> float:
    """Half the 95 % interval of an estimate that each piece moves by its `influence`."""
    count = 1 / np.square(area_shares).sum()
    if count < 4:
        return 0.0
    spread = np.sqrt(influence @ influence * count / (count - 1))
    return float(special.stdtrit(count - 1, 0.975) * spread)


def unevenness(clear: Floats) -> Floats:
    """By how much each octave's log energy is too high for being measured on other pixels.

    Coarse octaves are known only deep inside a region. If that core has more or less contrast
    than the rest, the difference is mistaken for a slope. The octave before is known on both sets
    of pixels, which tells how large the difference is.
    """
    pixels, energy, _, finer = clear.sum(axis=0).T
    known = (pixels[1:] > 0) & (finer[1:] > 0)
    ratios = np.ones(len(pixels))
    ratios[1:][known] = (finer[1:] * pixels[:-1])[known] / (energy[:-1] * pixels[1:])[known]
    return np.log(ratios).cumsum()
