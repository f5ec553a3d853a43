"""Read a sheet that gives each image or well its condition, as people save it from a spreadsheet.

It is a table with a header, or a map of a plate with the conditions in its wells.
"""

import csv
import datetime
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from fractalseg.errors import InputError
from fractalseg.images.units import parsed_amount
from fractalseg.io.frame_names import find_unit
from fractalseg.io.text import decoded

# The headers that are understood, the best first. They are compared without case or punctuation.
_HEADERS = {
    "image": "image imagename imagefile images file filename files picture name",
    "well": "well wellid wellname wellposition wells",
    "plate": "plate plateid platename",
    "condition": "condition conditions treatment group",
    "dose": "dose concentration conc",
    "replicate": "replicate rep repeat replicateid biologicalreplicate",
    "time": "time timepoint",
    "field": "field site fov",
    "exclude": "exclude excluded",
}
_NOT_EXCLUDED = ("", "no", "n", "false", "0", "-", "falsch", "faux", "falso", "nein", "non")
_EMPTY = ("nan", "na", "n/a", "-")  # in a column of numbers; a condition may be called NA
# Full-width letters become narrow ones, and characters of no width are dropped.
_PLAIN = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x200B: None, 0xFEFF: None}
_SPREADSHEET_ERROR = re.compile(r"#(N/A|REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!)")
_HEADER_ROWS = 50  # a title and remarks may stand above the header

Grid = list[list[str]]


class Sheet(NamedTuple):
    """The rows of a sheet. Each has the `line` where it stands, and its cells by their meaning."""

    key: str  # image or well
    rows: list[dict[str, str]]
    notes: list[str]


def read_sheet(path: Path) -> Sheet:
    found = []
    for title, grid in _read_grids(path):
        if sheet := _read_table(grid, path) or _read_plate_map(grid):
            found.append((title, sheet))
    if not found:
        raise InputError(
            f"{path} has no header that names a column “condition” and a column “image” or “well”, "
            "and it is no map of a plate. Add those headers."
        )
    title, sheet = found[0]
    if not sheet.rows:
        raise InputError(f"{path} has a header but no rows.")
    if others := [other for other, _ in found if other != title]:
        sheet.notes.append(f"The worksheet “{title}” was read, and not {', '.join(others)}.")
    return sheet


def _read_grids(path: Path) -> Iterator[tuple[str, Grid]]:
    """Each worksheet of a workbook, or a text file as each separator would divide it."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read the sheet {path}: {error.strerror}.") from error
    if content.startswith(b"\xd0\xcf\x11\xe0") or path.suffix.lower() in (".ods", ".numbers"):
        raise InputError(
            f"{path} is in a format that is not read, or has a password. Save it as xlsx or CSV."
        )
    if content.startswith(b"PK\x03\x04"):
        yield from _read_workbook(content, path)
        return
    text = decoded(content).replace("\0", "").rstrip("\x1a")
    for separator in ",;\t|":
        lines = csv.reader(
            io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True
        )
        try:
            yield "", [[_as_text(cell) for cell in line] for line in lines]
        except csv.Error as error:
            raise InputError(f"{path} is not a table ({error}). Save it as xlsx or CSV.") from error


def _read_workbook(content: bytes, path: Path) -> Iterator[tuple[str, Grid]]:
    import openpyxl  # slow to import

    try:
        with warnings.catch_warnings():
            # These speak of styles and validations that would be lost if the file were saved.
            warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
            book = openpyxl.load_workbook(io.BytesIO(content), data_only=True)
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError, ValueError) as error:
        raise InputError(f"{path} is damaged, or no xlsx workbook ({error}).") from error
    for page in sorted(book.worksheets, key=lambda page: page.sheet_state != "visible"):
        grid = [[_read_cell(cell) for cell in row] for row in page.iter_rows(min_row=1, min_col=1)]
        for merged in page.merged_cells.ranges:
            for row, column in merged.cells:
                grid[row - 1][column - 1] = grid[merged.min_row - 1][merged.min_col - 1]
        yield page.title, grid


def _read_cell(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.time):
        value = datetime.timedelta(hours=value.hour, minutes=value.minute, seconds=value.second)
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds() / 3600:.12g} h"
    if isinstance(value, datetime.datetime):
        return value.isoformat(timespec="seconds").removesuffix("T00:00:00")
    if type(value) in (int, float) and cell.number_format.endswith("%"):
        return f"{100 * value:.12g}%"
    if isinstance(value, float):
        return f"{value:.12g}"
    return "" if value is None else _as_text(str(value))


def plain_text(text: str) -> str:
    """One spelling for text that looks the same: composed accents, narrow letters, plain spaces."""
    return " ".join(unicodedata.normalize("NFC", text).translate(_PLAIN).split())


def _as_text(cell: str) -> str:
    """A cell without the apostrophe that marks it as text."""
    return re.sub(r"^'(?=[=+\-@\d])", "", plain_text(cell))


def _read_header(cells: list[str]) -> tuple[dict[str, int], dict[str, str]]:
    """The position of each column that is understood, and the unit that its header states."""
    words, units = [], []
    for cell in cells:
        name, unit = re.findall(r"([^(\[]*)[(\[]?([^)\]]*)", cell)[0]
        word = re.sub(r"[\W_]", "", name.casefold())
        rest = re.sub("^(timepoint|time)(in)?", "", word)
        if find_unit(rest) and (rest != word or len(word) > 2):  # time_h, or hours
            word, unit = "time", rest
        words.append(word)
        units.append(unit.strip())
    columns = {}
    for meaning, spellings in _HEADERS.items():
        if known := [word for word in spellings.split() if word in words]:
            columns[meaning] = words.index(known[0])
    if "condition" not in columns and "dose" in columns:
        columns["condition"] = columns.pop("dose")
    return columns, {meaning: units[position] for meaning, position in columns.items()}


def _read_table(grid: Grid, path: Path) -> Sheet | None:
    for top, header in enumerate(grid[:_HEADER_ROWS]):
        columns, units = _read_header(header)
        if "condition" in columns and {"image", "well"} & set(columns):
            return _read_rows(grid, top, columns, units, path)
    return None


def _read_rows(
    grid: Grid, top: int, columns: dict[str, int], units: dict[str, str], path: Path
) -> Sheet:
    header = grid[top]
    if twice := [header[at] for at in columns.values() if header.count(header[at]) > 1]:
        raise InputError(f"{path} has two columns called “{twice[0]}”. Rename one of them.")
    # Beside a column of wells, “name” is more often that of a sample than of a file.
    if "image" in columns and "well" in columns and header[columns["image"]].casefold() == "name":
        wells = [cells[columns["well"]] for cells in grid[top + 1 :] if cells[columns["well"] :]]
        if any(re.fullmatch(r"[A-Za-z]\d+", well) for well in wells):
            del columns["image"]
    key = "image" if "image" in columns else "well"
    rows = []
    for line, cells in enumerate(grid[top + 1 :], start=top + 2):
        padded = cells + [""] * len(header)
        row = {meaning: padded[position] for meaning, position in columns.items()}
        if not row[key] or cells == header:
            continue
        if any(cells[len(header) :]):
            raise InputError(
                f"Line {line} of {path} has more cells than the header. Put text or numbers that "
                "hold a comma in quotes."
            )
        if broken := [cell for cell in row.values() if _SPREADSHEET_ERROR.fullmatch(cell)]:
            raise InputError(f"Line {line} of {path} has the error {broken[0]}. Mend that cell.")
        try:
            rows.append({"line": str(line), **_interpret(row, units)})
        except InputError as error:
            raise InputError(f"Line {line} of {path}: {error}") from None
    unused = [name for at, name in enumerate(header) if name and at not in columns.values()]
    notes = [f"These columns of the sheet were not used: {', '.join(unused)}."] if unused else []
    return Sheet(key, rows, notes)


def _interpret(row: dict[str, str], units: dict[str, str]) -> dict[str, str]:
    """The row with its dose in its condition, and its time spelt as in the name of a file."""
    for meaning in {"dose", "time", "replicate", "field"} & set(row):
        if row[meaning].casefold() in _EMPTY:
            row[meaning] = ""
    dose = row.pop("dose", "")
    if dose and row["condition"]:
        if re.fullmatch(r"\d+(\.\d{1,2}|(\.\d+)?[eE][-+]?\d+)", dose):  # 10.0 is the dose 10
            dose = f"{float(dose):.12g}"
        unit = units["dose"] if dose[-1].isdigit() else ""
        row["condition"] = f"{row['condition']} {dose} {unit}".strip()
    if row.get("exclude", "").casefold() in _NOT_EXCLUDED:
        row["exclude"] = ""
    if row.get("time"):
        row["time"] = _spell_time(row["time"], units["time"])
    return row


def _spell_time(text: str, stated_unit: str) -> str:
    if clock := re.fullmatch(r"(\d+):(\d\d)(?::(\d\d))?", text):
        if not clock[3] and find_unit(stated_unit) != "h" and stated_unit.lower()[:1] != "h":
            raise InputError(f"the time {text} may be in hours or minutes. Write it as in 1.5 h.")
        return f"{int(clock[1]) + int(clock[2]) / 60 + int(clock[3] or 0) / 3600:.12g}h"
    sign = "-" if text[0] in "-\N{MINUS SIGN}" else ""
    # A program writes no 0 at the end of a decimal, so such a point may mark thousands.
    if unclear := re.match(r"([1-9]\d{0,2})\.(\d\d0)(?![\deE])", text):
        raise InputError(
            f"“{unclear[0]}” can be read in two ways. Type {unclear[1]}{unclear[2]} or "
            f"{float(unclear[0]):g}."
        )
    amount = parsed_amount(re.sub(r"(?<=\d) (?=\d{3}\b)", "", text[len(sign) :]))
    if amount is None:
        return re.sub(r"(?<=\d)/(?=\d)", "-", text)
    number, unit = amount
    return f"{sign}{number:.12g}{unit or find_unit(stated_unit) or ''}"


def _read_plate_map(grid: Grid) -> Sheet | None:
    """A block with the numbers of the columns above it, and the letters of the rows to its left."""
    maps: list[list[dict[str, str]]] = []
    for top, header in enumerate(grid[:-1]):
        numbers = {at: cell for at, cell in enumerate(header) if cell.isdecimal()}
        steps = {int(cell) - at for at, cell in numbers.items()}
        if len(numbers) < 2 or len(steps) > 1 or min(numbers) == 0:
            continue
        rows = []
        for line, cells in enumerate(grid[top + 1 :], start=top + 2):
            padded = cells + [""] * len(header)
            letter = padded[min(numbers) - 1]
            if not re.fullmatch("[A-Pa-p]", letter):
                break
            rows += [
                {"line": str(line), "well": letter + number, "condition": padded[at]}
                for at, number in numbers.items()
                if padded[at]
            ]
        if rows and not (maps and int(maps[-1][-1]["line"]) > top):
            maps.append(rows)
    if not maps:
        return None
    notes = [f"The sheet has {len(maps)} maps of a plate, and only the first was read."]
    return Sheet("well", maps[0], notes if len(maps) > 1 else [])
