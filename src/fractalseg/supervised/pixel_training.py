"""Train the voters on single pixels, and let held-out strokes say how far to trust them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from skimage.measure import label as connected_parts

from fractalseg.arrays import Array, Floats, Labels, Mask
from fractalseg.features.appearance import Appearance
from fractalseg.features.cells import drawn_cells
from fractalseg.features.descriptors import FINE_CELL, WIDE_CELL
from fractalseg.features.pixels import (
    AMPLITUDE,
    sample_levels,
    sample_pixels,
    split_levels,
    unit_features,
)
from fractalseg.images.annotations import labels_in
from fractalseg.models.forest import Forest
from fractalseg.models.normalisation import normalise
from fractalseg.models.pixel_voter import (
    N_NORMALISATIONS,
    NEVER,
    LabelledPixels,
    LevelRule,
    PixelVoter,
)
from fractalseg.supervised.trees import grow_forest

TREES = 10
LEAF_SHARE = 0.002  # of all weights; smaller leaves gain little, and take twice the time to reach
FOLDS = 3
# Trees on pixels that get over this share right can lead by little, but need no help from the cells
# either, which would blur a narrow region away. So they are given up to this much more lead.
FLAWLESS, FLAWLESS_LEAD = 0.99, 0.2
# The level rule gains its trust as the share of the strokes that it gets right rises from the first
# of these to the second.
LEVEL_SKILL = (0.8, 0.92)
# It loses that trust as `LevelRule.share_between` of the even pixels rises from the first of these
# to the second. Strokes may differ in brightness by chance, but the rest of the image then has even
# areas between their levels, which an image of a few phases has not.
BETWEEN = (0.1, 0.18)
# A rim must reach one of these shares of the way to the next darker and brighter levels. The first
# is taken that rules out less than _RIM_STROKES of the label's strokes, since some rims are real.
RIM_REACHES = (0.5, 0.75, 1, 1.25)
_RIM_STROKES = 0.01
# A level is untypical if the median of its pixels is further from it than this share of that
# median's distance from the next level.
UNTYPICAL = 0.15
_STILL_RIGHT = 0.99  # of the strokes that were right; with less, the levels are not moved
_MOVES = 4
_LEAST_SAMPLED = 50  # pixels; the median of fewer is no better than that of the strokes
_CLEARLY = 0.8  # of the distance to the next level
_TRIAL_TREES = 4
_TRIAL_PIXELS = 300  # of each label
_LEAST_NOISE = 0.02  # of the spread of all levels, since a saturated phase has no noise at all


class _Plane(NamedTuple):
    pixels: LabelledPixels
    wide: Floats  # the normalised features of the wide cell around each pixel
    strokes: Array  # for each pixel, the number of its stroke
    to_normalised: Floats  # (normalisation, factor or shift, feature)
    sampled: Floats  # the (normalisation, pixel, channel) levels of pixels from all over it
    is_even: Mask  # which of those have the lower slopes


class PixelSet:
    """The labelled pixels of each plane, after those of a voter that is `known` already."""

    def __init__(self, known: PixelVoter | None = None) -> None:
        self._known = known
        self._planes: list[_Plane] = []
        self._n_levels = 0

    def add(
        self,
        appearance: Appearance,
        to_normalised: Floats,
        strokes: Labels,
        labelled: tuple[Array, Labels, Floats],
    ) -> None:
        """Add a plane. `labelled` has the pixels to learn from, their labels and their weights."""
        places, labels, weights = labelled
        rows, columns = np.divmod(places, strokes.shape[1])
        moves = to_normalised[:N_NORMALISATIONS][..., unit_features(appearance)]
        sampled = sample_pixels(appearance, rows, columns)
        features = np.array([normalise(sampled, move) for move in moves])
        wide = appearance.wide[:, rows // WIDE_CELL, columns // WIDE_CELL].T
        drawn = drawn_cells(strokes, labels_in(strokes), FINE_CELL)
        numbers = connected_parts(drawn, background=-1)[rows // FINE_CELL, columns // FINE_CELL]
        numbers += max((plane.strokes.max() + 1 for plane in self._planes), default=0)
        self._n_levels = len(appearance.levels) // 2
        levels, is_even = sample_levels(appearance)
        levels = np.array([normalise(levels.T, move[:, -len(levels) :]) for move in moves])
        pixels = LabelledPixels(features, labels.astype(np.uint32), weights.astype(np.float32))
        self._planes.append(
            _Plane(pixels, normalise(wide, to_normalised[1]), numbers, moves, levels, is_even)
        )

    def train(self, labels: Sequence[int], weight: float, share: float) -> PixelVoter | None:
        """A voter for the rising `labels`, or None if one of them has no pixels.

        `weight` and `share` are as in `PixelVoter`.
        """
        parts = [plane.pixels for plane in self._planes]
        if self._known is not None:
            parts.append(self._known.examples)
        features, drawn, weights = zip(*parts, strict=True)
        examples = LabelledPixels(
            np.concatenate(features, axis=1), np.concatenate(drawn), np.concatenate(weights)
        )
        if not np.isin(labels, examples.labels).all():
            return None
        classes, count = np.searchsorted(labels, examples.labels), len(labels)
        balanced = _balance(classes, examples.weights)
        rules, skills = [], [0.0]
        for number in range(N_NORMALISATIONS if self._n_levels else 0):
            sampled = np.concatenate([plane.sampled[number] for plane in self._planes])
            is_even = np.concatenate([plane.is_even for plane in self._planes])
            rule = _fit_levels(examples.features[number], classes, balanced, sampled)
            is_right = _is_clearly_right(rule, examples.features[number], classes)
            skill = np.interp(np.average(is_right, weights=balanced), LEVEL_SKILL, (0, 1))
            between = rule.share_between(sampled[is_even].T)
            rules.append(rule)
            skills.append(float(skill * np.interp(between, BETWEEN, (1, 0))))
        return PixelVoter(
            self._grow_forests(examples.features, classes, balanced, count),
            tuple(rules),
            _medians(examples.features[1, :, AMPLITUDE].astype(float), classes),
            examples,
            share,
            max(skills),
            max(skills),
            weight,
        )

    def _grow_forests(
        self, features: Floats, classes: Labels, weights: Floats, count: int
    ) -> tuple[Forest, Forest]:
        """A forest for each normalisation."""
        own = grow_forest(features[1], classes, weights, count, TREES, LEAF_SHARE)
        if self._known is not None or len(self._planes) > 1:
            return grow_forest(features[0], classes, weights, count, TREES, LEAF_SHARE), own
        # On one plane the two differ only by a factor and a shift, so one training serves.
        (factor, shift), (own_factor, own_shift) = self._planes[0].to_normalised
        return own.moved(factor / own_factor, shift - own_shift * factor / own_factor), own

    def lead_over_cells(self, labels: Sequence[int]) -> float:
        """How much more of held-out strokes trees on pixels get right than trees on wide cells.

        Neighbouring pixels are nearly equal, so whole strokes are held out.
        """
        pixels = np.concatenate([plane.pixels.features[1] for plane in self._planes])
        drawn = np.concatenate([plane.pixels.labels for plane in self._planes])
        classes, count = np.searchsorted(labels, drawn), len(labels)
        strokes = np.concatenate([plane.strokes for plane in self._planes])
        wide = np.concatenate([plane.wide for plane in self._planes])
        folds = np.full(len(classes), -1)
        for index in range(count):
            own = np.flatnonzero(classes == index)
            own = own[:: 1 + len(own) // _TRIAL_PIXELS]
            numbers = np.unique(strokes[own], return_inverse=True)[1]
            if not numbers.any():  # a lone stroke is cut into pieces
                numbers = np.arange(len(own)) * FOLDS // len(own)
            folds[own] = numbers % FOLDS
        tried = folds >= 0
        by_pixels, by_cells = (
            _held_out_accuracy(features[tried], classes[tried], folds[tried], count)
            for features in (pixels, wide)
        )
        return by_pixels - by_cells + float(np.interp(by_pixels, (FLAWLESS, 1), (0, FLAWLESS_LEAD)))


def _held_out_accuracy(features: Floats, classes: Labels, folds: Array, count: int) -> float:
    """The share of each class that trees on the other folds get right, averaged over classes."""
    weights, is_right = _balance(classes, np.ones(len(classes))), np.zeros(len(classes))
    for fold in np.unique(folds):
        held = folds == fold
        if not held.all():
            forest = grow_forest(
                features[~held], classes[~held], weights[~held], count, _TRIAL_TREES
            )
            is_right[held] = forest.vote(features[held].T).argmax(axis=0) == classes[held]
    return float(np.average(is_right, weights=weights))


def _fit_levels(features: Floats, classes: Labels, weights: Floats, sampled: Floats) -> LevelRule:
    """`features` is (pixel, feature). `sampled` has (pixel, channel) levels from all over."""
    lowest, highest, channels = split_levels(features.T.astype(float), sampled.shape[1])
    medians = _medians(channels.T, classes)
    errors = channels - medians[classes].T
    covariance = (errors * weights) @ errors.T / weights.sum()
    covariance += np.diag(np.square(_LEAST_NOISE * channels.std(axis=1)) + 1e-6)
    rims, order = np.tile([-NEVER, NEVER], (len(medians), 1)), np.argsort(medians[:, 0])
    drawn = LevelRule(medians, covariance, rims)
    typical = _move_to_typical_levels(drawn, sampled)
    right = [weights @ _is_clearly_right(rule, features, classes) for rule in (drawn, typical)]
    if right[1] > _STILL_RIGHT * right[0]:
        medians = typical.levels
    for darker, own, brighter in zip(order, order[1:], order[2:], strict=False):
        for reach in RIM_REACHES:
            rims[own] = medians[own, 0] + reach * (medians[[darker, brighter], 0] - medians[own, 0])
            is_rim = (lowest < rims[own, 0]) & (highest > rims[own, 1])
            if np.average(is_rim, weights=weights * (classes == own)) < _RIM_STROKES:
                break
    return LevelRule(medians, covariance, rims)


def _move_to_typical_levels(rule: LevelRule, sampled: Floats) -> LevelRule:
    """Move each level that is untypical of the pixels that it takes to their median.

    Strokes tend to lie on the plainest places, such as the brightest cells. Midway between those
    and the ground, the rule would lose all the dimmer ones.
    """
    for _ in range(_MOVES):
        nearest, levels = rule.squared_distances(sampled.T).argmin(axis=0), rule.levels.copy()
        for index in np.flatnonzero(np.bincount(nearest) >= _LEAST_SAMPLED):
            median = np.median(sampled[nearest == index], axis=0)
            distances = np.sqrt(rule.squared_distances(median[:, None])[:, 0])
            if distances[index] > UNTYPICAL * np.delete(distances, index).min():
                levels[index] = median
        rule = rule._replace(levels=levels)
    return rule


def _is_clearly_right(rule: LevelRule, features: Floats, classes: Labels) -> Mask:
    """A pixel that is far from all levels does not count, since its label has more than one."""
    channels = split_levels(features.T, len(rule.covariance))[2]
    distances = np.sqrt(rule.squared_distances(channels))
    is_own = classes == np.arange(len(distances))[:, None]
    nearest_other = np.where(is_own, np.inf, distances).min(axis=0)
    return np.asarray(distances[classes, np.arange(len(classes))] < _CLEARLY * nearest_other)


def _medians(values: Floats, classes: Labels) -> Floats:
    return np.array([np.median(values[classes == k], axis=0) for k in range(classes.max() + 1)])


def _balance(classes: Labels, weights: Floats) -> Floats:
    """Weights under which each class counts the same, however many strokes it has."""
    return np.asarray(weights / np.bincount(classes, weights)[classes])
