"""Open any image file as a `Source`."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from fractalseg.errors import InputError
from fractalseg.images.source import Source
from fractalseg.io.formats import microscopes, movies
from fractalseg.io.formats.lazy import Reading, Series, blaming
from fractalseg.io.formats.makers import stated_beside, with_stated
from fractalseg.io.formats.mrc import read_mrc
from fractalseg.io.formats.npy import read_npy
from fractalseg.io.formats.ome_zarr import is_zarr, read_zarr
from fractalseg.io.formats.pictures import read_bmp, read_jpeg, read_png
from fractalseg.io.formats.stacked import stacked
from fractalseg.io.formats.tiff import read_tiff
from fractalseg.io.formats.unread import refusal
from fractalseg.io.paths import full_path

Reader = Callable[[Path, Reading], list[Series]]

MRC_SUFFIXES = (".mrc", ".mrcs", ".rec", ".st", ".ali")
SUFFIXES = (
    *(".tif", ".tiff", ".btf", ".tf8", ".svs", ".ndpi", ".scn", ".qptiff", ".lsm", ".stk"),
    *(".png", ".jpg", ".jpeg", ".jpe", ".jfif", ".bmp", ".npy"),
    *MRC_SUFFIXES,
    *movies.SUFFIXES,
    *microscopes.PLUGINS,
)
JPEG_START = b"\xff\xd8\xff"
_MOST_STACKED = 1000  # series that are opened to see whether they are alike


def _lone(read: Callable[[Path, Reading], Source]) -> Reader:
    return lambda path, how: [Series(partial(read, path, how))]


# By a file's first bytes, since its extension is sometimes wrong.
_READERS: dict[tuple[bytes, ...], Reader] = {
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"): read_tiff,
    (b"\x89PNG",): _lone(read_png),
    (JPEG_START,): _lone(read_jpeg),
    (b"BM",): _lone(read_bmp),
    (b"\x93NUMPY",): _lone(read_npy),
}


def read_image(
    path: str | os.PathLike[str],
    *,
    level: int = 0,
    series: int | None = None,
    is_labels: bool = False,
) -> Source:
    """Open an image with its axes, pixel size and times. Pixels stay on disk where they can.

    `level` picks a resolution of a pyramid, from 0 for the finest. Without `series`, those of a
    file are positions of one stack if they are alike, and else the first is read.
    """
    with blaming(path := Path(path)):
        location = full_path(path)
        found = _reader_for(location)(location, Reading(level, is_labels))
        if series is None:
            source = _all_or_first(location, found)
        elif isinstance(series, Integral) and series in range(len(found)):
            source = found[series].open()
        else:
            raise InputError(f"It has no series {series!r}: it has {len(found)}, counted from 0.")
        if source.calibration is None and location.is_file():
            source = with_stated(source, stated_beside(location, source.plane_shape[0]))
        return replace(source, files=(str(location),), series=series).without_single_frames()


def list_series(path: Path) -> list[Series]:
    """The images that a file holds, without their pixels."""
    with blaming(path):
        return _reader_for(path)(path, Reading())


def as_dask(data: Any) -> Any:
    """The data of a `Source`, still unread, as an array that takes any index."""
    import dask.array as da  # slow to import

    n_inner = 3 if data.shape[-1] <= 4 else 2
    chunks = tuple(1 if axis < data.ndim - n_inner else 2048 for axis in range(data.ndim))
    meta = np.empty((0,) * data.ndim, data.dtype)
    return da.from_array(data, chunks, name=False, meta=meta, fancy=False)


def _all_or_first(path: Path, found: list[Series]) -> Source:
    sources = [series.open() for series in (found if len(found) <= _MOST_STACKED else found[:1])]
    kinds = {(source.data.shape, source.axes, source.calibration) for source in sources}
    if len(kinds) == 1 and len(sources) == len(found):
        return stacked(path, sources, "P")
    note = (
        f"The file holds {len(found)} images that differ in shape or pixel size. The first was "
        f"read and {len(found) - 1} more left out: choose one with series, or run a batch on it."
    )
    return replace(sources[0], notes=(*sources[0].notes, note))


def _reader_for(path: Path) -> Reader:
    if path.is_dir():
        if not is_zarr(path):
            raise InputError(
                "It is a folder with no Zarr metadata. Give an image, or a list of frames."
            )
        return read_zarr
    with path.open("rb") as file:
        start = file.read(132)
    if not start:
        raise InputError("It is empty. Copy or export it again.")
    name, refused = path.name.lower(), refusal(path)
    # A camera's raw file begins as a TIFF does, and would give its thumbnail.
    for signatures, reader in () if refused or name.endswith(MRC_SUFFIXES) else _READERS.items():
        if start.startswith(signatures):
            return reader
    if name.endswith(MRC_SUFFIXES):
        return _lone(read_mrc)
    if name.endswith(movies.SUFFIXES):
        return _lone(movies.read_movie)
    if name.endswith(tuple(microscopes.PLUGINS)) or (
        not name.endswith(SUFFIXES) and name.endswith(microscopes.plugin_suffixes())
    ):
        return microscopes.read_microscope
    raise InputError(
        refused
        or (refusal(Path("scan.dcm")) if start.endswith(b"DICM") else None)
        or "It is not a TIFF or any other image that this program reads. Export it as TIFF."
    )
