"""The size of a pixel."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fractalseg.errors import InputError
from fractalseg.images.units import LENGTHS, handy_unit, symbol_of


@dataclass(frozen=True)
class Calibration:
    """The height and width of a pixel, in `unit`."""

    y: float
    x: float
    unit: str
    z: float | None = None  # the spacing of slices

    @property
    def pixel_area(self) -> float:
        return self.y * self.x

    def in_handy_unit(self) -> Self:
        """The same size in a unit that keeps its numbers near 1, if it is a known length."""
        if (length := LENGTHS.get(symbol_of(self.unit))) is None:
            return self
        unit = handy_unit(self.x * length.metres)

        def converted(size: float) -> float:
            return float(f"{size * length.metres / LENGTHS[unit].metres:.12g}")

        z = self.z and converted(self.z)
        return replace(self, y=converted(self.y), x=converted(self.x), unit=unit, z=z)


def checked_calibration(pixel_size: float | tuple[float, float], unit: str) -> Calibration:
    try:
        y, x = np.broadcast_to(np.asarray(pixel_size, np.float64), 2).tolist()
    except (TypeError, ValueError):
        y = x = math.nan
    if not (y > 0 and 0 < y * x < math.inf):
        raise InputError(
            f"The pixel size must be a positive number, or two as (y, x), not {pixel_size!r}."
        )
    return Calibration(y, x, unit)
