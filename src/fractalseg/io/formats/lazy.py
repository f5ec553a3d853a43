"""Arrays that stay in their file, and the errors that reading a file can raise."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np

from fractalseg.arrays import Array
from fractalseg.errors import InputError

Key: TypeAlias = tuple[int | slice, ...]
Loader: TypeAlias = Callable[[Key], Array]


@contextmanager
def blaming(path: Path | str) -> Iterator[None]:
    """Turn whatever goes wrong while reading `path` into an InputError that names it."""
    try:
        yield
    except InputError as error:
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
