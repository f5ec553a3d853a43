"""Regions straight from the smoothed maps, as in the paper."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fractalseg.arrays import Floats
from fractalseg.compute.filters import bin_mean, blur
from fractalseg.features.plane_features import PlaneFeatures
from fractalseg.features.sets import V_MAP, FeatureSet
from fractalseg.models.gaussians import Gaussians, highest
from fractalseg.models.protocol import Certainty, Request, Scores

_CERTAINTY_CELL = 4


@dataclass(frozen=True, eq=False)
class MapThresholds:
    """A `Classifier` that gives each pixel the class whose mean (v, h) is nearest."""

    features: tuple[FeatureSet, ...]  # h, or v and h
    gaussians: Gaussians
    contrast: float  # the unit of v, in the image's own units
    is_outlier = False

    def matched_to(self, features: PlaneFeatures) -> Self:
        """The same thresholds, since they are not adapted to a change of gain or light."""
        return self

    def evidence(self, features: PlaneFeatures) -> tuple[Floats, ...]:
        """Nothing to pool, since the paper's method takes one plane at a time."""
        return ()

    def scores(self, request: Request) -> Scores:
        assert request.maps is not None
        if V_MAP in self.features:
            shift = np.log2(self.contrast) - np.log2(request.features.plane.contrast)
            maps = request.maps - np.array([shift, 0], np.float32)[:, None, None]
        else:
            maps = request.maps[1:]
        points = self.gaussians.coordinates(maps)
        cells = bin_mean(points, _CERTAINTY_CELL)
        certainty = self.gaussians.certainty(
            blur(cells, 2), highest(self.gaussians.class_scores(cells))
        )
        return Scores(self.gaussians.class_scores(points), 1, Certainty(certainty, _CERTAINTY_CELL))
