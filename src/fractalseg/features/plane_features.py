"""The features of one plane, each computed when it is first needed and then kept."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fractalseg.arrays import WHOLE_EXTENT, Extent, Floats
from fractalseg.features.cells import Cells
from fractalseg.features.energies import COARSE_CELL, FINE_CELL, Energies, local_energies
from fractalseg.features.leaders import leader_logs
from fractalseg.features.plane import Plane
from fractalseg.features.sets import FINE_ENERGIES, FeatureSet
from fractalseg.notes import Note
from fractalseg.settings import Settings


@dataclass(frozen=True, eq=False)
class PlaneFeatures:
    plane: Plane
    settings: Settings  # with the octaves that the plane's size allows
    notes: tuple[Note, ...] = ()
    extent: Extent = WHOLE_EXTENT

    @cached_property
    def log_leaders(self) -> Floats:
        settings = self.settings
        logs = leader_logs(
            self.plane.values,
            settings.octaves,
            settings.wavelet,
            settings.neighbourhood,
            settings.integration,
        )
        return self.plane.extend(logs)

    def cells(self, features: FeatureSet) -> Cells:
        if features == FINE_ENERGIES:
            return Cells.over(self._energies.fine, self.plane.valid, FINE_CELL)
        return Cells.over(self._energies.coarse, self.plane.valid, COARSE_CELL)

    def in_image_units(self, maps: Floats) -> Floats:
        """Turn (v, h) of the plane into those of the image, in place; NaN where it has no label."""
        maps[0] += np.float32(np.log2(self.plane.contrast))
        if not self.plane.labelled.all():
            maps[:, ~self.plane.labelled] = np.nan
        return maps

    @cached_property
    def _energies(self) -> Energies:
        return local_energies(self.plane, self.settings.octaves)
