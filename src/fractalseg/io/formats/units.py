"""Pixel sizes as files state them."""

import math

from fractalseg.images.calibration import Calibration
from fractalseg.images.units import LENGTHS, symbol_of

# What screens, printers and cameras write when nobody has measured anything.
_DEFAULT_DPI = (1, 2.54, 25.4, 72, 75, 96, 100, 120, 144, 150, 180, 192, 200, 240, 300, 314, 350)
_NOT_LENGTHS = ("", "pixel", "pixels", "px", "reference frame")


def from_lengths(
    y: float, x: float, y_unit: str, x_unit: str, z: float = math.nan, z_unit: str = ""
) -> Calibration | None:
    """The calibration for a pixel of y by x, or None if these are not lengths."""
    unit = symbol_of(x_unit)
    height = _converted(y, y_unit, unit)
    if unit.lower() in _NOT_LENGTHS or height is None or not 0 < x < math.inf:
        return None
    return Calibration(height, x, unit, _converted(z, z_unit, unit))


def _converted(size: float, unit: str, wanted: str) -> float | None:
    if (unit := symbol_of(unit)) != wanted:
        if unit not in LENGTHS or wanted not in LENGTHS:
            return None
        size *= LENGTHS[unit].metres / LENGTHS[wanted].metres
    return size if 0 < size < math.inf else None


def from_dpi(y_dpi: float, x_dpi: float) -> Calibration | None:
    """The calibration for a resolution in dots per inch, or None for a mere default."""
    if not (y_dpi > 0 and x_dpi > 0) or is_default_dpi(x_dpi):
        return None
    inch, unit = (25_400, "µm") if x_dpi > 254 else (25.4, "mm")
    return from_lengths(inch / y_dpi, inch / x_dpi, unit, unit)


def is_default_dpi(dpi: float) -> bool:
    # Stored as whole dots per centimetre, 72 dpi comes back as 71.1.
    return any(math.isclose(dpi, default, rel_tol=0.013) for default in _DEFAULT_DPI)
