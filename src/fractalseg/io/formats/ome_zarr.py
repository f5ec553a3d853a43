"""OME-Zarr images up to version 0.5, and plain Zarr arrays.

An OME-Zarr image is a group whose `multiscales` attribute names its axes and lists one array for
each resolution level. A plate, or a converted file with several series, is a tree of such groups.
The models below hold the few attributes that we use, and check their types.
"""

import math
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, Field, ValidationError

from fractalseg.errors import InputError
from fractalseg.images.axes import channel_axis_of, letters_for
from fractalseg.images.source import Source, open_source
from fractalseg.io.formats.lazy import FileArray, Reading, Series, check_decoded_size, check_level
from fractalseg.io.formats.metadata import UNKNOWN, Metadata, with_metadata
from fractalseg.io.paths import natural_key

_METADATA_FILES = ("zarr.json", ".zarray", ".zgroup")
_KNOWN_VERSIONS = r"0\.[1-5]\b.*"
_NEWER = "and this program reads versions up to 0.5. Save it as one of those, or as OME-TIFF."


class _Axis(BaseModel):
    name: str
    type: str | None = None
    unit: str | None = None


class _Transform(BaseModel):
    scale: list[float] | None = None  # a translation has none


class _Level(BaseModel, coerce_numbers_to_str=True):
    path: str
    transforms: list[_Transform] | None = Field(None, alias="coordinateTransformations")


class _Multiscale(BaseModel, coerce_numbers_to_str=True):
    version: str | None = None
    systems: Any = Field(None, alias="coordinateSystems")  # these hold the axes from version 0.6 on
    axes: list[_Axis | str] = []  # version 0.3 lists bare names, and earlier ones nothing
    datasets: list[_Level] = Field(min_length=1)
    transforms: list[_Transform] | None = Field(None, alias="coordinateTransformations")


class _Channel(BaseModel, coerce_numbers_to_str=True):
    label: str | None = None


class _Display(BaseModel):
    channels: list[_Channel] | None = None


class _Attributes(BaseModel):
    version: Any = None
    multiscales: list[_Multiscale] = []
    omero: _Display | None = None


def is_zarr(folder: Path) -> bool:
    return any((folder / name).is_file() for name in _METADATA_FILES)


def read_zarr(path: Path, how: Reading) -> list[Series]:
    """A series for each image in the store, such as each field of each well of a plate."""
    import zarr  # slow to import

    root = zarr.open(store=zarr.storage.LocalStore(path, read_only=True), mode="r")
    images = list(_images_in(path, root))
    if not images:
        raise InputError("This Zarr group holds no image. Choose another.")
    if len(images) == 1:
        return [Series(partial(_read_image, path, images[0], how.level))]
    if any(map(_is_array, images)):
        raise InputError(
            f"This Zarr group holds {len(images)} images or arrays. Give the path of one, such as "
            f"its subfolder {Path(images[0].path)}."
        )
    return [
        Series(partial(_read_image, path, group, how.level), group.path, (path / group.path,))
        for group in images
    ]


def _images_in(path: Path, node: Any) -> Iterator[Any]:
    """The OME-Zarr images and the plain arrays at or below a node."""
    if _is_array(node) or _attributes(node).multiscales:
        yield node
        return
    # Zarr's own listing warns of each file that Finder or Explorer has left in the folder.
    names = {folder.name for folder in (path / node.path).iterdir() if is_zarr(folder)}
    # bioformats2raw keeps its XML in a group called OME, beside the images.
    for name in sorted(names - {"OME"}, key=natural_key):
        yield from _images_in(path, node[name])


def _is_array(node: Any) -> bool:
    return hasattr(node, "shape")


def _attributes(group: Any) -> _Attributes:
    attributes = group.attrs.asdict()
    try:
        # Version 0.5 has them under the key "ome", and earlier versions at the top.
        found = _Attributes.model_validate(attributes.get("ome", attributes))
    except ValidationError as error:
        first = error.errors()[0]
        raise OSError(f"{'.'.join(map(str, first['loc']))}: {first['msg']}") from error
    # At the top, a version may be that of any program.
    stated = [str(found.version)] if found.version is not None and "ome" in attributes else []
    for version in (*stated, *(one.version for one in found.multiscales)):
        if version is not None and not re.fullmatch(_KNOWN_VERSIONS, version):
            raise InputError(f"It is OME-Zarr {version}, {_NEWER}")
    if any(one.systems is not None and not one.axes for one in found.multiscales):
        raise InputError(f"It is OME-Zarr with coordinate systems, {_NEWER}")
    return found


def _read_image(path: Path, node: Any, level: int) -> Source:
    if not _is_array(node):
        return _read_multiscale(path, node, level)
    check_level(level, 1)
    names = getattr(node.metadata, "dimension_names", None) or node.attrs.get("_ARRAY_DIMENSIONS")
    return _source(path, node, names or ())


def _read_multiscale(path: Path, group: Any, level: int) -> Source:
    attributes = _attributes(group)
    multiscale = attributes.multiscales[0]
    check_level(level, len(multiscale.datasets))
    dataset = multiscale.datasets[level]
    array = group[dataset.path]
    if not _is_array(array):
        raise OSError(f"its level {dataset.path} is no array")
    listed = multiscale.axes or list("tczyx"[-array.ndim :])
    axes = [_Axis(name=axis) if isinstance(axis, str) else axis for axis in listed]
    source = _source(
        path, array, [a.type if a.type in ("time", "channel") else a.name for a in axes]
    )

    # A step along an axis is the level's own scale times the one that all levels share.
    transforms = [*(dataset.transforms or ()), *(multiscale.transforms or ())]
    scales = [transform.scale for transform in transforms if transform.scale]
    if any(len(entries) != array.ndim for entries in (axes, *scales)):
        raise OSError(f"its axes and scales are not those of an array with {array.ndim} axes")
    steps = {
        letter: (math.prod(factors), axis.unit or "")
        for letter, axis, *factors in zip(source.axes, axes, *scales, strict=True)
        if factors
    }
    x, y, z, interval = (steps.get(letter, UNKNOWN) for letter in "XYZT")
    names = [channel.label for channel in (attributes.omero and attributes.omero.channels) or ()]
    return with_metadata(
        source, Metadata("the OME metadata", x, y, z, interval=interval, channel_names=names)
    )


def _source(path: Path, array: Any, axis_names: Any) -> Source:
    dtype = np.dtype(array.dtype)
    check_decoded_size(array.chunks, dtype.itemsize)
    letters = letters_for(axis_names)
    # Rows come first whatever they are called, as napari shows them.
    return open_source(
        FileArray(path, array.shape, dtype, array.get_basic_selection),
        axes=letters and letters.replace("XY", "YX"),
        channel_axis=None if letters else channel_axis_of(array.shape),
    )
