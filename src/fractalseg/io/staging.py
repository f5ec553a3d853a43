"""Folders and files that appear whole or not at all, and that one run writes at a time."""

import errno
import os
import shutil
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from filelock import FileLock, Timeout

from fractalseg.errors import BusyError

Outcome = TypeVar("Outcome")

_PREFIX = ".partial-"
_PAUSES = (0.02, 0.05, 0.1, 0.2, 0.4, 0.8, 1.5)  # seconds between tries, three in all
# Windows reports a file that is in use as EACCES, and its shares on other systems as EBUSY.
_IN_USE = (errno.EACCES, errno.EBUSY)


def retry_if_in_use(action: Callable[..., Outcome], *arguments: object) -> Outcome:
    """Call `action`, and call it again for a few seconds while its file is in use.

    Virus scanners, indexers and sync clients open each new file for a moment. Meanwhile Windows
    refuses to rename, replace or delete that file, and any folder above it.
    """
    for pause in _PAUSES:
        try:
            return action(*arguments)
        except OSError as error:
            if error.errno not in _IN_USE:
                raise
        time.sleep(pause)
    return action(*arguments)


def require_writable(folder: Path) -> None:
    """Raise the system's own OSError if `folder` refuses a new file.

    Only a try can tell. On Windows `os.access` ignores access lists, and `tempfile` trusts it, so
    that it takes each refusal for a name in use and tries two billion more.
    """
    probe = _hidden_beside(folder / "probe", "new")
    probe.touch(exist_ok=False)
    retry_if_in_use(probe.unlink)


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
            _discard(leftover)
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
            retry_if_in_use(staging.rename, target)
            return
        # Two renames: a kill between them leaves no result, and never half of one.
        retired = retry_if_in_use(target.rename, _hidden_beside(target, "old"))
        try:
            retry_if_in_use(staging.rename, target)
        except BaseException:
            retry_if_in_use(retired.rename, target)
            raise
        for entry in list(retired.iterdir()):
            if not is_replaced(entry):
                retry_if_in_use(entry.rename, _free_name(target / entry.name))
        _discard(retired)
    finally:
        _discard(staging)


@contextmanager
def whole_file(target: Path) -> Iterator[Path]:
    """Yield a hidden path beside `target`, whose file takes its place if the block succeeds."""
    target.parent.mkdir(parents=True, exist_ok=True)
    staging = _hidden_beside(target, "new")
    try:
        yield staging
        retry_if_in_use(staging.replace, target)
    finally:
        _discard(staging)


def _discard(path: Path) -> None:
    """Delete a hidden file or folder if it is there. One that has to stay is in nobody's way."""
    with suppress(OSError):
        if path.is_dir():
            retry_if_in_use(shutil.rmtree, path)
        else:
            retry_if_in_use(path.unlink)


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
