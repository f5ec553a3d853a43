"""The tables that gather the rows of every result in a batch's output folder.

A result belongs to a batch if its settings.json has an `origin`, which names its image.
"""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import pandas as pd

from fractalseg.errors import InputError
from fractalseg.io import record
from fractalseg.io.paths import is_litter, natural_key
from fractalseg.io.results import explaining, read_table
from fractalseg.io.staging import claimed, whole_file
from fractalseg.io.text import read_header, write_csv

SUMMARY, GATHERED = "regions.csv", ("regions", "objects", "rates")
CORRECTED = "corrected"  # in an origin: when the user first saved a result over the batch's own
_PATIENCE = 600  # seconds that another batch may take to gather its tables


def require_usable(out: Path) -> None:
    """Make the folder, and check that gathering its tables would harm no file of the user's."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=out).close()
        files = [out / f"{name}.csv" for name in GATHERED]
        foreign = [file for file in files if file.exists() and not is_gathered(file)]
    except OSError as error:
        raise InputError(
            f"Cannot write in {out}: {error.strerror}. Choose another folder."
        ) from error
    if foreign:
        raise InputError(
            f"{foreign[0]} exists and is not a batch's summary. Choose another folder."
        )


def gather(out: Path) -> None:
    """Write the rows of every result in `out`, whichever run made it."""
    with gathering(out, {}):
        pass


@contextmanager
def gathering(out: Path, staged: Mapping[Path, Path]) -> Iterator[None]:
    """Write the tables under hidden names, and put them in place if the block succeeds.

    `staged` maps a result's folder to the one that is about to replace it.
    """
    # The claim comes before the reading, so that of two writers the later one sees all results.
    with explaining(out / SUMMARY), claimed(out / SUMMARY, _PATIENCE), ExitStack() as files:
        folders = [staged.get(folder, folder) for folder in results_in(out)]
        images = {folder: image for folder in folders if (image := origin_of(folder).get("image"))}
        stale = []
        for name in GATHERED:
            file = out / f"{name}.csv"
            files.enter_context(explaining(file))
            if file.exists():
                if not is_gathered(file):
                    continue
                file.open("ab").close()  # fails now if a spreadsheet on Windows has it open
            if tables := list(_tables_in(images, name)):
                table = pd.concat(tables, ignore_index=True).convert_dtypes()
                write_csv(table, files.enter_context(whole_file(file)))
            else:
                stale.append(file)
        yield
        for file in stale:
            file.unlink(missing_ok=True)


def results_in(out: Path) -> list[Path]:
    """The folders of results in `out`, in the order of their names."""
    folders = [f for f in out.glob("*") if not is_litter(f.name) and is_result(f)]
    return sorted(folders, key=lambda folder: natural_key(folder.name))


def is_result(folder: Path) -> bool:
    return (folder / record.FILE_NAME).is_file() and (folder / SUMMARY).is_file()


def origin_of(folder: Path) -> dict[str, Any]:
    """What a batch recorded of a result. Empty if no batch made it, or if it cannot be read."""
    with suppress(InputError):
        return record.read_record(folder).origin or {}
    return {}


def is_gathered(file: Path) -> bool:
    """Whether this is a table that a batch wrote, even if a spreadsheet has saved it since."""
    header = read_header(file) if file.is_file() else []
    return header[:1] == ["image"] and "label" in header


def _tables_in(images: dict[Path, str], name: str) -> Iterator[pd.DataFrame]:
    for folder, image in images.items():
        if not (folder / f"{name}.csv").exists():
            continue
        try:
            table = read_table(folder, name)
        except InputError as error:
            warnings.warn(f"{image} is left out of the gathered {name}.csv. {error}", stacklevel=2)
            continue
        if len(table):
            table = table.drop(columns="image", errors="ignore")
            yield pd.concat([pd.Series(image, table.index, name="image"), table], axis=1)
