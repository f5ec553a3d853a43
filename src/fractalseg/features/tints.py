"""How the channels of an image differ, for one click. Frozen, as the energies are."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fractalseg.arrays import Floats
from fractalseg.compute.filters import bin_mean, blur
from fractalseg.features.energies import FINE_CELL
from fractalseg.features.plane import Plane

_LARGEST_VALUE = 1e7  # in contrasts, as for the grey plane
_DARK = 3  # in contrasts; a pixel this dark has no colour to speak of
_SHARE_UNIT = 10  # which makes shares vary about as much as log-energies do
_GRAIN_FLOOR = 0.02  # of the squared contrast; JPEG's colour noise is below it


class Tints(NamedTuple):
    """On fine cells, for each channel but the last. Light moves the grain, and not the shares."""

    grain: Floats
    shares: Floats


def tints(channels: Iterable[Floats], grey: Plane) -> Tints:
    """`channels` are in the image's units, and are overwritten."""

    def in_contrasts(channel: Floats) -> Floats:
        with np.errstate(over="ignore"):
            channel /= grey.contrast
            values = grey.extend(channel.astype(np.float32))
        return bin_mean(values.clip(-_LARGEST_VALUE, _LARGEST_VALUE, out=values), FINE_CELL)

    cells = np.nan_to_num(np.stack(list(map(in_contrasts, channels))), copy=False)
    differences = (cells - cells.mean(axis=0))[:-1]
    smooth = blur(differences, 1)
    grain = blur(np.square(differences - smooth), 1) + np.float32(_GRAIN_FLOOR)
    total = blur(np.abs(cells).sum(axis=0), 1) + np.float32(_DARK * len(cells))
    return Tints(np.log2(grain) / 2, _SHARE_UNIT * smooth / total)
