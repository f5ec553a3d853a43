"""The table that gathers the rows of every result in a folder."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile

import pandas as pd

from fractalseg.batch.naming import SUMMARY, is_result, origin_name
from fractalseg.errors import InputError
from fractalseg.io.destination import explaining
from fractalseg.io.paths import is_litter, natural_key
from fractalseg.io.saving import read_table
from fractalseg.io.staging import claimed, whole_file
from fractalseg.io.tables import write_csv
from fractalseg.io.text import decoded

_PATIENCE = 600  # seconds that another batch may take to gather its table


def require_usable(out: Path) -> None:
    summary = out / SUMMARY
    try:
        out.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=out).close()
        heading = decoded(summary.read_bytes()[:64]) if summary.exists() else "image"
        is_foreign = not re.match(r'(sep=.\s+)?"?image', heading)
    except OSError as error:
        raise InputError(
            f"Cannot write in {out}: {error.strerror}. Choose another folder."
        ) from error
    if is_foreign:
        raise InputError(f"{summary} exists and is not a batch's summary. Choose another folder.")


def write_summary(out: Path) -> None:
    """The rows of every result in `out`, whichever run made it."""
    # Claimed before it is gathered, so that of two batches the later one has the last word.
    with explaining(out / SUMMARY), claimed(out / SUMMARY, _PATIENCE):
        if tables := list(_tables_in(out)):
            with whole_file(out / SUMMARY) as staging:
                write_csv(pd.concat(tables, ignore_index=True).convert_dtypes(), staging)


def _tables_in(out: Path) -> Iterator[pd.DataFrame]:
    for folder in sorted(out.iterdir(), key=lambda entry: natural_key(entry.name)):
        if not is_litter(folder.name) and is_result(folder) and (name := origin_name(folder)):
            with suppress(InputError):  # a damaged result is reported when its image is given
                table = read_table(folder, "regions")
                table.insert(0, "image", name)
                yield table
