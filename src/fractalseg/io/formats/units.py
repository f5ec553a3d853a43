"""Pixel sizes as files state them."""

import math

from fractalseg.images.calibration import Calibration

# What screens, printers and cameras write when nobody has measured anything.
_DEFAULT_DPI = (1, 2.54, 25.4, 72, 75, 96, 100, 120, 144, 150, 180, 192, 200, 240, 300, 314, 350)
_NOT_LENGTHS = ("", "pixel", "pixels", "px", "reference frame")
_METRES = {"Å": 1e-10, "pm": 1e-12, "nm": 1e-9, "µm": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0}
_SPELLINGS = {
    **dict.fromkeys(("um", "μm", "\\u00b5m", "micron", "micrometer", "micrometre"), "µm"),
    **dict.fromkeys(("angstrom", "\\u00c5"), "Å"),
    "picometer": "pm",
    "nanometer": "nm",
    "millimeter": "mm",
    "centimeter": "cm",
    "meter": "m",
}


def from_lengths(y: float, x: float, y_unit: str, x_unit: str) -> Calibration | None:
    """The calibration for a pixel of y by x, or None if these are not lengths."""
    y_unit, unit = (
        _SPELLINGS.get(name.lower().removesuffix("s"), name) for name in (y_unit, x_unit)
    )
    if unit.lower() in _NOT_LENGTHS or not (0 < y < math.inf and 0 < x < math.inf):
        return None
    if y_unit != unit:
        if y_unit not in _METRES or unit not in _METRES:
            return None
        y *= _METRES[y_unit] / _METRES[unit]
    return Calibration(y, x, unit)


def from_dpi(y_dpi: float, x_dpi: float) -> Calibration | None:
    """The calibration for a resolution in dots per inch, or None for a mere default."""
    if not (y_dpi > 0 and x_dpi > 0) or is_default_dpi(x_dpi):
        return None
    inch, unit = (25_400, "µm") if x_dpi > 254 else (25.4, "mm")
    return from_lengths(inch / y_dpi, inch / x_dpi, unit, unit)


def is_default_dpi(dpi: float) -> bool:
    # Stored as whole dots per centimetre, 72 dpi comes back as 71.1.
    return any(math.isclose(dpi, default, rel_tol=0.013) for default in _DEFAULT_DPI)
