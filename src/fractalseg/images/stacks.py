"""What the user may say of a stack: which frames to take, and how far apart they are."""

import math
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import Any

from fractalseg.errors import InputError
from fractalseg.images.calibration import Calibration
from fractalseg.images.clock import Clock
from fractalseg.images.source import Source


def with_spacings(source: Source, frame_interval: Any, z_spacing: Any) -> Source:
    """A lone frame axis becomes time or depth, as the spacing that is given for it says."""
    if frame_interval is not None:
        source = replace(source, clock=Clock(_positive(frame_interval, "frame_interval")))
    if z_spacing is not None:
        size = source.calibration or Calibration(1, 1, "px", origin="the user")
        source = replace(source, calibration=replace(size, z=_positive(z_spacing, "z_spacing")))
    axes, wanted = (
        source.frame_axes,
        "T" * (frame_interval is not None) + "Z" * (z_spacing is not None),
    )
    if len(axes) == len(wanted) == 1:
        return source.with_axes_swapped(axes, wanted)
    if axes and (lacking := set(wanted) - set(axes)):
        raise InputError(
            f"The stack's frame axes are {axes}, with no {min(lacking)} for that spacing. Name "
            "them with axes, such as 'TZYX'."
        )
    return source


def with_frames(source: Source, frames: Any) -> Source:
    """A range of the time axis, or failing that of the first frame axis."""
    if frames is None:
        return source
    wanted = checked_frames(frames)
    if not source.frame_axes:
        return source
    letter = "T" if "T" in source.frame_axes else source.frame_axes[0]
    count = source.frame_shape[source.frame_axes.index(letter)]
    if not (picked := range(count)[wanted]):
        raise InputError(f"frames={frames!r} holds none of the {count} frames, counted from 0.")
    size, clock = source.calibration, source.clock
    if letter == "Z" and size is not None and size.z is not None:
        size = replace(size, z=size.z * picked.step)
    if letter == "T" and clock is not None:
        clock = clock.of_frames(picked)
    return replace(source, picked=(letter, picked), calibration=size, clock=clock)


def checked_frames(frames: Any) -> slice:
    """A slice, a range, a tuple or text such as 10:200:5."""
    with suppress(TypeError, ValueError):
        parts = frames
        if isinstance(frames, str) and ":" in frames:
            parts = [int(part) if part.strip() else None for part in frames.split(":")]
        elif isinstance(frames, range | slice):
            parts = [frames.start, frames.stop, frames.step]
        if isinstance(parts, tuple | list) and len(parts) > 1 and range(1)[slice(*parts)].step > 0:
            return slice(*parts)
    raise InputError(
        f"frames cannot be {frames!r}. Give START:STOP or START:STOP:STEP, counted from 0, such as "
        "0:500:10 or ::10."
    )


def _positive(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} cannot be {value!r}. Give a positive number.")
    return float(value)
