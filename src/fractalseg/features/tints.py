"""How the channels of an image differ, for one click. Frozen, as the energies are."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fractalseg.arrays import Floats
from fractalseg.compute.filters import bin_mean, blur
from fractalseg.features.energies import FINE_CELL
from fractalseg.features.plane import Plane

_DARK = 3  # in contrasts; a pixel this dark has no colour to speak of
_SHARE_UNIT = 10  # which makes shares vary about as much as log-energies do
_GRAIN_FLOOR = 0.02  # of the squared contrast; JPEG's colour noise is below it


class Tints(NamedTuple):
    """On fine cells, for each channel but the last. Light moves the grain, and not the shares."""

    grain: Floats
    shares: Floats


def tints(channels: Iterable[Plane], grey: Plane) -> Tints:
    cells = np.stack(
        [
            bin_mean(plane.values, FINE_CELL) * np.float32(plane.contrast / grey.contrast)
            + np.float32(plane.level / grey.contrast)
            for plane in channels
        ]
    )
    differences = (cells - cells.mean(axis=0))[:-1]
    smooth = blur(differences, 1)
    grain = blur(np.square(differences - smooth), 1) + np.float32(_GRAIN_FLOOR)
    total = blur(np.abs(cells).sum(axis=0), 1) + np.float32(_DARK * len(cells))
    return Tints(np.log2(grain) / 2, _SHARE_UNIT * smooth / total)
