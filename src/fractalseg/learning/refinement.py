"""Sharpen regions by fitting a model of each texture, and drawing them again from it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fractalseg.arrays import Floats, Labels
from fractalseg.compute.matrices import covariance, project
from fractalseg.features.cells import Cells
from fractalseg.models.gaussians import Gaussians

STROKE_SHARE = 0.3  # of a class's mean, which keeps it from drifting to another texture
SETTLED = 0.02  # of the smallest class; if fewer cells move, another round changes nothing


class Scale(NamedTuple):
    """The size of detail that a round of refinement looks at."""

    block: int  # pixels a side over which noise is measured
    smoothing: float  # the weight of total variation, in pixels times that noise
    lean: float = 0.0  # 0 puts a threshold halfway between two means, 1 at equal spreads from both


def fit_gaussians(
    cells: Cells, classes: Labels, count: int, scale: Scale, drawn: Labels | None = None
) -> Gaussians:
    """Fit classes 0..count−1. Drawn cells (class, or −1) carry a fixed share of their mean."""
    means = cells.means(classes, count)
    residuals = cells.residuals(classes, means, scale.block)
    if drawn is not None:
        means += STROKE_SHARE * (replace(cells, inside=drawn >= 0).means(drawn, count) - means)
    gaussians = Gaussians(means, covariance(residuals, cells.count), np.zeros(count))
    if not scale.lean or count < 2:
        return gaussians
    along = project(gaussians.directions, residuals)
    members = [(classes == index) & cells.inside for index in range(count)]
    spreads = [covariance(along[:, member], int(member.sum())) for member in members]
    return replace(gaussians, bias=_leaning_bias(gaussians.centres, np.array(spreads), scale.lean))


def refine(
    cells: Cells,
    classes: Labels,
    count: int,
    scale: Scale,
    rounds: int,
    drawn: Labels | None = None,
) -> Labels:
    """Fit, denoise and reassign, `rounds` times, until they settle or a class would vanish."""
    for _ in range(rounds if count > 1 else 0):
        gaussians = fit_gaussians(cells, classes, count, scale, drawn)
        redrawn = gaussians.classify(cells, scale.smoothing, drawn)
        if not (sizes := cells.sizes(redrawn, count)).all():
            break
        moved, classes = np.count_nonzero(redrawn != classes), redrawn
        if moved < SETTLED * sizes.min():
            break
    return classes


def _leaning_bias(centres: Floats, spreads: Floats, lean: float) -> Floats:
    """Biases that move each threshold towards the more uniform of its two textures.

    Pairs cannot all be satisfied at once, so the closest, which are the ones confused, count most.
    """
    apart = centres[:, None] - centres
    squared = np.square(apart).sum(axis=2)
    own = (np.einsum("ijc,icd,ijd->ij", apart, spreads, apart) + 1e-30) ** (lean / 2)
    wanted = squared * (own / (own + own.T) - 0.5)
    weights = (1 - np.eye(len(centres))) / np.square(squared + 1e-6)
    laplacian = np.diag(weights.sum(axis=1)) - weights
    return np.asarray(np.linalg.lstsq(laplacian, (weights * wanted).sum(axis=1), rcond=1e-9)[0])
