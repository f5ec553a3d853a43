"""The voters on single pixels: a forest, and a rule that takes the nearest brightness or colour.

The votes on cells know what a texture is, but are blurred over many pixels. These know where it
ends. The three votes are multiplied, each to the power of the trust that the strokes gave it.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from fractalseg.arrays import Floats, Labels, Mask
from fractalseg.compute.matrices import project, whitening
from fractalseg.features.appearance import Appearance
from fractalseg.features.pixels import pixel_features, sample_levels, split_levels
from fractalseg.models.forest import Forest
from fractalseg.models.gaussians import closeness
from fractalseg.models.normalisation import NEAR_LEVEL
from fractalseg.models.regions import DOUBT

# Pixels are compared under the first two of `normalisation.NORMALISATIONS`: as taught, and in the
# image's own contrast.
N_NORMALISATIONS = 2
MOST_SHARE = 0.8  # of the trees on pixels; the cells keep a say, since only they see a texture
LEAST_SHARE = 0.1  # with less, those trees would change too little to be worth their time
LEVEL_SHARE = 1.5  # the power of a fully trusted level rule, which outvotes all trees
# Filters spread a strong texture over a weak neighbour, and strokes seldom lie near enough to an
# outline to show that. A label pays this much for each doubling of its amplitude, up to one,
# unless the level rule places the outlines.
SPREAD_COST = 0.8
# The automatic weight on pixels is WEIGHT times this power of that on cells. It can be lower than
# theirs, since the regions on cells have been smoothed already.
WEIGHT, WEIGHT_POWER = 1.5, 0.6
# On another image, the level rule loses its trust as `LevelRule.share_between` rises from the first
# of these to the second. That is lenient, since the teaching images have borne the rule out.
OTHER_LEVELS = (0.25, 0.4)
# This share of a plane's even pixels must lie near a level, for it to be taken as it is. It is over
# two thirds, since another gain can put two of three levels near the wrong ones.
MOST_NEAR = 0.7
NEVER = 1e30  # beyond any level, and finite so that it can be saved
_ROWS_AT_ONCE = 150  # the features of a whole band would be the peak of a stroke's memory
_SHARP_DOUBT = 0.02  # as `regions.DOUBT`; it is lower, so that a thin line can pay for its outline


class LevelRule(NamedTuple):
    """Each label's median brightness and colour, and the noise that they share.

    It puts an outline midway between two levels. Trees put it anywhere between the strokes.
    """

    levels: Floats  # (class, channel)
    covariance: Floats  # (channel, channel)
    # A step from dark to bright passes through the levels between, but has no such label. So a
    # class is ruled out where the greys nearby reach below its first and above its second value.
    rims: Floats

    def moved(self, factor: Floats, shift: Floats) -> "LevelRule":
        """The same rule for channels that are `factor` times these, plus `shift`."""
        covariance = self.covariance * np.outer(factor, factor)
        rims = (self.rims * factor[0] + shift[0]).clip(-NEVER, NEVER)
        return LevelRule(self.levels * factor + shift, covariance, rims)

    def squared_distances(self, channels: Floats) -> Floats:
        """From (channel, pixel) values to each level, as (class, pixel)."""
        whiten = whitening(self.covariance)
        steps = whiten @ channels - (self.levels @ whiten.T)[:, :, None]
        return np.asarray(np.square(steps).sum(axis=1))

    def share_between(self, channels: Floats) -> float:
        """The share of pixels that are over half as far from the nearest level as from the next."""
        nearest, second = np.sort(self.squared_distances(channels), axis=0)[:2]
        return float(np.mean(nearest > second / 4))

    def costs(self, features: Floats) -> Floats:
        """The cost of each class, for the (feature, ...) features of pixels."""
        lowest, highest, channels = split_levels(features, len(self.covariance))
        whiten = whitening(self.covariance)
        odds = np.array(list(closeness(project(whiten, channels), self.levels @ whiten.T)))
        for own, (low, high) in zip(odds, self.rims.tolist(), strict=True):
            own[(lowest < low) & (highest > high)] = -NEVER
        odds = np.exp(np.maximum(odds - odds.max(axis=0), -30))
        return np.asarray(-LEVEL_SHARE * np.log(odds / odds.sum(axis=0) + _SHARP_DOUBT))


class LabelledPixels(NamedTuple):
    """The training set. Models keep it, so that corrections can add to it."""

    features: Floats  # (normalisation, pixel, feature)
    labels: Labels
    weights: Floats


@dataclass(frozen=True, eq=False)
class PixelVoter:
    forests: tuple[Forest, ...]  # one for each normalisation
    rules: tuple[LevelRule, ...]  # likewise; there are none if brightness may not be used
    amplitudes: Floats  # the log₂ amplitude of each class
    examples: LabelledPixels
    share: float  # of the forest, against the votes on cells
    level_skill: float  # from 0 to 1: how far the teaching images bear out the level rule
    # `level_skill`, lowered if the plane that this was matched to has other levels than the rule's.
    level_trust: float
    weight: float  # of total variation on cells, at the automatic λ

    @property
    def has_a_say(self) -> bool:
        return self.share >= LEAST_SHARE or self.level_trust > 0

    def at_weight(self, weight: float) -> Self:
        """This for another weight on cells. A lower one asks for detail, which only pixels have."""
        lowered = max(1 - weight / self.weight, 0)
        return replace(self, share=self.share + lowered * (MOST_SHARE - self.share))

    def in_units(self, number: int, factor: Floats, shift: Floats) -> Self:
        """The voters of one normalisation, for features that `factor` and `shift` lead to it."""
        factor, shift = 1 / factor, -shift / factor
        rules = []
        if self.rules:
            last = -len(self.rules[number].covariance)
            rules.append(self.rules[number].moved(factor[last:], shift[last:]))
        forest = self.forests[number].moved(factor, shift)
        return replace(self, forests=(forest,), rules=tuple(rules))

    def trust_levels_on(self, appearance: Appearance) -> float:
        """The `level_trust` for a plane, in whose units this must be."""
        if not self.level_skill:
            return 0.0
        levels, is_even = sample_levels(appearance)
        between = self.rules[0].share_between(levels[:, is_even])
        return self.level_skill * float(np.interp(between, OTHER_LEVELS, (1, 0)))

    def has_levels_of(self, appearance: Appearance) -> bool:
        """Whether levels tell the labels apart, and a plane in these units shows just those.

        Such a plane needs no normalising. Its own spread would even mislead, since that changes
        with the fractions of the labels.
        """
        if self.level_skill < 0.5:
            return False
        rule, (levels, is_even) = self.rules[0], sample_levels(appearance)
        least_step = np.sort(rule.squared_distances(rule.levels.T), axis=0)[1].min()
        nearest = rule.squared_distances(levels[:, is_even]).min(axis=0)
        return bool(np.mean(nearest < NEAR_LEVEL**2 * least_step) > MOST_NEAR)

    def costs(
        self, appearance: Appearance, rows: slice, on_cells: Floats, wanted: Mask | None = None
    ) -> Floats:
        """The cost of each class on these rows of a plane, in whose units this must be.

        `on_cells` has the probabilities that the cells give to the same pixels. Given the `wanted`
        pixels, it and the costs are (class, pixel) for those alone.
        """
        if wanted is None and (height := rows.stop - rows.start) > _ROWS_AT_ONCE:
            upper, lower = np.split(on_cells, [height // 2], axis=1)
            middle = rows.start + height // 2
            halves = (slice(rows.start, middle), upper), (slice(middle, rows.stop), lower)
            return np.concatenate([self.costs(appearance, *half) for half in halves], axis=1)
        features = pixel_features(appearance, rows, wanted)
        costs: Floats = (self.share - 1) * np.log(on_cells + DOUBT)
        costs -= self.share * np.log(self.forests[0].vote(features) + _SHARP_DOUBT)
        weaker = np.clip(self.amplitudes - self.amplitudes.max(), -1, 0)
        for own, amplitude in zip(costs, weaker.tolist(), strict=True):
            own += SPREAD_COST * (1 - self.level_trust) * amplitude
        if self.level_trust:
            costs += self.level_trust * self.rules[0].costs(features)
        return costs


def weight_on_pixels(weight: float) -> float:
    """The automatic weight of total variation on pixels, given that on cells."""
    return float(WEIGHT * weight**WEIGHT_POWER)
