"""Where a result may be written, and what it may replace."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fractalseg.errors import InputError
from fractalseg.io import record
from fractalseg.io.paths import full_path
from fractalseg.io.saving import OWN_FILES
from fractalseg.io.staging import claimed, whole_folder

_SYSTEM_FILES = (".DS_Store", "Thumbs.db", "desktop.ini", ".directory")


@contextmanager
def staged(folder: str | os.PathLike[str], *, overwrite: bool) -> Iterator[Path]:
    """Yield an empty folder that becomes `folder` if the block succeeds."""
    target = full_path(folder).resolve()
    with explaining(folder), claimed(target), replacing(target, overwrite=overwrite) as staging:
        yield staging


@contextmanager
def replacing(target: Path, *, overwrite: bool) -> Iterator[Path]:
    """As `staged`, for a caller that has claimed `target` already."""
    _require_replaceable(target, overwrite)
    earlier = {entry.name: _version(entry) for entry in target.glob("*")}

    def is_replaced(entry: Path) -> bool:
        """What the user adds or saves anew during a run is theirs, whatever its name."""
        return _is_litter(entry.name) or earlier.get(entry.name) == _version(entry)

    with whole_folder(target, is_replaced) as staging:
        yield staging


@contextmanager
def explaining(destination: str | os.PathLike[str]) -> Iterator[None]:
    """Turn a failure to write into an InputError, with the remedy that fits its cause."""
    try:
        yield
    except OSError as error:
        remedy = "Choose another place."
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            remedy = "Free some space, or choose another place."
        elif isinstance(error, PermissionError):  # which is also how Windows reports an open file
            remedy = "Close it in any program that has it open, and check that you may write there."
        raise InputError(
            f"Cannot write {destination}: {error.strerror or error}. {remedy}"
        ) from error


def _version(entry: Path) -> tuple[int, int]:
    status = entry.lstat()
    return status.st_mtime_ns, status.st_size


def _is_litter(name: str) -> bool:
    return name in _SYSTEM_FILES or name.startswith("._")


def _require_replaceable(target: Path, overwrite: bool) -> None:
    if not target.exists():
        return
    if not target.is_dir():
        raise InputError(f"{target} is a file. Give the name of a new folder.")
    names = {entry.name for entry in target.iterdir() if not _is_litter(entry.name)}
    if names - OWN_FILES or (names and record.FILE_NAME not in names):
        raise InputError(
            f"{target} holds files that are not a result's, such as "
            f"{min(names - OWN_FILES or names)}. Give the name of a new folder."
        )
    if names and not overwrite:
        raise InputError(f"{target} already holds a result. Overwrite it, or choose another.")
