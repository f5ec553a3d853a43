"""Several images as the frames of one: the series of a file, or numbered files."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fractalseg.arrays import Array
from fractalseg.images.axes import resolve_axes
from fractalseg.images.source import Source
from fractalseg.io.formats.lazy import FileArray, Key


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
