"""The classifier of one click: Gaussian classes of local energies."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage

from fractalseg.arrays import Floats, Labels
from fractalseg.compute.filters import blur, dilate
from fractalseg.features.cells import Cells
from fractalseg.features.plane_features import PlaneFeatures
from fractalseg.features.sets import (
    FeatureSet,
)
from fractalseg.models import lighting
from fractalseg.models.gaussians import Gaussians, highest
from fractalseg.models.protocol import Certainty, Request, Scores
from fractalseg.solvers.minimising import denoise
from fractalseg.solvers.partition import partition

FINAL_STRENGTH = 3  # the final smoothing, as a multiple of that which found the textures
# Textures that are closer than this Mahalanobis distance are faint: only a wide area tells them
# apart.
FAINT = 2.0
# The cost of an outline in `_without_rims`. A third class that is thinner than about this many
# cells is dropped as a false rim.
RIM_COST = 1.5
_FRAME_WIDTH = 64  # pixels


@dataclass(frozen=True, eq=False)
class FoundTextures:
    """A `Classifier` for textures that were found with no training data."""

    features: tuple[FeatureSet, ...]
    gaussians: Gaussians
    block: int  # the side, in pixels, of the blocks over which the noise was measured
    smoothing: float  # the weight of total variation at λ = 1, in pixels times that noise
    contrast: float  # the unit of the features, in the image's own units
    light: Floats  # the plane's gain and uneven light, as in `lighting.py`
    is_framed: bool = False  # whether faint regions are kept away from the border; see `_framed`
    keeps_rims: bool = False  # true for models of format 1, which skip `_without_rims`
    is_outlier = False

    def matched_to(self, features: PlaneFeatures) -> Self:
        contrast, known = features.plane.contrast, self.light.copy()
        known[0] += np.log2(self.contrast) - np.log2(contrast)
        cells = features.cells(self.features, known[0])
        light = lighting.matching_light(cells, self.gaussians, self.block, known)
        return replace(self, contrast=contrast, light=light)

    def evidence(self, features: PlaneFeatures) -> tuple[Floats, ...]:
        cells = features.cells(self.features, self.light[0])
        return (
            self.gaussians.coordinates(lighting.relit(cells, self.light, features.extent).features),
        )

    def scores(self, request: Request) -> Scores:
        cells, gaussians = request.features.cells(self.features, self.light[0]), self.gaussians
        if request.most_cells and cells.inside.size > request.most_cells:
            cells = cells.binned(int(np.ceil(np.sqrt(cells.inside.size / request.most_cells))))
        cells = lighting.relit(cells, self.light, request.features.extent)
        (points,), noise = request.pooled or ((gaussians.coordinates(cells.features),), 1.0)
        points = gaussians.pulled(points, self._drawn(cells, request))
        weight = noise * self.smoothing * request.lam / cells.size
        if request.most_cells:
            return Scores(gaussians.class_scores(denoise(points, weight)), cells.size)
        is_framed = self.is_framed and gaussians.closest < FAINT
        margin = _FRAME_WIDTH // cells.size if is_framed else 0
        framed, weight = _framed(points, margin), FINAL_STRENGTH * weight
        # Total variation shrinks a region's contrast and rounds its tips. A second pass with the
        # loss added back (a Bregman step) restores both, and so allows stronger smoothing.
        smooth = denoise(2 * framed - denoise(framed, weight), weight)
        smooth = smooth[:, margin : -margin or None, margin : -margin or None]
        planes: Iterable[Floats] = list(gaussians.class_scores(smooth))
        if not self.keeps_rims and len(gaussians.means) > 2:
            planes = _without_rims(np.array(planes), gaussians.distances)
        evidence = blur(points + smooth, max(self.block / 2, 4) / cells.size) / 2
        certainty = Certainty(gaussians.certainty(evidence, highest(planes)), cells.size)
        n_energies = self.features[0].count(request.features.settings.octaves)
        return Scores(planes, cells.size, certainty, gaussians.means[:, :n_energies].mean(axis=1))

    def _drawn(self, cells: Cells, request: Request) -> Labels | None:
        """The class of each drawn cell, or −1. A label with several textures takes the nearest."""
        if request.strokes is None:
            return None
        labels = np.array(request.labels)
        drawn = cells.drawn_classes(request.strokes, request.labels)
        marked = drawn >= 0
        points = self.gaussians.coordinates(cells.features[:, marked])
        scores = np.array(list(self.gaussians.class_scores(points)))
        scores[labels[:, None] != labels[drawn[marked]]] = -np.inf
        drawn[marked] = scores.argmax(axis=0)
        return drawn


def _without_rims(scores: Floats, distances: Floats) -> Floats:
    """The scores without the false thin regions that form along an outline.

    Where two textures meet, their mixed features look like a third that lies between them. A
    partition pays for each outline, so it drops such a rim. It only decides which classes may occur
    near each cell, and the scores still place the outlines.
    """
    best = highest(scores)
    behind = (scores.max(axis=0) - scores) / (np.square(distances[:, best]) / 2 + 1e-9)
    shares = partition((behind / (1 + behind)).astype(np.float32), RIM_COST / 2)
    classes = highest(shares)
    for index, own in enumerate(scores):
        own[dilate((classes == index).astype(np.float32), 1) == 0] -= np.square(distances).max()
    return scores


def _framed(scores: Floats, margin: int) -> Floats:
    """Continue the scores beyond each border with their broad average along it.

    An outline along the image's border costs nothing, so a faint region would reach for it.
    """
    for _ in range(2 if margin else 0):
        depth = max(margin // 3, 1)
        edges = np.stack([scores[:, :depth].mean(axis=1), scores[:, -depth:].mean(axis=1)], axis=1)
        beyond = ndimage.gaussian_filter1d(edges, 2.5 * margin, axis=2).repeat(margin, axis=1)
        scores = np.hstack([beyond[:, :margin], scores, beyond[:, margin:]]).transpose(0, 2, 1)
    return scores
