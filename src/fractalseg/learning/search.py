"""Find the textures of an image with no labels: several starts, refined, then judged."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage

from fractalseg.arrays import Floats, Labels, Mask
from fractalseg.compute.matrices import covariance, project
from fractalseg.compute.threads import thread_map
from fractalseg.features.cells import Cells, step_noise
from fractalseg.learning.clustering import cluster_means
from fractalseg.learning.refinement import Scale, fit_gaussians, refine
from fractalseg.models.gaussians import nearest
from fractalseg.solvers.denoise import denoise

START_WEIGHTS = (1.0, 3.0)  # of total variation, on cells of unit noise
OUTLINE_COST = 0.05  # of a pixel of boundary, in log-likelihood
SHARED_CELLS = 100  # each class's covariance leans on the shared one as on this many cells
_MERGES_TRIED = 6
ROUNDS = 3


class Candidate(NamedTuple):
    """A partition of the cells, and its log-likelihood less the cost of its boundaries."""

    classes: Labels
    n_classes: int
    likelihood: float


@dataclass(frozen=True)
class Search:
    """Partitions of `cells`, which hold the coarse energies."""

    cells: Cells
    scale: Scale
    feature_scales: Floats  # the octave that each feature sees

    def best(self, count: int) -> Candidate:
        """The most likely of five partitions into `count` classes."""
        if count == 1:
            return self.judged(np.zeros(self.cells.inside.shape, np.uint8), 1)
        starts: list[Callable[[], Labels]] = [partial(self._from_surplus, count)]
        starts += [
            partial(self._clustered, coherent, count, weight)
            for coherent in self._coherent
            for weight in START_WEIGHTS
        ]
        candidates = thread_map(lambda start: self.refined(start(), count), starts)
        return max(candidates, key=lambda candidate: candidate.likelihood)

    def refined(self, classes: Labels, count: int, drawn: Labels | None = None) -> Candidate:
        """Refine, then judge: judged at once, the noisiest start would always win."""
        return self.judged(refine(self.cells, classes, count, self.scale, ROUNDS, drawn), count)

    def judged(self, classes: Labels, count: int) -> Candidate:
        if not self.cells.sizes(classes, count).all():
            return Candidate(classes, count, -np.inf)
        fit = -self.blocks * self._spread(classes, count) / 2
        return Candidate(classes, count, fit - OUTLINE_COST * self.cells.outline(classes))

    @property
    def blocks(self) -> float:
        """The number of independent blocks on which partitions are judged."""
        return self.cells.count * (self.cells.size / (2 * self.scale.block)) ** 2

    def _spread(self, classes: Labels, count: int) -> float:
        """The mean log-determinant of the classes' own covariances.

        With one covariance for all, splitting an uneven texture beats finding an even one.
        """
        cells = self.cells
        residuals = cells.residuals(classes, cells.means(classes, count), 2 * self.scale.block)
        sizes = cells.sizes(classes, count)
        own = np.array(
            [
                covariance(residuals[:, (classes == index) & cells.inside], size)
                for index, size in enumerate(sizes)
            ]
        )
        shared = np.average(own, axis=0, weights=sizes)
        blended = shared + (sizes / (sizes + SHARED_CELLS))[:, None, None] * (own - shared)
        misfit = np.linalg.solve(blended, own).trace(axis1=1, axis2=2)
        return float(np.average(np.linalg.slogdet(blended)[1] + misfit, weights=sizes))

    @cached_property
    def _coherent(self) -> tuple[Floats, Floats]:
        """All features, and their level and slope alone, most spatially coherent first.

        Fractal textures differ in those two only, and two directions are easier to find than many.
        """
        features, inside = self.cells.features, self.cells.inside
        noise = step_noise(self.cells)
        line = np.stack([np.ones(len(features)), self.feature_scales])
        fractal = np.linalg.solve(noise, line.T).T
        return (
            _by_coherence(features, inside, noise),
            _by_coherence(project(fractal, features), inside, fractal @ noise @ fractal.T),
        )

    def _clustered(self, coherent: Floats, count: int, weight: float) -> Labels:
        smooth = denoise(coherent[: count - 1], weight * _room(self.cells.inside))
        return nearest(smooth, cluster_means(smooth, self.cells.inside, count))

    def _from_surplus(self, count: int) -> Labels:
        """Cluster into too many classes, then merge the pairs that cost least."""
        surplus = count + max(2, count // 2)
        classes = self._clustered(self._coherent[0], surplus, float(np.mean(START_WEIGHTS)))
        for current in range(surplus, count, -1):
            classes = self._merged(refine(self.cells, classes, current, self.scale, 1), current)
        return classes

    def _merged(self, classes: Labels, count: int) -> Labels:
        sizes = self.cells.sizes(classes, count)
        distances = fit_gaussians(self.cells, classes, count, self.scale).distances
        kept, gone = np.triu_indices(count, 1)
        ward = (
            distances[kept, gone] ** 2 * sizes[kept] * sizes[gone] / (sizes[kept] + sizes[gone] + 1)
        )
        merges: list[Labels] = []
        for pair in np.argsort(ward)[:_MERGES_TRIED]:
            renamed = np.arange(count) - (np.arange(count) > gone[pair])
            renamed[gone[pair]] = kept[pair]
            merges.append(renamed.astype(np.uint8)[classes])
        return max(merges, key=lambda merge: self.judged(merge, count - 1).likelihood)


def _by_coherence(features: Floats, inside: Mask, noise: Floats) -> Floats:
    """Project on the generalised eigenvectors of the smoothed covariance against the noise."""
    centred = features - features[:, inside].mean(axis=1)[:, None, None]
    width = 3 * _room(inside)
    smooth = ndimage.gaussian_filter(centred * inside, (0, width, width), truncate=3)
    vectors = linalg.eigh(covariance(smooth, inside.size), noise)[1]
    return project(vectors[:, ::-1].T, centred)


def _room(inside: Mask) -> float:
    """1 on an ordinary grid, and less on one so small that full smoothing would flatten it."""
    return min(1.0, float(np.sqrt(np.count_nonzero(inside))) / 32)
