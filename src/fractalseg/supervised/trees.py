"""Grow extremely randomised trees on examples."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fractalseg.arrays import Array, Floats, Labels
from fractalseg.compute.matrices import covariance
from fractalseg.models.forest import OUT_OF_REACH, Ensemble, Forest
from fractalseg.models.normalisation import NORMALISATIONS, Example

FINE_TREES, WIDE_TREES = 16, 24
LEVEL_TREES = 16  # fine ones that see only levels, which so many other features would drown
PLANE_SHARE, RIDGE = 0.5, 0.05


def train_ensembles(
    examples: Sequence[Example], labels: Sequence[int], levels: Array, least_leaf: float = 0
) -> tuple[Ensemble, ...]:
    """A ensemble for each view, with a vote for each of the rising `labels`.

    `levels` are the fine features that are brightness or colour. `least_leaf` is the least weight
    of fine cells that a leaf may hold; with 0, the trees are grown until their leaves are pure.
    """
    share = min(least_leaf / sum(float(one.fine_weights.sum()) for one in examples), 0.5)
    if len(examples) > 1:
        return tuple(
            _ensemble(examples, labels, levels, view, share) for view in range(len(NORMALISATIONS))
        )
    # Within one plane the views differ by a factor and a shift, which no judge notices.
    ensemble, (factor, shift) = (
        _ensemble(examples, labels, levels, 1, share),
        examples[0].to_normalised[1],
    )
    return tuple(
        ensemble.moved(f / factor, s - shift * f / factor) for f, s in examples[0].to_normalised
    )


def _ensemble(
    examples: Sequence[Example],
    labels: Sequence[int],
    levels: Array,
    view: int,
    leaf_share: float,
) -> Ensemble:
    def gathered(grid: str) -> tuple[Floats, Labels, Floats]:
        cells = np.concatenate([one.seen(getattr(one, grid), view) for one in examples])
        drawn = np.concatenate([getattr(one, f"{grid}_labels") for one in examples])
        weights = np.concatenate([getattr(one, f"{grid}_weights") for one in examples])
        return cells, np.searchsorted(labels, drawn), weights

    count, (cells, classes, weights) = len(labels), gathered("wide")
    fine_cells = gathered("fine")
    n_level_trees = round(LEVEL_TREES * _telling(*fine_cells, count, levels))
    fine = grow_forest(
        *fine_cells, count, [None] * FINE_TREES + [levels] * n_level_trees, leaf_share
    )
    wide = grow_forest(cells, classes, weights, count, [None] * WIDE_TREES, leaf_share)
    plane_sample = np.concatenate([one.seen(one.plane_sample, view) for one in examples])
    return Ensemble(fine, wide, _linear_rule(cells, classes, len(labels), plane_sample))


def _telling(cells: Floats, classes: Labels, weights: Floats, count: int, levels: Array) -> float:
    """From 0 to 1: how well levels alone tell the classes, on cells that were held out."""
    held = np.arange(len(cells)) // 16 % 3 == 0
    if not levels.size or held.all():
        return 0.0
    forest = grow_forest(cells[~held], classes[~held], weights[~held], count, [levels] * 3)
    is_right = forest.vote(cells[held].T).argmax(axis=0) == classes[held]
    return float(np.clip((is_right.mean() - 0.92) / 0.06, 0, 1))


def _linear_rule(cells: Floats, classes: Labels, n_classes: int, plane_sample: Floats) -> Floats:
    """Fisher's discriminant. Strokes show little variation, so the plane adds its own."""
    centre, unit = (
        plane_sample.mean(axis=0, dtype=float),
        plane_sample.std(axis=0, dtype=float) + 1e-4,
    )
    points, members = (cells - centre) / unit, np.eye(n_classes)[classes]
    means = members.T @ points / members.sum(axis=0)[:, None].clip(1)
    noise = covariance((points - means[classes]).T, len(points)) + RIDGE * np.eye(len(centre))
    noise += PLANE_SHARE * covariance(((plane_sample - centre) / unit).T, len(plane_sample))
    weights = np.linalg.solve(noise, means.T).T
    offsets = np.where(
        members.any(axis=0), -(weights * (means / 2 + centre / unit)).sum(axis=1), -1e9
    )
    return np.column_stack([weights / unit, offsets])


def grow_forest(
    cells: Floats,
    classes: Labels,
    weights: Floats,
    n_classes: int,
    subsets: Sequence[Array | None],
    leaf_share: float = 0,
) -> Forest:
    """`cells` has a row of float32 features for each of `classes`. The seed is fixed.

    There is a tree for each of `subsets`, which are the features that it may use, or None for all.
    Each leaf holds at least `leaf_share` of the weights.
    """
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
        for subset in subsets:
            used = np.arange(cells.shape[1]) if subset is None else subset
            grower = ExtraTreeRegressor(
                max_features="sqrt", min_weight_fraction_leaf=leaf_share, random_state=random
            )
            grower.fit(
                cells if subset is None else cells[:, used], shares, weights, check_input=False
            )
            trees.append(_packed(grower.tree_, used, first))
            first += len(trees[-1][1])
    roots, tested, thresholds, children, votes = map(np.concatenate, zip(*trees, strict=True))
    return Forest(
        roots.astype(np.uint32),
        tested.astype(np.uint32),
        thresholds.astype(np.float32),
        children.astype(np.uint32),
        votes.clip(0, 1).astype(np.float32),
    )


def _packed(tree: Any, used: Array, first: int) -> tuple[Array, ...]:
    """The parts of a `Forest` for one tree whose root is node `first`, siblings side by side."""
    left, right = tree.children_left, tree.children_right
    order = np.append(0, np.stack([left, right], axis=1)[left >= 0])
    is_leaf, places = left[order] < 0, np.argsort(order)
    return (
        np.array([first]),
        used[np.where(is_leaf, 0, tree.feature[order])],
        np.where(is_leaf, OUT_OF_REACH, tree.threshold[order]),
        first + np.where(is_leaf, np.arange(len(order)), places[left[order]]),
        tree.value[order, :, 0],
    )
