"""Regions that were taught by strokes: trees, and beside them the textures that were found."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from fractalseg.arrays import Array, Floats, Labels
from fractalseg.errors import InputError
from fractalseg.features.appearance import Appearance, Scaling, counts
from fractalseg.features.plane_features import PlaneFeatures
from fractalseg.features.sets import FeatureSet
from fractalseg.io.schema.format_2 import StoredFeatures, StoredTaught, StoredTextureVoter
from fractalseg.models import views
from fractalseg.models.forest import checked_array
from fractalseg.models.found import FoundTextures
from fractalseg.models.jury import Jury
from fractalseg.models.protocol import Request, Scores
from fractalseg.models.regions import draw_regions
from fractalseg.models.revision import partitioned, revised
from fractalseg.models.views import VIEWS, Example

MOST_TRUST = 0.7  # in the texture voter; the jury can still overrule it where it is of one mind
STRANGE = 2.1  # images of one series measure 1.1 to 2, and other specimens mostly more


class TextureVoter(NamedTuple):
    """Textures that were fitted on every pixel, and so see fainter differences than trees do."""

    textures: FoundTextures
    labels: tuple[int, ...]

    def regions(self, request: Request) -> Labels:
        own = request._replace(labels=self.labels)
        return draw_regions(self.textures.scores(own), own)


@dataclass(frozen=True, eq=False)
class TaughtRegions:
    features: tuple[FeatureSet, ...]
    juries: tuple[Jury, ...]  # for each view
    examples: Mapping[str, Example]  # by the digest of their plane
    scalings: Floats  # of the plane that this was taught on or matched to, under each view
    weights: Floats  # of the views, on that plane
    contrast: float
    smoothing: float = 0.0  # the weight of total variation at λ = 1
    voter: TextureVoter | None = None
    trust: float = 0.0  # the share of the voter in the blend
    is_stranger: bool = False
    # Only models that were corrected in format 2 have these. Their trees vote for further classes,
    # each of which counts for one of the labels. The two counts are unused, but part of a digest.
    aliases: tuple[int, ...] = ()
    stroke_counts: tuple[float, float] = (0.0, 0.0)

    def matched_to(self, features: PlaneFeatures) -> Self:
        if list(self.examples) == [features.digest] and self.contrast == features.plane.contrast:
            return self
        appearance = features.appearance(self.features)
        scalings = views.scalings_of(appearance, Scaling(*self.scalings[0]))
        strangeness = views.strangeness(appearance, scalings, list(self.examples.values()))
        voter = self.voter
        if voter is not None and self.trust:
            voter = voter._replace(textures=voter.textures.matched_to(features))
        return replace(
            self,
            scalings=scalings,
            weights=views.weights_from(strangeness),
            contrast=features.plane.contrast,
            voter=voter,
            is_stranger=bool(strangeness[:2].min() > STRANGE),  # the third view makes all alike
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
        moves = views.to_views(appearance.units, self.scalings)
        votes: Floats = np.zeros(1, np.float32)
        for jury, weight, (factor, shift) in zip(self.juries, self.weights, moves, strict=True):
            if weight:
                own = jury.moved(1 / factor, -shift / factor).vote(appearance)
                votes = votes + np.float32(weight) * own
        count = len(votes) - len(self.aliases)
        for index, vote in zip(self.aliases, votes[count:], strict=True):
            votes[index] += vote
        return votes[:count]

    def stored(self) -> StoredTaught:
        arrays: dict[str, Array] = {"scalings": self.scalings, "weights": self.weights}
        for view, jury in enumerate(self.juries):
            arrays |= jury.arrays(f"view{view}")
        for number, example in enumerate(self.examples.values()):
            arrays |= example.arrays(f"example{number}")
        voter = self.voter
        return StoredTaught(
            features=tuple(StoredFeatures(**vars(features)) for features in self.features),
            smoothing=self.smoothing,
            contrast=self.contrast,
            aliases=self.aliases,
            voter=None
            if voter is None
            else StoredTextureVoter(labels=voter.labels, textures=voter.textures.stored()),
            trust=self.trust,
            support=self.stroke_counts[0],
            dissent=self.stroke_counts[1],
            examples=tuple(self.examples),
            arrays_digest=_digest(arrays),
            arrays=arrays,
        )

    @classmethod
    def restored(
        cls, stored: StoredTaught, labels: tuple[int, ...], octaves: tuple[int, int]
    ) -> Self:
        sets = tuple(FeatureSet(**features.model_dump()) for features in stored.features)
        for features in sets:
            if not features.is_appearance:
                raise features.unknown()
        arrays, widths = stored.arrays, counts(sets)
        if list(labels) != sorted(set(labels)) or max(stored.aliases, default=0) >= len(labels):
            raise InputError("its labels do not match its classes")
        n_votes = len(labels) + len(stored.aliases)
        juries = tuple(
            Jury.restored(arrays, f"view{view}", widths, len(labels), n_votes)
            for view in range(len(VIEWS))
        )
        examples = {
            digest: Example.restored(arrays, f"example{number}", widths, labels)
            for number, digest in enumerate(stored.examples)
        }
        scalings = checked_array(arrays, "scalings", np.float64, len(VIEWS), 2, widths[1])
        weights = checked_array(arrays, "weights", np.float64, len(VIEWS))
        if _digest(arrays) != stored.arrays_digest or scalings[:, 1].min() <= 0:
            raise InputError("its arrays are not the ones that it was saved with")
        voter = None
        if stored.voter is not None:
            textures = FoundTextures.restored(stored.voter.textures, stored.voter.labels, octaves)
            voter = TextureVoter(textures, stored.voter.labels)
            if not set(voter.labels) <= set(labels):
                raise InputError("its textures do not match its labels")
        return cls(
            sets,
            juries,
            examples,
            scalings,
            weights,
            stored.contrast,
            stored.smoothing,
            voter,
            stored.trust,
            aliases=stored.aliases,
            stroke_counts=(stored.support, stored.dissent),
        )


def _digest(arrays: Mapping[str, Array]) -> str:
    digest = hashlib.sha256()
    for name in sorted(arrays):
        digest.update(name.encode() + arrays[name].tobytes())
    return digest.hexdigest()[:16]
