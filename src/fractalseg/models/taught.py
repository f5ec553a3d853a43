"""The classifier that strokes teach.

An ensemble of trees votes on each cell, and the votes are partitioned under total variation. Where
the strokes showed that it helps, the regions of a second classifier are blended in: the textures of
one click, started from the strokes.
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
from fractalseg.models.normalisation import Example
from fractalseg.models.protocol import Request, Scores
from fractalseg.models.regions import draw_regions, partitioned, revised

MOST_TRUST = 0.7  # in the texture voter; a unanimous ensemble can still overrule it
OUTLIER_DISTANCE = 2.1  # images of one series measure 1.1 to 2, and other specimens mostly more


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
    is_outlier: bool = False
    # Only models that were corrected in format 2 have these. Their trees vote for further classes,
    # each of which counts for one of the labels. The two counts are unused, but part of a digest.
    aliases: tuple[int, ...] = ()
    stroke_counts: tuple[float, float] = (0.0, 0.0)

    def matched_to(self, features: PlaneFeatures) -> Self:
        if list(self.examples) == [features.digest] and self.contrast == features.plane.contrast:
            return self
        appearance = features.appearance(self.features)
        scalings = normalisation.scalings_of(appearance, Scaling(*self.scalings[0]))
        distances = normalisation.distances_to_examples(
            appearance, scalings, list(self.examples.values())
        )
        voter = self.voter
        if voter is not None and self.trust:
            voter = voter._replace(textures=voter.textures.matched_to(features))
        return replace(
            self,
            scalings=scalings,
            weights=normalisation.weights_from(distances),
            contrast=features.plane.contrast,
            voter=voter,
            is_outlier=bool(
                distances[:2].min() > OUTLIER_DISTANCE
            ),  # under the third, all images are alike
        )

    def evidence(self, features: PlaneFeatures) -> tuple[Floats, ...]:
        votes = self.votes(features.appearance(self.features))
        return (votes, *(() if self.voter is None else self.voter.textures.evidence(features)))

    def scores(self, request: Request) -> Scores:
        appearance = request.features.appearance(self.features)
        votes, *textures = request.pooled.evidence if request.pooled else [self.votes(appearance)]
        weight = self.smoothing * request.lam
        if self.voter is None or not self.trust:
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

    def votes(self, appearance: Appearance) -> Floats:
        """The probability of each class, as (class, row, column) on fine cells."""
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
        return votes[:count]
