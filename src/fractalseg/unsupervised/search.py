"""Search for the most likely partition of a plane into a given number of textures.

Several starts are made by clustering. Each is refined, and they are then ranked by their likelihood
under Gaussian classes, less a cost for the length of their outlines.

That likelihood also rewards a cut through a slow drift of light or focus, which with two classes is
often the largest thing to explain. So two classes are ranked on band-passed features, in
which a drift has vanished and a step between textures has not.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import linalg, ndimage

from fractalseg.arrays import Array, Floats, Labels, Mask
from fractalseg.compute.filters import blur
from fractalseg.compute.matrices import covariance, project
from fractalseg.compute.threads import thread_map
from fractalseg.features.cells import Cells, near_outline, step_noise
from fractalseg.measures.scoring import agreement
from fractalseg.models.gaussians import nearest
from fractalseg.solvers.minimising import denoise
from fractalseg.unsupervised.refinement import Scale, cluster_means, fit_gaussians, refine
from fractalseg.unsupervised.small_regions import with_small_class

# The weights of total variation for the starts, on cells of unit noise. The lower keeps thin parts,
# and the higher finds faint ones.
START_WEIGHTS = (1.0, 3.0)
# The log-likelihood that each pixel of outline costs. Without it, noise would count as textures.
OUTLINE_COST = 0.05
SHARED_CELLS = 100  # a class's covariance is shrunk to the shared one, weighted as this many cells
_MERGES_TRIED = 6  # pairs of classes, since the closest pair is often not the best to join
ROUNDS = 3  # of refinement; small regions still grow after the first
# The most rounds of `_trades`. With many classes, clustering tends to split one texture and to miss
# another.
TRADES = 3
BAND = (1.2, 4.8)  # cells; the band lies between Gaussian blurs of these widths
# The log-likelihood that the class with less of the image's border pays for each pixel of it. If
# the border were free, faint regions would spread to it.
BORDER_COST = 0.015
SAME_START = 0.95  # starts that agree on a larger share of the cells refine to the same result
SAME_PARTITION = 0.85  # partitions that agree on a larger share differ only in their outlines
# Textures that are further apart than this Mahalanobis distance are trusted even if they have
# rivals.
SURE_DISTANCE = 3.2
_THREADED_CELLS = 8000
Value = TypeVar("Value")


class Candidate(NamedTuple):
    """A partition of the cells, and its log-likelihood less the cost of its boundaries."""

    classes: Labels
    n_classes: int
    likelihood: float
    merit: float  # what it is ranked by


@dataclass(frozen=True)
class Search:
    """The partitions of `cells`, which hold the coarse energies. Each count is searched once."""

    cells: Cells
    scale: Scale
    feature_scales: Floats  # the octave that each of the energies sees
    _ranked: dict[int, list[Candidate]] = field(default_factory=dict, init=False)

    def best(self, count: int) -> Candidate:
        return self.ranked(count)[0]

    def ranked(self, count: int) -> list[Candidate]:
        """Partitions into `count` classes from several starts, the best first."""
        if count not in self._ranked:
            self._ranked[count] = self._best_first(self._candidates(count))
        return self._ranked[count]

    def rivals_of(self, found: Candidate) -> list[Candidate]:
        """The partitions that differ clearly from `found`, the best first."""
        inside = self.cells.inside
        return [
            other
            for other in self.ranked(found.n_classes)
            if np.isfinite(other.likelihood)
            and agreement(other.classes[inside], found.classes[inside]) < SAME_PARTITION
        ]

    def unevenness(self, found: Candidate) -> float:
        """The variance of the strongest broad pattern in the classes, in units of cell noise."""
        cells = self.cells
        left = cells.residuals(found.classes, cells.means(found.classes, found.n_classes), 1)
        broad = covariance(blur(left, 3), cells.count)
        return float(linalg.eigvalsh(broad, self._noise)[-1])

    def take_over(self, other: "Search") -> None:
        """Score the partitions of `other` on these cells, in place of searching again."""
        for count, candidates in other._ranked.items():
            scored = [self.scored(one.classes, count) for one in candidates]
            self._ranked[count] = self._best_first(scored)

    def _candidates(self, count: int) -> list[Candidate]:
        if count == 1:
            return [self.scored(np.zeros(self.cells.inside.shape, np.uint8), 1)]
        starts: list[Callable[[], Labels]] = [partial(self._from_surplus, count)]
        starts += [
            partial(self._clustered, coherent, count, weight)
            for coherent in self._coherent
            for weight in START_WEIGHTS
        ]
        if count == 2:
            starts.append(self._without_slope)
        distinct: list[Labels] = []
        for classes in self._each(lambda start: start(), starts):
            if all(agreement(classes, other) < SAME_START for other in distinct):
                distinct.append(classes)
        candidates = self._each(lambda classes: self.refined(classes, count), distinct)
        for _ in range(min(count - 2, TRADES)):
            best = max(candidates, key=self._rank_of)
            candidates += self._trades(best)
            if max(candidates, key=self._rank_of) is best:
                break
        return candidates

    def _each(self, function: Callable[[Any], Value], items: Sequence[Any]) -> list[Value]:
        """Map `function`, on threads only if there are enough cells for that to be quicker."""
        is_small = self.cells.count < _THREADED_CELLS
        return list(map(function, items)) if is_small else thread_map(function, items)

    def _best_first(self, candidates: list[Candidate]) -> list[Candidate]:
        """Sort partitions by their rank. One that is only the outline of another comes last."""

        def rank(one: Candidate) -> tuple[bool, bool, float]:
            is_outline = any(self.is_outline_of(one, other) for other in candidates)
            return not is_outline, *self._rank_of(one)

        return sorted(candidates, key=rank, reverse=True)

    def is_outline_of(self, one: Candidate, other: Candidate) -> bool:
        """Whether the smaller of two classes only traces the outline in another partition.

        Where two clearly different textures also differ in brightness, the step between them
        stands out more than either texture. It is then the likeliest class, but it is no region.
        """
        inside = self.cells.inside
        if not (one.n_classes == other.n_classes == 2 and np.isfinite(other.likelihood)):
            return False
        smaller = inside & (one.classes == self.cells.sizes(one.classes, 2).argmin())
        return bool(
            near_outline(other.classes, 2)[smaller].sum() > smaller.sum() / 2
            and self._thickness(one) < self._thickness(other)
            and agreement(one.classes[inside], other.classes[inside]) < SAME_PARTITION
            and fit_gaussians(self.cells, other.classes, 2, self.scale).closest > SURE_DISTANCE
        )

    def _thickness(self, found: Candidate) -> float:
        """The share of a class that lies away from any outline, for the thinnest class."""
        sizes = self.cells.sizes(found.classes, found.n_classes).clip(1)
        return float(np.min(self.cores(found) * self.cells.count / sizes))

    def _rank_of(self, found: Candidate) -> tuple[bool, float]:
        """The key that partitions are sorted by.

        A class with no core is only the mixed texture along an outline, so such a partition ranks
        last.
        """
        return found.n_classes < 3 or bool(self.cores(found).all()), found.merit

    def cores(self, found: Candidate) -> Floats:
        """For each class, the share of the plane that it holds away from any outline."""
        classes = found.classes
        is_core = ~near_outline(classes, 1)
        sizes = np.bincount(classes[is_core & self.cells.inside], minlength=found.n_classes)
        return sizes / self.cells.count

    def _trades(self, found: Candidate) -> list[Candidate]:
        """New starts in which the least useful class is given up.

        Its number goes to half of another class, or to a region that is too small for clustering to
        find.
        """
        count = found.n_classes
        cores = self.cores(found)
        fewer = self.merged(found.classes, count, None if cores.all() else int(cores.argmin()))
        splits = self._each(lambda index: self._split(fewer, index, count), range(count - 1))
        starts = [max(splits, key=lambda split: split.likelihood).classes]
        starts.append(with_small_class(self.cells, fewer, count - 1, len(self.feature_scales) // 4))
        return self._each(lambda start: self.refined(start, count), starts)

    def _split(self, classes: Labels, index: int, count: int) -> Candidate:
        own = replace(self.cells, inside=self.cells.inside & (classes == index))
        if own.count < 2 * SHARED_CELLS:
            return Candidate(classes, count, -np.inf, -np.inf)
        along = _by_coherence(own.features, own.inside, step_noise(own))[:1] * own.inside
        smooth = denoise(along, START_WEIGHTS[0])
        is_second = own.inside & (nearest(smooth, cluster_means(smooth, own.inside, 2)) == 1)
        return self.scored(np.where(is_second, np.uint8(count - 1), classes), count)

    def refined(self, classes: Labels, count: int, drawn: Labels | None = None) -> Candidate:
        """Refine a start before it is scored, or else the noisiest start would always win."""
        return self.scored(refine(self.cells, classes, count, self.scale, ROUNDS, drawn), count)

    def scored(self, classes: Labels, count: int) -> Candidate:
        """The partition with its likelihood, which is −∞ if a class is empty."""
        likelihood = self._likelihood(classes, count)
        if count > 2 or likelihood == -np.inf:
            return Candidate(classes, count, likelihood, likelihood)
        border = border_of(classes)[border_of(self.cells.inside)]
        reached = np.bincount(border, minlength=2).min() * self.cells.size
        merit = self._band_likelihood(classes, count) - BORDER_COST * reached
        return Candidate(classes, count, likelihood, merit)

    @property
    def blocks(self) -> float:
        """The number of independent blocks on which partitions are scored."""
        return self.cells.count * (self.cells.size / (2 * self.scale.block)) ** 2

    def _likelihood(self, classes: Labels, count: int) -> float:
        cells = self.cells
        if not cells.sizes(classes, count).all():
            return -np.inf
        residuals = cells.residuals(classes, cells.means(classes, count), 2 * self.scale.block)
        spread = _spread(residuals[:, cells.inside], classes[cells.inside], count)
        return -self.blocks * spread / 2 - OUTLINE_COST * cells.outline(classes)

    def _band_likelihood(self, classes: Labels, count: int) -> float:
        """The likelihood of the band-passed features, as a multiple of the band-passed classes."""
        residuals, inside = self._band, self.cells.inside
        if count == 2:
            step = _band_passed(classes[None].astype(np.float32), inside)[0]
            residuals = residuals - np.outer(residuals @ step / (step @ step + 1e-12), step)
        return -self.blocks * _spread(residuals, classes[inside], count) / 2

    @cached_property
    def _band(self) -> Floats:
        return _band_passed(self.cells.features, self.cells.inside)

    @cached_property
    def _noise(self) -> Floats:
        return step_noise(self.cells)

    @cached_property
    def _coherent(self) -> tuple[Floats, Floats]:
        """All features, and their level and slope alone, most spatially coherent first.

        Fractal textures differ in those two only, and two directions are easier to find than many.
        """
        features, inside, noise = self.cells.features, self.cells.inside, self._noise
        line = np.stack([np.ones(len(self.feature_scales)), self.feature_scales])
        line = linalg.block_diag(line, np.eye(len(features) - len(self.feature_scales)))
        fractal = np.linalg.solve(noise, line.T).T
        return (
            _by_coherence(features, inside, noise),
            _by_coherence(project(fractal, features), inside, fractal @ noise @ fractal.T),
        )

    def _clustered(self, coherent: Floats, count: int, weight: float) -> Labels:
        smooth = denoise(coherent[: count - 1], weight * _room(self.cells.inside))
        return nearest(smooth, cluster_means(smooth, self.cells.inside, count))

    def _without_slope(self) -> Labels:
        """Two clusters of what is left when each feature's slope across the plane is taken out."""
        features, inside = self.cells.features, self.cells.inside
        places = np.indices(inside.shape, np.float32)
        places -= places[:, inside].mean(axis=1)[:, None, None]
        known = places[:, inside]
        slopes = np.linalg.lstsq(known @ known.T, known @ features[:, inside].T)[0]
        coherent = _by_coherence(features - project(slopes.T, places), inside, self._noise)
        return self._clustered(coherent, 2, float(np.mean(START_WEIGHTS)))

    def _from_surplus(self, count: int) -> Labels:
        """Cluster into too many classes, then merge the pairs that cost least."""
        surplus = count + max(2, count // 2)
        classes = self._clustered(self._coherent[0], surplus, float(np.mean(START_WEIGHTS)))
        for current in range(surplus, count, -1):
            classes = self.merged(refine(self.cells, classes, current, self.scale, 1), current)
        return classes

    def merged(self, classes: Labels, count: int, removed: int | None = None) -> Labels:
        """Join two of the `count` classes, choosing the pair that leaves the highest likelihood.

        If `removed` is given, that class is one of the pair. The result is numbered from 0 again.
        """
        sizes = self.cells.sizes(classes, count)
        distances = fit_gaussians(self.cells, classes, count, self.scale).distances
        kept, gone = np.triu_indices(count, 1)
        ward = (
            distances[kept, gone] ** 2 * sizes[kept] * sizes[gone] / (sizes[kept] + sizes[gone] + 1)
        )
        pairs = [k for k in np.argsort(ward) if removed in (None, kept[k], gone[k])]
        merges: list[Labels] = []
        for pair in pairs[:_MERGES_TRIED]:
            renamed = np.arange(count) - (np.arange(count) > gone[pair])
            renamed[gone[pair]] = kept[pair]
            merges.append(renamed.astype(np.uint8)[classes])
        return max(merges, key=lambda merge: self._likelihood(merge, count - 1))


def border_of(grid: Array) -> Array:
    """The values of the cells along the four sides."""
    return np.concatenate([grid[0], grid[-1], grid[:, 0], grid[:, -1]])


def _spread(residuals: Floats, classes: Labels, count: int) -> float:
    """The mean log-determinant of the classes' own covariances, from (feature, cell) residuals.

    With one covariance for all, splitting an uneven texture beats finding an even one.
    """
    sizes = np.bincount(classes, minlength=count)
    own = np.array([covariance(residuals[:, classes == k], int(n)) for k, n in enumerate(sizes)])
    shared = np.average(own, axis=0, weights=sizes)
    blended = shared + (sizes / (sizes + SHARED_CELLS))[:, None, None] * (own - shared)
    misfit = np.linalg.solve(blended, own).trace(axis1=1, axis2=2)
    return float(np.average(np.linalg.slogdet(blended)[1] + misfit, weights=sizes))


def _band_passed(maps: Floats, inside: Mask) -> Floats:
    """(map, cell) values at the cells `inside`, without the finest noise and without drift."""
    known = np.concatenate([maps * inside, inside[None]], dtype=np.float32)
    narrow, wide = (blur(known, width)[:, inside] for width in BAND)
    return np.asarray(narrow[:-1] / narrow[-1] - wide[:-1] / wide[-1])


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
