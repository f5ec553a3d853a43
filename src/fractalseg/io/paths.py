"""Paths as users give them."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fractalseg.errors import InputError

_LITTER_FOLDERS = ("__MACOSX", "$RECYCLE.BIN", "System Volume Information", "@eaDir")


def full_path(path: str | os.PathLike[str]) -> Path:
    """The path with ~ expanded and made absolute, since a worker has its own working directory."""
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


def numbers_in(files: Sequence[Path]) -> list[tuple[float, ...]] | None:
    """The numbers in each file's path, if the paths differ in nothing else."""
    # 0.25 and 0.5 are decimals, but 1.1 beside 1.10 shows that the point separates two counters.
    for pattern in (r"\d+(?:\.\d+)?", r"\d+"):
        numbers = [tuple(map(float, re.findall(pattern, str(file)))) for file in files]
        is_one_pattern = len({re.sub(pattern, "0", str(file)) for file in files}) == 1
        if is_one_pattern and len(set(numbers)) == len(set(files)):
            return numbers
    return None


def in_number_order(files: list[Path]) -> list[Path]:
    """Sort files by their numbers if a program has sorted them by name, as a shell does.

    Any other order is taken to be meant, and is kept.
    """
    names = [str(file) for file in files]
    # Most locales pass over punctuation when they sort.
    bare = [re.sub(r"[\W_]", "", name) for name in names]
    orders: list[list[Any]] = [names, files, bare, [natural_key(name) for name in names]]
    numbers = numbers_in(files)
    if numbers is None or not any(keys == sorted(keys) for keys in orders):
        return files
    return [file for _, file in sorted(zip(numbers, files, strict=True))]
