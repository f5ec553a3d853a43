"""Finding image files, and opening any of them as a `Source`."""

import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path, PurePath
from typing import Any

import dask.array as da
import numpy as np

from fractalseg.errors import InputError
from fractalseg.images.source import Source
from fractalseg.io.formats.lazy import FileArray, blaming
from fractalseg.io.formats.npy import read_npy
from fractalseg.io.formats.ome_zarr import is_zarr, read_zarr
from fractalseg.io.formats.pictures import read_bmp, read_jpeg, read_png
from fractalseg.io.formats.tiff import read_tiff
from fractalseg.io.paths import full_path

SUFFIXES = (".tif", ".tiff", ".btf", ".tf8", ".png", ".jpg", ".jpeg", ".jpe", ".bmp", ".npy")
_LITTER_FOLDERS = ("__MACOSX", "$RECYCLE.BIN", "System Volume Information", "@eaDir")

# By a file's first bytes, since its extension is sometimes wrong.
_READERS: dict[tuple[bytes, ...], Callable[[Path, int], Source]] = {
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"): read_tiff,
    (b"\x89PNG",): read_png,
    (b"\xff\xd8\xff",): read_jpeg,
    (b"BM",): read_bmp,
    (b"\x93NUMPY",): read_npy,
}


def read_image(path: str | os.PathLike[str], *, level: int = 0) -> Source:
    """Open a TIFF, PNG, JPEG, BMP, NPY or (OME-)Zarr image, with its axes and pixel size.

    TIFF, NPY and Zarr pixels stay on disk until they are read. `level` picks a resolution of a
    pyramid, from 0 for the finest.
    """
    with blaming(path := Path(path)):
        location = full_path(path)
        return _reader_for(location)(location, level).without_single_frames()


def read_labels(path: Path) -> Any:
    """A mask or scribbles. Each colour of a colour picture is a label, in order of luminance."""
    source = read_image(path)
    if source.axes == source.frame_axes + "YX":
        return as_dask(source.data) if isinstance(source.data, FileArray) else source.data
    planes = [source.read(frame) for frame in np.ndindex(source.frame_shape)]
    values = np.nan_to_num(planes).reshape(source.shape)
    if source.n_channels == 1:
        return values
    colours, ranks = np.unique(values, return_inverse=True)
    return ranks.reshape(source.shape) + (colours[0] != 0)


def as_dask(data: Any) -> Any:
    """The data of a `Source`, still unread, as an array that takes any index."""
    chunks = tuple(1 if axis < data.ndim - 3 else 2048 for axis in range(data.ndim))
    meta = np.empty((0,) * data.ndim, data.dtype)
    return da.from_array(data, chunks, name=False, meta=meta, fancy=False)


def is_image(path: str | os.PathLike[str]) -> bool:
    """Whether this is, by its name, an image file or a Zarr folder, and not litter."""
    path = Path(path)
    if path.is_dir():
        return not is_litter(path.name) and (path.suffix.lower() == ".zarr" or is_zarr(path))
    return has_image_name(path)


def find_images(folder: str | os.PathLike[str]) -> list[Path]:
    """The images in a folder and all its subfolders, with 2.tif before 10.tif."""
    folder = Path(folder)
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Check its name.")
    if is_zarr(folder):
        return [folder]
    return [path for path in walk(folder) if is_image(path)]


def walk(folder: Path, parents: frozenset[Path] = frozenset()) -> Iterator[Path]:
    """Every file and Zarr image under `folder` that is not litter, in natural order."""
    if folder.resolve() in parents:  # a link back up the tree
        return
    try:
        entries = sorted(folder.iterdir(), key=lambda entry: natural_key(entry.name))
    except OSError as error:
        raise InputError(
            f"Cannot list {folder}: {error.strerror}. Check that you may open it, or move it away."
        ) from error
    for entry in entries:
        if is_litter(entry.name):
            continue
        if entry.is_dir() and not is_image(entry):
            yield from walk(entry, parents | {folder.resolve()})
        else:
            yield entry


def has_image_name(path: PurePath) -> bool:
    return path.suffix.lower() in SUFFIXES and not is_litter(path.name)


def is_litter(name: str) -> bool:
    """Whether a file or folder of this name is hidden, or left behind by an operating system."""
    return name.startswith(".") or name in _LITTER_FOLDERS


def natural_key(name: str) -> tuple[list[str | int], str]:
    """A sort key under which numbers rise by value and case does not matter."""
    pieces = re.split(r"(\d+)", name.casefold())
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)], name


def _reader_for(path: Path) -> Callable[[Path, int], Source]:
    if path.is_dir():
        if not is_zarr(path):
            raise InputError("It is a folder with no Zarr metadata. Give an image in it instead.")
        return read_zarr
    with path.open("rb") as file:
        start = file.read(8)
    if not start:
        raise InputError("It is empty. Copy or export it again.")
    for signatures, reader in _READERS.items():
        if start.startswith(signatures):
            return reader
    raise InputError("It is not a TIFF, PNG, JPEG, BMP or NPY image. Export it as one of those.")
