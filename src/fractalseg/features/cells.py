"""Features on a grid of cells, and their statistics within classes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from fractalseg.arrays import Floats, Labels, Mask
from fractalseg.compute.filters import bin_mean, box_mean
from fractalseg.compute.matrices import covariance


@dataclass(frozen=True)
class Cells:
    """Features as (feature, row, column) means over cells of size×size pixels.

    `inside` is a (row, column) mask of the cells that statistics may use. The `classes` that the
    methods take are (row, column) too, with the class of each cell from 0.
    """

    features: Floats
    inside: Mask
    size: int
    unlit: int = 0  # the number of features, at the end, that do not change with gain or light

    @property
    def lit(self) -> Floats:
        """1 for each feature that light adds to, and 0 for the others."""
        return (np.arange(len(self.features), 0, -1) > self.unlit).astype(np.float32)

    @classmethod
    def over(cls, features: Floats, valid: Mask, size: int) -> "Cells":
        """Make cells from `features` and the `valid` pixels.

        A cell is inside if it has at least half as many valid pixels as the fullest cell.
        """
        share = bin_mean(valid, size)
        return cls(features, share >= share.max() / 2, size)

    @cached_property
    def count(self) -> int:
        return int(np.count_nonzero(self.inside))

    def binned(self, factor: int) -> "Cells":
        wider = Cells.over(bin_mean(self.features, factor), self.inside, factor)
        return replace(wider, size=self.size * factor, unlit=self.unlit)

    def drawn_classes(self, strokes: Labels, labels: Sequence[int]) -> Labels:
        """For each cell the position in `labels` of the strokes that cover most of it, or −1."""
        cover = np.stack([bin_mean(strokes == label, self.size) for label in labels])
        drawn = np.where(cover.any(axis=0), cover.argmax(axis=0), -1).astype(np.int8)
        for index, own in enumerate(cover):
            if own.any() and index not in drawn:  # a dot beside another label's stroke
                drawn.flat[own.argmax()] = index
        return drawn

    def sizes(self, classes: Labels, count: int) -> Labels:
        """The number of cells in each class."""
        return np.bincount(classes[self.inside], minlength=count)

    def means(self, classes: Labels, count: int) -> Floats:
        """The mean features of each class, one class a row."""
        members = (classes == np.arange(count)[:, None, None]) & self.inside
        shares = members.reshape(count, -1).astype(np.float32)
        totals = shares @ self.features.reshape(len(self.features), -1).T
        return np.asarray(totals / np.maximum(shares.sum(axis=1, keepdims=True), 1e-9), np.float64)

    def residuals(self, classes: Labels, means: Floats, block: int) -> Floats:
        """What the class means leave unexplained, averaged over blocks of `block` pixels a side.

        Noise that is correlated between neighbouring cells then shows at its true strength.
        """
        left = self.features - means.T.astype(np.float32).take(classes, axis=1)
        if self.count < self.inside.size:
            left *= self.inside
        return box_mean(left, max(block // self.size, 1))

    def outline(self, classes: Labels) -> float:
        """The length in pixels of the boundaries between classes."""
        inside = self.inside
        across = (classes[:, 1:] != classes[:, :-1]) & inside[:, 1:] & inside[:, :-1]
        down = (classes[1:] != classes[:-1]) & inside[1:] & inside[:-1]
        # A staircase is 4/π times longer than the line that it follows, on average.
        return float(np.count_nonzero(across) + np.count_nonzero(down)) * self.size * np.pi / 4


def step_noise(cells: Cells, lag: int = 2) -> Floats:
    """The covariance of a cell's noise, estimated from the steps between cells `lag` apart.

    It needs no classes. Adjacent cells would give too little noise, since their filters overlap.
    """
    features, inside = cells.features, cells.inside
    across = (features[..., lag:] - features[..., :-lag])[:, inside[:, lag:] & inside[:, :-lag]]
    down = (features[:, lag:] - features[:, :-lag])[:, inside[lag:] & inside[:-lag]]
    steps = np.concatenate([across, down], axis=1)
    return covariance(steps, 2 * steps.shape[1])


def drawn_cells(strokes: Labels, labels: Sequence[int], size: int) -> Labels:
    """For each cell of `size` pixels, the index in `labels` of the stroke on it, or −1 for none.

    `labels` must be in rising order. The time grows with the drawn pixels, not with the plane.
    """
    rows, columns = np.divmod(np.flatnonzero(strokes), strokes.shape[1])
    classes = np.searchsorted(labels, strokes[rows, columns])
    drawn = np.full([-(-side // size) for side in strokes.shape], -1, np.int8)
    # The label with the fewest pixels is written last, so that no other can hide it.
    order = np.argsort(-np.bincount(classes)[classes], kind="stable")
    drawn[rows[order] // size, columns[order] // size] = classes[order]
    return drawn


def near_outline(classes: Labels, reach: int) -> Mask:
    """The cells that have a cell of another class within `reach` rows and columns."""
    side = 2 * reach + 1
    return np.asarray(
        ndimage.minimum_filter(classes, side) != ndimage.maximum_filter(classes, side)
    )
