"""Leica's LIF, through liffile. Each image in the file's tree is a series."""

import math
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fractalseg.arrays import Array
from fractalseg.errors import InputError
from fractalseg.images.source import Source, open_source
from fractalseg.io.formats.handles import Handle
from fractalseg.io.formats.lazy import (
    FileArray,
    Key,
    Loader,
    Parts,
    RawPixels,
    Reading,
    Series,
    check_level,
    optional_library,
)
from fractalseg.io.formats.metadata import (
    UNKNOWN,
    Amount,
    Metadata,
    number,
    stopped_note,
    unknown_axes_note,
    with_metadata,
)

_DESCRIPTION = "./Data/Image/ImageDescription"
_DIMENSIONS = {"1": "X", "2": "Y", "3": "Z", "4": "T"}  # by their DimID
# Wavelengths are channels, and the tiles of a mosaic are positions.
_LETTERS = {"T": "T", "Z": "Z", "C": "C", "S": "S", "λ": "C", "Λ": "C", "M": "P"}
_TILES = (
    "The tiles of this mosaic were read one by one, so any overlap between them counts twice. For "
    "one image, merge them in LAS X."
)


def read_lif(path: Path, how: Reading) -> list[Series]:
    check_level(how.level, 1)
    handle = Handle(path, _open)
    with handle.opened() as file:
        names = {
            index: image.path
            for index, image in enumerate(file.images)
            if not image.is_flim and len(set(image.dims) - set("CS")) >= 2
        }
    if not names:
        raise InputError("It holds no image, or only raw lifetime data. Give another file.")
    return [
        Series(partial(_read_image, handle, index), name if len(names) > 1 else "")
        for index, name in names.items()
    ]


def _open(path: Path) -> Any:
    return optional_library("liffile", "LIF files").LifFile(path)


def _read_image(handle: Handle, index: int) -> Source:
    path = handle.path
    with handle.opened() as file:
        image = file.images[index]
        dims, shape, block = image.dims, image.shape, image.memory_block
        # The plane is the two fastest dimensions, which are not Y and X in a side view.
        rows, columns = [name for name in dims if _LETTERS.get(name) not in ("C", "S")][-2:]
        letters = _LETTERS | {rows: "Y", columns: "X"}
        # Side views lie one behind the other along the direction that they do not show.
        depth = next((name for name in "ZYX" if name in dims and name not in (rows, columns)), "")
        letters[depth] = "Z"
        notes = [_TILES] if "M" in dims else []
        if unknown := [name for name in dims if name not in letters]:
            notes.append(unknown_axes_note(unknown))
        if block.offset + block.size > path.stat().st_size:
            raise EOFError("its pixels break off")
        if block.size < image.nbytes:
            found = block.size * shape[0] // image.nbytes
            if not found or letters.get(dims[0]) not in ("T", "Z"):
                raise EOFError("its pixels break off")
            notes.append(stopped_note(shape[0], found))
            shape = (found, *shape[1:])
        load: Loader = RawPixels(path, block.offset, shape, image.dtype)
        if "S" in dims:  # its rows may be padded and its colours reversed, which liffile undoes
            load = Parts(_ColourPlanes(handle, index), shape[:-3])
        steps = _steps(image.xml_element)
        stated = Metadata(
            "the LIF metadata",
            steps.get(columns, UNKNOWN),
            steps.get(rows, (0, "")),
            steps.get(depth, UNKNOWN),
            interval=steps.get("T", UNKNOWN),
            stamps=_stamps(image, shape) if letters["T"] == "T" and "T" in dims else (),
            channel_names=_channel_names(image.xml_element),
            notes=tuple(notes),
        )
        data = FileArray(path, shape, image.dtype, load, (handle,))
    axes = "".join(letters.get(name, "P") for name in dims)
    return with_metadata(open_source(data, axes=axes), stated)


def _steps(element: Any) -> dict[str, Amount]:
    """The step along each dimension, by its letter.

    The file states a length, which runs from the centre of the first element to that of the last.
    """
    steps = {}
    for dimension in element.iterfind(f"{_DESCRIPTION}/Dimensions/DimensionDescription"):
        gaps, unit = number(dimension.get("NumberOfElements")) - 1, dimension.get("Unit", "")
        if gaps > 0 and (letter := _DIMENSIONS.get(dimension.get("DimID"))):
            step = number(dimension.get("Length")) / gaps
            steps[letter] = (step * 1e6, "µm") if unit == "m" else (step, unit)
    return steps


def _stamps(image: Any, shape: tuple[int, ...]) -> list[float]:
    """The seconds at which each time point began. The file has a stamp for each plane."""
    if image.timestamps is None or not len(image.timestamps):
        return []
    seconds = (image.timestamps - image.timestamps[0]) / np.timedelta64(1, "s")
    inner = [name for name in image.dims if _LETTERS.get(name) not in ("C", "S")][-2:]
    planes = {k: n for k, n in zip(image.dims, shape, strict=True) if k not in (*inner, "S")}
    # Channels that were taken at once may share a stamp.
    for sizes in (planes, {**planes, "C": 1}, {"T": planes["T"]}):
        count = math.prod(sizes.values())
        # A stopped acquisition also has stamps for a part of the frame that it did not finish.
        spare = 0 if shape == image.shape else count // shape[0]
        if count <= len(seconds) <= count + spare:
            stamps = seconds[:count].reshape(tuple(sizes.values()))
            by_time = np.moveaxis(stamps, list(sizes).index("T"), 0)
            return list(by_time.reshape(len(by_time), -1).min(axis=1))
    return list(seconds)  # they do not match the frames, and `with_metadata` adds a note


def _channel_names(element: Any) -> list[str | None]:
    """The dyes, or failing those the colours in which the channels are shown."""
    channels = element.findall(f"{_DESCRIPTION}/Channels/ChannelDescription")
    channels.sort(key=lambda channel: number(channel.get("BytesInc")))
    return [
        channel.findtext("ChannelProperty[Key='DyeName']/Value") or channel.get("LUTName")
        for channel in channels
    ]


@dataclass(frozen=True)
class _ColourPlanes:
    handle: Handle
    image: int

    def __call__(self, index: tuple[int, ...], key: Key) -> Array:
        with self.handle.opened() as file:
            image = file.images[self.image]
            return np.asarray(image.frame(**dict(zip(image.dims, index, strict=False)))[key])
