"""Units of length and time, as files and users spell them."""

import math
import re
from functools import cache
from typing import Any

from fractalseg.errors import InputError

# pint takes half a second to load, so the usual units are listed here and it is asked for the rest.
_METRES = {"Å": 1e-10, "nm": 1e-9, "µm": 1e-6, "mm": 1e-3, "cm": 1e-2, "inch": 0.0254, "m": 1.0}
_SECONDS = {"ms": 1e-3, "s": 1.0, "sec": 1.0, "second": 1.0, "min": 60.0, "h": 3600.0}
_TIME_UNITS = [(unit, _SECONDS[unit]) for unit in ("h", "min", "s", "ms")]
_NAMES = {
    "pm": "picometer",
    "Å": "angstrom",
    "nm": "nanometer",
    "µm": "micrometer",
    "mm": "millimeter",
    "cm": "centimeter",
    "inch": "inch",
    "m": "meter",
    "km": "kilometer",
}
_SYMBOLS = {
    **{symbol.lower(): symbol for symbol in _NAMES},
    **{name: symbol for symbol, name in _NAMES.items()},
    **dict.fromkeys(("um", "μm", "micron"), "µm"),
    **dict.fromkeys(("a", "a°", "ångström"), "Å"),
    **dict.fromkeys(("in", "inches"), "inch"),
}
_NO_UNITS = ("", "pixel", "pixels", "px", "reference frame")  # to pint, a px is 1/96 inch


def symbol_of(unit: str) -> str:
    """The usual symbol for any spelling of a common length. Anything else is left as it is."""
    name = unit.strip().lower().replace("metre", "meter")
    return _SYMBOLS.get(re.sub("(meter|micron|angstrom)s$", r"\1", name), unit)


def ome_name(unit: str) -> str | None:
    """What OME-Zarr calls a common length."""
    return _NAMES.get(symbol_of(unit))


def is_no_unit(unit: str) -> bool:
    """Whether this is how a file says that it is not calibrated."""
    return unit.strip().lower() in _NO_UNITS


def metres_in(unit: str) -> float | None:
    """The length of one `unit` in metres, or None if it is not a unit of length."""
    return _METRES.get(symbol_of(unit)) or _factor(symbol_of(unit), "meter")


def converted_length(size: float, unit: str, wanted: str) -> float | None:
    """`size` in the unit `wanted`, or None unless it is a positive length that can be converted."""
    if not 0 < size < math.inf:
        return None
    if symbol_of(unit) == symbol_of(wanted):
        return size
    own, other = metres_in(unit), metres_in(wanted)
    return size * (own / other) if own and other else None


def in_seconds(duration: float, unit: str) -> float | None:
    """`duration` in seconds, or None unless it is a positive time in a known unit."""
    if not 0 < duration < math.inf:
        return None
    name = unit.strip().lower()
    factor = _SECONDS.get(name) or _factor(name, "second")
    return duration * factor if factor else None


def parsed_amount(text: str) -> tuple[float, str] | None:
    """The number and the unit of what someone has typed, such as 0,5 µm."""
    if unclear := re.match(r"\s*([1-9]\d{0,2}),(\d{3})(?!\d)", text):
        before, after = unclear.groups()
        raise InputError(
            f"“{before},{after}” can be read in two ways. Type {before}{after} or {before}.{after}."
        )
    found = re.fullmatch(r"\s*(\d*[.,]?\d+(?:[eE][-+]?\d+)?)\s*([^\d\s]*)\s*", text)
    return None if found is None else (float(found[1].replace(",", ".")), found[2])


def handy_unit(metres: float) -> str:
    """The unit in which areas of pixels of this size are easy to read."""
    for symbol, below in (("nm", 1e-8), ("µm", 1e-4), ("mm", 0.1)):
        if metres < below:
            return symbol
    return "m"


@cache
def _factor(unit: str, base: str) -> float | None:
    """How many `base` units make one `unit`, or None if pint cannot convert it."""
    if is_no_unit(unit) or not unit.isalpha():  # pint would evaluate anything else as a formula
        return None
    import pint

    registry: Any = pint.get_application_registry()  # type: ignore[no-untyped-call]
    if not registry.parse_unit_name(unit) or not registry.Unit(unit).is_compatible_with(base):
        return None
    return float(registry.Quantity(1, unit).m_as(base))


def time_unit(span: float) -> tuple[str, float]:
    """The unit that suits a span of so many seconds, and the length of that unit in seconds."""
    return next((unit for unit in _TIME_UNITS if span >= 2 * unit[1]), _TIME_UNITS[-1])
