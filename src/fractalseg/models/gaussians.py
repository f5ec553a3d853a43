"""Classes that differ in their mean features, and share their noise."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fractalseg.arrays import Floats, Labels
from fractalseg.compute.matrices import project, whitening
from fractalseg.features.cells import Cells
from fractalseg.solvers.minimising import denoise

# How far a drawn cell is moved towards its class's mean. 1 would put it on the mean, and 2 puts it
# as far beyond.
STROKE_PULL = 2


@dataclass(frozen=True, eq=False)
class Gaussians:
    """Gaussian classes with one covariance, in the space of a cell's features."""

    means: Floats  # (class, feature)
    covariance: Floats  # (feature, feature)
    bias: Floats  # added to each class's score, in units of half the squared distance

    @cached_property
    def directions(self) -> Floats:
        """The few directions that separate the means, scaled to unit noise."""
        whiten = whitening(self.covariance)
        spread = (self.means - self.means.mean(axis=0)) @ whiten.T
        kept = np.linalg.svd(spread, full_matrices=False)[2][: max(len(self.means) - 1, 1)]
        return np.asarray(kept @ whiten)

    @cached_property
    def centres(self) -> Floats:
        """The means along `directions`."""
        return self.means @ self.directions.T

    @property
    def distances(self) -> Floats:
        """The Mahalanobis distance between each pair of classes."""
        return np.asarray(np.linalg.norm(self.centres[:, None] - self.centres, axis=2))

    @property
    def closest(self) -> float:
        """The distance between the two most similar classes."""
        return float(self.distances[np.triu_indices(len(self.means), 1)].min(initial=np.inf))

    def coordinates(self, features: Floats) -> Floats:
        """Features along `directions`."""
        return project(self.directions, features)

    def pulled(self, points: Floats, drawn: Labels | None) -> Floats:
        """Move drawn cells beyond their class's mean, so that smoothing spreads their label."""
        if drawn is not None:
            marked, points = drawn >= 0, points.copy()
            points[:, marked] += STROKE_PULL * (self.centres[drawn[marked]].T - points[:, marked])
        return points

    def class_scores(self, coordinates: Floats) -> Iterator[Floats]:
        return closeness(coordinates, self.centres, self.bias)

    def certainty(self, points: Floats, classes: Labels) -> Floats:
        """From 1/2 for points on the threshold of their class, to about 0.95 on its mean."""
        squared = np.square(self.distances).astype(np.float32)
        scores = np.array(list(self.class_scores(points)))
        leads = np.take_along_axis(scores, classes[None], axis=0) - scores
        leads /= squared[:, classes] / 2 + np.float32(1e-12)
        np.put_along_axis(leads, classes[None], 10, axis=0)
        return np.asarray(0.5 + 0.5 * np.tanh(1.5 * leads.min(axis=0)))

    def classify(self, cells: Cells, smoothing: float, drawn: Labels | None) -> Labels:
        """The class of each cell, from its denoised coordinates."""
        smooth = denoise(
            self.pulled(self.coordinates(cells.features), drawn), smoothing / cells.size
        )
        classes = highest(self.class_scores(smooth))
        return classes if drawn is None else np.where(drawn < 0, classes, drawn.view(np.uint8))


def closeness(points: Floats, means: Floats, bias: Floats | float = 0) -> Iterator[Floats]:
    """Yield a score for each mean: minus half its squared distance to each point.

    `points` is (coordinate, ...). A term that is the same for all means is left out.
    """
    centre = means.mean(axis=0)
    directions = means - centre
    offsets = -(directions * (centre + directions / 2)).sum(axis=1) + bias
    for direction, offset in zip(directions, offsets, strict=True):
        yield np.einsum("c,c...->...", direction.astype(np.float32), points) + np.float32(offset)


def highest(planes: Iterable[Floats]) -> Labels:
    """Which plane is highest at each place. Holds two planes at a time, to save memory."""
    remaining = iter(planes)
    best = next(remaining).copy()
    classes = np.zeros(best.shape, np.uint8)
    for index, plane in enumerate(remaining, start=1):
        np.maximum(classes, (plane > best) * np.uint8(index), out=classes)
        np.maximum(best, plane, out=best)
    return classes


def nearest(points: Floats, means: Floats) -> Labels:
    """The index of the nearest mean to each point of a (coordinate, ...) array."""
    return highest(closeness(points, means))
