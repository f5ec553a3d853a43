"""Give each small object the label of what surrounds it, which also fills small holes.

Labels as runs along the rows. A mosaic's runs fit in memory, so its objects need no stitching.

Positions count through a grid that has a margin of label 0 around each slice, so that a step to
any neighbour is one fixed shift, and all that lies outside the image is one object.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from fractalseg.arrays import Array, Labels
from fractalseg.compute.threads import bands

_BAND_PIXELS = 1 << 22


def row_bands(shape: tuple[int, ...]) -> list[tuple[int, int]]:
    """Spans of rows that fit in memory, for the planes of an array of this shape."""
    return bands(shape[-2], shape[-1], _BAND_PIXELS)


class Contacts(NamedTuple):
    """Stretches of pixels in the runs `first`, whose neighbours lie in the runs `second`."""

    first: Array
    second: Array
    starts: Array
    lengths: Array


@dataclass(frozen=True, eq=False)
class Runs:
    shape: tuple[int, int, int]  # slices, rows and columns, without the margin
    starts: Array
    labels: Labels

    @classmethod
    def of(cls, labels: Any, frames: list[tuple[int, ...]] | None = None) -> "Runs":
        """Of one plane, or of the planes at `frames` as slices. `labels` may lie on disk."""
        frames, (height, width) = frames or [()], labels.shape[-2:]
        starts, values = [], []
        for number, frame in enumerate(frames):
            for top, bottom in row_bands(labels.shape):
                margins = (int(top == 0), int(bottom == height)), (0, 1)
                band = np.pad(np.asarray(labels[*frame, top:bottom]), margins).ravel()
                own = np.append(0, np.flatnonzero(band[1:] != band[:-1]) + 1)
                starts.append(own + (number * (height + 2) + top + (top > 0)) * (width + 1))
                values.append(band[own])
        return cls((len(frames), height, width), np.concatenate(starts), np.concatenate(values))

    @property
    def row(self) -> int:
        """The shift to the pixel below."""
        return self.shape[2] + 1

    @property
    def size(self) -> int:
        return self.shape[0] * (self.shape[1] + 2) * self.row

    @cached_property
    def lengths(self) -> Array:
        return np.diff(self.starts, append=self.size)

    @cached_property
    def objects(self) -> Array:
        """The number of each run's connected part; corners connect. 0 is the outside."""
        layer = (self.shape[1] + 2) * self.row
        steps = product((0, layer)[: self.shape[0]], (-self.row, 0, self.row), (-1, 0, 1))
        links = []
        for shift in (shift for shift in map(sum, steps) if shift > 0):
            first, second, *_ = self.contacts(shift)
            links.append(np.stack([first, second])[:, self.labels[first] == self.labels[second]])
        first, second = np.concatenate(links, axis=1)
        return _connected(len(self.starts), first, second)

    @cached_property
    def first_runs(self) -> Array:
        """Of each object. They are numbered in the order in which they begin."""
        return np.flatnonzero(np.diff(np.maximum.accumulate(self.objects), prepend=-1))

    @cached_property
    def areas(self) -> Array:
        return np.bincount(self.objects, self.lengths).astype(np.int64)

    def contacts(self, shift: int) -> Contacts:
        if shift == 1:
            runs = np.arange(len(self.starts) - 1)
            return Contacts(runs, runs + 1, self.starts[1:] - 1, np.ones_like(runs))
        both = np.concatenate([self.starts, self.starts - shift])
        order = np.argsort(both, kind="stable")  # which merges two sorted halves
        cuts, first = both[order], np.cumsum(order < len(self.starts)) - 1
        lengths = np.diff(cuts, append=self.size - shift)
        kept = np.flatnonzero((cuts >= 0) & (cuts < self.size - shift) & (lengths > 0))
        return Contacts(first[kept], kept - first[kept] - 1, cuts[kept], lengths[kept])

    def places(self, positions: Array) -> tuple[Array, Array, Array]:
        """The slice, row and column of each position."""
        lines, columns = np.divmod(positions, self.row)
        slices, rows = np.divmod(lines, self.shape[1] + 2)
        return slices, rows - 1, columns

    def at(self, rows: Array, columns: Array) -> Array:
        """The run under each pixel of the first slice."""
        return np.asarray(
            np.searchsorted(self.starts, (rows + 1) * self.row + columns, "right") - 1
        )

    def painted(self, values: Array) -> Iterator[tuple[slice, Array]]:
        """A value for each run, as bands of the first slice: their rows, and their pixels."""
        for top, bottom in row_bands(self.shape):
            start, stop = (top + 1) * self.row, (bottom + 1) * self.row
            own = slice(*np.searchsorted(self.starts, [start, stop - 1], "right") - [1, 0])
            lengths = np.diff(self.starts[own].clip(start), append=stop)
            yield slice(top, bottom), values[own].repeat(lengths).reshape(-1, self.row)[:, :-1]


def _connected(count: int, first: Array, second: Array) -> Array:
    """Number the parts of a graph by their lowest node. SciPy's graphs are slow to import."""
    roots = np.arange(count)
    while len(first):
        np.minimum.at(roots, np.maximum(first, second), np.minimum(first, second))
        while not np.array_equal(further := roots[roots], roots):
            roots = further
        first, second = roots[first], roots[second]
        first, second = first[first != second], second[first != second]
    return np.asarray(np.cumsum(roots == np.arange(count))[roots] - 1)


def without_specks(runs: Runs, min_area: int, drawn: Array) -> Runs:
    """Objects on the runs `drawn` stay whatever their size, and so do those with no neighbour."""
    contacts = [runs.contacts(shift) for shift in (1, runs.row)]
    first, second, _, lengths = map(np.concatenate, zip(*contacts, strict=True))
    apart = (runs.labels[first] != runs.labels[second]) & (runs.labels[first] > 0)
    apart &= runs.labels[second] > 0
    pairs, lengths = np.stack([first[apart], second[apart]]), np.tile(lengths[apart], 2)
    while True:
        count, areas = len(runs.areas), runs.areas.copy()
        areas[runs.objects[drawn]] += min_area
        own, other = np.concatenate([runs.objects[pairs], runs.objects[pairs[::-1]]], axis=1)
        # The smallest go first, so that a ring is judged once its hole is filled.
        rank = np.argsort(np.argsort(areas, kind="stable"))
        waits = np.zeros(count, bool)
        waits[own[rank[other] < rank[own]]] = True
        goes = (areas[own] < min_area) & (own != other) & ~waits[own]
        if not goes.any():
            return runs
        links, link = np.unique(
            own[goes].astype(np.int64) * count + other[goes], return_inverse=True
        )
        longest_last = links[np.argsort(np.bincount(link, lengths[goes]), kind="stable")]
        heir = np.arange(count)
        heir[longest_last // count] = longest_last % count
        runs = replace(runs, labels=runs.labels[runs.first_runs][heir][runs.objects])
