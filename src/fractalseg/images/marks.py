"""Pixels that the user has labelled by hand. They are few, so only they are kept."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from fractalseg.arrays import Array, Labels, Mask, Window
from fractalseg.compute.threads import bands
from fractalseg.images.annotations import as_labels, labels_in

_BAND_PIXELS = 1 << 24  # an array on disk is read in bands of this size
_CHUNK = 2048


@dataclass(frozen=True, eq=False)
class Marks:
    """Labels for some pixels of an image. Those of one plane hold for every frame of a stack."""

    shape: tuple[int, ...]
    positions: Array  # in the flattened image, rising
    labels: Labels  # one for each position; paint may give 0

    @classmethod
    def of(cls, array: Any, name: str = "strokes") -> Self:
        """The non-zero pixels of an array, which may lie on disk. Errors call it `name`."""
        positions, labels = [], []
        kind = np.int32 if math.prod(array.shape) < 2**31 else np.int64  # all pixels may be marked
        for start, index in bands_of(tuple(array.shape)):
            band = array[index]
            pixels = as_labels(band, band.shape, name).ravel()
            found = np.flatnonzero(pixels > 0)
            positions.append((start + found).astype(kind))
            labels.append(pixels[found])
        return cls(tuple(array.shape), np.concatenate(positions), np.concatenate(labels))

    @classmethod
    def of_changes(cls, before: Labels, after: Labels) -> Self:
        """The pixels of `after` that differ from `before`."""
        positions = np.flatnonzero(before != after)
        labels = as_labels(np.ravel(after)[positions], positions.shape, "label image")
        return cls(after.shape, positions, labels)

    @classmethod
    def of_grid(cls, array: Any, count: int) -> Self:
        """About `count` pixels of an array, on a grid that covers every frame."""
        step = 1 + math.isqrt(math.prod(array.shape) // count)
        lines = [np.arange(side) for side in array.shape]
        lines[-2:] = (line[::step] for line in lines[-2:])
        positions = np.ravel_multi_index(np.ix_(*lines), array.shape).ravel()
        return cls(tuple(array.shape), positions, np.asarray(array[..., ::step, ::step]).ravel())

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self | None:
        """All parts in one, or None if there are none. Where they overlap, the later one wins."""
        if len(parts) < 2:
            return parts[0] if parts else None
        shape = max((part.shape for part in parts), key=len)
        latest_first = [part.spread(shape) for part in reversed(parts)]
        positions, firsts = np.unique(
            np.concatenate([part.positions for part in latest_first]), return_index=True
        )
        return cls(shape, positions, np.concatenate([part.labels for part in latest_first])[firsts])

    def __len__(self) -> int:
        return len(self.positions)

    @cached_property
    def digest(self) -> str:
        """Equal for equal marks, whatever their type."""
        content = hashlib.sha256(repr(tuple(map(int, self.shape))).encode())
        for part in (self.positions, self.labels):
            content.update(np.ascontiguousarray(part, "<i8").data)
        return content.hexdigest()[:16]

    @cached_property
    def present(self) -> tuple[int, ...]:
        """The labels that occur, in rising order and without 0."""
        return labels_in(self.labels)

    @property
    def frames(self) -> list[tuple[int, ...]]:
        """The frames that have marks. That of a single plane is ()."""
        numbers = np.unique(self.positions // math.prod(self.shape[-2:]))
        return [tuple(map(int, np.unravel_index(number, self.shape[:-2]))) for number in numbers]

    def select(self, is_kept: Mask) -> Self:
        return replace(self, positions=self.positions[is_kept], labels=self.labels[is_kept])

    def spread(self, shape: tuple[int, ...]) -> Self:
        """The marks of one plane on every frame of a stack. Those of a stack stay as they are."""
        if len(shape) <= len(self.shape):
            return self
        starts = np.arange(math.prod(shape[:-2])) * math.prod(self.shape)
        positions = np.add.outer(starts, self.positions).ravel()
        return type(self)(shape, positions, np.tile(self.labels, len(starts)))

    def shared_with(self, other: Self) -> Self:
        """The marks that `other` has too, with the same label."""
        own = self.spread(other.shape)
        is_shared = own._is_in(other.spread(self.shape))
        return self if is_shared.all() else own.select(is_shared)

    def without(self, other: Self | None) -> Self:
        """The marks that `other` lacks, or has with another label."""
        if other is None:
            return self
        own = self.spread(other.shape)
        return own.select(~own._is_in(other.spread(self.shape)))

    def overlaps(self, other: Self) -> bool:
        own, others = self.spread(other.shape).positions, other.spread(self.shape).positions
        return bool(np.isin(own, others).any())

    def frame(self, index: tuple[int, ...]) -> Self:
        if len(self.shape) == 2:
            return self
        size = math.prod(self.shape[-2:])
        start = int(np.ravel_multi_index(index, self.shape[:-2])) * size
        own = slice(*np.searchsorted(self.positions, [start, start + size]))
        return type(self)(self.shape[-2:], self.positions[own] - start, self.labels[own])

    def crop(self, window: Window) -> Self:
        """The marks in a window of one plane."""
        rows, columns = (range(side)[span] for side, span in zip(self.shape, window, strict=True))
        if (len(rows), len(columns)) == self.shape:
            return self
        width = self.shape[1]
        own = slice(*np.searchsorted(self.positions, [rows.start * width, rows.stop * width]))
        y, x = np.divmod(self.positions[own], width)
        inside = (x >= columns.start) & (x < columns.stop)
        positions = (y[inside] - rows.start) * len(columns) + x[inside] - columns.start
        return type(self)((len(rows), len(columns)), positions, self.labels[own][inside])

    def read(self) -> Labels:
        """An array of the marks' shape, with 0 where there are none."""
        pixels = np.zeros(self.shape, np.min_scalar_type(self.labels.max(initial=0)))
        pixels.put(self.positions, self.labels)
        return pixels

    def read_lazily(self) -> Any:
        """As `read`, for an image that is too large for memory."""
        import dask.array as da  # slow to import, and rarely needed

        dtype = np.min_scalar_type(self.labels.max(initial=0))

        def block(block_info: Any) -> Array:
            *frame, rows, columns = block_info[None]["array-location"]
            own = self.frame(tuple(start for start, _ in frame))
            pixels = own.crop((slice(*rows), slice(*columns))).read().astype(dtype)
            return pixels[(None,) * len(frame)]

        sides = (*(1 for _ in self.shape[:-2]), _CHUNK, _CHUNK)
        chunks = da.empty(self.shape, chunks=sides).chunks
        meta = np.empty((0,) * len(self.shape), dtype)
        return da.map_blocks(block, chunks=chunks, meta=meta, name=f"marks-{self.digest}")

    def values_in(self, array: Any) -> Array:
        """What an array of the image's shape, which may lie on disk, holds under the marks."""
        positions, values = self.spread(tuple(array.shape)).positions, []
        for start, index in bands_of(tuple(array.shape)):
            stop = start + (index[-1].stop - index[-1].start) * array.shape[-1]
            if len(own := positions[slice(*np.searchsorted(positions, [start, stop]))]):
                values.append(np.asarray(array[index]).ravel()[own - start])
        return np.concatenate([np.zeros(0, array.dtype), *values])

    def _is_in(self, other: Self) -> Mask:
        if not len(other):
            return np.zeros(len(self), bool)
        at = np.searchsorted(other.positions, self.positions).clip(max=len(other) - 1)
        return np.asarray(
            (other.positions[at] == self.positions) & (other.labels[at] == self.labels)
        )


def bands_of(shape: tuple[int, ...]) -> Iterator[tuple[int, tuple[Any, ...]]]:
    """Bands of rows that cover every frame: the position of each one's start, and its index."""
    height, width = shape[-2:]
    for number, frame in enumerate(np.ndindex(shape[:-2])):
        for top, bottom in bands(height, width, _BAND_PIXELS):
            yield (number * height + top) * width, (*frame, slice(top, bottom))
