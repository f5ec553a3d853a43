"""HDF5 through h5py. Each data set that can be an image is a series.

Axes and sizes come from the attributes that ilastik writes (`axistags` and `axis_units`), from
Fiji's `element_size_um`, or from the labels of the dimensions.

A data set may keep its pixels in other files: behind an external link, as the sources of a virtual
data set, or as bare bytes in external storage.
"""

import glob
import importlib
import json
import math
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fractalseg.arrays import Array
from fractalseg.errors import InputError
from fractalseg.images.axes import channel_axis_of, letters_for
from fractalseg.images.source import Source, assumption, open_source
from fractalseg.io.formats.lazy import (
    FileArray,
    Key,
    Reading,
    Series,
    check_decoded_size,
    check_level,
    is_reduced,
    optional_library,
    stacked,
)
from fractalseg.io.formats.metadata import UNKNOWN, Amount, Metadata, number, with_metadata
from fractalseg.io.paths import natural_key

SUFFIXES = (".h5", ".hdf5", ".hdf", ".nxs")
_LEAST_SIDE = 16  # a data set with fewer than two such sides is a table or a list
_LAYOUTS = {"s00/resolutions": "BigDataViewer", "DataSet/ResolutionLevel 0": "Imaris"}
_LABELS = r"(?<![a-z])(labels?|masks?|seg|segmentations?|gt|truth|predictions?)(?![a-z])"
_AXIS_NAMES = {
    "C": r"(?<![a-z])((ch|chan|channel)[ _-]?\d+|dapi|hoechst|e?gfp|rfp|yfp|cfp|mcherry|fitc|tritc"
    r"|cy\d|dic|brightfield|red|green|blue)(?![a-z])",
    "T": r"(?<![a-z])(t|time|timepoint|frame)[ _-]?\d+",
}
# HDF5 gives these failures no type of their own.
_HELD = ("unable to lock file", "already open for write")


def read_hdf5(path: Path, how: Reading) -> list[Series]:
    """A series for each data set that can be an image, the largest first."""
    check_level(how.level, 1)
    with _open(path) as file:
        _refuse_known_layouts(file)
        nodes = dict(_images_and_broken_links(file, set()))
        kinds = {
            name: _Kind(node.shape, node.dtype) for name, node in nodes.items() if _is_image(node)
        }
        sizes = {name: math.prod(kind.shape) for name, kind in kinds.items()}
        stores = {name: _Store.of(nodes[name]) for name in sizes}
    if nodes and not sizes:
        raise _missing(next(iter(nodes.values())).filename)
    if not sizes:
        raise InputError(
            f"It holds no data set of numbers with two sides of at least {_LEAST_SIDE}. Give "
            "another file."
        )
    names = sorted(sizes, key=lambda name: (-sizes[name], natural_key(str(name))))
    images = _without_extras({str(name): kinds[name] for name in names})
    found = [
        Series(
            partial(_read_data_set, path, name, stores[name]),
            str(name) if len(sizes) > 1 else "",
            stores[name].files_with(path),
            is_extra=str(name) not in images,
        )
        for name in names
    ]
    if (letter := _axis_between(images)) is None:
        return found
    # The whole comes last, so that each data set keeps its number as a series.
    parts = [series for series in found if not series.is_extra]
    files = tuple(dict.fromkeys(file for series in parts for file in series.files))
    whole = Series(partial(_join, path, parts, letter), files=files)
    return [*(series._replace(is_extra=True) for series in found), whole]


class _Kind(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype[Any]


def _refuse_known_layouts(file: Any) -> None:
    """These spread one image over many data sets, in ways that only their own readers know."""
    for member, program in _LAYOUTS.items():
        if file.get(member, getlink=True) is not None:
            raise InputError(
                f"It has the layout of {program}, which this program does not read. Export it as "
                "TIFF or OME-Zarr, for instance with Fiji."
            )


def _without_extras(kinds: dict[str, _Kind]) -> dict[str, _Kind]:
    """The data sets, the largest first, without labels and the coarser levels of pyramids."""
    images = {
        name: kind
        for name, kind in kinds.items()
        if kind.dtype != bool and not re.search(_LABELS, name.lower())
    } or kinds
    finest: dict[str, _Kind] = {}
    return {
        name: kind
        for name, kind in images.items()
        if not is_reduced(kind, finest.setdefault(re.sub(r"\d+", "", name), kind))
    }


def _axis_between(kinds: dict[str, _Kind]) -> str | None:
    """C or T, if the data sets are alike and their names differ only in a channel or a time."""
    if len(kinds) < 2 or len({kind.shape for kind in kinds.values()}) > 1:
        return None
    for letter, pattern in _AXIS_NAMES.items():
        if len({re.sub(pattern, "", name.lower()) for name in kinds}) == 1:
            return letter
    return None


def _join(path: Path, parts: list[Series], letter: str) -> Source:
    whole = stacked(path, [series.open() for series in parts], letter)
    return whole.with_channel_names(series.name for series in parts) if letter == "C" else whole


def _h5py() -> Any:
    h5py = optional_library("h5py", "HDF5 files")
    if find_spec("hdf5plugin"):
        importlib.import_module("hdf5plugin")  # it registers Blosc, LZ4, Zstandard and others
    return h5py


def _open(path: Path) -> Any:
    try:
        return _h5py().File(path, "r")
    except OSError as error:
        if not any(words in str(error) for words in _HELD):
            raise
        raise InputError(
            f"Another program has {path.name} open for writing. Close it there, or give a copy. If "
            "that program has crashed, HDF5's tool `h5clear -s` frees the file."
        ) from error


def _images_and_broken_links(group: Any, seen: set[Any]) -> Iterator[tuple[Any, Any]]:
    """Each image below a group once, and each link to another file that leads nowhere, by name."""
    h5py = _h5py()
    names: list[Any] = []
    group.visit_links(names.append)  # it does not enter other files
    for name in names:
        link = group.get(name, getlink=True)
        if isinstance(link, h5py.SoftLink):
            continue
        if (node := group.get(name)) is None:
            if linked := _located(link.filename, group, "HDF5_EXT_PREFIX"):
                _open(linked[0]).close()  # this says why, if the file is there but cannot be opened
            yield name, link
        elif (place := _place_of(node)) not in seen:
            seen.add(place)
            if _is_image(node):
                yield name, node
            elif isinstance(link, h5py.ExternalLink) and isinstance(node, h5py.Group):
                for inner, found in _images_and_broken_links(node, seen):
                    yield f"{name}/{inner}", found


def _place_of(node: Any) -> tuple[Path, int]:
    """The file and the address of a node, which are the same by whichever link it was reached."""
    return Path(node.file.filename).resolve(), _h5py().h5o.get_info(node.id).addr


class _Store(NamedTuple):
    """Where the pixels of a data set lie, and what keeps them from being read."""

    files: set[Path]
    faults: list[InputError]

    @classmethod
    def of(cls, stored: Any) -> "_Store":
        store = cls(set(), [])
        store._add(stored, set())
        return store

    def files_with(self, path: Path) -> tuple[Path, ...]:
        """`path` and the other files, or none if the pixels are all in `path`."""
        others = sorted(self.files - {path.resolve()})
        return (path, *others) if others else ()

    def _add(self, stored: Any, seen: set[Any]) -> None:
        if (place := _place_of(stored)) in seen:
            return
        seen.add(place)
        self.files.add(place[0])
        self.faults.extend(_missing_filters(stored))
        for name, _, _ in stored.external or ():
            if (file := _folder_of_storage(stored) / name).is_file():
                self.files.add(file.resolve())
            else:
                self.faults.append(_missing(name))
        if not stored.is_virtual:
            return
        # HDF5 would give the fill value for the pixels of a source that it cannot open.
        sources = {(part.file_name, part.dset_name) for part in stored.virtual_sources()}
        for name, inner in sorted(sources):
            files = [place[0]] if name == "." else _located(name, stored, "HDF5_VDS_PREFIX")
            if not files:
                self.faults.append(_missing(name))
            for file in files:
                with _open(file) as source:
                    if inner in source:
                        self._add(source[inner], seen)
                    elif "%b" in inner:
                        self.files.add(file.resolve())
                    else:
                        self.faults.append(_missing(f"{inner} of {file.name}"))


def _located(name: str, node: Any, variable: str) -> list[Path]:
    """The files that HDF5 takes for a `name` that `node` refers to. In it, %b is any number."""
    home = Path(node.file.filename).parent
    prefixes = os.environ.get(variable, "").replace("${ORIGIN}", str(home)).split(os.pathsep)
    # An absolute path that does not exist was written before the files were moved together.
    short = Path(name).name if Path(name).is_absolute() else name
    places = [Path(name)] if short != name else []
    places += [Path(folder, short) for folder in (*prefixes, str(home), ".") if folder]
    for place in places:
        pattern = glob.escape(str(place)).replace("%b", "[0-9]*").replace("%%", "%")
        if found := glob.glob(pattern):  # noqa: PTH207 (Path.glob takes no absolute pattern)
            return sorted(map(Path, found))
    return []


def _folder_of_storage(stored: Any) -> Path:
    """Where external storage is looked for. By itself, HDF5 tries only the current folder."""
    home = Path(stored.file.filename).parent
    is_beside = all((home / name).is_file() for name, _, _ in stored.external or ())
    return home if is_beside else Path.cwd()


def _missing(name: str) -> InputError:
    return InputError(
        f"Its pixels are in {name}, which is missing. Keep all the files of the data set in one "
        "folder under their first names."
    )


def _missing_filters(stored: Any) -> Iterator[InputError]:
    settings = stored.id.get_create_plist()
    for code, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not _h5py().h5z.filter_avail(code):
            title = f"{code} {name.decode(errors='replace')}".strip()
            remedy = "Run: python -m pip install hdf5plugin"
            if find_spec("hdf5plugin"):
                remedy = "Save it again with gzip, or set HDF5_PLUGIN_PATH to that filter's folder."
            yield InputError(f"It needs the HDF5 filter {title}, which is not installed. {remedy}")


def _is_image(node: Any) -> bool:
    sides = [side for side in getattr(node, "shape", None) or () if side >= _LEAST_SIDE]
    return len(sides) >= 2 and node.dtype.kind in "biuf"


def _read_data_set(path: Path, name: str, store: _Store) -> Source:
    if store.faults:
        raise store.faults[0]
    with _open(path) as file:
        stored = file[name]
        check_decoded_size(stored.chunks or (), stored.dtype.itemsize)
        load = _DataSet(path, name, _folder_of_storage(stored) if stored.external else None)
        data = FileArray(path, stored.shape, stored.dtype, load)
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
    channel_axis = None if letters or is_rgb else channel_axis_of(data.shape)
    source = open_source(data, axes=letters, channel_axis=channel_axis)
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
    storage: Path | None  # the folder of its external storage

    def __call__(self, key: Key) -> Array:
        with _open(self.path) as file:
            if self.storage is None:
                return np.asarray(file[self.name][key])
            h5py = _h5py()
            access = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
            access.set_efile_prefix(os.fsencode(self.storage))
            return np.asarray(h5py.Dataset(h5py.h5d.open(file.id, self.name.encode(), access))[key])
