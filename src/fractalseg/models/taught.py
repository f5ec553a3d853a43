"""The classifier that strokes teach.

An ensemble of trees votes on each cell, and with `pretrained` a network does too. The votes are
partitioned under total variation. Where the strokes showed that it helps, the regions of another
classifier are blended in: the textures of one click, started from the strokes. The voters on single
pixels then join in, and a second partition places the outlines.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from fractalseg.arrays import Floats, Labels
from fractalseg.compute.filters import bin_mean, blur
from fractalseg.features.appearance import Appearance, Scaling
from fractalseg.features.descriptors import FINE_CELL
from fractalseg.features.pixels import unit_features
from fractalseg.features.plane_features import PlaneFeatures
from fractalseg.features.sets import FeatureSet
from fractalseg.models import normalisation
from fractalseg.models.forest import Ensemble
from fractalseg.models.found import FoundTextures
from fractalseg.models.gaussians import highest, nearest
from fractalseg.models.network_voter import NetworkVoter
from fractalseg.models.normalisation import Example
from fractalseg.models.pixel_regions import beliefs_of, draw_in_bands, on_pixels
from fractalseg.models.pixel_voter import PixelVoter, weight_on_pixels
from fractalseg.models.protocol import Request, Scores
from fractalseg.models.regions import certainty_of, draw_regions, hold_strokes, partitioned, revised
from fractalseg.solvers.partition import partition

MOST_TRUST = 0.7  # the texture voter's highest share; a unanimous ensemble can still overrule it
# A plane is an outlier if its distance from the examples, divided by the square of
# `_relative_lead`, exceeds this. Both are 1 on the examples. `benchmarks/brush.py travelling`
# checks the value.
OUTLIER_SCORE = 4
# The share of the regions on cells in what the cells tell the pixels; the rest is their votes. It
# rises with the trust in the texture voter, which the votes leave out.
REGIONS_SHARE = 0.3


class TextureVoter(NamedTuple):
    """Textures that were fitted on every pixel, with the label of each.

    Trees learn only from the cells under the strokes, so they miss the faintest differences.
    """

    textures: FoundTextures
    labels: tuple[int, ...]

    def regions(self, request: Request) -> Labels:
        own = request._replace(labels=self.labels)
        return draw_regions(self.textures.scores(own), own)


@dataclass(frozen=True, eq=False)
class TaughtRegions:
    """A `Classifier` whose classes are the labels of the strokes, in rising order."""

    features: tuple[FeatureSet, ...]
    ensembles: tuple[Ensemble, ...]  # one for each normalisation
    examples: Mapping[str, Example]  # the training set, by the digest of each taught plane
    # The next three describe the plane that this was taught on, or has been matched to.
    scalings: Floats  # its units, as `normalisation.scalings_of` gives them
    weights: Floats  # of the ensembles
    contrast: float
    smoothing: float = 0.0  # the weight of total variation at λ = 1
    voter: TextureVoter | None = None
    trust: float = 0.0  # the share of the voter's regions when they are blended with the votes
    network: NetworkVoter | None = None
    pixels: PixelVoter | None = None  # models of formats 2 and 3 have none
    is_outlier: bool = False
    # Without voters on pixels: the result of `taught_levels`, if the matched plane has those.
    levels: Floats | None = None
    keeps_levels: bool = True  # whether to look for them; models of format 2 do not
    # Only models that were corrected in format 2 have these. Their trees vote for further classes,
    # each of which counts for one of the labels. The two counts are unused, but part of a digest.
    aliases: tuple[int, ...] = ()
    stroke_counts: tuple[float, float] = (0.0, 0.0)

    def matched_to(self, features: PlaneFeatures) -> Self:
        if list(self.examples) == [features.digest] and self.contrast == features.plane.contrast:
            return self
        appearance = features.appearance(self.features)
        scalings = normalisation.scalings_of(appearance, Scaling(*self.scalings[0]))
        examples = list(self.examples.values())
        levels, is_as_taught = None, False
        if self.pixels is not None:
            is_as_taught = self._pixel_voter(appearance, scalings, 0).has_levels_of(appearance)
        elif self.keeps_levels:
            levels = normalisation.taught_levels(appearance, scalings, examples)
        if is_as_taught or levels is not None:
            weights, is_outlier = np.eye(len(self.ensembles))[0], False
        else:
            distances = normalisation.distances_to_examples(appearance, scalings, examples)
            weights = normalisation.weights_from(distances)
            # Under the last normalisation all images are alike, so its distance says nothing.
            lead = self._relative_lead(appearance, scalings, weights)
            is_outlier = bool(distances[:-1].min() > OUTLIER_SCORE * lead**2)
        voter = self.voter
        if voter is not None and self.trust:
            voter = voter._replace(textures=voter.textures.matched_to(features))
        matched = replace(
            self,
            scalings=scalings,
            weights=weights,
            contrast=features.plane.contrast,
            voter=voter,
            network=self.network and replace(self.network, grey_range=features.grey_range),
            is_outlier=is_outlier,
            levels=levels,
        )
        if self.pixels is None:
            return matched
        trust = matched.pixel_voter_for(appearance).trust_levels_on(appearance)
        return replace(matched, pixels=replace(self.pixels, level_trust=trust))

    def pixel_voter_for(self, appearance: Appearance) -> PixelVoter:
        """The voters on pixels, in the units of the matched plane or of one of its tiles."""
        return self._pixel_voter(appearance, self.scalings, int(self.weights[0] < 0.5))

    def _pixel_voter(self, appearance: Appearance, scalings: Floats, number: int) -> PixelVoter:
        assert self.pixels is not None
        move = normalisation.to_normalised(appearance.units, scalings)[number]
        return self.pixels.in_units(number, *move[:, unit_features(appearance)])

    def evidence(self, features: PlaneFeatures) -> tuple[Floats, ...]:
        votes = self.votes(features)
        return (votes, *(() if self.voter is None else self.voter.textures.evidence(features)))

    def scores(self, request: Request) -> Scores:
        appearance = request.features.appearance(self.features)
        votes = request.pooled.evidence[0] if request.pooled else self.votes(request.features)
        scores = self._scores_on_cells(votes, request)
        if self.pixels is None:
            return scores
        weight = self.smoothing * request.lam
        voter = self.pixel_voter_for(appearance).at_weight(weight)
        if not voter.has_a_say:
            return scores
        regions = draw_regions(scores, request)
        held = np.stack([bin_mean(regions == label, FINE_CELL) for label in request.labels])
        share = REGIONS_SHARE + (1 - REGIONS_SHARE) * self.trust
        on_cells = votes + np.float32(share) * (blur(held, 0.9) - votes)
        edges = appearance.pixel_edges
        pixel_weight = weight_on_pixels(voter.weight) * weight / voter.weight

        def draw(rows: slice) -> tuple[Labels, Floats]:
            costs = voter.costs(appearance, rows, on_pixels(on_cells, rows, edges.shape[1]))
            beliefs = beliefs_of(costs)
            if request.strokes is not None:
                hold_strokes(costs, request.strokes[rows], request.labels)
            classes = highest(partition(costs, pixel_weight, edges[rows]))
            return classes, certainty_of(beliefs, classes, 1)

        classes, certainty = draw_in_bands(draw, edges.shape)
        return Scores.of_classes(classes, len(votes), certainty)

    def _scores_on_cells(self, votes: Floats, request: Request) -> Scores:
        appearance = request.features.appearance(self.features)
        weight = self.smoothing * request.lam
        if self.voter is None or not self.trust or self.levels is not None:
            return partitioned(votes, appearance.edges, weight, request)
        if request.pooled is not None:
            textures = request.pooled.evidence[1:]
            request = request._replace(pooled=request.pooled._replace(evidence=textures))
        regions = self.voter.regions(request)
        return revised(votes, appearance.edges, weight, request, regions, self.trust)

    def votes(self, features: PlaneFeatures) -> Floats:
        """The probability of each class, as (class, row, column) on fine cells."""
        appearance = features.appearance(self.features)
        moves = normalisation.to_normalised(appearance.units, self.scalings)
        votes: Floats = np.zeros(1, np.float32)
        for ensemble, weight, (factor, shift) in zip(
            self.ensembles, self.weights, moves, strict=True
        ):
            if weight:
                own = ensemble.moved(1 / factor, -shift / factor).vote(appearance)
                votes = votes + np.float32(weight) * own
        count = len(votes) - len(self.aliases)
        for index, vote in zip(self.aliases, votes[count:], strict=True):
            votes[index] += vote
        votes = votes[:count]
        if self.levels is not None and len(self.levels) == count:
            # Most trees see texture, which is the same in all labels here, and would blur the vote.
            closest = nearest(appearance.fine[appearance.levels], self.levels)
            return np.asarray((votes + (closest == np.arange(count)[:, None, None])) / 2)
        return votes if self.network is None else self.network.blended_with(votes, features)

    def _relative_lead(self, appearance: Appearance, scalings: Floats, weights: Floats) -> float:
        """The mean lead of the best class on a plane, as a share of that on the taught planes."""
        cells, moves = (
            appearance.sample(seed=1),
            normalisation.to_normalised(appearance.units, scalings),
        )
        here = there = np.zeros(1)
        for number in np.flatnonzero(weights).tolist():
            known = [one.normalised(one.plane_sample, number) for one in self.examples.values()]
            forest, (factor, shift) = self.ensembles[number].wide, moves[number]
            here = here + weights[number] * forest.vote(
                (cells * factor + shift).clip(-1e30, 1e30).T
            )
            there = there + weights[number] * forest.vote(np.concatenate(known).T)
        leads = [np.diff(np.sort(votes, axis=0)[-2:], axis=0).mean() for votes in (here, there)]
        return float(leads[0] / (leads[1] + 1e-6))
