"""The features of single pixels, which place an outline where cells are too coarse to.

They take twenty numbers a pixel or more, so they are computed for a band of rows at a time and
never kept. Saved models refer to these values, so they must not change.
"""

from collections.abc import Iterator

import numpy as np

from fractalseg.arrays import Array, Floats, Mask
from fractalseg.compute.filters import blur, dilate, hessian_and_slope
from fractalseg.compute.threads import split
from fractalseg.features.appearance import Appearance
from fractalseg.features.descriptors import FINE_CELL, WIDE_CELL, Kind, log_amplitude

N_TEXTURE = 17  # the features that ignore brightness, which come first
AMPLITUDE = N_TEXTURE - 1  # the index of the log amplitude of details of about four pixels
_LEVEL_BLUR = 0.7  # pixels; that of the sharpest levels
_NEARBY = 2  # pixels; about as far as a step between two levels is blurred
_REACH = 26  # pixels; the radius of the widest filter
_BAND_ROWS = 256
_SAMPLED_PIXELS = 1 << 13


def row_bands(height: int) -> list[slice]:
    """Bands of rows that cover a plane. Each starts on a fine cell."""
    spans = split(-(-height // 2), -(-height // _BAND_ROWS))
    return [slice(2 * start, min(2 * stop, height)) for start, stop in spans]


def widen(rows: slice, margin: int, height: int) -> tuple[slice, slice]:
    """`rows` with a margin on both sides, and where `rows` lie within that."""
    top = max(rows.start - margin, 0)
    return slice(top, min(rows.stop + margin, height)), slice(rows.start - top, rows.stop - top)


def count_features(n_levels: int) -> int:
    """How many features a pixel has, if `n_levels` channels contribute their levels."""
    if not n_levels:
        return N_TEXTURE
    return N_TEXTURE + 4 + 3 * n_levels


def pixel_features(appearance: Appearance, rows: slice, wanted: Mask | None = None) -> Floats:
    """The features of these rows as (feature, row, column), or of their `wanted` pixels."""
    window, inner = widen(rows, _REACH, len(appearance.channels[0]))
    count = count_features(len(appearance.levels) // 2)
    if wanted is None:
        shape = appearance.channels[0][rows].shape
    else:
        places = np.flatnonzero(wanted)
        shape = places.shape
    features = np.empty((count, *shape), np.float32)
    for feature, plane in zip(features, _describe(appearance, window), strict=True):
        feature[...] = plane[inner] if wanted is None else plane[inner].take(places)
    return features


def _describe(appearance: Appearance, window: slice) -> Iterator[Floats]:
    """The grey plane's bands, curvatures, slopes and amplitudes; then any levels of the channels.

    The last are those of `split_levels`.
    """
    channels = [channel[window] for channel in appearance.channels]
    grey = channels[0]
    half, one, two, four, eight = (blur(grey, sigma) for sigma in (0.5, 1, 2, 4, 8))
    yield from (half - two, one - four, one - eight)
    for smooth in (one, two, four, eight):
        yield from hessian_and_slope(smooth)
    yield log_amplitude(blur(np.square(grey - one), 1.5))
    yield log_amplitude(blur(np.square(one - two), 2))
    if appearance.levels.size:
        yield from (half, four, one, two)
        yield from (blur(channel, sigma) for channel in channels[1:] for sigma in (1.2, 2.5))
        sharp = [blur(channel, _LEVEL_BLUR) for channel in channels]
        yield from (-dilate(-sharp[0], _NEARBY), dilate(sharp[0], _NEARBY), *sharp)


def split_levels(features: Floats, n_levels: int) -> tuple[Floats, Floats, Floats]:
    """The lowest and the highest grey near each pixel, and the sharpest level of each channel."""
    return features[-n_levels - 2], features[-n_levels - 1], features[-n_levels:]


def sample_pixels(appearance: Appearance, rows: Array, columns: Array) -> Floats:
    """The features of these pixels, one pixel a row. A pixel may be listed twice."""
    found = np.empty((len(rows), count_features(len(appearance.levels) // 2)), np.float32)
    height, width = appearance.channels[0].shape
    for band in row_bands(height):
        own = (rows >= band.start) & (rows < band.stop)
        if own.any():
            top, bottom = rows[own].min(), rows[own].max() + 1
            wanted = np.zeros((bottom - top, width), bool)
            wanted[rows[own] - top, columns[own]] = True
            order = np.searchsorted(
                np.flatnonzero(wanted), (rows[own] - top) * width + columns[own]
            )
            found[own] = pixel_features(appearance, slice(top, bottom), wanted).T[order]
    return found


def pixel_levels(appearance: Appearance, rows: Array, columns: Array) -> Floats:
    """The sharpest level of each channel at these pixels, as (channel, pixel)."""
    return np.array([blur(one, _LEVEL_BLUR)[rows, columns] for one in appearance.channels])


def sample_levels(appearance: Appearance) -> tuple[Floats, Mask]:
    """The (channel, pixel) levels of pixels from all over a plane, and their more even half."""
    cells = np.random.default_rng(0).choice(np.flatnonzero(appearance.inside), _SAMPLED_PIXELS)
    rows, columns = (WIDE_CELL * at for at in np.divmod(cells, appearance.inside.shape[1]))
    edges = appearance.edges[rows // FINE_CELL, columns // FINE_CELL]
    return pixel_levels(appearance, rows, columns), edges >= np.median(edges)


def unit_features(appearance: Appearance) -> Array:
    """For each feature of a pixel, the index of a feature of the cells that has the same unit.

    Pixels can then be normalised as cells are.
    """
    kinds, levels = appearance.kinds.tolist(), appearance.levels
    amplitude, logarithm = kinds.index(Kind.AMPLITUDE), kinds.index(Kind.LOGARITHM)
    units = [amplitude] * (N_TEXTURE - 2) + [logarithm] * 2
    if levels.size:
        units += [levels[0], levels[0], *levels[::2].repeat(2), levels[0], levels[0], *levels[::2]]
    return np.array(units)
