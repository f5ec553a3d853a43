"""HDF5 through h5py. Each data set that can be an image is a series.

Axes and sizes come from the attributes that ilastik writes (`axistags` and `axis_units`), from
Fiji's `element_size_um`, or from the labels of the dimensions.
"""

import json
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fractalseg.arrays import Array
from fractalseg.errors import InputError
from fractalseg.images.axes import letters_for
from fractalseg.images.source import Source, assumption, open_source
from fractalseg.io.formats.lazy import (
    FileArray,
    Key,
    Reading,
    Series,
    check_decoded_size,
    check_level,
    optional_library,
)
from fractalseg.io.formats.metadata import UNKNOWN, Amount, Metadata, number, with_metadata
from fractalseg.io.paths import natural_key

SUFFIXES = (".h5", ".hdf5", ".hdf", ".nxs")
_LEAST_SIDE = 16  # a data set with fewer than two such sides is a table or a list


def read_hdf5(path: Path, how: Reading) -> list[Series]:
    """A series for each data set that can be an image, the largest first."""
    check_level(how.level, 1)
    names: list[Any] = []
    with _open(path) as file:
        file.visit(names.append)
        sizes = {name: file[name].size for name in names if _is_image(file[name])}
    if not sizes:
        raise InputError(
            f"It holds no data set of numbers with two sides of at least {_LEAST_SIDE}. Give "
            "another file."
        )
    ordered = sorted(sizes, key=lambda name: (-sizes[name], natural_key(str(name))))
    return [
        Series(partial(_read_data_set, path, name), str(name) if len(sizes) > 1 else "")
        for name in ordered
    ]


def _open(path: Path) -> Any:
    return optional_library("h5py", "HDF5 files").File(path, "r")


def _is_image(node: Any) -> bool:
    sides = [side for side in getattr(node, "shape", None) or () if side >= _LEAST_SIDE]
    return len(sides) >= 2 and node.dtype.kind in "biuf"


def _read_data_set(path: Path, name: str) -> Source:
    with _open(path) as file:
        stored = file[name]
        check_decoded_size(stored.chunks or (), stored.dtype.itemsize)
        data = FileArray(path, stored.shape, stored.dtype, _DataSet(path, name))
        tags = _axis_tags(stored)
        letters = letters_for([tag["key"] for tag in tags] or [d.label for d in stored.dims])
        units = _json_attribute(stored, "axis_units")
        microns = [number(size) for size in np.ravel(stored.attrs.get("element_size_um", ()))]
        is_rgb = str(stored.attrs.get("display_mode")) == "rgba"

    steps: dict[str, Amount] = {
        tag["key"]: (number(tag.get("resolution")), str(units.get(tag["key"]) or ""))
        for tag in tags
    }
    x, y, z, interval = (steps.get(key, UNKNOWN) for key in "xyzt")
    stated = [Metadata("ilastik's axis tags", x, y, z, interval=interval)]
    if len(microns) in (2, 3) and set(microns) != {1}:  # in the order z, y, x; all 1 if unknown
        x, y, *depth = ((size, "µm") for size in reversed(microns))
        stated.append(Metadata("element_size_um", x, y, depth[0] if depth else UNKNOWN))
        if letters is None and depth and data.shape[-1] >= _LEAST_SIDE and data.ndim in (3, 4):
            letters = "CZYX"[-data.ndim :]
    if letters and is_rgb:
        letters = letters.replace("C", "S")
    source = open_source(data, axes=letters)
    if not tags and source.without_single_frames().frame_axes:
        text = (
            f"The data set has no axis tags, and its axes were taken as {source.axes}. If that is "
            "wrong, give the axes."
        )
        stated.append(Metadata(notes=(assumption(text, "axes"),)))
    return with_metadata(source, *stated)


def _axis_tags(stored: Any) -> list[dict[str, Any]]:
    """ilastik's tag for each axis, with its `key` and `resolution`. Empty unless all are valid."""
    tags = _json_attribute(stored, "axistags").get("axes")
    if not isinstance(tags, list) or len(tags) != stored.ndim:
        return []
    is_valid = all(isinstance(tag, dict) and isinstance(tag.get("key"), str) for tag in tags)
    return tags if is_valid else []


def _json_attribute(stored: Any, name: str) -> dict[str, Any]:
    text = stored.attrs.get(name)
    try:
        value = json.loads(text) if isinstance(text, str | bytes) else None
    except ValueError:
        return {}
    return value if isinstance(value, dict) else {}


@dataclass(frozen=True)
class _DataSet:
    """A loader that opens the file for each read, since an open one is locked against writers."""

    path: Path
    name: str

    def __call__(self, key: Key) -> Array:
        with _open(self.path) as file:
            return np.asarray(file[self.name][key])
