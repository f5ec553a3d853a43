"""Folders and files that appear whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_PREFIX = ".partial-"


@contextmanager
def whole_folder(target: Path) -> Iterator[Path]:
    """Yield a hidden folder beside `target`, which takes its place if the block succeeds."""
    target.parent.mkdir(parents=True, exist_ok=True)
    staging = _hidden_beside(target)
    staging.mkdir()
    try:
        yield staging
        _flush(staging)
        if target.exists():
            # Two renames: a kill between them leaves no result, and never half of one.
            retired = target.rename(_hidden_beside(target))
            try:
                staging.rename(target)
            except BaseException:
                retired.rename(target)
                raise
            shutil.rmtree(retired, ignore_errors=True)
        else:
            staging.rename(target)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


@contextmanager
def whole_file(target: Path) -> Iterator[Path]:
    """The same for one file."""
    target.parent.mkdir(parents=True, exist_ok=True)
    staging = _hidden_beside(target)
    try:
        yield staging
        staging.replace(target)
    finally:
        staging.unlink(missing_ok=True)


def remove_leftovers(target: Path) -> None:
    """Delete what killed attempts at `target` left beside it."""
    for leftover in target.parent.glob(f"{_stem(target)}*"):
        shutil.rmtree(leftover, ignore_errors=True)


def _stem(target: Path) -> str:
    return f"{_PREFIX}{uuid.uuid5(uuid.NAMESPACE_URL, ascii(target.name)).hex[:12]}-"


def _hidden_beside(target: Path) -> Path:
    return target.with_name(_stem(target) + uuid.uuid4().hex[:8])


def _flush(folder: Path) -> None:
    """Some file systems report a full disk only now."""
    for file in folder.iterdir():
        with suppress(IsADirectoryError, PermissionError), file.open("rb+") as opened:
            os.fsync(opened.fileno())
