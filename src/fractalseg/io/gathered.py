"""The tables that gather the rows of every result in a batch's output folder.

A result belongs to a batch if its settings.json has an `origin`, which names its image.
"""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from fractalseg.errors import InputError
from fractalseg.io import record
from fractalseg.io.paths import is_litter, natural_key
from fractalseg.io.results import CHECKED, SUMMARY, explaining, read_table, summary_table
from fractalseg.io.staging import claimed, require_writable, retry_if_in_use, whole_file
from fractalseg.io.text import is_summary, read_header, write_csv
from fractalseg.measures import summary

REGIONS_FILE, SUMMARY_FILE = "regions.csv", f"{SUMMARY}.csv"
_FULL_TABLES = ("regions", "objects", "rates")
GATHERED = (*_FULL_TABLES, SUMMARY)
CORRECTED = "corrected"  # in an origin: when the user first saved a result over the batch's own
_PATIENCE = 600  # seconds to wait while another batch gathers its tables


def require_usable(out: Path) -> None:
    """Make the folder, and check that gathering its tables would harm no file of the user's."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        require_writable(out)
        files = [out / f"{name}.csv" for name in _FULL_TABLES]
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
    with _writing(out, partial(_all_rows, out, {})):
        pass


def replacing_rows(old: Path, new: Path) -> AbstractContextManager[None]:
    """Put the rows of the result in `new` in place of those of `old`, if the block succeeds.

    The other rows come from the gathered tables, so a save need not read a whole batch again.
    """
    out, image = old.parent, origin_of(old).get("image")

    def rows(name: str) -> list[pd.DataFrame]:
        try:
            table = read_table(out, name)
        except InputError:
            return _all_rows(out, {old: new}, name)
        is_own = table["image"] == image
        is_later = is_own.cummax()
        return [table[~is_later], *_rows_of([new], name), table[is_later & ~is_own]]

    return _writing(out, rows)


def results_in(out: Path) -> list[Path]:
    """The folders of results in `out`, in the order of their names."""
    folders = [f for f in out.glob("*") if not is_litter(f.name) and is_result(f)]
    return sorted(folders, key=lambda folder: natural_key(folder.name))


def is_result(folder: Path) -> bool:
    return (folder / record.FILE_NAME).is_file() and (folder / REGIONS_FILE).is_file()


def origin_of(folder: Path) -> dict[str, Any]:
    """What a batch recorded of a result. Empty if no batch made it, or if it cannot be read."""
    with suppress(InputError):
        return record.read_record(folder).origin or {}
    return {}


def is_gathered(file: Path) -> bool:
    """Whether this is a table that a batch wrote, even if a spreadsheet has saved it since."""
    header = read_header(file) if file.is_file() else []
    if file.name == SUMMARY_FILE:
        return is_summary(header)
    return header[:1] == ["image"] and "label" in header


@contextmanager
def _writing(out: Path, rows: Callable[[str], list[pd.DataFrame]]) -> Iterator[None]:
    """Write each table's `rows` under a hidden name, and put all in place if the block succeeds."""
    # The claim comes before the reading, so that of two writers the later one sees all results.
    with (
        explaining(out / REGIONS_FILE),
        claimed(out / REGIONS_FILE, _PATIENCE),
        ExitStack() as files,
    ):
        stale = []
        for name in GATHERED:
            file = out / f"{name}.csv"
            files.enter_context(explaining(file))
            if file.exists():
                if not is_gathered(file):
                    # A user's own summary.csv may lie here, so it gets a warning and not an error.
                    if name == SUMMARY:
                        warnings.warn(
                            f"{file} is not a batch's table, so it was left as it is. Rename it, "
                            "and run again to get the folder's summary.",
                            stacklevel=2,
                        )
                    continue
                # This fails now if a spreadsheet on Windows has it open.
                retry_if_in_use(file.open, "ab").close()
            if parts := [part for part in rows(name) if len(part)]:
                table = pd.concat(parts, ignore_index=True).convert_dtypes()
                table = table.filter(summary.COLUMNS) if name == SUMMARY else table
                write_csv(table, files.enter_context(whole_file(file)))
            else:
                stale.append(file)
        yield
        for file in stale:
            retry_if_in_use(partial(file.unlink, missing_ok=True))


def _all_rows(out: Path, staged: Mapping[Path, Path], name: str) -> list[pd.DataFrame]:
    """The table `name` of each of the batch's results in `out`.

    `staged` maps a result's folder to the one that is about to replace it, which is read instead.
    """
    return list(_rows_of([staged.get(folder, folder) for folder in results_in(out)], name))


def _rows_of(folders: list[Path], name: str) -> Iterator[pd.DataFrame]:
    """The table `name` of each result that belongs to a batch, with a column for its image."""
    for folder in folders:
        has_rows = name == SUMMARY or (folder / f"{name}.csv").exists()
        if not has_rows or not (image := origin_of(folder).get("image")):
            continue
        try:
            table = _summary_of(folder) if name == SUMMARY else read_table(folder, name)
            table = table.drop(columns="image", errors="ignore")
        except InputError as error:
            warnings.warn(f"{image} is left out of the gathered {name}.csv. {error}", stacklevel=2)
        else:
            yield pd.concat([pd.Series(image, table.index, name="image"), table], axis=1)


def _summary_of(folder: Path) -> pd.DataFrame:
    """A result's summary, computed from its tables, since older results have no summary.csv."""
    stored = record.read_record(folder)
    checked = read_table(folder, CHECKED) if stored.is_checked else None
    return summary_table(stored, read_table(folder, "regions"), checked)
