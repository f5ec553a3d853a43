"""Read a table of check points. Users add columns of their own to it, under any name."""

import contextlib

import pandas as pd

from fractalseg.io.text import parse_cells


def parse_points(content: bytes, *, has_labels: bool) -> pd.DataFrame:
    """The table in a CSV file. A column holds numbers only if no cell loses anything by that.

    So 007 and 1.10 stay text. Unless the file is known to have labels as its answers, `truth` stays
    text too, since a region's name may look like a number.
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
