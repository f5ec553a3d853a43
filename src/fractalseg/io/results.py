"""The files in the folder of a saved result."""

import csv
import errno
import io
import json
import math
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import pandas as pd
import tifffile
from PIL import Image

from fractalseg.arrays import Array
from fractalseg.errors import DiskFullError, InputError
from fractalseg.io import models, record
from fractalseg.io.array_files import Content, ZarrWriter, open_zarr, write_png, write_tiff
from fractalseg.io.formats.lazy import is_damage, raise_if_refused
from fractalseg.io.outlines import OUTLINE_FILES
from fractalseg.io.reading import read_image
from fractalseg.io.schema.format_4 import StoredResult
from fractalseg.io.text import TEXT_COLUMNS, ResavedTableError, parse_points, read_csv, write_csv
from fractalseg.measures.summary import COLUMNS, summary
from fractalseg.notes import NoteKind

ARRAYS = ("labels", "v", "h", "confidence", "strokes", "stroke_order", "raw_labels")
TABLES = ("regions", "scaling", "objects")
MOVIE, _BACKGROUND = "outlines.mp4", "background.tif"
FIRST_MODEL = "first.model"
DOCUMENT, DOCUMENT_IMAGE = "document.npz", "document_image.npy"
DOCUMENT_STORE = "document_{}.zarr"  # for those of its arrays that are too large for memory
OBJECTS = "objects"  # the array of object numbers, which follows from the labels
POINTS, CHECKED = "check_points", "checked_fractions"  # the tables of a checked result
# These tables follow from the others, and are never loaded.
SUMMARY, SIZES = "summary", "size_distribution"
OVERVIEW, _THUMBNAIL = "overview.png", "thumbnail.png"
_CONTENTS: dict[str, Content] = {
    "v": "image",
    "h": "image",
    "confidence": "steps",
    "stroke_order": "steps",
    OBJECTS: "steps",
}
OWN_FILES = {
    record.FILE_NAME,
    models.IN_RESULT,
    OVERVIEW,
    _THUMBNAIL,
    MOVIE,
    *OUTLINE_FILES.values(),
    FIRST_MODEL,
    _BACKGROUND,
    DOCUMENT,
    DOCUMENT_IMAGE,
    *map(DOCUMENT_STORE.format, ("mask", "labels", "confidence")),
    *(f"{name}.csv" for name in (*TABLES, "rates", SUMMARY, SIZES, POINTS, CHECKED)),
    *(f"{name}.{kind}" for name in (*ARRAYS, OBJECTS) for kind in ("tif", "zarr")),
}


def write_files(
    folder: Path,
    stored: StoredResult,
    arrays: dict[str, Any],
    tables: dict[str, pd.DataFrame],
    thumbnail: Array | None,
) -> None:
    """Write arrays in memory as TIFF, and arrays on disk as Zarr unless they are already there.

    The record comes last, with the sizes of all files that the folder then holds.
    """
    layout = stored.axes, record.restored_calibration(stored), stored.frame_interval
    for name, array in arrays.items():
        store = folder / f"{name}.zarr"
        if isinstance(array, np.ndarray):
            write_tiff(
                folder / f"{name}.tif", array, *layout, content=_CONTENTS.get(name, "labels")
            )
        elif not store.exists():
            ZarrWriter.create(store, array.shape, array.dtype, *layout).copy_from(array)
    for name, table in tables.items():
        write_csv(table, folder / f"{name}.csv")
    if thumbnail is not None:
        write_png(folder / _THUMBNAIL, thumbnail)
    # This copy is only for people to look at. The model holds the one that is used.
    if (background := stored.model.background) is not None:
        write_tiff(folder / _BACKGROUND, background.arrays["background"], "CYX", layout[1])
    if stored.model.holders:
        models.write_model(stored.model, folder / models.IN_RESULT)
    files = sorted(file for file in folder.iterdir() if file.is_file())
    sizes = {file.name: file.stat().st_size for file in files}
    checksums = {f.name: zlib.crc32(f.read_bytes()) for f in files if f.suffix == ".csv"}
    record.write_record(stored.model_copy(update={"sizes": sizes, "checksums": checksums}), folder)


def summary_table(
    stored: StoredResult, regions: pd.DataFrame, checked: pd.DataFrame | None
) -> pd.DataFrame:
    """The rows of summary.csv. `image` is empty if the image came from no file."""
    # The path may have been saved on any system, and this kind of path knows both separators.
    file = "" if stored.image is None else PureWindowsPath(stored.image.files[0]).name
    table = summary(regions, stored.axes, stored.model.labels, stored.model.names, checked)
    table.insert(0, "image", (stored.origin or {}).get("image", file))
    table["warning"] = " ".join(note.text for note in stored.notes if note.kind == NoteKind.DOUBT)
    return table.filter(COLUMNS)


def is_whole(folder: Path, stored: StoredResult) -> bool:
    """Whether no file of a result has been deleted or cut short.

    The arrays' pixels are not read.
    """
    with suppress(OSError):
        changed = {k for k, size in stored.sizes.items() if (folder / k).stat().st_size != size}
        if DOCUMENT in changed:
            return False
        if not changed and all(f"{name}.tif" in stored.sizes for name in stored.arrays):
            return True
    if stored.sizes and not (folder / DOCUMENT).exists():
        return False
    try:
        for name in stored.arrays:
            file = folder / f"{name}.tif"
            array = read_image(file) if file.exists() else read_array(folder, name, stored)
            if math.prod(array.shape) != math.prod(stored.shape):
                return False
        for table in stored.tables:
            read_table(folder, table)
        read_thumbnail(folder)
        models.read_model(folder)
        if stored.has_first_model:
            models.read_model(folder / FIRST_MODEL)
    except ResavedTableError:
        raise
    except InputError:
        return False
    return (folder / OVERVIEW).exists()


def read_array(folder: Path, name: str, stored: StoredResult) -> Any:
    if (store := folder / f"{name}.zarr").is_dir():
        with blaming(store):
            return open_zarr(store, stored.axes, stored.shape)
    with blaming(file := folder / f"{name}.tif"):
        array = tifffile.imread(file)
        if array.size != math.prod(stored.shape):
            raise OSError(f"its shape is {array.shape}, and the result's is {stored.shape}")
        return array.reshape(stored.shape)


def read_first_plane(folder: Path, name: str, stored: StoredResult, stride: int) -> Array:
    """Every `stride`th row and column of the first plane of an array."""
    sparse = (slice(None, None, stride),) * 2
    if (file := folder / f"{name}.tif").exists():
        with blaming(file):
            return np.asarray(tifffile.imread(file, key=0)[sparse])
    return np.asarray(read_array(folder, name, stored)[*(0,) * (len(stored.shape) - 2), *sparse])


def read_table(folder: Path, name: str) -> pd.DataFrame:
    with blaming(file := folder / f"{name}.csv"):
        if name == POINTS:
            key, table = "truth", parse_points(file.read_bytes(), has_labels=True)
        elif (content := read_as_written(folder, name)) and len(table := _parse_own_table(content)):
            return table
        else:
            key, table = "label", read_csv(file)
        if key not in table:
            raise csv.Error(f"it has no column called {key}")
        if name == "regions" and table.empty:
            raise csv.Error("it has no rows")
        return table


def read_as_written(folder: Path, name: str) -> bytes | None:
    """The content of a table that nobody has saved again since it was written, or else None."""
    try:
        checksum = json.loads((folder / record.FILE_NAME).read_bytes())["checksums"][f"{name}.csv"]
        content = (folder / f"{name}.csv").read_bytes()
    except (OSError, ValueError, RecursionError, KeyError, TypeError):
        return None  # the careful readers say what is wrong
    return content if zlib.crc32(content) == checksum else None


def _parse_own_table(content: bytes) -> pd.DataFrame:
    """What `read_csv` gives, but many times sooner, as it allows for no spreadsheet."""
    names = content.partition(b"\r\n")[0].decode("utf-8-sig").split(",")
    texts = [name for name in names if re.fullmatch(TEXT_COLUMNS, name)]
    table = pd.read_csv(
        io.BytesIO(content),
        dtype=dict.fromkeys(texts, str),
        keep_default_na=False,
        na_values={name: [""] for name in names if name not in texts},
        low_memory=False,
    )
    if b"'" in content:
        table[texts] = table[texts].apply(lambda cells: cells.str.removeprefix("'"))
    return table


def read_thumbnail(folder: Path) -> Array | None:
    if not (file := folder / _THUMBNAIL).exists():
        return None
    with blaming(file), Image.open(file) as picture:
        return np.array(picture)


@contextmanager
def blaming(file: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not is_damage(error):
            raise
        raise_if_refused(error, file)
        raise InputError(
            f"{file} is missing or damaged ({error}). Restore it, or segment the image again."
        ) from error


@contextmanager
def explaining(destination: str | os.PathLike[str]) -> Iterator[None]:
    """Turn a failure to write into an InputError, with the remedy that fits its cause."""
    try:
        yield
    except OSError as error:
        kind, remedy = InputError, "Choose another place."
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            kind, remedy = DiskFullError, "Free some space, or choose another place."
        elif isinstance(error, PermissionError):  # Windows also raises it for a file that is open
            remedy = "Close it in any program that has it open, and check that you may write there."
        raise kind(f"Cannot write {destination}: {error.strerror or error}. {remedy}") from error
