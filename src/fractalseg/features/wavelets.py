"""The undecimated wavelet transform, and the wavelet leaders of every pixel.

Filters are centred, so that no octave shifts an outline, and the borders are mirrored.
"""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np
import pywt

from fractalseg.arrays import Floats
from fractalseg.compute.filter_kernels import raise_to_details, wavelet_rows
from fractalseg.compute.filters import dilate
from fractalseg.compute.threads import over_rows

# The least leader, in units of the image's contrast. The logarithm would otherwise reach −∞ on flat
# patches, and every threshold would only part those from the rest.
LEADER_FLOOR = 0.01


def leader_logs(
    image: Floats, octaves: tuple[int, int], wavelet: str, neighbourhood: str, integration: float
) -> Floats:
    """log₂ of the leaders of an image of unit contrast, as (octave, row, column).

    The leader of octave j is the largest 2^(integration·j′)·|coefficient| over the octaves j′ ≤ j,
    the orientations, and a window of 3 pixels ("tight") or 3·2ʲ + 1 pixels ("dyadic").
    """
    first, last = octaves
    logs = np.empty((last - first + 1, *image.shape), np.float32)
    peak = np.full(image.shape, LEADER_FLOOR, np.float32)
    for octave, details in enumerate(wavelet_details(image, wavelet, last), start=1):
        factor = np.float32(2 ** (integration * octave))
        over_rows(partial(raise_to_details, peak, details, factor), peak)
        if octave >= first:
            radius = 3 * 2 ** (octave - 1) if neighbourhood == "dyadic" else 1
            np.log2(dilate(peak, radius, details[:2]), out=logs[octave - first])
    return logs


def wavelet_details(image: Floats, wavelet: str, last_octave: int) -> Iterator[Floats]:
    """Yield the (orientation, row, column) coefficients of octaves 1 to `last_octave`.

    Each octave overwrites the array of the one before.
    """
    taps = filter_taps(wavelet).astype(np.float32)
    smooth = np.array(image, np.float32, order="C")
    smoother = np.empty_like(smooth)
    details = np.empty((3, *smooth.shape), np.float32)
    for octave in range(1, last_octave + 1):
        offsets, step = _offsets(wavelet, octave), 2 ** (octave - 1)
        over_rows(partial(wavelet_rows, smooth, taps, offsets, step, smoother, details), smooth)
        smooth, smoother = smoother, smooth
        yield details


@cache
def filter_taps(wavelet: str) -> Floats:
    """The low-pass and high-pass filters, scaled so that coefficients are L¹-normalised."""
    bank = pywt.Wavelet(wavelet)
    return np.asarray(np.array([bank.rec_lo, bank.rec_hi]) / np.sqrt(2))


@cache
def cascade(wavelet: str, octave: int) -> tuple[Floats, Floats]:
    """The one-dimensional low-pass and high-pass filters that lead from pixels to an octave."""
    taps = filter_taps(wavelet)
    if octave == 1:
        return taps[0], taps[1]
    finer, step = cascade(wavelet, octave - 1)[0], 2 ** (octave - 1)
    filters = np.zeros((2, len(finer) + step * (taps.shape[1] - 1)))
    for k, pair in enumerate(taps.T):
        filters[:, k * step : k * step + len(finer)] += np.outer(pair, finer)
    return filters[0], filters[1]


@cache
def step_tail(wavelet: str, octave: int) -> Floats:
    """For each distance from a step, the share of its coefficients' energy that lies further out.

    The step is one in the level or in the variance, whichever reaches further.
    """
    high = cascade(wavelet, octave)[1]
    distances, variances = np.abs(np.arange(len(high)) + 0.5 - _centre(high)), np.cumsum(high**2)
    tails = []
    for energies in (np.cumsum(high) ** 2, np.minimum(variances, variances[-1] - variances)):
        by_distance = np.append(np.bincount(distances.astype(int), energies), 0)
        tails.append(by_distance[::-1].cumsum()[::-1] / energies.sum())
    return np.asarray(np.maximum(*tails))


def _centre(taps: Floats) -> int:
    return round(float(np.average(np.arange(len(taps)), weights=taps**2)))


@cache
def _offsets(wavelet: str, octave: int) -> tuple[int, int]:
    """Shifts that centre the energy of both cascades, to within half a pixel."""
    done = _centre(cascade(wavelet, octave - 1)[0]) if octave > 1 else 0
    low, high = cascade(wavelet, octave)
    return done - _centre(low), done - _centre(high)
