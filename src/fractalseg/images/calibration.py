"""The size of a pixel."""

import math
from dataclasses import dataclass

import numpy as np

from fractalseg.errors import InputError

_LEAST_PIXEL = 2.5e-10  # TIFF holds pixels per unit as a ratio of 32-bit integers


@dataclass(frozen=True)
class Calibration:
    """The height and width of a pixel, in `unit`."""

    y: float
    x: float
    unit: str

    @property
    def pixel_area(self) -> float:
        return self.y * self.x


def checked_calibration(pixel_size: float | tuple[float, float], unit: str) -> Calibration:
    try:
        y, x = np.broadcast_to(np.asarray(pixel_size, np.float64), 2).tolist()
    except (TypeError, ValueError):
        y = x = math.nan
    if not (0 < y < math.inf and 0 < x < math.inf):
        raise InputError(
            f"The pixel size must be a positive number, or two as (y, x), not {pixel_size!r}."
        )
    if not _LEAST_PIXEL <= min(y, x) <= max(y, x) <= 1 / _LEAST_PIXEL:
        raise InputError(
            f"A pixel size of {pixel_size!r} {unit} cannot be saved in a TIFF. Give it in a unit "
            f"that makes it between {_LEAST_PIXEL:g} and {1 / _LEAST_PIXEL:g}."
        )
    return Calibration(y, x, unit)
