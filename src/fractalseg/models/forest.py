"""Decision trees as plain arrays, so that a saved model needs no other library's classes."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from fractalseg.arrays import Array, Floats
from fractalseg.compute.threads import bands, thread_map
from fractalseg.errors import InputError
from fractalseg.models.forest_kernels import add_votes

OUT_OF_REACH = np.float32(3e38)  # the threshold of a leaf
_CELLS_A_BAND = 4096


@dataclass(frozen=True, eq=False)
class Forest:
    """All but `roots` have a row for each node. Above its threshold, a cell takes child + 1."""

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

    def arrays(self, prefix: str) -> dict[str, Array]:
        return {f"{prefix}.{part.name}": getattr(self, part.name) for part in fields(self)}

    @classmethod
    def restored(
        cls, arrays: Mapping[str, Array], prefix: str, n_features: int, n_classes: int
    ) -> Self:
        """The kernel checks no index, so every one is checked here."""
        count = len(checked_array(arrays, f"{prefix}.children", np.uint32, None))
        forest = cls(
            checked_array(arrays, f"{prefix}.roots", np.uint32, None),
            checked_array(arrays, f"{prefix}.tested", np.uint32, count),
            checked_array(arrays, f"{prefix}.thresholds", np.float32, count),
            arrays[f"{prefix}.children"],
            checked_array(arrays, f"{prefix}.votes", np.float32, count, n_classes),
        )
        nodes, children = np.arange(count), forest.children.astype(np.int64)
        is_leaf = (children == nodes) & (forest.thresholds == OUT_OF_REACH)
        leads_on = (children > nodes) & (children + 1 < count)
        if not (is_leaf | leads_on).all() or forest.roots.max() >= count:
            raise InputError("its trees have branches that lead nowhere")
        if (
            forest.tested.max() >= n_features
            or not 0 <= forest.votes.min() <= forest.votes.max() <= 1
        ):
            raise InputError("its trees do not match its features and labels")
        return forest


def checked_array(arrays: Mapping[str, Array], name: str, dtype: type, *shape: int | None) -> Array:
    """A stored array, if it is finite and of this type and shape. None is any length but 0."""
    array = arrays.get(name)
    if (
        array is None
        or array.dtype != dtype
        or array.ndim != len(shape)
        or any(side != (wanted or side) for side, wanted in zip(array.shape, shape, strict=True))
        or not (array.size and np.isfinite(array).all())
    ):
        raise InputError(f"its array {name} is missing, or of the wrong type, size or values")
    return np.ascontiguousarray(array)
