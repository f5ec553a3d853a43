"""OME-Zarr images up to version 0.5, and plain Zarr arrays."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fractalseg.errors import InputError
from fractalseg.images.calibration import Clock
from fractalseg.images.source import Source, open_source
from fractalseg.images.units import in_seconds
from fractalseg.io.formats.lazy import FileArray, Reading, Series, check_level
from fractalseg.io.formats.pixel_sizes import from_lengths
from fractalseg.io.paths import natural_key

_METADATA_FILES = ("zarr.json", ".zarray", ".zgroup")
_LETTERS = {"t": "T", "time": "T", "c": "C", "channel": "C", "z": "Z", "y": "Y", "x": "X"}


def is_zarr(folder: Path) -> bool:
    return any((folder / name).is_file() for name in _METADATA_FILES)


def read_zarr(path: Path, how: Reading) -> list[Series]:
    """A plate has a series for each field of each well."""
    import zarr  # slow to import

    root = zarr.open(store=zarr.storage.LocalStore(path, read_only=True), mode="r")
    if not (members := list(_images_in(root))):
        raise InputError("This Zarr group holds no image. Choose another.")
    if len(members) > 1 and not all(map(_multiscales, members)):
        raise InputError(
            f"This Zarr group holds {len(members)} images or arrays. Give the path of one, such as "
            f"its subfolder {Path(members[0].path)}."
        )
    if len(members) == 1:
        return [Series(partial(_read_member, path, members[0], how.level))]
    return [
        Series(partial(_read_member, path, node, how.level), node.path, (path / node.path,))
        for node in members
    ]


def _images_in(node: Any) -> Iterator[Any]:
    if hasattr(node, "shape") or _multiscales(node):
        yield node
        return
    # bioformats2raw keeps its XML in a group called OME, beside the images.
    for name in sorted(set(node) - {"OME"}, key=natural_key):
        yield from _images_in(node[name])


def _multiscales(node: Any) -> Any:
    attributes = node.attrs.asdict()
    return attributes.get("ome", attributes).get("multiscales")


def _read_member(path: Path, node: Any, level: int) -> Source:
    if multiscales := _multiscales(node):
        return _read_multiscale(path, node, multiscales[0], level)
    check_level(level, 1)
    names = getattr(node.metadata, "dimension_names", None) or node.attrs.get("_ARRAY_DIMENSIONS")
    return _open(path, node, [{"name": name} for name in names or ()])


def _read_multiscale(path: Path, group: Any, multiscale: Any, level: int) -> Source:
    check_level(level, len(multiscale["datasets"]))
    dataset = multiscale["datasets"][level]
    array: Any = group[dataset["path"]]
    # Version 0.3 lists bare names, and earlier ones always have these five axes.
    axes = [
        {"name": axis} if isinstance(axis, str) else axis
        for axis in multiscale.get("axes", "tczyx"[-array.ndim :])
    ]
    attributes = group.attrs.asdict()
    channels = attributes.get("ome", attributes).get("omero", {}).get("channels", ())
    source = _open(path, array, axes).with_channel_names(c.get("label") for c in channels)
    scales = [
        transform["scale"]
        for owner in (dataset, multiscale)
        for transform in owner.get("coordinateTransformations") or ()
        if "scale" in transform
    ]
    if not scales:
        return source
    scale = np.prod(scales, axis=0, dtype=float).tolist()
    units = [axis.get("unit") or "" for axis in axes]
    y, x, z, t = (source.axes.find(letter) for letter in "YXZT")
    size = from_lengths(
        "the OME metadata", scale[y], scale[x], units[y], units[x], scale[z], units[z] * (z >= 0)
    )
    seconds = in_seconds(scale[t], units[t]) if t >= 0 else None
    return replace(source, calibration=size, clock=Clock(seconds) if seconds else None)


def _open(path: Path, array: Any, axes: list[dict[str, Any]]) -> Source:
    letters = "".join(
        _LETTERS.get(str(axis.get("type"))) or _LETTERS.get(str(axis["name"]).lower(), "Q")
        for axis in axes
    )
    if "Y" not in letters or "X" not in letters:
        # Unfamiliar names: the plane is the last two axes that are neither time nor channels.
        unnamed = letters.replace("Y", "Q").replace("X", "Q")
        is_telling = unnamed.count("Q") >= 2 and set(unnamed) != {"Q"}
        letters = "Y".join("X".join(unnamed.rsplit("Q", 1)).rsplit("Q", 1)) if is_telling else ""
    lazy = FileArray(path, array.shape, np.dtype(array.dtype), array.get_basic_selection)
    return open_source(lazy, axes=letters.replace("XY", "YX") or None)
