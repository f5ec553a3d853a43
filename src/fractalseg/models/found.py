"""Textures that were found with no help: Gaussian classes of local energies."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage

from fractalseg.arrays import Floats, Labels
from fractalseg.compute.filters import blur
from fractalseg.errors import InputError
from fractalseg.features.cells import Cells
from fractalseg.features.plane_features import PlaneFeatures
from fractalseg.features.sets import COARSE_ENERGIES, FINE_ENERGIES, FeatureSet
from fractalseg.io.schema.format_2 import StoredFeatures, StoredFound
from fractalseg.models import lighting
from fractalseg.models.gaussians import Gaussians, highest
from fractalseg.models.protocol import Certainty, Request, Scores
from fractalseg.solvers.denoise import denoise

FINAL_STRENGTH = 3
FAINT = 2.0  # the Mahalanobis distance of textures that only a wide area tells apart
FRAME_WIDTH = 64  # pixels


@dataclass(frozen=True, eq=False)
class FoundTextures:
    features: FeatureSet
    gaussians: Gaussians
    block: int  # pixels a side over which their noise was measured
    smoothing: float  # the weight of total variation at λ = 1, in pixels times that noise
    contrast: float  # the unit of the features, in the image's own units
    light: Floats
    is_stranger = False

    def matched_to(self, features: PlaneFeatures) -> Self:
        contrast, known = features.plane.contrast, self.light.copy()
        known[0] += np.log2(self.contrast) - np.log2(contrast)
        cells = features.cells(self.features)
        light = lighting.matching_light(cells, self.gaussians, self.block, known)
        return replace(self, contrast=contrast, light=light)

    def scores(self, request: Request) -> Scores:
        cells = request.features.cells(self.features)
        if request.most_cells and cells.inside.size > request.most_cells:
            cells = cells.binned(int(np.ceil(np.sqrt(cells.inside.size / request.most_cells))))
        cells = lighting.relit(cells, self.light, request.features.extent)
        points = self.gaussians.coordinates(cells.features, self._drawn(cells, request))
        weight = self.smoothing * request.lam / cells.size
        if request.most_cells:
            return Scores(self.gaussians.class_scores(denoise(points, weight)), cells.size)
        margin = FRAME_WIDTH // cells.size if self.gaussians.closest < FAINT else 0
        framed, weight = _framed(points, margin), FINAL_STRENGTH * weight
        # Total variation shrinks a region's contrast and rounds its tips. A second pass with the
        # loss added back (a Bregman step) restores both, and so allows stronger smoothing.
        smooth = denoise(2 * framed - denoise(framed, weight), weight)
        smooth = smooth[:, margin : -margin or None, margin : -margin or None]
        loudness = self.gaussians.means.mean(axis=1)
        classes = highest(self.gaussians.class_scores(smooth))
        evidence = blur(points + smooth, max(self.block / 2, 4) / cells.size) / 2
        certainty = Certainty(self.gaussians.certainty(evidence, classes), cells.size)
        return Scores(self.gaussians.class_scores(smooth), cells.size, certainty, loudness)

    def stored(self) -> StoredFound:
        return StoredFound(
            features=(StoredFeatures(**vars(self.features)),),
            gaussians=self.gaussians.stored(),
            block=self.block,
            smoothing=self.smoothing,
            contrast=self.contrast,
            light=self.light.tolist(),
        )

    @classmethod
    def restored(
        cls, stored: StoredFound, labels: tuple[int, ...], octaves: tuple[int, int]
    ) -> Self:
        sets = [FeatureSet(**features.model_dump()) for features in stored.features]
        width = sum(features.count(octaves) for features in sets)
        if sets not in ([FINE_ENERGIES], [COARSE_ENERGIES]):
            raise InputError("its features are not energies")
        return cls(
            sets[0],
            Gaussians.restored(stored.gaussians, len(labels), width),
            stored.block,
            stored.smoothing,
            stored.contrast,
            np.array(stored.light),
        )

    def _drawn(self, cells: Cells, request: Request) -> Labels | None:
        """The class of each drawn cell. Of the textures that one label covers, the nearest."""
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
