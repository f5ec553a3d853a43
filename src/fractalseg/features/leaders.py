"""Wavelet leaders at every pixel."""

from functools import partial

import numpy as np

from fractalseg.arrays import Floats
from fractalseg.compute.filter_kernels import raise_to_details
from fractalseg.compute.filters import dilate
from fractalseg.compute.threads import over_rows
from fractalseg.features.wavelets import wavelet_details

# Of the image's contrast. Flat patches would otherwise reach −∞ and capture every threshold.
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
