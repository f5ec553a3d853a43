"""The size of a pixel."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from fractalseg.errors import InputError
from fractalseg.images.units import LENGTHS, converted_length, handy_unit, symbol_of


@dataclass(frozen=True)
class Calibration:
    """The height and width of a pixel, in `unit`."""

    y: float
    x: float
    unit: str
    z: float | None = None  # the spacing of slices
    origin: str = field(default="", compare=False)  # where the size came from, in words

    @property
    def pixel_area(self) -> float:
        return self.y * self.x

    def __str__(self) -> str:
        size = f"{self.x:.5g}" if self.x == self.y else f"{self.y:.5g} × {self.x:.5g}"
        return f"{size} {self.unit}" + (f", from {self.origin}" if self.origin else "")

    def in_handy_unit(self) -> Self:
        """The same size in a unit that keeps its numbers near 1, if it is a known length."""
        if (length := LENGTHS.get(symbol_of(self.unit))) is None:
            return self
        unit = handy_unit(self.x * length.metres)

        def converted(size: float) -> float:
            return float(f"{size * length.metres / LENGTHS[unit].metres:.12g}")

        z = self.z and converted(self.z)
        return replace(self, y=converted(self.y), x=converted(self.x), unit=unit, z=z)


def checked_calibration(
    pixel_size: float | tuple[float, float], unit: str, stated: Calibration | None = None
) -> Calibration:
    """The user's size, with any z spacing that the file has `stated`."""
    try:
        y, x = np.broadcast_to(np.asarray(pixel_size, np.float64), 2).tolist()
    except (TypeError, ValueError):
        y = x = math.nan
    if not (y > 0 and 0 < y * x < math.inf):
        raise InputError(
            f"The pixel size must be a positive number, or two as (y, x), not {pixel_size!r}."
        )
    z = None
    if stated is not None and stated.z is not None:
        z = converted_length(stated.z, stated.unit, unit)
    return Calibration(y, x, unit, z, "the user")
