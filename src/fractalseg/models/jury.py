"""Three judges of a cell's class: fine trees, wide trees, and a linear rule."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fractalseg.arrays import Array, Floats
from fractalseg.compute.filters import interpolate
from fractalseg.compute.matrices import project
from fractalseg.features.appearance import Appearance
from fractalseg.models.forest import Forest, checked_array

# Trees follow any shape that the strokes have. The linear rule reaches further beyond them.
FINE_SHARE, WIDE_SHARE, LINEAR_SHARE = 0.33, 0.47, 0.2


class Jury(NamedTuple):
    fine: Forest
    wide: Forest
    linear: Floats  # for each class: a weight for each wide feature, then an offset

    def moved(self, factor: Floats, shift: Floats) -> "Jury":
        """The same judges for features that are `factor` (positive) times these, plus `shift`."""
        weights = self.linear[:, :-1] / factor
        linear = np.column_stack([weights, self.linear[:, -1] - weights @ shift])
        return Jury(self.fine.moved(factor, shift), self.wide.moved(factor, shift), linear)

    def vote(self, appearance: Appearance) -> Floats:
        """On fine cells. The trees may know further classes than the linear rule does."""
        linear = self.linear.clip(-1e15, 1e15)
        odds = project(linear[:, :-1], appearance.wide) + np.float32(linear[:, -1, None, None])
        odds = np.exp(np.maximum(odds - odds.max(axis=0), -30))
        wide = WIDE_SHARE * self.wide.vote(appearance.wide)
        wide[: len(odds)] += LINEAR_SHARE * odds / odds.sum(axis=0)
        votes = interpolate(wide, 2, appearance.edges.shape)
        votes += FINE_SHARE * self.fine.vote(appearance.fine)
        return votes

    def arrays(self, prefix: str) -> dict[str, Array]:
        forests = self.fine.arrays(f"{prefix}.fine") | self.wide.arrays(f"{prefix}.wide")
        return forests | {f"{prefix}.linear": self.linear}

    @classmethod
    def restored(
        cls,
        arrays: Mapping[str, Array],
        prefix: str,
        widths: tuple[int, int],
        n_classes: int,
        n_votes: int,
    ) -> "Jury":
        return cls(
            Forest.restored(arrays, f"{prefix}.fine", widths[0], n_votes),
            Forest.restored(arrays, f"{prefix}.wide", widths[1], n_votes),
            checked_array(arrays, f"{prefix}.linear", np.float64, n_classes, widths[1] + 1),
        )
