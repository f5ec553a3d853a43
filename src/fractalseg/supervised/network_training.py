"""Train the pretrained voter on the tokens under the strokes, and test it on held-out strokes."""

from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg
from skimage.measure import label as connected_parts

from fractalseg.arrays import Array, Floats, Labels
from fractalseg.compute.filters import centres
from fractalseg.features.descriptors import WIDE_CELL
from fractalseg.features.plane_features import PlaneFeatures
from fractalseg.features.pretrained.network import PATCH
from fractalseg.models.network_voter import Embedding, LabelledTokens, NetworkVoter, kernel

RIDGE = 0.3  # for weights whose mean is 1
MOST_TOKENS = 400  # of one label on one plane
MOST_FITTED = 2400  # tokens in all; the time of the fit grows with the cube of their number
FULL_SHARE = 0.5
# Two values of `_skill`. Up to the first the voter gets a share of 0, and from the second it gets
# FULL_SHARE.
SKILL = (0, 0.3)


class _Plane(NamedTuple):
    tokens: LabelledTokens  # with all their 768 numbers
    strokes: Array  # for each token, the number of its stroke
    sample: Floats  # tokens from all over the plane


class TokenSet:
    """The labelled tokens of each plane, after those of a voter that is `known` already."""

    def __init__(self, known: NetworkVoter | None = None) -> None:
        self._known = known
        self._planes: list[_Plane] = []
        self._checksum, self._grey_range = known.checksum if known else None, (0.0, 1.0)

    def add(
        self,
        features: PlaneFeatures,
        whole: PlaneFeatures,
        labelled: tuple[Array, Labels, Floats],
    ) -> Generator[None, None, None]:
        """Add a plane or a tile of the plane `whole`. Yields while the network runs.

        `labelled` has the wide cells to learn from, their labels and their weights.
        """
        self._grey_range = whole.grey_range
        tokens, _ = features.tokens(self._grey_range, self._checksum)
        self._checksum = tokens.checksum
        yield from tokens.computing()
        kept = _thinned(labelled[1], MOST_TOKENS)
        cells, labels, weights = labelled[0][kept], labelled[1][kept], labelled[2][kept]
        shape = tuple(-(-side // WIDE_CELL) for side in features.plane.shape)
        points = tokens.at(*(WIDE_CELL * (at + 0.5) - 0.5 for at in np.unravel_index(cells, shape)))
        drawn = np.zeros(shape, int)
        drawn.flat[labelled[0]] = labelled[1]
        # Cells of one label that touch are one stroke. Strokes are numbered across the planes.
        numbers = connected_parts(drawn).flat[cells] + max(
            (plane.strokes.max() for plane in self._planes), default=0
        )
        sample = tokens.sample(centres(features.plane.valid, PATCH))
        self._planes.append(_Plane(LabelledTokens(points, labels, weights), numbers, sample))

    def trained(self, labels: Sequence[int], share: float | None = None) -> NetworkVoter:
        """A voter for the rising `labels`. Without a `share`, the strokes decide it."""
        known = self._known
        embedding = (
            known.embedding
            if known
            else Embedding.fitted_on([plane.sample for plane in self._planes])
        )
        parts = [
            plane.tokens._replace(points=embedding.of(plane.tokens.points))
            for plane in self._planes
        ]
        points, drawn, weights = map(
            np.concatenate, zip(*parts, *[known.examples] if known else [], strict=True)
        )
        kept = _thinned(drawn, MOST_FITTED // len(labels))
        examples = LabelledTokens(
            points[kept], drawn[kept].astype(np.uint32), weights[kept].astype(np.float32)
        )
        members = examples.labels[:, None] == np.array(labels)
        # Each label weighs the same in all, however many strokes it has.
        balanced = examples.weights / (members @ (examples.weights @ members))
        gram = kernel(examples.points, examples.points).astype(float)
        gram[np.diag_indices_from(gram)] += RIDGE * balanced.mean() / balanced
        factors = linalg.cho_factor(gram, overwrite_a=True, check_finite=False)
        coefficients = linalg.cho_solve(factors, members.astype(float))
        if share is None:
            numbers = np.concatenate([plane.strokes for plane in self._planes])[kept]
            skill = _skill(
                linalg.cho_solve(factors, np.eye(len(gram))), coefficients, members, numbers
            )
            share = FULL_SHARE * float(np.interp(skill, SKILL, (0, 1)))
        assert self._checksum is not None
        return NetworkVoter(
            self._checksum,
            embedding,
            examples,
            coefficients.astype(np.float32),
            share,
            self._grey_range,
        )


def _skill(inverse: Floats, coefficients: Floats, members: Array, strokes: Array) -> float:
    """How well each stroke is labelled from the others alone: 0 for chance, 1 for all right.

    Neighbouring tokens are nearly equal, so whole strokes are held out. Ridge regression gives
    their held-out errors from the `inverse` of its matrix, with no new fit.
    """
    classes, rights = members.argmax(axis=1), [list[float]() for _ in members.T]
    for number in np.unique(strokes):
        own = np.flatnonzero(strokes == number)
        if len(own) < members[:, classes[own[0]]].sum():  # its label has another stroke
            held_out = members[own] - np.linalg.solve(inverse[np.ix_(own, own)], coefficients[own])
            rights[classes[own[0]]].append(np.mean(held_out.argmax(axis=1) == classes[own]))
    if not any(rights):
        return 1.0  # no label has a second stroke, so none can be held out
    chance = 1 / len(rights)
    return float((np.mean([np.mean(right) for right in rights if right]) - chance) / (1 - chance))


def _thinned(labels: Labels, most: int) -> Array:
    """The indices of at most `most` of each label, evenly spread."""
    owns = (np.flatnonzero(labels == label) for label in np.unique(labels))
    return np.concatenate(
        [own[np.linspace(0, len(own) - 1, min(most, len(own))).astype(int)] for own in owns]
    )
