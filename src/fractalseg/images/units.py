"""Units of length and time, as files spell them. pint takes half a second to load."""

import math
import re
from typing import NamedTuple


class _Length(NamedTuple):
    metres: float
    name: str  # as OME spells it
    spellings: tuple[str, ...] = ()


LENGTHS = {
    "pm": _Length(1e-12, "picometer"),
    "Å": _Length(1e-10, "angstrom", ("å", "a°", "\\u00c5", "ångström")),
    "nm": _Length(1e-9, "nanometer"),
    "µm": _Length(1e-6, "micrometer", ("um", "μm", "\\u00b5m", "micron")),
    "mm": _Length(1e-3, "millimeter"),
    "cm": _Length(1e-2, "centimeter"),
    "inch": _Length(0.0254, "inch", ("in", "inche")),
    "m": _Length(1.0, "meter"),
    "km": _Length(1e3, "kilometer"),
}
_SECONDS = {
    name: seconds
    for seconds, names in (
        (1e-9, "ns nanosecond"),
        (1e-6, "µs μs us usec microsecond"),
        (1e-3, "ms msec millisecond"),
        (1.0, "s sec second"),
        (60.0, "min minute"),
        (3600.0, "h hr hour"),
        (86400.0, "d day"),
    )
    for name in names.split()
}
_SYMBOLS = {
    spelling: symbol
    for symbol, length in LENGTHS.items()
    for spelling in (length.name, length.name.replace("meter", "metre"), *length.spellings)
}


def symbol_of(unit: str) -> str:
    """The key in LENGTHS of any spelling of a length. Anything else is left as it is."""
    return _SYMBOLS.get(unit.strip().lower().removesuffix("s"), unit)


def converted_length(size: float, unit: str, wanted: str) -> float | None:
    """None unless it is a positive length that can be converted."""
    if (unit := symbol_of(unit)) != (wanted := symbol_of(wanted)):
        if unit not in LENGTHS or wanted not in LENGTHS:
            return None
        size *= LENGTHS[unit].metres / LENGTHS[wanted].metres
    return size if 0 < size < math.inf else None


def in_seconds(duration: float, unit: str) -> float | None:
    """None unless it is a positive time in a known unit."""
    name = unit.strip().lower()
    seconds = duration * _SECONDS.get(name, _SECONDS.get(name.removesuffix("s"), math.nan))
    return seconds if 0 < seconds < math.inf else None


def parsed_amount(text: str) -> tuple[float, str] | None:
    """The number and the unit of what someone has typed, such as 0,5 µm."""
    found = re.fullmatch(r"\s*(\d*[.,]?\d+(?:e-?\d+)?)\s*([^\d\s]*)\s*", text)
    return None if found is None else (float(found[1].replace(",", ".")), found[2])


def handy_unit(metres: float) -> str:
    """The unit in which areas of pixels of this size are easy to read."""
    for symbol, below in (("nm", 1e-8), ("µm", 1e-4), ("mm", 0.1)):
        if metres < below:
            return symbol
    return "m"
