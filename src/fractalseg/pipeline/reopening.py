"""The image that a saved result was made from."""

from dataclasses import replace
from pathlib import Path

from fractalseg.errors import InputError
from fractalseg.images.clock import Clock
from fractalseg.images.opening import open_source
from fractalseg.images.source import Source
from fractalseg.images.stacks import with_frames
from fractalseg.pipeline.inputs import opened
from fractalseg.pipeline.result import Result


def image_of(result: Result) -> Source | None:
    """As it was read then. None if it is not known, has been moved, or has another shape."""
    stored = result.image
    if stored is None or not all(Path(file).exists() for file in stored.files):
        return None
    try:
        source = opened(stored.files[0] if len(stored.files) == 1 else stored.files, stored.series)
        if len(stored.axes) == len(source.axes):
            source = open_source(source, axes=stored.axes)
        source = with_frames(source, stored.frames)
    except InputError:
        return None
    return as_in(result, source) if source.shape == tuple(result.labels.shape) else None


def as_in(result: Result, source: Source) -> Source:
    """`source` with the result's pixel size, times and background."""
    clock, times = source.clock, result.regions.get("time")
    if result.frame_interval is not None and times is not None:
        clock = Clock.of_stamps(times.unique()) or Clock(result.frame_interval)
        clock = clock if clock.stamps else clock._replace(start=float(times.min()))
    return replace(
        source, calibration=result.calibration, clock=clock, background=result.model.background
    )
