"""Read and write JSON and CSV, also after an editor or a spreadsheet has saved them again.

Text from the user is escaped, so that a spreadsheet never runs it as a formula.
"""

import codecs
import contextlib
import csv
import io
import json
import re
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from fractalseg.errors import InputError

MAX_DEPTH = 20  # our files nest a few levels; much more would overflow whatever walks them
TEXT_COLUMNS = r"image|note|warning|name|measure|.*unit|hurst_sizes|mean_h_sizes"
_SUMMARY_COUNTS = r"label|frame|objects"  # a summary's sizes are not in pixels
_COUNTS = rf"{_SUMMARY_COUNTS}|object|area|volume|octave"
_NUMBERS = (
    rf"{_COUNTS}|(hurst(_leaders|_corrected)?|mean_[hv])(_low|_high)?|area_fraction|surface_area"
    r"|calibrated_.*|fit(_camera|_sharp|_blurred|_noise)?|variance|r_squared|blur|noise|time"
)
_BOOLEAN_COLUMNS = ("power_law", "touches_border")
_OUR_COLUMNS = rf"(?=\w+$)({TEXT_COLUMNS}|{_NUMBERS}|{'|'.join(_BOOLEAN_COLUMNS)})"
_HEADER_LINE = re.compile(
    r'(?<![^\r\n])([^\r\n]*[,;\t|])?[ "]*(label|truth)[ "]*([,;\t|][^\r\n]*|(?![^\r\n]))', re.I
)
_HEADER_BYTES = 1 << 14
# As spreadsheets spell them in the commonest languages.
_TRUE = ("true", "wahr", "vrai", "verdadero", "vero", "verdadeiro", "waar", "sant", "prawda", "1")
_FALSE = ("false", "falsch", "faux", "falso", "onwaar", "falskt", "fałsz", "0")
_MISSING = ("nan", "na", "n/a", "#n/a")  # as MATLAB, R, people and Excel write an empty cell
# A spreadsheet runs a cell that starts with one of these. The apostrophe is the escape itself.
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r']")


class ResavedTableError(InputError):
    """A table with a value that cannot be read, probably since a spreadsheet has saved it.

    It may hold the user's work, so a batch must not replace it as it would a damaged result.
    """


def decoded(content: bytes) -> str:
    """Text from UTF-16 or UTF-8, or failing those from the code page of Western Windows."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    if b"\0" in content[:2]:
        return content.decode("utf-16-le" if content[0] else "utf-16-be", errors="replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


def parse_object(encoded: bytes, path: Path) -> dict[str, Any]:
    """The JSON object in `encoded`, which errors blame on `path`."""
    too_deep = InputError(
        f"{path} nests its brackets over {MAX_DEPTH} deep, which no settings do. Give the "
        "settings.json of a result."
    )
    try:
        # From bytes, json detects the byte-order marks and UTF-16 that Windows editors save.
        content = json.loads(encoded)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InputError(
            f"{path} is not valid JSON: {error}. Mend it, and save as UTF-8."
        ) from None
    if not isinstance(content, dict):
        raise InputError(f"{path} holds no settings. Give the settings.json of a result.")
    level: list[Any] = [content]
    for _ in range(MAX_DEPTH):
        members = (item.values() if isinstance(item, dict) else item for item in level)
        level = [item for group in members for item in group if isinstance(item, dict | list)]
    if level:
        raise too_deep
    return content


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write UTF-8 with a byte-order mark, without which Excel garbles µm and accents."""
    as_cells(table).to_csv(
        path, index=False, encoding="utf-8-sig", errors="backslashreplace", lineterminator="\r\n"
    )


def as_cells(table: pd.DataFrame) -> pd.DataFrame:
    """The table with an apostrophe before any text that a spreadsheet would run as a formula."""
    cells = table.copy(deep=False)
    for name, dtype in table.dtypes.items():
        if dtype.kind == "O" and any(map(_is_formula, values := table[name].tolist())):
            cells[name] = pd.Series(map(escaped, values), table.index, object)
    if any(map(_is_formula, table)):
        return cells.rename(columns=escaped)
    return cells


def escaped(cell: Any) -> Any:
    return f"'{cell}" if _is_formula(cell) else cell


def _is_formula(cell: Any) -> bool:
    return isinstance(cell, str) and _FORMULA.match(cell) is not None


def read_csv(path: Path) -> pd.DataFrame:
    """The table that `write_csv` was given, even if a spreadsheet has saved the file since."""
    cells = read_cells(path)
    counts = _SUMMARY_COUNTS if is_summary(list(cells)) else _COUNTS
    mark = _thousands_mark(cells)
    # Only a stack has times, so in the table of a plane such a column is the user's.
    typed = {"time": cells["time"]} if "time" in cells and "frame" not in cells else {}
    columns = {
        name: _column(cells[name], counts, mark, path) for name in cells if name not in typed
    }
    return pd.DataFrame(columns | typed)[list(cells)].rename(columns=lambda n: n.removeprefix("'"))


def is_summary(header: list[str]) -> bool:
    """Whether these are the columns of our summary.csv. A user's own file may have that name."""
    return {"image", "label", "fraction", "hurst_corrected_low"} <= set(header)


def read_header(path: Path) -> list[str]:
    """The names of the columns, as `read_csv` gives them; none if the file is no table."""
    with path.open("rb") as file:
        text = decoded(b"".join(file.readlines(_HEADER_BYTES)))
    return _header(text).names


class _Header(NamedTuple):
    names: list[str]
    separator: str
    is_padded: bool  # its names have spaces around them, so the cells are stripped too
    rest: str  # the lines below it


def _header(text: str) -> _Header:
    """The first line that has a column `label`, or `truth` for check points."""
    found = _HEADER_LINE.search(text) or re.match(r"[^\r\n]*", text)
    assert found is not None
    separator = max(",;\t|", key=found[0].count)
    written = next(csv.reader([found[0].replace("\0", "")], delimiter=separator), [])
    names = [name.strip().strip('"').strip() for name in written]
    # Each of our tables has `label` or `truth`, and a name with an underscore. While those stand,
    # the header was not respelt as a whole, and a column of the user's keeps its spelling.
    is_respelt = not {"label", "truth"} & {*names} or "_" not in found[0]
    names = [
        re.sub(r"[\s-]+", "_", name.lower())
        if is_respelt or re.fullmatch(_OUR_COLUMNS, name.lower())
        else name
        for name in names
    ]
    is_padded = any(name != name.strip() for name in written)
    return _Header(names, separator, is_padded, text[found.end() :])


def read_cells(path: Path) -> pd.DataFrame:
    return parse_cells(path.read_bytes())


def parse_cells(content: bytes) -> pd.DataFrame:
    """The table's cells as text, without empty rows and unnamed columns."""
    names, separator, is_padded, rest = _header(decoded(content))
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise csv.Error(f"it has two columns called {twice[0]}")
    lines = csv.reader(
        io.StringIO(rest, newline=""), delimiter=separator, skipinitialspace=is_padded
    )
    rows = [[cell.strip() for cell in row] if is_padded else row for row in lines]
    rows = [row for row in rows if any(cell.strip() for cell in row)]
    if any("".join(row[len(names) :]).strip() for row in rows):
        raise csv.Error("a row has more cells than the header has names")
    rows = [(row + [""] * len(names))[: len(names)] for row in rows]
    cells = pd.DataFrame(rows, columns=names, dtype=str)
    return cells.loc[:, cells.columns != ""]


def _thousands_mark(cells: pd.DataFrame) -> str | None:
    """The comma or the point, if the table uses only the other one as its decimal mark.

    5,622 alone may be either a decimal or a count of thousands. A table has one decimal mark, so a
    number such as 0.5 beside it decides.
    """
    numbers = [cells[name].str.strip() for name in cells if re.fullmatch(_NUMBERS, name)]
    unused = [
        mark
        for mark in ",."
        if not any(
            column[~_has_thousands_form(column, mark)].str.fullmatch(rf"-?\d*[{mark}]\d+").any()
            for column in numbers
        )
    ]
    return unused[0] if len(unused) == 1 else None


def _has_thousands_form(cells: pd.Series, mark: str) -> pd.Series:
    return cells.str.fullmatch(rf"-?[1-9]\d{{0,2}}[{mark}]\d{{3}}")


def _column(cells: pd.Series, counts: str, thousands_mark: str | None, path: Path) -> pd.Series:
    """Convert a column of text to the type that its name calls for.

    `counts` is a pattern for the names of the columns that hold whole numbers.
    """
    name, bare = str(cells.name), cells.str.strip().str.lower()
    if re.fullmatch(TEXT_COLUMNS, name):
        return cells.str.removeprefix("'")
    if name in _BOOLEAN_COLUMNS:
        is_wrong, values = ~bare.isin([*_TRUE, *_FALSE]), bare.isin(_TRUE)
    else:
        pointed = bare.str.replace(",", ".").str.replace("\N{MINUS SIGN}", "-")
        pointed = pointed.mask(pointed.isin(_MISSING), "")
        values = pd.to_numeric(pointed, errors="coerce")
        is_wrong = values.isna() & (pointed != "")
        if thousands_mark:
            is_wrong |= _has_thousands_form(bare, thousands_mark)
        if re.fullmatch(counts, name):  # 5,622 or 5.622 is a count with its thousands marked
            is_wrong |= ~pointed.str.fullmatch(r"(\d+(\.00?)?)?")
            values = values.astype(int) if values.notna().all() and not is_wrong.any() else values
        is_text = is_wrong.any() or bare.str.match(r"0\d").any()
        if is_text and not re.fullmatch(_NUMBERS, name):
            return cells.str.removeprefix("'")  # a column that the user has added
    if is_wrong.any():
        raise ResavedTableError(
            f"{path} has {cells[is_wrong].iloc[0]!r} in its column {name}, probably from a "
            "spreadsheet's format for dates, per cent or thousands. Save it with plain numbers, "
            "or segment the image again."
        )
    return values


def parse_points(content: bytes, *, has_labels: bool) -> pd.DataFrame:
    """A CSV file of check points, to which users add columns of their own under any name.

    A column holds numbers only if no cell loses anything by that, so 007 and 1.10 stay text. Unless
    the file is known to have labels as its answers, `truth` stays text too, since a region's name
    may look like a number.
    """
    cells = parse_cells(content).rename(columns=lambda name: name.removeprefix("'"))
    columns = {}
    for name, column in cells.items():
        texts = [cell.removeprefix("'") for cell in column]
        columns[name] = pd.Series(texts, dtype=str)
        if (has_labels or name != "truth") and all(map(_is_plain_number, filter(None, texts))):
            columns[name] = pd.to_numeric(pd.Series([text or None for text in texts], dtype=object))
    return pd.DataFrame(columns)


def _is_plain_number(text: str) -> bool:
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return str(kind(text)) == text and text not in ("nan", "inf", "-inf")
    return False
