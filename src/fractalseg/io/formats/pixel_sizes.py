"""Pixel sizes as files state them."""

import math

from fractalseg.images.calibration import Calibration
from fractalseg.images.units import LENGTHS, converted_length, symbol_of

# What screens, printers and cameras write when nobody has measured anything.
_DEFAULT_DPI = (72, 75, 96, 100, 120, 144, 150, 180, 192, 200, 240, 300, 314, 350, 600, 1200)
_LEAST_SCANNER_DPI = 590
_NOT_LENGTHS = ("", "pixel", "pixels", "px", "reference frame")


def from_lengths(
    origin: str, y: float, x: float, y_unit: str, x_unit: str, z: float = math.nan, z_unit: str = ""
) -> Calibration | None:
    """The calibration for a pixel of y by x, or None if these are not lengths."""
    unit = symbol_of(x_unit)
    height = converted_length(y, y_unit, unit)
    if unit.lower() in _NOT_LENGTHS or height is None or not 0 < x < math.inf:
        return None
    return Calibration(height, x, unit, converted_length(z, z_unit, unit), origin)


def from_instrument(origin: str, y: float, x: float, unit: str = "m") -> Calibration | None:
    """None for a diffraction pattern, whose unit is no length, or for a maker's placeholder."""
    size = from_lengths(origin, y, x, unit, unit)
    if size is None or size.unit not in LENGTHS or size.x * LENGTHS[size.unit].metres > 0.1:
        return None
    return size.in_handy_unit()


def is_converted_dpi(size: Calibration) -> bool:
    """Whether a program has turned a printer's resolution into this length."""
    inches = converted_length(size.x, size.unit, "inch")
    if inches is None or float(f"{size.x:.3g}") == size.x:  # someone has typed a round number
        return False
    return any(math.isclose(1 / inches, dpi, rel_tol=1e-3) for dpi in _DEFAULT_DPI)


def dpi_notes(dpi: float) -> tuple[str, ...]:
    """A resolution is no pixel size, but that of a scanner is worth offering."""
    if not dpi >= _LEAST_SCANNER_DPI:
        return ()
    return (
        f"The file states {dpi:.0f} dpi, which was not taken for a pixel size. If it is a scan, "
        f"give {25_400 / dpi:.4g} µm as the pixel size.",
    )
