"""OME-Zarr images up to version 0.5, and plain Zarr arrays."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.storage import LocalStore

from fractalseg.errors import InputError
from fractalseg.images.calibration import Calibration
from fractalseg.images.source import Source, open_source
from fractalseg.io.formats.lazy import FileArray, check_level
from fractalseg.io.formats.units import from_lengths

_METADATA_FILES = ("zarr.json", ".zarray", ".zgroup")
_LETTERS = {"t": "T", "time": "T", "c": "C", "channel": "C", "z": "Z", "y": "Y", "x": "X"}


def is_zarr(folder: Path) -> bool:
    return any((folder / name).is_file() for name in _METADATA_FILES)


def read_zarr(path: Path, level: int) -> Source:
    node: Any = zarr.open(store=LocalStore(path, read_only=True), mode="r")
    while isinstance(node, zarr.Group):
        attributes: dict[str, Any] = node.attrs.asdict()
        if multiscales := attributes.get("ome", attributes).get("multiscales"):
            return _read_multiscale(path, node, multiscales[0], level)
        node = _only_member(node)
    check_level(level, 1)
    names = getattr(node.metadata, "dimension_names", None) or node.attrs.get("_ARRAY_DIMENSIONS")
    return _open(path, node, [{"name": name} for name in names or ()])


def _only_member(group: zarr.Group) -> Any:
    # bioformats2raw keeps its XML in a group called OME, beside the images.
    names = sorted(name for name in group if name != "OME")
    if not names:
        raise InputError("This Zarr group holds no image. Choose another.")
    if len(names) > 1:
        raise InputError(
            f"This Zarr group holds {len(names)} images or arrays. Give the path of one, such as "
            f"its subfolder {Path(group.path, names[0])}."
        )
    return group[names[0]]


def _read_multiscale(path: Path, group: zarr.Group, multiscale: Any, level: int) -> Source:
    check_level(level, len(multiscale["datasets"]))
    dataset = multiscale["datasets"][level]
    array: Any = group[dataset["path"]]
    # Version 0.3 lists bare names, and earlier ones always have these five axes.
    axes = [
        {"name": axis} if isinstance(axis, str) else axis
        for axis in multiscale.get("axes", "tczyx"[-array.ndim :])
    ]
    source = _open(path, array, axes)
    scales = [
        transform["scale"]
        for owner in (dataset, multiscale)
        for transform in owner.get("coordinateTransformations") or ()
        if "scale" in transform
    ]
    return replace(source, calibration=_calibration(source.axes, axes, scales))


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
    return open_source(lazy, axes=letters or None)


def _calibration(
    letters: str, axes: list[dict[str, Any]], scales: list[list[float]]
) -> Calibration | None:
    if not scales:
        return None
    scale = np.prod(scales, axis=0, dtype=float).tolist()
    units = [axis.get("unit") or "" for axis in axes]
    y, x, z = (letters.find(letter) for letter in "YXZ")
    return from_lengths(scale[y], scale[x], units[y], units[x], scale[z], units[z] * (z >= 0))
