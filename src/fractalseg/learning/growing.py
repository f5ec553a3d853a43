"""Grow extremely randomised trees on examples."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fractalseg.arrays import Array, Floats, Labels
from fractalseg.compute.threads import thread_map
from fractalseg.models.forest import OUT_OF_REACH, Forest
from fractalseg.models.taught import Trees
from fractalseg.models.views import VIEWS, Example

FINE_TREES, WIDE_TREES = 16, 24  # twice as many gain 0.1 point


def grow_views(examples: Sequence[Example], labels: Sequence[int]) -> tuple[Trees, ...]:
    """Trees for each view, with a vote for each of the rising `labels`."""
    if len(examples) > 1:
        return tuple(_grow(examples, labels, view) for view in range(len(VIEWS)))
    # Within one plane the views differ by a factor and a shift, which trees do not notice.
    trees, (first_factor, first_shift) = _grow(examples, labels, 1), examples[0].to_views[1]
    moves = [
        (f / first_factor, s - first_shift * f / first_factor) for f, s in examples[0].to_views
    ]
    return tuple(Trees(trees.fine.moved(*move), trees.wide.moved(*move)) for move in moves)


def _grow(examples: Sequence[Example], labels: Sequence[int], view: int) -> Trees:
    def forest(grid: str, count: int) -> Forest:
        cells = np.concatenate([one.seen(getattr(one, grid), view) for one in examples])
        drawn = np.concatenate([getattr(one, f"{grid}_labels") for one in examples])
        weights = np.concatenate([getattr(one, f"{grid}_weights") for one in examples])
        return grow_forest(cells, np.searchsorted(labels, drawn), weights, len(labels), count)

    return Trees(
        *thread_map(lambda job: forest(*job), [("fine", FINE_TREES), ("wide", WIDE_TREES)])
    )


def grow_forest(
    cells: Floats, classes: Labels, weights: Floats, n_classes: int, count: int
) -> Forest:
    """`cells` has a row of float32 features for each of `classes`. The seed is fixed."""
    # Imported here, since one click and saved models do without it, and it takes a second.
    from sklearn import config_context
    from sklearn.tree import ExtraTreeRegressor

    # On shares of classes, the squared error is Gini's impurity, and a regressor checks less.
    shares = np.eye(n_classes)[classes]
    cells, weights, random = (
        np.asfortranarray(cells),
        weights.astype(float),
        np.random.RandomState(0),
    )
    trees, first = [], 0
    with config_context(skip_parameter_validation=True, assume_finite=True):
        for _ in range(count):
            grower = ExtraTreeRegressor(max_features="sqrt", random_state=random)
            trees.append(
                _packed(grower.fit(cells, shares, weights, check_input=False).tree_, first)
            )
            first += len(trees[-1][1])
    roots, tested, thresholds, children, votes = map(np.concatenate, zip(*trees, strict=True))
    return Forest(
        roots.astype(np.uint32),
        tested.astype(np.uint32),
        thresholds.astype(np.float32),
        children.astype(np.uint32),
        votes.clip(0, 1).astype(np.float32),
    )


def _packed(tree: Any, first: int) -> tuple[Array, ...]:
    """The parts of a `Forest` for one tree whose root is node `first`, siblings side by side."""
    left, right = tree.children_left, tree.children_right
    order = np.append(0, np.stack([left, right], axis=1)[left >= 0])
    is_leaf, places = left[order] < 0, np.argsort(order)
    return (
        np.array([first]),
        np.where(is_leaf, 0, tree.feature[order]),
        np.where(is_leaf, OUT_OF_REACH, tree.threshold[order]),
        first + np.where(is_leaf, np.arange(len(order)), places[left[order]]),
        tree.value[order, :, 0],
    )
