"""Units of length, as files spell them. pint knows them too, but takes half a second to load."""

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
_SYMBOLS = {
    spelling: symbol
    for symbol, length in LENGTHS.items()
    for spelling in (length.name, length.name.replace("meter", "metre"), *length.spellings)
}


def symbol_of(unit: str) -> str:
    """The key in LENGTHS of any spelling of a length. Anything else is left as it is."""
    return _SYMBOLS.get(unit.strip().lower().removesuffix("s"), unit)


def handy_unit(metres: float) -> str:
    """The unit in which areas of pixels of this size are easy to read."""
    for symbol, below in (("nm", 1e-8), ("µm", 1e-4), ("mm", 0.1)):
        if metres < below:
            return symbol
    return "m"
