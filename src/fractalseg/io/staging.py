"""Folders and files that appear whole or not at all, and that one run writes at a time."""

import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from fractalseg.errors import BusyError

_PREFIX = ".partial-"


@contextmanager
def claimed(target: Path, patience: float = 0) -> Iterator[None]:
    """Lock `target` against other writers, and delete what killed writers left beside it.

    A BusyError is raised after waiting `patience` seconds for another writer. The system frees the
    lock of a process that dies, so a claim never goes stale.
    """
    target.parent.mkdir(parents=True, exist_ok=True)
    file = target.with_name(f"{_stem(target)}.lock")
    lock = FileLock(file, timeout=patience, thread_local=False)
    try:
        lock.acquire()
    except Timeout:
        raise BusyError(
            f"Another run is writing {target}. Wait for it to end, or choose another folder."
        ) from None
    except NotImplementedError:  # some network file systems have no locks
        pass
    else:
        for leftover in target.parent.glob(f"{_stem(target)}-new-*"):
            with suppress(OSError):  # a leftover that cannot be deleted is in nobody's way
                shutil.rmtree(leftover) if leftover.is_dir() else leftover.unlink()
    try:
        yield
    finally:
        with suppress(OSError):  # Windows refuses, and deletes it on release instead
            file.unlink()
        lock.release()


@contextmanager
def whole_folder(target: Path, is_replaced: Callable[[Path], bool]) -> Iterator[Path]:
    """Yield a hidden folder beside `target`, which takes its place if the block succeeds.

    Whatever `target` then holds is carried over, unless it `is_replaced`.
    """
    staging = _hidden_beside(target, "new")
    staging.mkdir(parents=True)
    try:
        yield staging
        _flush(staging)
        if not target.exists():
            staging.rename(target)
            return
        # Two renames: a kill between them leaves no result, and never half of one.
        retired = target.rename(_hidden_beside(target, "old"))
        try:
            staging.rename(target)
        except BaseException:
            retired.rename(target)
            raise
        for entry in list(retired.iterdir()):
            if not is_replaced(entry):
                entry.rename(_free_name(target / entry.name))
        shutil.rmtree(retired, ignore_errors=True)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


@contextmanager
def whole_file(target: Path) -> Iterator[Path]:
    """Yield a hidden path beside `target`, whose file takes its place if the block succeeds."""
    target.parent.mkdir(parents=True, exist_ok=True)
    staging = _hidden_beside(target, "new")
    try:
        yield staging
        staging.replace(target)
    finally:
        staging.unlink(missing_ok=True)


def _stem(target: Path) -> str:
    return f"{_PREFIX}{uuid.uuid5(uuid.NAMESPACE_URL, ascii(target.name)).hex[:12]}"


def _hidden_beside(target: Path, role: str) -> Path:
    return target.with_name(f"{_stem(target)}-{role}-{uuid.uuid4().hex[:8]}")


def _free_name(path: Path) -> Path:
    while os.path.lexists(path):
        path = path.with_stem(f"{path.stem} (kept)")
    return path


def _flush(folder: Path) -> None:
    """Force the files to disk, since some file systems report a full disk only then."""
    for file in folder.iterdir():
        with suppress(IsADirectoryError, PermissionError), file.open("rb+") as opened:
            os.fsync(opened.fileno())
