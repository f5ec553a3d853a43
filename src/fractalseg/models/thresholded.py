"""Regions straight from the smoothed maps, as in the paper."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fractalseg.arrays import Floats
from fractalseg.compute.filters import bin_mean, blur
from fractalseg.errors import InputError
from fractalseg.features.plane_features import PlaneFeatures
from fractalseg.features.sets import H_MAP, V_MAP, FeatureSet
from fractalseg.io.schema.format_2 import StoredFeatures, StoredThresholded
from fractalseg.models.gaussians import Gaussians, highest
from fractalseg.models.protocol import Certainty, Request, Scores

_CERTAINTY_CELL = 4


@dataclass(frozen=True, eq=False)
class MapThresholds:
    features: tuple[FeatureSet, ...]  # h, or v and h
    gaussians: Gaussians
    contrast: float  # the unit of v, in the image's own units
    is_stranger = False

    def matched_to(self, features: PlaneFeatures) -> Self:
        """Thresholds follow no change of gain or light."""
        return self

    def evidence(self, features: PlaneFeatures) -> tuple[Floats, ...]:
        """None, since the paper's method knows one plane at a time."""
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

    def stored(self) -> StoredThresholded:
        return StoredThresholded(
            features=tuple(StoredFeatures(**vars(features)) for features in self.features),
            gaussians=self.gaussians.stored(),
            contrast=self.contrast,
        )

    @classmethod
    def restored(
        cls, stored: StoredThresholded, labels: tuple[int, ...], octaves: tuple[int, int]
    ) -> Self:
        sets = tuple(FeatureSet(**features.model_dump()) for features in stored.features)
        width = sum(features.count(octaves) for features in sets)
        if sets not in ((H_MAP,), (V_MAP, H_MAP)):
            raise InputError("its features are not the maps")
        return cls(sets, Gaussians.restored(stored.gaussians, len(labels), width), stored.contrast)
