"""Sharpen regions by fitting a model of each texture, and drawing them again from it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fractalseg.arrays import Floats, Labels
from fractalseg.features.cells import Cells, covariance, project
from fractalseg.learning.clustering import nearest
from fractalseg.solvers.denoise import denoise

STROKE_PULL = 2  # 1 would set a stroke's cells to their class's mean
STROKE_SHARE = 0.3  # of a class's mean, which keeps it from drifting to another texture


class Scale(NamedTuple):
    """The size of detail that a round of refinement looks at."""

    block: int  # pixels a side over which noise is measured
    smoothing: float  # the weight of total variation, in pixels times that noise
    lean: float = 0.0  # 0 puts a threshold halfway between two means, 1 at equal spreads from both


@dataclass(frozen=True)
class Textures:
    """Class means, one a row, and the covariance of the noise that they share."""

    means: Floats
    covariance: Floats
    bias: Floats

    @cached_property
    def directions(self) -> Floats:
        """The few directions that separate the means, scaled to unit noise."""
        whiten = np.linalg.inv(np.linalg.cholesky(self.covariance))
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
        return float(self.distances[np.triu_indices(len(self.means), 1)].min())

    def scores(self, cells: Cells, strokes: Labels | None) -> Floats:
        """The cells along `directions`. Strokes overshoot, to pull their surroundings along."""
        scores = project(self.directions, cells.features)
        if strokes is not None:
            drawn = strokes >= 0
            scores[:, drawn] += STROKE_PULL * (self.centres[strokes[drawn]].T - scores[:, drawn])
        return scores

    def redraw(self, cells: Cells, smoothing: float, strokes: Labels | None) -> Labels:
        """The class of each cell, from its denoised scores."""
        classes = self.classify(denoise(self.scores(cells, strokes), smoothing / cells.size))
        return (
            classes if strokes is None else np.where(strokes < 0, classes, strokes.view(np.uint8))
        )

    def classify(self, scores: Floats) -> Labels:
        return nearest(scores, self.centres, self.bias)


def fit_textures(
    cells: Cells, classes: Labels, count: int, scale: Scale, strokes: Labels | None = None
) -> Textures:
    """Fit classes 0..count−1. Stroke cells (class, or −1) carry a fixed share of their mean."""
    means = cells.means(classes, count)
    residuals = cells.residuals(classes, means, scale.block)
    if strokes is not None:
        means += STROKE_SHARE * (replace(cells, inside=strokes >= 0).means(strokes, count) - means)
    textures = Textures(means, covariance(residuals, cells.count), np.zeros(count))
    if not scale.lean or count < 2:
        return textures
    along = project(textures.directions, residuals)
    members = [(classes == index) & cells.inside for index in range(count)]
    spreads = [covariance(along[:, member], int(member.sum())) for member in members]
    return replace(textures, bias=_leaning_bias(textures.centres, np.array(spreads), scale.lean))


def refine(
    cells: Cells,
    classes: Labels,
    count: int,
    scale: Scale,
    rounds: int,
    strokes: Labels | None = None,
) -> Labels:
    """Fit, denoise and reassign, `rounds` times or until a class would vanish."""
    for _ in range(rounds if count > 1 else 0):
        textures = fit_textures(cells, classes, count, scale, strokes)
        redrawn = textures.redraw(cells, scale.smoothing, strokes)
        if not cells.sizes(redrawn, count).all() or np.array_equal(redrawn, classes):
            break
        classes = redrawn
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
