"""CSV files in which text stays text, in a spreadsheet too."""

from pathlib import Path

import pandas as pd

_TEXT_COLUMNS = ("image", "note", "area_unit", "name")
# A spreadsheet runs a cell that starts with one of these. The apostrophe is the escape itself.
_FORMULA = r"^(?=\s*[=+\-@]|[\t\r'])"


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """UTF-8 with a byte-order mark, without which Excel garbles µm and accents."""
    escaped = {
        name: table[name].astype(object).str.replace(_FORMULA, "'", regex=True)
        for name in _TEXT_COLUMNS
        if name in table
    }
    table.assign(**escaped).to_csv(
        path, index=False, encoding="utf-8-sig", errors="backslashreplace", lineterminator="\r\n"
    )


def read_csv(path: Path) -> pd.DataFrame:
    """The table that `write_csv` was given."""
    table = pd.read_csv(
        path,
        encoding="utf-8-sig",
        dtype=dict.fromkeys(_TEXT_COLUMNS, str),
        keep_default_na=False,  # a file may be named NA
        na_values=[""],
    )
    text = [name for name in _TEXT_COLUMNS if name in table]
    return table.assign(**{name: table[name].fillna("").str.removeprefix("'") for name in text})
