"""Paths as users give them."""

import os
from pathlib import Path

from fractalseg.errors import InputError


def full_path(path: str | os.PathLike[str]) -> Path:
    """With ~ expanded, and absolute, since a worker has a working directory of its own."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A path cannot be a {type(path).__name__}. Give text or a Path.")
    return Path(os.path.expanduser(path)).absolute()  # noqa: PTH111 (Path's refuses "~a.tif")
