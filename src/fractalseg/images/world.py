"""Positions and pixel sizes in a world that has a unit for each axis."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pint

from fractalseg.arrays import Floats
from fractalseg.images.calibration import Calibration

_NO_UNITS = ("pixel", "dimensionless")
_ORIGIN = "the layer's scale"
_DIGITS = 12  # what is left of a size once a rotation has rounded it


def is_length(unit: Any) -> bool:
    """Whether a pint unit, or a name that a file gives, is a unit of length."""
    if not isinstance(unit, str):
        return bool(unit.is_compatible_with("metre"))
    with suppress(pint.PintError, ValueError):
        return unit.isalpha() and is_length(pint.Unit(unit))
    return False


def converted(position: Sequence[float], units: Sequence[Any], wanted: Sequence[Any]) -> Floats:
    """`position` in the `wanted` units, axes matched from the last.

    A coordinate that cannot be converted, such as one in pixels, keeps its number.
    """
    moved = np.array(position, float)
    for axis in range(-min(len(units), len(wanted)), 0):
        moved[axis] *= _factor(units[axis], wanted[axis]) or 1
    return moved


def calibration_of(
    steps: Floats, units: Sequence[Any], plane: Sequence[int], depth: int | None
) -> Calibration | None:
    """The size of a pixel, when column k of `steps` is one step along axis k of an image.

    A sheared pixel has the width of its base and its upright height, so that its area is right.
    Likewise z, along the axis `depth`, is the distance from one plane to the next.
    """
    rows, columns = plane
    unit = units[columns]
    factors = np.array([_factor(other, unit) or 0 for other in units])
    if not factors[rows]:  # time against space, for instance
        return None
    has_depth = depth is not None and is_length(unit) and is_length(units[depth])
    edges = (steps * factors[:, None])[:, [columns, rows, depth] if has_depth else [columns, rows]]
    sizes = np.abs(np.linalg.qr(edges).R.diagonal())
    x, y, *z = (float(f"{size:.{_DIGITS}g}") for size in sizes)
    if str(unit) in _NO_UNITS:
        # A scale with no unit is most often µm, but that is the user's to say.
        return None if x == y == 1 else Calibration(y, x, "units", origin=_ORIGIN)
    return Calibration(y, x, f"{unit:~}".replace("μ", "µ"), z[0] if z else None, _ORIGIN)


def seconds_of(step: float, unit: Any) -> float | None:
    """A step along an axis, if its pint unit is one of time."""
    return (
        float((step * unit).to("second").magnitude) if unit.is_compatible_with("second") else None
    )


def _factor(unit: Any, wanted: Any) -> float | None:
    return float((1 * unit).to(wanted).magnitude) if unit.is_compatible_with(wanted) else None
