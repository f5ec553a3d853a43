"""The tables that gather the rows of every result in a folder."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile

import pandas as pd

from fractalseg.batch.naming import GATHERED, SUMMARY, is_result, origin_name
from fractalseg.errors import InputError
from fractalseg.io.paths import is_litter, natural_key
from fractalseg.io.results import explaining, read_table
from fractalseg.io.staging import claimed, whole_file
from fractalseg.io.text import decoded, write_csv

_PATIENCE = 600  # seconds that another batch may take to gather its table


def require_usable(out: Path) -> None:
    try:
        out.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=out).close()
        foreign = [file for name in GATHERED if _is_foreign(file := out / f"{name}.csv")]
    except OSError as error:
        raise InputError(
            f"Cannot write in {out}: {error.strerror}. Choose another folder."
        ) from error
    if foreign:
        raise InputError(
            f"{foreign[0]} exists and is not a batch's summary. Choose another folder."
        )


def write_summary(out: Path) -> None:
    """The rows of every result in `out`, whichever run made it."""
    # Claimed before it is gathered, so that of two batches the later one has the last word.
    with explaining(out / SUMMARY), claimed(out / SUMMARY, _PATIENCE):
        folders = sorted(out.iterdir(), key=lambda entry: natural_key(entry.name))
        results = {f: origin_name(f) for f in folders if not is_litter(f.name) and is_result(f)}
        for name in GATHERED:
            if tables := list(_tables_in(results, name)):
                with explaining(file := out / f"{name}.csv"), whole_file(file) as staging:
                    write_csv(pd.concat(tables, ignore_index=True).convert_dtypes(), staging)


def _is_foreign(summary: Path) -> bool:
    if not summary.exists():
        return False
    with summary.open("rb") as file:
        return not re.match(r'(sep=.\s+)?"?image', decoded(file.read(64)))


def _tables_in(results: dict[Path, str | None], name: str) -> Iterator[pd.DataFrame]:
    for folder, image in results.items():
        with suppress(InputError):  # a damaged result is reported when its image is given
            if image and len(table := read_table(folder, name)):
                yield pd.concat([pd.Series(image, table.index, name="image"), table], axis=1)
