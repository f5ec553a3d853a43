"""Arrays that stay in their file, and the errors that reading a file can raise.

Several images as the frames of one: the series of a file, or numbered files.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from fractalseg.arrays import Array
from fractalseg.errors import InputError
from fractalseg.images.axes import resolve_axes
from fractalseg.images.source import Source

Key: TypeAlias = tuple[int | slice, ...]
Loader: TypeAlias = Callable[[Key], Array]


class Reading(NamedTuple):
    level: int = 0  # of a pyramid, from the finest
    is_labels: bool = False  # then the stored values count, whatever colours they are shown in


class Series(NamedTuple):
    """One of the images in a file."""

    open: Callable[[], Source]
    name: str = ""
    files: tuple[Path, ...] = ()  # that hold its pixels, if these are not just the file itself


def version_of(path: Path) -> tuple[int, ...]:
    """Part of the key of any cache: it changes with the file, and in a forked process."""
    status = path.stat()
    return status.st_mtime_ns, status.st_size, status.st_ino, os.getpid()


def missing_reader(kind: str, packages: str) -> InputError:
    return InputError(
        f"{kind} need a reader that is not installed. Run: python -m pip install {packages}"
    )


@contextmanager
def blaming(path: Path | str) -> Iterator[None]:
    """Turn whatever goes wrong while reading `path` into an InputError that names it."""
    try:
        yield
    except InputError as error:
        if str(error).startswith("Cannot read"):  # a part of it is to blame
            raise
        raise InputError(f"Cannot read {path}. {error}") from error
    except MemoryError:
        raise
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(
            f"Cannot read {path}. {error.strerror or 'It is missing'}: check the name, and that "
            "you may open it."
        ) from error
    except Exception as error:  # each decoder has error types of its own
        raise InputError(
            f"Cannot read {path}. It is damaged, truncated or of an unusual kind ({error}). "
            "Copy or export it again."
        ) from error


def check_level(level: int, n_levels: int) -> None:
    if level not in range(n_levels):
        raise InputError(
            f"It has no resolution level {level!r}. Choose one below {n_levels}; 0 is the finest."
        )


@dataclass(frozen=True)
class FileArray:
    """An array read piece by piece. It holds no pixels and no open file, so it pickles small."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    load: Loader  # takes one integer or slice for each axis

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, key: Key) -> Array:
        with blaming(self.path):
            return self.load(key)


@dataclass(frozen=True)
class RawPixels:
    """A loader for pixels that lie uncompressed and in one piece in a file."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    order: Literal["C", "F"] = "C"

    def __call__(self, key: Key) -> Array:
        # Mapped for each read, so that what was read does not stay in the process's memory.
        mapped = np.memmap(self.path, self.dtype, "r", self.offset, self.shape, self.order)
        return np.array(mapped[key])


@dataclass(frozen=True)
class Stacking:
    """A loader whose first axis picks a part."""

    part: Callable[[int], Any]
    count: int

    def __call__(self, key: Key) -> Array:
        if isinstance(key[0], slice):
            return np.stack([self.part(k)[key[1:]] for k in range(self.count)[key[0]]])
        return np.asarray(self.part(key[0])[key[1:]])


def stacked(path: Path, sources: Sequence[Source], letter: str | None = None) -> Source:
    """`sources` have one shape. By default planes become frames, and stacks positions."""
    first = sources[0]
    if len(sources) == 1:
        return first
    dtype = np.result_type(*(source.data.dtype for source in sources))
    parts = tuple(source.data for source in sources)
    data = FileArray(
        path, (len(parts), *first.data.shape), dtype, Stacking(parts.__getitem__, len(parts))
    )
    letter = letter or ("P" if first.frame_axes else "T")
    return with_first_axis(first, data, letter)


def with_first_axis(part: Source, data: FileArray, letter: str) -> Source:
    """What `part` says of itself, for `data` that stacks many like it."""
    if letter in part.axes:
        part = part.with_axes_swapped(
            letter, next(free for free in "ABDE" if free not in part.axes)
        )
    return replace(part, data=data, axes=resolve_axes(data.shape, letter + part.axes, None))
