"""Train the ensembles on a training set: extremely randomised trees, and a linear rule."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fractalseg.arrays import Array, Floats, Labels
from fractalseg.compute.matrices import covariance
from fractalseg.models.forest import OUT_OF_REACH, Ensemble, Forest
from fractalseg.models.normalisation import NORMALISATIONS, Example

FINE_TREES, WIDE_TREES = 16, 24
# The weights of the plane's covariance and of the identity, which are added to the covariance of
# the linear rule.
PLANE_SHARE, RIDGE = 0.5, 0.05


def train_ensembles(
    examples: Sequence[Example], labels: Sequence[int], least_leaf: float = 0
) -> tuple[Ensemble, ...]:
    """An ensemble for each normalisation.

    Args:
        examples: The training set of each plane.
        labels: In rising order. The ensembles vote for each.
        least_leaf: The least weight of fine cells in a leaf. With 0, leaves are pure.
    """
    share = min(least_leaf / sum(float(one.fine_weights.sum()) for one in examples), 0.5)
    if len(examples) > 1:
        return tuple(
            _ensemble(examples, labels, number, share) for number in range(len(NORMALISATIONS))
        )
    # On one plane the normalisations differ only by a factor and a shift, so one training serves.
    ensemble, (factor, shift) = (
        _ensemble(examples, labels, 1, share),
        examples[0].to_normalised[1],
    )
    return tuple(
        ensemble.moved(f / factor, s - shift * f / factor) for f, s in examples[0].to_normalised
    )


def _ensemble(
    examples: Sequence[Example],
    labels: Sequence[int],
    number: int,
    leaf_share: float,
) -> Ensemble:
    def gathered(grid: str) -> tuple[Floats, Labels, Floats]:
        cells = np.concatenate([one.normalised(getattr(one, grid), number) for one in examples])
        drawn = np.concatenate([getattr(one, f"{grid}_labels") for one in examples])
        weights = np.concatenate([getattr(one, f"{grid}_weights") for one in examples])
        return cells, np.searchsorted(labels, drawn), weights

    count, (cells, classes, weights) = len(labels), gathered("wide")
    fine = grow_forest(*gathered("fine"), count, FINE_TREES, leaf_share)
    wide = grow_forest(cells, classes, weights, count, WIDE_TREES, leaf_share)
    plane_sample = np.concatenate([one.normalised(one.plane_sample, number) for one in examples])
    return Ensemble(fine, wide, _linear_rule(cells, classes, len(labels), plane_sample))


def _linear_rule(cells: Floats, classes: Labels, n_classes: int, plane_sample: Floats) -> Floats:
    """Fisher's discriminant, as (class, a weight for each feature and then an offset).

    A few strokes show little of how a texture varies, so part of the whole plane's covariance is
    added.
    """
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
    n_trees: int,
    leaf_share: float = 0,
) -> Forest:
    """Grow trees with a fixed seed.

    Args:
        cells: (cell, feature), in float32.
        classes: The class of each cell, from 0.
        weights: The weight of each cell.
        n_classes: How many classes there are, with or without cells.
        n_trees: How many trees to grow.
        leaf_share: The least share of the weights that a leaf holds.
    """
    # Imported here, since one click and saved models do without it, and it takes a second.
    from sklearn import config_context
    from sklearn.tree import ExtraTreeRegressor

    # On one-hot targets the squared error equals Gini's impurity, so a regressor grows the same
    # trees as a classifier, and spends less time on checking its input.
    shares = np.eye(n_classes)[classes]
    cells, weights, random = (
        np.asfortranarray(cells),
        weights.astype(float),
        np.random.RandomState(0),
    )
    trees, first = [], 0
    with config_context(skip_parameter_validation=True, assume_finite=True):
        for _ in range(n_trees):
            grower = ExtraTreeRegressor(
                max_features="sqrt", min_weight_fraction_leaf=leaf_share, random_state=random
            )
            grower.fit(cells, shares, weights, check_input=False)
            trees.append(_packed(grower.tree_, first))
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
