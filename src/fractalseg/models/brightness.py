"""Regions by grey value alone."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fractalseg.arrays import Floats
from fractalseg.features.plane_features import PlaneFeatures
from fractalseg.models.protocol import Certainty, Request, Scores
from fractalseg.solvers.minimising import denoise

SMOOTHING = 1.0  # the weight of total variation at twice the automatic λ, in contrasts
_SURE = 2  # contrasts; a pixel this far from every cut has a certainty of nearly 0.9


@dataclass(frozen=True, eq=False)
class BrightnessCuts:
    """A `Classifier` whose classes lie between grey values, darkest first.

    A pixel that equals a cut belongs to the darker class.
    """

    cuts: tuple[float, ...]  # rising, in the image's units
    contrast: float
    plain_lam: float = 1.0  # up to this λ each pixel is taken as it is; a higher one smooths first
    is_outlier = False

    def matched_to(self, features: PlaneFeatures) -> Self:
        """The same cuts, since fractions can be compared only at the same grey values."""
        return self

    def evidence(self, features: PlaneFeatures) -> tuple[Floats, ...]:
        """Nothing to pool, since each voxel counts by its own value."""
        return ()

    def scores(self, request: Request) -> Scores:
        plane = request.features.plane
        if request.lam > self.plain_lam:
            weight = SMOOTHING * (request.lam / self.plain_lam - 1)
            grey = denoise(plane.values[None], weight)[0] * np.float64(plane.contrast) + plane.level
        else:
            # The plane's own values are rounded, which would move pixels that equal a cut.
            grey = np.nan_to_num(request.features.source.read(), copy=False)
        classes, margin = np.zeros(plane.shape, np.uint8), np.full(plane.shape, np.inf)
        for cut in self.cuts:
            classes += grey > cut
            np.minimum(margin, np.abs(grey - cut), out=margin)
        certainty = 0.5 + 0.5 * np.tanh(margin / (_SURE * plane.contrast), dtype=np.float32)
        return Scores.of_classes(classes, len(self.cuts) + 1, Certainty(certainty, 1))
