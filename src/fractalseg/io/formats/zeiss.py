"""Zeiss's CZI, through pylibCZIrw. Each scene is a series, with its tiles put together."""

import math
import os
import struct
from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO
from xml.etree import ElementTree

import numpy as np

from fractalseg.arrays import Array
from fractalseg.errors import InputError
from fractalseg.images.source import Source, check_frame_count, open_source
from fractalseg.io.formats.handles import Handle
from fractalseg.io.formats.lazy import (
    FileArray,
    Key,
    Parts,
    Reading,
    Series,
    check_level,
    optional_library,
)
from fractalseg.io.formats.metadata import Metadata, number, with_metadata

_DIMENSIONS = "Metadata/Information/Image/Dimensions"
_OUTER_AXES = "BVIRHTZC"  # block, view, illumination, rotation, phase, time, depth and channel
_TYPES = {"Gray8": "u1", "Gray16": "u2", "Gray32Float": "f4"}
_COLOUR_TYPES = {"Bgr24": "u1", "Bgr48": "u2", "Bgr96Float": "f4"}
# Where the file's header holds the positions of its directories of pixels and of attachments.
_BLOCKS_AT, _ATTACHMENTS_AT = 84, 104
_BLOCKS_HEADER, _BLOCK_BYTES, _DIMENSION_BYTES = 128, 32, 20
_SEGMENT_HEADER, _ATTACHMENT_HEADER, _ENTRY_BYTES = 32, 256, 128


def read_czi(path: Path, how: Reading) -> list[Series]:
    check_level(how.level, 1)
    handle = Handle(path, _open)
    with handle.opened() as file:
        scenes = sorted(file.scenes_bounding_rectangle_no_pyramid) or [None]
        root = ElementTree.fromstring(file.raw_metadata or "<ImageDocument/>")
    described = root.iterfind(f"{_DIMENSIONS}/S/Scenes/Scene")
    names = {scene.get("Index"): scene.get("Name", "") for scene in described if len(scenes) > 1}
    stated, spans = _metadata(root, _time_stamps(path)), _spans(path)
    return [
        Series(partial(_read_scene, handle, scene, stated, spans), names.get(str(scene), ""))
        for scene in scenes
    ]


def _open(path: Path) -> Any:
    return optional_library("pylibCZIrw.czi", "CZI files").open_czi(str(path))


def _read_scene(
    handle: Handle, scene: int | None, stated: Metadata, spans: dict[str, range]
) -> Source:
    check_frame_count(math.prod(map(len, spans.values())))
    with handle.opened() as file:
        by_channel = tuple(map(file.get_channel_pixel_type, spans.get("C", [0])))
        left, top, width, height = file.scenes_bounding_rectangle_no_pyramid.get(
            scene, file.total_bounding_rectangle_no_pyramid
        )
    types = set(by_channel)
    is_colour = types <= set(_COLOUR_TYPES)
    if not is_colour and not types <= set(_TYPES):
        raise InputError(
            f"Its channels are of the types {', '.join(sorted(types))}, which cannot be read as "
            "one image. Export the channel that you need as TIFF."
        )
    dtype = np.result_type(*((_TYPES | _COLOUR_TYPES)[name] for name in types))
    outer = {axis: span for axis, span in spans.items() if len(span) > 1}
    planes = _Planes(
        handle, scene, outer, by_channel, range(top, top + height), range(left, left + width)
    )
    counts = tuple(map(len, outer.values()))
    shape = (*counts, height, width, 3 if is_colour else 1)
    data = FileArray(handle.path, shape, dtype, Parts(planes, counts), (handle,))
    return with_metadata(open_source(data, axes="".join(outer) + "YXS"), stated)


def _metadata(root: Any, stamps: list[float]) -> Metadata:
    distance = "Metadata/Scaling/Items/Distance[@Id='{}']/Value"  # always in metres
    x, y, z = (
        (float(f"{1e6 * number(root.findtext(distance.format(axis))):.12g}"), "µm")
        for axis in "XYZ"
    )
    offsets = root.findtext(f"{_DIMENSIONS}/T/Positions/List/Offsets") or ""
    channels = root.iterfind(f"{_DIMENSIONS}/Channels/Channel")
    return Metadata(
        "the CZI metadata",
        x,
        y,
        z,
        interval=(number(root.findtext(f"{_DIMENSIONS}/T/Positions/Interval/Increment")), "s"),
        stamps=stamps or [number(offset) for offset in offsets.split()],
        channel_names=[channel.get("Name") for channel in channels],
    )


def _read_at(file: BinaryIO, position: int, layout: str) -> tuple[Any, ...]:
    if position + struct.calcsize(layout) > os.fstat(file.fileno()).st_size:
        raise EOFError("its directories break off")
    file.seek(position)
    return struct.unpack(layout, file.read(struct.calcsize(layout)))


def _spans(path: Path) -> dict[str, range]:
    """The positions on each outer axis. They need not start at 0, as pylibCZIrw assumes."""
    found = defaultdict(set)
    with path.open("rb") as file:
        (directory,) = _read_at(file, _BLOCKS_AT, "<Q")
        (count,) = _read_at(file, directory + _SEGMENT_HEADER, "<I")
        position = directory + _SEGMENT_HEADER + _BLOCKS_HEADER
        for _ in range(count):
            (n_dimensions,) = _read_at(file, position, "<28xI")
            (entries,) = _read_at(
                file, position + _BLOCK_BYTES, f"{n_dimensions * _DIMENSION_BYTES}s"
            )
            for axis, start in struct.iter_unpack("<c3xi12x", entries):
                found[axis.decode("latin-1")].add(start)
            position += _BLOCK_BYTES + len(entries)
    return {axis: range(min(own), max(own) + 1) for axis in _OUTER_AXES if (own := found[axis])}


def _time_stamps(path: Path) -> list[float]:
    """The seconds of each time point. They are in an attachment, which pylibCZIrw cannot read."""
    with path.open("rb") as file:
        read = partial(_read_at, file)
        (directory,) = read(_ATTACHMENTS_AT, "<Q")
        (count,) = read(directory + _SEGMENT_HEADER, "<I") if directory else (0,)
        headers = _SEGMENT_HEADER + _ATTACHMENT_HEADER  # before a segment's entries or data
        for entry in range(count):
            position, kind = read(directory + headers + entry * _ENTRY_BYTES, "<12xQ20x8s")
            if kind.startswith(b"CZTIMS"):
                (n_stamps,) = read(position + headers, "<4xI")
                return list(read(position + headers + 8, f"<{n_stamps}d"))
    return []


@dataclass(frozen=True)
class _Planes:
    """A loader that reads only the window that is asked for, since a scene may be a whole slide."""

    handle: Handle
    scene: int | None
    spans: dict[str, range]  # of the outer axes
    types: tuple[str, ...]  # of each channel
    rows: range  # of the scene, in the coordinates of the whole file
    columns: range

    def __call__(self, index: tuple[int, ...], key: Key) -> Array:
        (top, height, rows), (left, width, columns) = map(_span, (self.rows, self.columns), key)
        place = dict(zip(self.spans, index, strict=True))
        plane = {axis: self.spans[axis][at] for axis, at in place.items()}
        wanted = {"plane": plane, "scene": self.scene, "pixel_type": self.types[place.get("C", 0)]}
        with self.handle.opened() as file:
            block = file.read(roi=(left, top, width, height), **wanted)
        return np.array(block[..., ::-1][rows, columns, key[2]])  # colours are stored as BGR


def _span(whole: range, part: int | slice) -> tuple[int, int, int | slice]:
    """The start and length of the run that covers `whole[part]`, and how to pick from that run."""
    picked = whole[part]
    if isinstance(picked, int):
        return picked, 1, 0
    if not picked:
        return whole.start, 1, slice(0)
    return picked[0], picked[-1] - picked[0] + 1, slice(None, None, picked.step)
