"""The classifier that strokes teach.

An ensemble of trees votes on each cell, and with `pretrained` a network does too. The votes are
partitioned under total variation. Where the strokes showed that it helps, the regions of another
classifier are blended in: the textures of one click, started from the strokes.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from fractalseg.arrays import Floats, Labels
from fractalseg.features.appearance import Appearance, Scaling
from fractalseg.features.plane_features import PlaneFeatures
from fractalseg.features.sets import FeatureSet
from fractalseg.models import normalisation
from fractalseg.models.forest import Ensemble
from fractalseg.models.found import FoundTextures
from fractalseg.models.gaussians import nearest
from fractalseg.models.network_voter import NetworkVoter
from fractalseg.models.normalisation import Example
from fractalseg.models.protocol import Request, Scores
from fractalseg.models.regions import draw_regions, partitioned, revised

MOST_TRUST = 0.7  # the texture voter's highest share; a unanimous ensemble can still overrule it
# A plane is an outlier if its distance from the examples, divided by the square of `_decidedness`,
# exceeds this. Both are 1 on the examples. `benchmarks/brush.py travelling` checks the value.
OUTLIER_SCORE = 4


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
    is_outlier: bool = False
    # The result of `taught_levels`, if this was matched to a plane that has those levels.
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
        levels = (
            normalisation.taught_levels(appearance, scalings, examples)
            if self.keeps_levels
            else None
        )
        if levels is not None:
            weights, is_outlier = np.eye(len(self.ensembles))[0], False
        else:
            distances = normalisation.distances_to_examples(appearance, scalings, examples)
            weights = normalisation.weights_from(distances)
            # Under the last normalisation all images are alike, so its distance says nothing.
            decided = self._decidedness(appearance, scalings, weights)
            is_outlier = bool(distances[:-1].min() > OUTLIER_SCORE * decided**2)
        voter = self.voter
        if voter is not None and self.trust:
            voter = voter._replace(textures=voter.textures.matched_to(features))
        return replace(
            self,
            scalings=scalings,
            weights=weights,
            contrast=features.plane.contrast,
            voter=voter,
            network=self.network and replace(self.network, grey_range=features.grey_range),
            is_outlier=is_outlier,
            levels=levels,
        )

    def evidence(self, features: PlaneFeatures) -> tuple[Floats, ...]:
        votes = self.votes(features)
        return (votes, *(() if self.voter is None else self.voter.textures.evidence(features)))

    def scores(self, request: Request) -> Scores:
        appearance = request.features.appearance(self.features)
        votes, *textures = (
            request.pooled.evidence if request.pooled else [self.votes(request.features)]
        )
        weight = self.smoothing * request.lam
        if self.voter is None or not self.trust or self.levels is not None:
            return partitioned(votes, appearance.edges, weight, request)
        if request.pooled is not None:
            request = request._replace(pooled=request.pooled._replace(evidence=tuple(textures)))
        return revised(
            votes,
            appearance.edges,
            weight,
            request,
            self.voter.regions(request),
            belief=1.0,
            share=1 - self.trust,
            outline_cost=1.05 - self.trust,
        )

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

    def _decidedness(self, appearance: Appearance, scalings: Floats, weights: Floats) -> float:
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
