"""The pretrained network as one more voter: kernel ridge regression on its tokens.

Trees split on one feature at a time, which suits the descriptors but not tokens, whose meaning is
spread over all their numbers. The vote that counts is a geometric mean of the two.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fractalseg.arrays import Array, Floats, Labels
from fractalseg.features.descriptors import FINE_CELL
from fractalseg.features.plane_features import PlaneFeatures
from fractalseg.features.pretrained.tokens import between

COMPONENTS = 64  # more gain nothing, and each makes a stroke slower
SHARPNESS = 10  # the fit is about 1 for a token's own label, and this turns it into log-odds
_FLOOR = 0.02  # added to both votes, so that neither has a veto
_BAND = 2048  # tokens that are scored at a time, which bounds the memory


class Embedding(NamedTuple):
    """Standardises tokens, scales each to length 1, and keeps their main components."""

    centre: Floats  # (768,)
    scale: Floats  # (768,)
    components: Floats  # (component, 768)

    @classmethod
    def fitted_on(cls, samples: Sequence[Floats]) -> "Embedding":
        """The embedding for the planes that these (token, 768) samples come from."""
        from sklearn.utils.extmath import randomized_svd  # it takes a second to import

        tokens = np.concatenate(samples, dtype=np.float32)
        centre, scale = tokens.mean(axis=0), tokens.std(axis=0) + np.float32(1e-3)
        standard = (tokens - centre) / scale
        standard /= np.linalg.norm(standard, axis=1, keepdims=True).clip(1e-6)
        components = randomized_svd(
            standard, min(COMPONENTS, len(tokens)), n_iter=2, random_state=0
        )[2]
        return cls(centre, scale, np.ascontiguousarray(components, np.float32))

    def of(self, tokens: Floats) -> Floats:
        """From (token, 768) to (token, component)."""
        standard = (tokens.astype(np.float32) - self.centre) / self.scale
        lengths = np.linalg.norm(standard, axis=1, keepdims=True).clip(1e-6)
        return np.asarray(standard @ self.components.T / lengths)


class LabelledTokens(NamedTuple):
    """The voter's training set. Models keep it, so that corrections can add to it."""

    points: Floats  # (token, component)
    labels: Labels
    weights: Floats


@dataclass(frozen=True, eq=False)
class NetworkVoter:
    checksum: str  # of the network's weights
    embedding: Embedding
    examples: LabelledTokens
    coefficients: Floats  # (token, class)
    # Its exponent in the geometric mean. It is a half, or less if the voter labels held-out strokes
    # badly.
    share: float
    # The values that the network sees as black and as white, on the plane that this was taught on
    # or has been matched to. All the tiles of a plane share them.
    grey_range: tuple[float, float]

    def blended_with(self, votes: Floats, features: PlaneFeatures) -> Floats:
        """The weighted geometric mean of `votes` and the network's own, scaled to sum to 1.

        `votes` are the trees' probabilities, as (class, row, column) on fine cells.
        """
        if not self.share:
            return votes
        odds: Floats = self.share * np.log(self._votes(features, votes.shape[1:]) + _FLOOR)
        odds += (1 - self.share) * np.log(votes + np.float32(_FLOOR))
        np.exp(odds, out=odds)
        odds /= odds.sum(axis=0)
        return odds

    def _votes(self, features: PlaneFeatures, shape: tuple[int, ...]) -> Floats:
        tokens, origin = features.tokens(self.grey_range, self.checksum)
        (top, bottom, down), (left, right, across) = (
            between(start + FINE_CELL * (np.arange(count) + 0.5) - 0.5, size)
            for start, count, size in zip(origin, shape, tokens.shape, strict=True)
        )
        grid = tokens.grid[top[0] : bottom[-1] + 1, left[0] : right[-1] + 1]
        bands = np.array_split(grid, -(-grid.shape[0] * grid.shape[1] // _BAND))
        fit = np.concatenate([self._fit(band.reshape(-1, grid.shape[2])) for band in bands])
        odds = SHARPNESS * fit.T.reshape(-1, *grid.shape[:2])
        odds = _interpolated(odds, left - left[0], right - left[0], across, axis=2)
        odds = _interpolated(odds, top - top[0], bottom - top[0], down[:, None], axis=1)
        np.exp(odds - odds.max(axis=0), out=odds)
        odds /= odds.sum(axis=0)
        return odds

    def _fit(self, tokens: Floats) -> Floats:
        return kernel(self.embedding.of(tokens), self.examples.points) @ self.coefficients


def kernel(points: Floats, others: Floats) -> Floats:
    """exp(cos − 1) between each of the embedded `points` and each of the `others`."""
    products: Floats = points @ others.T
    products -= 1
    return np.exp(products, out=products)


def _interpolated(values: Floats, first: Array, second: Array, share: Floats, axis: int) -> Floats:
    return np.asarray(values.take(first, axis) * (1 - share) + values.take(second, axis) * share)
