"""The size of a pixel and the times of frames.

The functions at the end derive these from the world coordinates of a napari layer.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from fractalseg.arrays import Floats
from fractalseg.errors import InputError
from fractalseg.images.units import converted_length, handy_unit, metres_in

_JITTER = 0.1  # frames count as evenly spaced if none is off by this share of the interval
_NO_UNITS = ("pixel", "dimensionless")
_ORIGIN = "the layer's scale"
_DIGITS = 12  # significant digits of a size, since rotating a layer adds rounding errors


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
        if (metres := metres_in(self.unit)) is None:
            return self
        unit = handy_unit(self.x * metres)

        def converted(size: float) -> float:
            return float(f"{converted_length(size, self.unit, unit):.12g}")

        z = self.z and converted(self.z)
        return replace(self, y=converted(self.y), x=converted(self.x), unit=unit, z=z)


def checked_calibration(
    pixel_size: float | tuple[float, float], unit: str, stated: Calibration | None = None
) -> Calibration:
    """Check the user's pixel size. It keeps any z spacing that the file has `stated`."""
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
        is_in_pixels = stated.unit == "px"
        z = stated.z * x if is_in_pixels else converted_length(stated.z, stated.unit, unit)
    return Calibration(y, x, unit, z, "the user")


class Clock(NamedTuple):
    """The times of a stack's frames, in seconds."""

    interval: float  # the median, if the intervals differ
    start: float = 0.0
    stamps: tuple[float, ...] = ()  # the time of each frame, or empty if they are evenly spaced

    @classmethod
    def of_stamps(cls, stamps: Sequence[float]) -> "Clock | None":
        """The clock for these times in seconds, counted from the first. None unless they rise."""
        times = np.asarray(stamps, float)
        if len(times) < 2 or not np.isfinite(times).all() or not (np.diff(times) > 0).all():
            return None
        times = times - times[0]
        mean = float(f"{times[-1] / (len(times) - 1):.9g}")
        if np.abs(times - mean * np.arange(len(times))).max() < _JITTER * mean:
            return cls(mean)
        return cls(float(np.median(np.diff(times))), stamps=tuple(times.tolist()))

    def at(self, frame: int) -> float:
        if self.stamps:
            return self.stamps[frame]
        return float(f"{self.start + frame * self.interval:.12g}")

    def of_frames(self, frames: range) -> "Clock":
        stamps = tuple(self.stamps[frame] for frame in frames) if self.stamps else ()
        return Clock(self.interval * frames.step, self.at(frames[0]), stamps)


def is_length(unit: Any) -> bool:
    """Whether a pint unit, or a name that a file gives, is a unit of length."""
    return bool(metres_in(unit) if isinstance(unit, str) else unit.is_compatible_with("metre"))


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
    """The size of a layer's pixel, or None if the layer states none.

    Column k of `steps`, which is (world axis, image axis), is one step along axis k of the image.
    `units` holds the pint unit of each world axis, and `plane` the axes of the rows and the
    columns.

    A sheared pixel has the width of its base and its upright height, so that its area is right.
    Likewise z, along the axis `depth`, is the distance from one plane to the next.
    """
    rows, columns = plane
    unit = units[columns]
    factors = np.array([_factor(other, unit) or 0 for other in units])
    # The rows' unit cannot be converted to the columns', as when one of them is time.
    if not factors[rows]:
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
    """A step along an axis in seconds, or None if its pint unit is not one of time."""
    return (
        float((step * unit).to("second").magnitude) if unit.is_compatible_with("second") else None
    )


def _factor(unit: Any, wanted: Any) -> float | None:
    return float((1 * unit).to(wanted).magnitude) if unit.is_compatible_with(wanted) else None
