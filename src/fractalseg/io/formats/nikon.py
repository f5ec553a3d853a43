"""Nikon's ND2, through the nd2 library. Each stage position is a series.

The file holds a list of frames, each with all its channels. The loops of the experiment (time,
position and z) count through that list, the last loop fastest.
"""

import math
import warnings
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fractalseg.arrays import Array
from fractalseg.images.source import Source, check_frame_count, open_source
from fractalseg.io.formats.handles import Handle
from fractalseg.io.formats.lazy import (
    FileArray,
    Key,
    Parts,
    Reading,
    Series,
    check_decoded_size,
    check_level,
    optional_library,
)
from fractalseg.io.formats.metadata import UNKNOWN, Metadata, number, stopped_note, with_metadata

_ORIGIN = "the ND2 metadata"


def read_nd2(path: Path, how: Reading) -> list[Series]:
    check_level(how.level, 1)
    handle = Handle(path, _open)
    with handle.opened() as file:
        count = file.sizes.get("P", 1)
        loops = [loop for loop in file.experiment if loop.type == "XYPosLoop"]
    names = dict(enumerate(point.name for loop in loops for point in loop.parameters.points))
    return [
        Series(partial(_read_position, handle, k), (names.get(k) or f"XYPos:{k}") * (count > 1))
        for k in range(count)
    ]


def _open(path: Path) -> Any:
    return optional_library("nd2", "ND2 files").ND2File(path)


def _read_position(handle: Handle, position: int) -> Source:
    with handle.opened() as file:
        loops = {letter: size for letter, size in file.sizes.items() if letter not in "CYXS"}
        frame = {letter: size for letter, size in file.sizes.items() if letter in "CYXS"}
        check_decoded_size(list(frame.values()), file.dtype.itemsize)
        check_frame_count(math.prod(loops.values()))
        # The place in the file's list of each frame of this position.
        places = np.arange(math.prod(loops.values())).reshape(tuple(loops.values()))
        if "P" in loops:
            places = np.asarray(places.take(position, list(loops).index("P")))
        axes = "".join(loops).replace("P", "")
        # The library would give zeros for the frames that a stopped acquisition never wrote.
        notes: tuple[str, ...] = ()
        if (missing := places >= number(file.attributes.sequenceCount)).any():
            found = int(missing.reshape(len(places), -1).any(axis=1).argmax()) if axes else 0
            if not found:
                raise EOFError("its acquisition was stopped before one whole frame")
            places, notes = places[:found], (stopped_note(len(places), found),)
        firsts = []
        if "T" in axes:
            by_time = np.moveaxis(places, axes.index("T"), 0)
            firsts = by_time.reshape(len(by_time), -1)[:, 0].tolist()
        stated = replace(_metadata(file, firsts), notes=notes)
        load = Parts(_Frames(handle, places), places.shape)
        data = FileArray(handle.path, (*places.shape, *frame.values()), file.dtype, load, (handle,))
    return with_metadata(open_source(data, axes=axes + "".join(frame)), stated)


def _metadata(file: Any, firsts: list[int]) -> Metadata:
    """What the file states. `firsts` holds the index of the first frame of each time point."""
    channels = file.metadata.channels or []
    x, y, z = ((size, "µm") for size in file.voxel_size())
    # The library answers 1 for an axis that is not calibrated.
    has_x, _, has_z = channels[0].volume.axesCalibrated if channels else (False,) * 3
    if file.is_legacy:
        has_x, has_z = x[0] != 1, "Z" in file.sizes
    if channels and "time" in channels[0].volume.axesInterpretation[:2]:  # a line scan
        has_x = False
    periods = [loop.parameters.periodMs for loop in file.experiment if loop.type == "TimeLoop"]
    return Metadata(
        _ORIGIN,
        x if has_x else UNKNOWN,
        y,
        z if has_z else UNKNOWN,
        interval=(periods[0], "ms") if periods else UNKNOWN,
        stamps=[_milliseconds(file, place) / 1000 for place in firsts],
        channel_names=[channel.channel.name for channel in channels],
    )


def _milliseconds(file: Any, place: int) -> float:
    try:
        with warnings.catch_warnings(action="ignore"):
            described = file.frame_metadata(place)
    except IndexError:  # the file has no list of times, or one that stops short
        return math.nan
    if file.is_legacy:
        return number(described.get("TimeMSec"))
    return number(described.channels[0].time.relativeTimeMs)


@dataclass(frozen=True, eq=False)
class _Frames:
    handle: Handle
    places: Array

    def __call__(self, index: tuple[int, ...], key: Key) -> Array:
        with self.handle.opened() as file:
            # Copied, because the frame is a view of a file that may be closed later.
            frame = file.read_frame(self.places[index])
            if "S" in file.sizes and not file.is_legacy:  # colours are stored as blue, green, red
                frame = frame[..., ::-1]
            return np.array(frame[key])
