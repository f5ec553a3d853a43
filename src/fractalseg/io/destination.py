"""Where a result may be written, and what it may replace."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fractalseg.errors import InputError
from fractalseg.io import record
from fractalseg.io.paths import full_path
from fractalseg.io.saving import OWN_FILES
from fractalseg.io.staging import whole_folder


@contextmanager
def staged(folder: str | os.PathLike[str], *, overwrite: bool) -> Iterator[Path]:
    """Yield an empty folder that becomes `folder` if the block succeeds."""
    target = full_path(folder).resolve()
    try:
        _require_replaceable(target, overwrite)
        with whole_folder(target) as staging:
            yield staging
    except OSError as error:
        raise InputError(
            f"Cannot write {folder}: {error.strerror or error}. Free some space, or choose "
            "another folder."
        ) from error


def _require_replaceable(target: Path, overwrite: bool) -> None:
    if not target.exists():
        return
    if not target.is_dir():
        raise InputError(f"{target} is a file. Give the name of a new folder.")
    names = {entry.name for entry in target.iterdir()}
    foreign = sorted(name for name in names - OWN_FILES if name not in (".DS_Store", "Thumbs.db"))
    if foreign or (names & OWN_FILES and record.FILE_NAME not in names):
        raise InputError(
            f"{target} holds files that are not a result's, such as {min(foreign or names)}. "
            "Give the name of a new folder."
        )
    if record.FILE_NAME in names and not overwrite:
        raise InputError(f"{target} already holds a result. Overwrite it, or choose another.")
