"""The ensemble that votes on each cell's class: two forests and a linear rule.

The trees are plain arrays, so a saved model holds no other library's classes and needs no pickle.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from fractalseg.arrays import Array, Floats
from fractalseg.compute.filters import interpolate
from fractalseg.compute.matrices import project
from fractalseg.compute.threads import bands, thread_map
from fractalseg.features.appearance import Appearance
from fractalseg.models.forest_kernels import add_votes

OUT_OF_REACH = np.float32(3e38)  # the threshold of a leaf
_CELLS_A_BAND = 4096

# The weights of the three votes. Trees can fit any boundary between the classes, and the linear
# rule extrapolates better to features that are unlike those under the strokes.
FINE_SHARE, WIDE_SHARE, LINEAR_SHARE = 0.33, 0.47, 0.2


@dataclass(frozen=True, eq=False)
class Forest:
    """Decision trees. `roots` has the first node of each, and the other arrays have a row a node.

    A cell goes on to the node in `children` if its feature `tested` is at most the threshold, and
    else to the node after that. A leaf is its own child.
    """

    roots: Array
    tested: Array
    thresholds: Floats
    children: Array
    votes: Floats  # the share of each class

    def vote(self, features: Floats) -> Floats:
        """The mean vote for each class, at each cell of (feature, ...) features."""
        cells = np.ascontiguousarray(features, np.float32).reshape(len(features), -1)
        totals = np.zeros((self.votes.shape[1], cells.shape[1]), np.float32)
        trees = self.roots, self.tested, self.thresholds, self.children, self.votes
        spans = bands(cells.shape[1], 1, _CELLS_A_BAND)
        thread_map(lambda span: add_votes(cells, *trees, totals, *span), spans)
        totals /= len(self.roots)
        return totals.reshape(-1, *features.shape[1:])

    def moved(self, factor: Floats, shift: Floats) -> Self:
        """The same trees for features that are `factor` (positive) times these, plus `shift`."""
        is_leaf = self.children == np.arange(len(self.children))
        with np.errstate(over="ignore"):
            moved = self.thresholds * factor[self.tested] + shift[self.tested]
        moved = np.where(is_leaf, OUT_OF_REACH, moved.clip(-OUT_OF_REACH, OUT_OF_REACH))
        return replace(self, thresholds=moved.astype(np.float32))


class Ensemble(NamedTuple):
    """A forest on the fine cells, a forest on the wide ones, and a linear discriminant."""

    fine: Forest
    wide: Forest
    linear: Floats  # for each class: a weight for each wide feature, then an offset

    def moved(self, factor: Floats, shift: Floats) -> "Ensemble":
        """The same ensemble for features that are `factor` (positive) times these, plus `shift`."""
        weights = self.linear[:, :-1] / factor
        linear = np.column_stack([weights, self.linear[:, -1] - weights @ shift])
        return Ensemble(self.fine.moved(factor, shift), self.wide.moved(factor, shift), linear)

    def vote(self, appearance: Appearance) -> Floats:
        """The probability of each class, as (class, row, column) on fine cells.

        In models of format 2, the trees may vote for more classes than the linear rule knows.
        """
        linear = self.linear.clip(-1e15, 1e15)
        odds = project(linear[:, :-1], appearance.wide) + np.float32(linear[:, -1, None, None])
        odds = np.exp(np.maximum(odds - odds.max(axis=0), -30))
        wide = WIDE_SHARE * self.wide.vote(appearance.wide)
        wide[: len(odds)] += LINEAR_SHARE * odds / odds.sum(axis=0)
        votes = interpolate(wide, 2, appearance.edges.shape)
        votes += FINE_SHARE * self.fine.vote(appearance.fine)
        return votes
