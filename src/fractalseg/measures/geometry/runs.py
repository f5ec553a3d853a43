"""A label image in run-length encoding, and its connected parts.

A run is a stretch of one label along a row. The runs of a mosaic or of a volume fit in memory when
its pixels do not, so objects are found in one go and never have to be stitched across tiles.

Pixels are addressed by one number, their position. Positions count row after row through a grid
that has a margin of label 0: a row above and below each slice, and a column on the right.

    image      grid         starts   labels
               0 0 0 0         0       0
    1 1 2      1 1 2 0       4 6 7   1 2 0
    1 2 2      1 2 2 0       8 9 11  1 2 0
               0 0 0 0

Thanks to the margin, the neighbour in any direction is at a fixed shift in position, even at the
image's edge. The whole margin is one object, number 0, which stands for the outside.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fractalseg.arrays import WHOLE_PLANE, Array, Floats, Labels, Mask, Window
from fractalseg.compute.threads import bands
from fractalseg.settings import MinArea

Frame = tuple[int, ...]  # the index of a plane in a stack; () for a lone plane

_BAND_PIXELS = 1 << 22


class Contacts(NamedTuple):
    """Stretches of pixels that lie in one run and whose neighbours lie in one run."""

    first: Array  # the run that holds the stretch
    second: Array  # the run that holds its neighbours
    starts: Array  # the position of the stretch
    lengths: Array


@dataclass(frozen=True, eq=False)
class Runs:
    """The runs of a plane or of a volume. Arrays have an entry for each run, or for each object."""

    shape: tuple[int, int, int]  # slices, rows and columns, without the margin
    starts: Array  # the position of each run's first pixel, rising
    labels: Labels  # of each run
    parts: Array | None = None  # after splitting, runs connect only if these numbers are equal too

    @classmethod
    def of(cls, labels: Any, frames: list[Frame] | None = None) -> "Runs":
        """Encode one plane, or the planes at `frames` as slices. `labels` may lie on disk."""
        frames, (height, width) = frames or [()], labels.shape[-2:]
        starts, values = [], []
        position = 0
        for frame, (top, bottom) in product(frames, row_bands(labels.shape)):
            margins = (int(top == 0), int(bottom == height)), (0, 1)
            band = np.pad(np.asarray(labels[*frame, top:bottom]), margins).ravel()
            changes = np.append(0, np.flatnonzero(band[1:] != band[:-1]) + 1)
            starts.append(position + changes)
            values.append(band[changes])
            position += len(band)
        return cls((len(frames), height, width), np.concatenate(starts), np.concatenate(values))

    @property
    def row_shift(self) -> int:
        """From a pixel to the one below it."""
        return self.shape[2] + 1

    @property
    def slice_shift(self) -> int:
        """From a pixel to the same one in the next slice."""
        return (self.shape[1] + 2) * self.row_shift

    @property
    def neighbour_shifts(self) -> list[int]:
        """From a pixel to each later one that it touches, if only at a corner."""
        through = (0, self.slice_shift) if self.shape[0] > 1 else (0,)
        shifts = map(sum, product(through, (-self.row_shift, 0, self.row_shift), (-1, 0, 1)))
        return [shift for shift in shifts if shift > 0]

    @property
    def size(self) -> int:
        """The number of positions."""
        return self.shape[0] * self.slice_shift

    @cached_property
    def lengths(self) -> Array:
        """The pixels of each run."""
        return np.diff(self.starts, append=self.size)

    @cached_property
    def objects(self) -> Array:
        """The object of each run. Pixels of one label connect even if only their corners touch.

        Objects are numbered in the order in which they begin.
        """
        links = []
        for shift in self.neighbour_shifts:
            first, second, *_ = self.contacts(shift)
            is_joined = self.labels[first] == self.labels[second]
            if self.parts is not None:
                is_joined &= self.parts[first] == self.parts[second]
            links.append((first[is_joined], second[is_joined]))
        return components(len(self.starts), *map(np.concatenate, zip(*links, strict=True)))

    @cached_property
    def first_runs(self) -> Array:
        """The first run of each object."""
        return np.flatnonzero(np.diff(np.maximum.accumulate(self.objects), prepend=-1))

    @cached_property
    def owners(self) -> Labels:
        """The label of each object."""
        return self.labels[self.first_runs]

    @cached_property
    def areas(self) -> Array:
        """The pixels of each object."""
        return np.bincount(self.objects, self.lengths).astype(np.int64)

    @cached_property
    def centres(self) -> Floats:
        """(3, object): the mean slice, row and column of each object's pixels."""
        slices, rows, columns = self.coordinates(self.starts)
        middles = slices, rows, columns + (self.lengths - 1) / 2
        sums = [np.bincount(self.objects, self.lengths * middle) for middle in middles]
        return np.asarray(sums / self.areas)

    def contacts(self, shift: int) -> Contacts:
        """Which runs are neighbours, if a pixel's neighbour is `shift` positions further on."""
        if shift == 1:
            runs = np.arange(len(self.starts) - 1)
            return Contacts(runs, runs + 1, self.starts[1:] - 1, np.ones_like(runs))
        # A stretch begins wherever a run begins, either under the pixel or under its neighbour.
        both = np.concatenate([self.starts, self.starts - shift])
        order = np.argsort(both, kind="stable")  # which is quick on two sorted halves
        starts = both[order]
        # Counting the starts of each kind so far gives the run that each stretch lies in.
        first = np.cumsum(order < len(self.starts)) - 1
        second = np.arange(len(both)) - first - 1
        lengths = np.diff(starts, append=self.size - shift)
        kept = np.flatnonzero((starts >= 0) & (starts < self.size - shift) & (lengths > 0))
        return Contacts(first[kept], second[kept], starts[kept], lengths[kept])

    def positions(self, slices: Any, rows: Any, columns: Any) -> Array:
        """The position of each pixel. The arguments are broadcast."""
        return np.asarray(slices * self.slice_shift + (rows + 1) * self.row_shift + columns)

    def coordinates(self, positions: Array) -> tuple[Array, Array, Array]:
        """The slice, row and column of each position."""
        lines, columns = np.divmod(positions, self.row_shift)
        slices, rows = np.divmod(lines, self.shape[1] + 2)
        return slices, rows - 1, columns

    def at(self, positions: Array) -> Array:
        """The run that holds each position."""
        return np.asarray(np.searchsorted(self.starts, positions, "right") - 1)

    def paint(self, values: Array, window: Window = WHOLE_PLANE, slices: Any = None) -> Array:
        """Decode a value for each run into (slice, row, column) pixels; by default all of them."""
        rows, columns = (
            range(side)[span] for side, span in zip(self.shape[1:], window, strict=True)
        )
        slices = np.arange(self.shape[0]) if slices is None else np.asarray(slices)
        lefts = self.positions(slices[:, None], np.array(rows), columns.start).ravel()
        rights = lefts + len(columns)
        first = self.at(lefts)
        counts = self.at(rights - 1) + 1 - first
        # The runs of each line of the window, one line after the other, cut to the window.
        runs = np.arange(counts.sum()) + (first + counts - counts.cumsum()).repeat(counts)
        starts = np.maximum(self.starts[runs], lefts.repeat(counts))
        stops = np.minimum(self.starts[runs] + self.lengths[runs], rights.repeat(counts))
        return np.asarray(values[runs].repeat(stops - starts).reshape(-1, len(rows), len(columns)))


def components(count: int, first: Array, second: Array) -> Array:
    """The connected part of each node of a graph with these edges, in the order of first nodes."""
    graph = sparse.coo_array((np.ones(len(first)), (first, second)), (count, count))
    return np.asarray(connected_components(graph, directed=False)[1], np.intp)


def row_bands(shape: tuple[int, ...]) -> list[tuple[int, int]]:
    """(top, bottom) spans of rows that fit in memory, for the planes of an array of this shape."""
    return bands(shape[-2], shape[-1], _BAND_PIXELS)


def without_specks(runs: Runs, min_area: MinArea, protected: Array) -> Runs:
    """Give each object that is too small the label that it shares most of its outline with.

    This also fills small holes. Objects that hold one of the `protected` runs stay, and so do
    those that touch only label 0.
    """
    shifts = (1, runs.row_shift, runs.slice_shift)[: 3 if runs.shape[0] > 1 else 2]
    first, second, lengths = _list_contacts(runs, shifts)
    here, there = runs.labels[first], runs.labels[second]
    is_outline = (here != there) & (here > 0) & (there > 0)
    outlines = first[is_outline], second[is_outline], lengths[is_outline]
    while True:
        is_small = _are_small(runs, min_area)
        is_small[runs.objects[protected]] = False
        if (merged_into := _choose_neighbours(runs, is_small, *outlines)) is None:
            return runs
        runs = replace(runs, labels=runs.owners[merged_into][runs.objects])


def without_small_parts(runs: Runs, min_area: MinArea) -> Runs:
    """After splitting, join each part that is too small to its neighbour along the longest cut."""
    first, second, lengths = _list_contacts(runs, runs.neighbour_shifts)
    is_cut = runs.labels[first] == runs.labels[second]
    is_cut &= runs.objects[first] != runs.objects[second]
    cuts = first[is_cut], second[is_cut], lengths[is_cut]
    while (merged_into := _choose_neighbours(runs, _are_small(runs, min_area), *cuts)) is not None:
        runs = replace(runs, parts=merged_into[runs.objects])
    return runs


def _are_small(runs: Runs, min_area: MinArea) -> Mask:
    if isinstance(min_area, int):
        return runs.areas < min_area
    is_small = np.zeros(len(runs.areas), bool)
    for label, least in min_area.items():
        is_small |= (runs.owners == label) & (runs.areas < least)
    return is_small


def _list_contacts(runs: Runs, shifts: Iterable[int]) -> tuple[Array, Array, Array]:
    """Each pair of neighbouring runs, once from either side, and the length of their contact."""
    contacts = [runs.contacts(shift) for shift in shifts]
    first, second, _, lengths = map(np.concatenate, zip(*contacts, strict=True))
    return np.append(first, second), np.append(second, first), np.tile(lengths, 2)


def _choose_neighbours(
    runs: Runs, is_small: Mask, inside: Array, outside: Array, lengths: Array
) -> Array | None:
    """The object that each one goes to in this round, or None if all stay."""
    count, own, other = len(runs.areas), runs.objects[inside], runs.objects[outside]
    # An object waits for its smaller neighbours, so a ring is judged once its hole is filled.
    rank = np.argsort(np.argsort(runs.areas, kind="stable"))
    waits = np.zeros(count, bool)
    waits[own[is_small[other] & (rank[other] < rank[own])]] = True
    goes = is_small[own] & (own != other) & ~waits[own]
    if not goes.any():
        return None
    pairs, pair_of = np.unique(own[goes] * count + other[goes], return_inverse=True)
    by_length = pairs[np.argsort(np.bincount(pair_of, lengths[goes]), kind="stable")]
    merged_into = np.arange(count)
    merged_into[by_length // count] = by_length % count  # the last, and so the longest, stays
    return merged_into
