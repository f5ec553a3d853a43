"""The files of a saved result."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import tifffile
import zarr
from PIL import Image

from fractalseg.arrays import Array
from fractalseg.errors import InputError
from fractalseg.io import record
from fractalseg.io.overview import write_overview
from fractalseg.io.tables import read_csv, write_csv
from fractalseg.io.writing import create_zarr, write_tiff

ARRAYS = ("labels", "v", "h")
TABLES = ("regions", "scaling")
_OVERVIEW, _THUMBNAIL = "overview.png", "thumbnail.png"
OWN_FILES = {
    record.FILE_NAME,
    _OVERVIEW,
    _THUMBNAIL,
    *(f"{name}.csv" for name in TABLES),
    *(f"{name}.{kind}" for name in ARRAYS for kind in ("tif", "zarr")),
}


def write_files(
    folder: Path,
    described: record.Record,
    arrays: dict[str, Any],
    tables: dict[str, pd.DataFrame],
    thumbnail: Array | None,
) -> None:
    """Write arrays in memory as TIFF, and arrays on disk as Zarr unless they are already there."""
    layout = described.axes, described.calibration
    for name, array in arrays.items():
        store = folder / f"{name}.zarr"
        if isinstance(array, np.ndarray):
            write_tiff(folder / f"{name}.tif", array, *layout)
        elif not store.exists():
            copy = create_zarr(store, array.shape, array.dtype, *layout)
            da.store(da.from_array(array, copy.chunks), copy, lock=False, scheduler="threads")
    for name, table in tables.items():
        write_csv(table, folder / f"{name}.csv")
    if thumbnail is not None:
        Image.fromarray(thumbnail).save(folder / _THUMBNAIL, compress_level=1)
        write_overview(folder / _OVERVIEW, thumbnail, regions=tables["regions"], **arrays)
    described.write(folder)


def is_whole(folder: Path) -> bool:
    """Whether no file of a result has been deleted since it was written."""
    names = {
        entry.stem if entry.suffix in (".tif", ".zarr") else entry.name
        for entry in folder.iterdir()
    }
    return names >= {*ARRAYS, _OVERVIEW, *(f"{name}.csv" for name in TABLES)}


def read_array(folder: Path, name: str, shape: tuple[int, ...]) -> Any:
    if (store := folder / f"{name}.zarr").is_dir():
        with _blaming(store):
            return zarr.open_array(store / "0", mode="r")
    with _blaming(file := folder / f"{name}.tif"):
        return tifffile.imread(file).reshape(shape)


def read_table(folder: Path, name: str) -> pd.DataFrame:
    with _blaming(file := folder / f"{name}.csv"):
        return read_csv(file)


def read_thumbnail(folder: Path) -> Array | None:
    if not (file := folder / _THUMBNAIL).exists():
        return None
    with _blaming(file), Image.open(file) as picture:
        return np.array(picture)


@contextmanager
def _blaming(file: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{file} is missing or damaged ({error}). Restore it, or segment the image again."
        ) from error
