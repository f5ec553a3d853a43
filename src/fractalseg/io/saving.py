"""The files of a saved result."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tifffile
from PIL import Image

from fractalseg.arrays import Array
from fractalseg.errors import InputError
from fractalseg.io import model_files, record
from fractalseg.io.overview import write_overview
from fractalseg.io.reading import read_image
from fractalseg.io.schema.format_3 import StoredResult
from fractalseg.io.tables import ResavedTableError, read_csv, write_csv
from fractalseg.io.writing import write_tiff
from fractalseg.io.zarr_arrays import ZarrWriter, open_zarr

ARRAYS = ("labels", "v", "h", "confidence", "strokes", "stroke_order", "raw_labels")
TABLES = ("regions", "scaling", "objects")
MOVIE, _BACKGROUND = "outlines.mp4", "background.tif"
FIRST_MODEL = "first.model"
_OVERVIEW, _THUMBNAIL = "overview.png", "thumbnail.png"
OWN_FILES = {
    record.FILE_NAME,
    model_files.IN_RESULT,
    _OVERVIEW,
    _THUMBNAIL,
    MOVIE,
    FIRST_MODEL,
    _BACKGROUND,
    *(f"{name}.csv" for name in (*TABLES, "rates")),
    *(f"{name}.{kind}" for name in ARRAYS for kind in ("tif", "zarr")),
}


def write_files(
    folder: Path,
    described: StoredResult,
    arrays: dict[str, Any],
    tables: dict[str, pd.DataFrame],
    thumbnail: Array | None,
) -> None:
    """Write arrays in memory as TIFF, and arrays on disk as Zarr unless they are already there."""
    layout = described.axes, record.restored_calibration(described), described.frame_interval
    for name, array in arrays.items():
        store = folder / f"{name}.zarr"
        if isinstance(array, np.ndarray):
            write_tiff(folder / f"{name}.tif", array, *layout)
        elif not store.exists():
            ZarrWriter.create(store, array.shape, array.dtype, *layout).copy_from(array)
    for name, table in tables.items():
        write_csv(table, folder / f"{name}.csv")
    if thumbnail is not None:
        Image.fromarray(thumbnail).save(folder / _THUMBNAIL, compress_level=1)
        write_overview(folder / _OVERVIEW, thumbnail, arrays, tables["regions"])
    if (background := described.model.background) is not None:  # for people; the model has it too
        write_tiff(folder / _BACKGROUND, background.arrays["background"], "CYX", layout[1])
    if described.model.holders:
        model_files.write_model(described.model, folder / model_files.IN_RESULT)
    record.write_record(described, folder)


def is_whole(folder: Path, described: StoredResult) -> bool:
    """Whether no file of a result has been deleted or cut short. No pixels are read."""
    try:
        for name in described.arrays:
            file = folder / f"{name}.tif"
            array = read_image(file) if file.exists() else read_array(folder, name, described)
            if math.prod(array.shape) != math.prod(described.shape):
                return False
        for table in described.tables:
            read_table(folder, table)
        read_thumbnail(folder)
        model_files.read_model(folder)
        if described.has_first_model:
            model_files.read_model(folder / FIRST_MODEL)
    except ResavedTableError:
        raise
    except InputError:
        return False
    return (folder / _OVERVIEW).exists()


def read_array(folder: Path, name: str, described: StoredResult) -> Any:
    if (store := folder / f"{name}.zarr").is_dir():
        with _blaming(store):
            return open_zarr(store, described.axes, described.shape)
    with _blaming(file := folder / f"{name}.tif"):
        return tifffile.imread(file).reshape(described.shape)


def read_first_plane(folder: Path, name: str, described: StoredResult, stride: int) -> Array:
    sparse = (slice(None, None, stride),) * 2
    if (file := folder / f"{name}.tif").exists():
        with _blaming(file):
            return np.asarray(tifffile.imread(file, key=0)[sparse])
    return np.asarray(
        read_array(folder, name, described)[*(0,) * (len(described.shape) - 2), *sparse]
    )


def read_table(folder: Path, name: str) -> pd.DataFrame:
    with _blaming(file := folder / f"{name}.csv"):
        if "label" not in (table := read_csv(file)):
            raise ValueError("it has no column called label")
        return table


def read_thumbnail(folder: Path) -> Array | None:
    if not (file := folder / _THUMBNAIL).exists():
        return None
    with _blaming(file), Image.open(file) as picture:
        return np.array(picture)


@contextmanager
def _blaming(file: Path) -> Iterator[None]:
    try:
        yield
    except ResavedTableError:
        raise
    except (OSError, ValueError, RuntimeError, KeyError) as error:
        raise InputError(
            f"{file} is missing or damaged ({error}). Restore it, or segment the image again."
        ) from error
