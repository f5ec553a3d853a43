"""Make a partition by clustering, and refine it.

A round of refinement fits a Gaussian to each class, denoises the features along the directions that
separate the classes, and gives each cell the nearest class.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fractalseg.arrays import Floats, Labels, Mask
from fractalseg.compute.matrices import covariance, project
from fractalseg.features.cells import Cells
from fractalseg.models.gaussians import Gaussians

_SAMPLE_POINTS = 1500
_RESTARTS = 4  # from one start, k-means often puts two means in a large texture
_ITERATIONS = 12

# The weight of the drawn cells in a class's mean. It keeps the class from drifting to another
# texture.
STROKE_SHARE = 0.3
# Refinement stops when fewer cells change class than this share of the smallest class.
SETTLED = 0.02


class Scale(NamedTuple):
    """The size of detail that a round of refinement looks at."""

    block: int  # pixels a side over which noise is measured
    smoothing: float  # the weight of total variation, in pixels times that noise
    # 0 puts a threshold halfway between two means, and 1 at equal spreads from both.
    threshold_shift: float = 0.0


def refine(
    cells: Cells,
    classes: Labels,
    count: int,
    scale: Scale,
    rounds: int,
    drawn: Labels | None = None,
) -> Labels:
    """Fit, denoise and reassign, for at most `rounds` rounds.

    It stops early when the classes have settled, or when one would vanish. `classes` has the class
    of each cell from 0, and `drawn` that of each drawn cell or −1.
    """
    for _ in range(rounds if count > 1 else 0):
        gaussians = fit_gaussians(cells, classes, count, scale, drawn)
        redrawn = gaussians.classify(cells, scale.smoothing, drawn)
        if not (sizes := cells.sizes(redrawn, count)).all():
            break
        moved, classes = np.count_nonzero(redrawn != classes), redrawn
        if moved < SETTLED * sizes.min():
            break
    return classes


def fit_gaussians(
    cells: Cells, classes: Labels, count: int, scale: Scale, drawn: Labels | None = None
) -> Gaussians:
    """Fit classes 0..count−1. Drawn cells (class, or −1) carry a fixed share of their mean."""
    means = cells.means(classes, count)
    residuals = cells.residuals(classes, means, scale.block)
    if drawn is not None:
        means += STROKE_SHARE * (replace(cells, inside=drawn >= 0).means(drawn, count) - means)
    gaussians = Gaussians(means, covariance(residuals, cells.count), np.zeros(count))
    if not scale.threshold_shift or count < 2:
        return gaussians
    along = project(gaussians.directions, residuals)
    members = [(classes == index) & cells.inside for index in range(count)]
    spreads = [covariance(along[:, member], int(member.sum())) for member in members]
    return replace(
        gaussians,
        bias=_shift_thresholds(gaussians.centres, np.array(spreads), scale.threshold_shift),
    )


def _shift_thresholds(centres: Floats, spreads: Floats, shift: float) -> Floats:
    """Biases that move each threshold towards the more uniform of its two textures.

    Pairs cannot all be satisfied at once, so the closest, which are the ones confused, count most.
    """
    apart = centres[:, None] - centres
    squared = np.square(apart).sum(axis=2)
    own = (np.einsum("ijc,icd,ijd->ij", apart, spreads, apart) + 1e-30) ** (shift / 2)
    wanted = squared * (own / (own + own.T) - 0.5)
    weights = (1 - np.eye(len(centres))) / np.square(squared + 1e-6)
    laplacian = np.diag(weights.sum(axis=1)) - weights
    return np.asarray(np.linalg.lstsq(laplacian, (weights * wanted).sum(axis=1), rcond=1e-9)[0])


def threshold_means(values: Floats, count: int) -> Floats:
    """The paper's iterative thresholding: rising class means, with thresholds halfway between.

    The means start evenly spaced from the lowest value to the highest.
    """
    ordered = np.sort(values, axis=None)
    sums = np.concatenate([[0], np.cumsum(ordered, dtype=np.float64)])
    means = np.linspace(ordered[0], ordered[-1], count, dtype=np.float64)
    for _ in range(1000):
        thresholds = ((means[1:] + means[:-1]) / 2).astype(ordered.dtype)
        cuts = np.array([0, *np.searchsorted(ordered, thresholds, side="right"), len(ordered)])
        sizes = np.diff(cuts)
        moved = np.where(sizes > 0, np.diff(sums[cuts]) / np.maximum(sizes, 1), means)
        if np.array_equal(moved, means):
            break
        means = moved
    return means


def cluster_means(maps: Floats, valid: Mask, count: int) -> Floats:
    """k-means on the `valid` cells of (map, row, column) values. The result has a mean a row."""
    where = np.flatnonzero(valid)
    random = np.random.default_rng(0)
    if len(where) > _SAMPLE_POINTS:
        where = where[random.integers(len(where), size=_SAMPLE_POINTS)]
    sample = maps.reshape(len(maps), -1)[:, where].T.astype(np.float64)
    centre = sample.mean(axis=0)
    axis = np.linalg.eigh(np.atleast_2d(np.cov(sample.T, bias=True)))[1][:, -1]
    along = (sample - centre) @ axis
    best: Floats = centre + np.outer(np.quantile(along, (np.arange(count) + 0.5) / count), axis)
    seeds = [best]
    if count > 2:
        seeds += [_spread_seeds(sample, count, random) for _ in range(_RESTARTS - 1)]
    return min((_settled(sample, seed) for seed in seeds), key=lambda fit: fit[1])[0]


def _settled(sample: Floats, seeds: Floats) -> tuple[Floats, float]:
    """Lloyd's iteration from `seeds`: the means and their squared error, or ∞ if a class empties.

    scikit-learn's k-means is not used, because importing it takes longer than a whole click.
    `benchmarks/speed.py libraries` measures that.
    """
    means, before = seeds, None
    for _ in range(_ITERATIONS):
        classes = (sample @ means.T - np.square(means).sum(axis=1) / 2).argmax(axis=1)
        if np.array_equal(classes, before):  # type: ignore[arg-type]
            break
        members, before = np.eye(len(means))[classes], classes
        if not (sizes := members.sum(axis=0)).all():
            return seeds, np.inf
        means = members.T @ sample / sizes[:, None]
    return means, float(np.square(sample - means[classes]).sum())


def _spread_seeds(sample: Floats, count: int, random: np.random.Generator) -> Floats:
    """Seeds by k-means++. SciPy's version divides by zero on a flat map, which a large λ gives."""
    seeds, distances = [], np.full(len(sample), 1e30)
    for _ in range(count):
        seeds.append(sample[random.choice(len(sample), p=distances / distances.sum())])
        distances = np.minimum(distances, np.square(sample - seeds[-1]).sum(axis=1) + 1e-30)
    return np.array(seeds)
