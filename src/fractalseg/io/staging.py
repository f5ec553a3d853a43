"""Folders and files that appear whole or not at all, and that one run writes at a time."""

import errno
import json
import os
import shutil
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from filelock import FileLock, Timeout

from fractalseg.errors import BusyError

Outcome = TypeVar("Outcome")

_PREFIX = ".partial-"
_PLAN, _EARLIER = "plan.json", "earlier"  # in the hidden folder of a replacement that is under way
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
    """Lock `target` against other writers, and finish or delete what killed writers left.

    A BusyError is raised after waiting `patience` seconds for another writer. The system frees the
    lock of a process that dies, so a claim never goes stale.
    """
    target.parent.mkdir(parents=True, exist_ok=True)
    file = target.with_name(f"{_stem(target)}.lock")
    lock = FileLock(file, timeout=patience, thread_local=False)
    is_locked = False
    try:
        lock.acquire()
    except Timeout:
        raise BusyError(
            f"Another run is writing {target}. Wait for it to end, or choose another folder."
        ) from None
    except NotImplementedError:  # some network file systems have no locks
        pass
    else:
        is_locked = True
    try:
        if is_locked:
            _clear_up_after_kills(target)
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
        # Replacing takes two renames. The plan lets the next run finish them after a kill.
        retired = _hidden_beside(target, "old")
        retired.mkdir()
        try:
            replaced = [entry.name for entry in target.iterdir() if is_replaced(entry)]
            plan = {"target": target.name, "staging": staging.name, "replaced": replaced}
            (retired / _PLAN).write_text(json.dumps(plan), "ascii")
            retry_if_in_use(target.rename, retired / _EARLIER)
            retry_if_in_use(staging.rename, target)
        except BaseException:
            if not target.exists():
                retry_if_in_use((retired / _EARLIER).rename, target)
            if not (retired / _EARLIER).exists():
                _discard(retired)
            raise
        _carry_over(retired, target, replaced)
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


def finish_replacing(parent: Path) -> None:
    """Finish each replacement of a folder in `parent` that a kill has interrupted."""
    for retired in parent.glob(f"{_PREFIX}*-old-*"):
        if plan := _read_plan(retired):
            with suppress(BusyError, OSError), claimed(parent / plan["target"]):
                pass  # the claim does it, unless the writer is still at work


def _clear_up_after_kills(target: Path) -> None:
    stem = _stem(target)
    names = [name for name in os.listdir(target.parent) if name.startswith(f"{stem}-")]  # noqa: PTH208
    for retired in (target.with_name(name) for name in names if name.startswith(f"{stem}-old-")):
        plan, earlier = _read_plan(retired), retired / _EARLIER
        if plan is None:  # an earlier release moved the folder itself aside
            if not target.exists() and (retired / "settings.json").exists():
                retry_if_in_use(retired.rename, target)
        elif not earlier.exists():
            _discard(retired)
        elif target.exists() or (staging := target.with_name(plan["staging"])).exists():
            if not target.exists():  # the new folder was whole before the first rename
                retry_if_in_use(staging.rename, target)
            _carry_over(retired, target, plan["replaced"])
        else:
            retry_if_in_use(earlier.rename, target)
            _discard(retired)
    for name in names:
        if name.startswith(f"{stem}-new-") and os.path.lexists(target.with_name(name)):
            _discard(target.with_name(name))


def _read_plan(retired: Path) -> dict[str, Any] | None:
    with suppress(OSError, ValueError, TypeError, KeyError):
        plan = json.loads((retired / _PLAN).read_bytes())
        if all(Path(plan[key]).name == plan[key] for key in ("target", "staging")):
            return {**plan, "replaced": list(plan["replaced"])}
    return None


def _carry_over(retired: Path, target: Path, replaced: list[str]) -> None:
    for entry in list((retired / _EARLIER).iterdir()):
        if entry.name not in replaced:
            retry_if_in_use(entry.rename, free_name(target / entry.name))
    # The plan goes last, so that a kill meanwhile leaves nothing that the next run cannot place.
    _discard(retired / _EARLIER)
    _discard(retired)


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


def free_name(path: Path) -> Path:
    while os.path.lexists(path):
        path = path.with_stem(f"{path.stem} (kept)")
    return path


def _flush(folder: Path) -> None:
    """Force the files to disk, since some file systems report a full disk only then."""
    for file in folder.iterdir():
        with suppress(IsADirectoryError, PermissionError), file.open("rb+") as opened:
            os.fsync(opened.fileno())
