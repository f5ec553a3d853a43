"""Paths as users give them."""

import os
import re
from pathlib import Path

from fractalseg.errors import InputError

_LITTER_FOLDERS = ("__MACOSX", "$RECYCLE.BIN", "System Volume Information", "@eaDir")


def full_path(path: str | os.PathLike[str]) -> Path:
    """With ~ expanded, and absolute, since a worker has a working directory of its own."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A path cannot be a {type(path).__name__}. Give text or a Path.")
    return Path(os.path.expanduser(path)).absolute()  # noqa: PTH111 (Path's refuses "~a.tif")


def is_litter(name: str) -> bool:
    """Whether a file or folder of this name is hidden, or left behind by an operating system."""
    return name.startswith(".") or name in _LITTER_FOLDERS


def natural_key(name: str) -> tuple[list[str | int], str]:
    """A sort key under which numbers rise by value and case does not matter."""
    pieces = re.split(r"(\d+)", name.casefold())
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)], name
