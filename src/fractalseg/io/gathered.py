"""The tables that gather the rows of every result in a batch's output folder.

They always follow from the results. The rows of a result that has not changed are copied from the
last gathered table as bytes, so that one more result costs little however many there are.
"""

import codecs
import csv
import io
import re
import shutil
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from fractalseg.errors import InputError
from fractalseg.io import folder_index, record
from fractalseg.io.folder_index import REGIONS_FILE, Index, Listing
from fractalseg.io.results import (
    CHECKED,
    SIZES,
    SUMMARY,
    explaining,
    read_as_written,
    read_table,
    summary_table,
)
from fractalseg.io.review_marks import marks_among
from fractalseg.io.staging import (
    claimed,
    free_name,
    require_writable,
    retry_if_in_use,
    whole_file,
)
from fractalseg.io.text import as_cells, escaped, is_summary, read_cells, read_header
from fractalseg.measures import summary

SUMMARY_FILE = f"{SUMMARY}.csv"
_FULL_TABLES = ("regions", "objects", "rates", SIZES)
GATHERED = (*_FULL_TABLES, SUMMARY)
_PATIENCE = 600  # seconds to wait while another batch gathers its tables
_ROW = ("image", "frame", "label")  # the columns that tell the summary's rows apart
_NUMBER = re.compile(r"\s*[-+]?[\d.,]+(e[-+]?\d+)?\s*%?\s*", re.IGNORECASE)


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


def gather(out: Path, confirmed: Mapping[str, tuple[str, str]] | None = None) -> Index:
    """Write the rows of every result in `out`, whichever run made it.

    `confirmed` has, by folder, the stamp of a result and what a batch has found it to be made from.
    """
    with gathering(out, confirmed=confirmed) as index:
        return index


@contextmanager
def gathering(
    out: Path,
    staged: Mapping[str, Path] | None = None,
    confirmed: Mapping[str, tuple[str, str]] | None = None,
) -> Iterator[Index]:
    """Write the tables under hidden names, and put them in place if the block succeeds.

    `staged` maps the name of a result's folder to the one that the block puts in its place.
    """
    # The claim comes before the reading, so that of two writers the later one sees all results.
    with (
        explaining(out / REGIONS_FILE),
        claimed(out / REGIONS_FILE, _PATIENCE),
        ExitStack() as files,
    ):
        index = Index.of(out, staged)
        for name, (stamp, source) in (confirmed or {}).items():
            if name in index.results and index.results[name].stamp == stamp:
                index.results[name].confirmed = source
        counted = {(staged or {}).get(name, out / name): one for name, one in _counted(index)}
        # This is put in place last. If it is lost, the stamps of the tables no longer match.
        index_file = files.enter_context(whole_file(out / folder_index.FILE_NAME))
        stale = []
        for name in GATHERED:
            file = out / f"{name}.csv"
            files.enter_context(explaining(file))
            if not _may_replace(file):
                continue
            if name == SUMMARY:
                header, rows = _summary_rows(file, counted, _review_cells(out, index, staged))
            else:
                header, rows = _full_rows(file, counted, index.tables.pop(name, None))
            if not rows:
                stale.append(file)
                continue
            staging = files.enter_context(whole_file(file))
            with staging.open("wb") as opened:
                opened.writelines([codecs.BOM_UTF8, header, *rows])
            index.tables[name] = [_stamp(staging), header.decode()]
        index_file.write_bytes(index.to_bytes())
        yield index
        for file in stale:
            retry_if_in_use(partial(file.unlink, missing_ok=True))


def is_gathered(file: Path) -> bool:
    """Whether this is a table that a batch wrote, even if a spreadsheet has saved it since."""
    header = read_header(file) if file.is_file() else []
    if file.name == SUMMARY_FILE:
        return is_summary(header)
    return header[:1] == ["image"] and "label" in header


def _may_replace(file: Path) -> bool:
    if not file.exists():
        return True
    if is_gathered(file):
        # This fails now if a spreadsheet on Windows has it open.
        retry_if_in_use(file.open, "ab").close()
        return True
    # A user's own summary.csv may lie here, so it gets a warning and not an error.
    if file.name == SUMMARY_FILE:
        warnings.warn(
            f"{file} is not a batch's table, so it was left as it is. Rename it, and run again to "
            "get the folder's summary.",
            stacklevel=2,
        )
    return False


def _counted(index: Index) -> list[tuple[str, Listing]]:
    """The batch's results, one for each image. A correction wins, or else the plainest name."""
    own = [(name, listing) for name, listing in index.results.items() if listing.image]
    seen: dict[object, str] = {}
    doubles = set()
    for name, listing in sorted(own, key=lambda item: (not item[1].corrected, len(item[0]))):
        keys = [listing.image, (*listing.files, listing.series) if listing.files else listing.image]
        if first := next((seen[key] for key in keys if key in seen), None):
            doubles.add(name)
            listing.spans = {}
            warnings.warn(
                f"The folders {first} and {name} hold results of the same image, so {name} is left "
                "out of the gathered tables. Delete the one that you do not want.",
                stacklevel=2,
            )
        else:
            seen |= dict.fromkeys(keys, name)
    return [(name, listing) for name, listing in own if name not in doubles]


def _full_rows(
    file: Path, results: Mapping[Path, Listing], as_written: list[str] | None
) -> tuple[bytes, list[bytes]]:
    """The header of a gathered table, and the rows of each result. Their spans are updated."""
    name, own = file.stem, dict[Path, bytes]()

    def read(folder: Path, listing: Listing) -> None:
        listing.headers.pop(name, None)
        if table := _read_rows(folder, name, str(listing.image)):
            listing.headers[name], own[folder] = table

    stamp, last_header = as_written or (None, "")
    is_as_written = file.exists() and stamp == _stamp(file)
    for folder, listing in results.items():
        if name not in listing.spans or (listing.headers[name] and not is_as_written):
            read(folder, listing)
    headers = dict.fromkeys(listing.headers.get(name, "") for listing in results.values())
    columns = list(dict.fromkeys(column for line in headers for column in _parse(line)))
    header = _format([columns])
    if as_written is not None and file.exists() and not is_as_written:
        _keep_if_annotated(file, {*columns, *_parse(last_header)})
    last = file.read_bytes() if is_as_written else b""

    rows, position = [], len(codecs.BOM_UTF8 + header)
    for folder, listing in results.items():
        if folder not in own and listing.headers.get(name) and header.decode() != last_header:
            read(folder, listing)  # its rows in the last table have other columns
        if folder in own:
            part = _in_columns(own[folder], _parse(listing.headers[name]), columns)
        else:
            part = last[slice(*listing.spans[name])] if listing.headers.get(name) else b""
        if name in listing.headers:  # otherwise it is damaged, and is tried again the next time
            listing.spans[name] = [position, position + len(part)]
        else:
            listing.spans.pop(name, None)
        position += len(part)
        rows += [part] if part else []
    return header, rows


def _read_rows(folder: Path, name: str, image: str) -> tuple[str, bytes] | None:
    """The header and the rows of a result's table, after a column for its image.

    Both are empty if it has no such rows. A damaged table gives a warning and None.
    """
    if not (folder / f"{name}.csv").exists():
        return "", b""
    if (content := read_as_written(folder, name)) is not None:
        header, *lines, _ = content.removeprefix(codecs.BOM_UTF8).split(b"\r\n")
        cell = _format([[escaped(image), ""]]).removesuffix(b"\r\n")
        rows = b"".join([cell + line + b"\r\n" for line in lines])
        return (f"image,{header.decode()}", rows) if rows else ("", b"")
    try:
        table = read_table(folder, name).drop(columns="image", errors="ignore")
    except InputError as error:
        warnings.warn(f"{image} is left out of the gathered {name}.csv. {error}", stacklevel=2)
        return None
    table.insert(0, "image", image)
    header_line, _, text = _as_text(table).partition("\r\n")
    return (header_line, text.encode(errors="backslashreplace")) if text else ("", b"")


def _in_columns(rows: bytes, own: list[str], columns: list[str]) -> bytes:
    if own == columns or not rows:
        return rows
    cells = csv.DictReader(io.StringIO(rows.decode(), newline=""), own)
    return _format([row.get(column, "") for column in columns] for row in cells)


def _keep_if_annotated(file: Path, ours: set[str]) -> None:
    """Keep a copy of a gathered table to which the user has added columns."""
    if added := [name for name in read_header(file) if name and name not in ours]:
        copy = shutil.copyfile(file, free_name(file))
        warnings.warn(
            f"{file.name} is written anew, without your column {added[0]}. Yours was kept as "
            f"{copy.name}. Columns that you add to {SUMMARY_FILE} stay there.",
            stacklevel=2,
        )


def _review_cells(
    out: Path, index: Index, staged: Mapping[str, Path] | None
) -> dict[str, dict[str, str]]:
    """The summary's cells for each image that has a mark."""
    try:
        marks = marks_among(out, index.results, staged)
    except InputError as error:
        warnings.warn(f"{SUMMARY_FILE} shows no marks. {error}", stacklevel=2)
        return {}
    return {
        str(index.results[name].image): {
            "review": mark.state,
            "review_reason": escaped(mark.reason),
        }
        for name, mark in marks.items()
    }


def _summary_rows(
    file: Path, results: Mapping[Path, Listing], reviewed: Mapping[str, dict[str, str]]
) -> tuple[bytes, list[bytes]]:
    rows = []
    for folder, listing in results.items():
        try:
            if listing.summary is None:
                summarise(folder, listing)
        except InputError as error:
            warnings.warn(
                f"{listing.image} is left out of the gathered {SUMMARY_FILE}. {error}", stacklevel=2
            )
        rows += [row | reviewed.get(str(listing.image), {}) for row in listing.summary or ()]
    present = {column for row in rows for column in row}
    columns = [column for column in summary.COLUMNS if column in present]
    added, typed = _typed_columns(file)
    lines = (
        [*(row.get(column, "") for column in columns), *typed.get(_place(row), [""] * len(added))]
        for row in rows
    )
    return _format([columns + added]), [_format(lines)] if rows else []


def summarise(folder: Path, listing: Listing) -> None:
    """Fill in a result's rows of the summary, and the amplitudes by which labels are compared."""
    content = read_as_written(folder, SUMMARY)
    if content is not None and read_as_written(folder, "regions") is not None:
        text = content.decode("utf-8-sig")
    else:  # the user has edited a table, or the result is of an earlier format
        stored = record.read_record(folder)
        checked = read_table(folder, CHECKED) if stored.is_checked else None
        text = _as_text(summary_table(stored, read_table(folder, "regions"), checked))
    if listing.started_from != "model":
        with suppress(InputError):  # the summary does not depend on this table
            listing.amplitudes = _amplitudes(read_table(folder, "scaling"))
    image = {"image": escaped(str(listing.image))}
    listing.summary = [row | image for row in csv.DictReader(io.StringIO(text, newline=""))]


def _amplitudes(scaling: pd.DataFrame) -> list[list[float]]:
    """Each region's log₂ amplitude at the finest octaves, less the mean over the regions."""
    if not {"octave", "log2_amplitude"} <= set(scaling) or scaling.empty:
        return []
    fine = scaling[scaling["octave"] <= 3]
    levels = fine.groupby(["label", "octave"])["log2_amplitude"].mean().unstack()
    return list(np.nan_to_num(levels - levels.mean()).round(4).tolist())


def _typed_columns(file: Path) -> tuple[list[str], dict[tuple[str, ...], list[str]]]:
    """The columns that the user has added to the summary, and their cells for each of its rows."""
    header = read_header(file) if file.exists() else []
    if not (added := [name for name in header if name and name not in summary.COLUMNS]):
        return [], {}
    try:
        rows = read_cells(file).to_dict("records")
    except csv.Error:
        _keep_if_annotated(file, set(summary.COLUMNS))
        return [], {}

    def as_typed(cell: str) -> str:
        return cell if _NUMBER.fullmatch(cell) else escaped(cell.removeprefix("'"))

    cells = {_place(row): [as_typed(row[name]) for name in added] for row in rows}
    return [as_typed(name) for name in added], cells


def _place(row: Mapping[str, str]) -> tuple[str, ...]:
    image, *numbers = (row.get(column, "") for column in _ROW)
    return image.removeprefix("'"), *(re.sub(r"[.,]0*$", "", cell.strip()) for cell in numbers)


def _stamp(file: Path) -> str:
    status = file.stat()
    return f"{status.st_size} {status.st_mtime_ns}"


def _as_text(table: pd.DataFrame) -> str:
    return str(as_cells(table.convert_dtypes()).to_csv(index=False, lineterminator="\r\n"))


def _parse(header: str) -> list[str]:
    return next(csv.reader([header]), [])


def _format(rows: Iterable[Iterable[str]]) -> bytes:
    csv.writer(text := io.StringIO(newline="")).writerows(rows)
    return text.getvalue().encode(errors="backslashreplace")
