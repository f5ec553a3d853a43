"""The features of one plane, each computed when it is first needed and then kept."""

from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fractalseg.arrays import WHOLE_EXTENT, Extent, Floats, Mask, Window
from fractalseg.features.appearance import Appearance
from fractalseg.features.cells import Cells
from fractalseg.features.channels import channel_names, channel_plane
from fractalseg.features.energies import COARSE_CELL, FINE_CELL, Energies, local_energies
from fractalseg.features.leaders import leader_logs
from fractalseg.features.plane import Plane
from fractalseg.features.sets import FINE_ENERGIES, FeatureSet
from fractalseg.images.source import Source
from fractalseg.notes import Note
from fractalseg.settings import Settings
from fractalseg.solvers.regression import regress


@dataclass(frozen=True, eq=False)
class PlaneFeatures:
    source: Source
    mask: Mask | None
    plane: Plane
    settings: Settings  # with the octaves that the plane's size allows
    notes: tuple[Note, ...] = ()
    extent: Extent = WHOLE_EXTENT
    _appearances: dict[tuple[FeatureSet, ...], Appearance] = field(default_factory=dict)

    @cached_property
    def digest(self) -> str:
        return self.source.digest()

    @cached_property
    def channels(self) -> tuple[str, ...]:
        """What the image has beside its grey. A grey picture that was saved as RGB has nothing."""
        names = channel_names(self.source)
        if self.source.is_rgb and not any(self._channel(name).values.any() for name in names):
            return ()
        return names

    def appearance(self, sets: tuple[FeatureSet, ...]) -> Appearance:
        if sets not in self._appearances:
            regression = regress(self.log_leaders, self.settings.octaves)
            self._appearances[sets] = Appearance.of(sets, self._channel, regression)
        return self._appearances[sets]

    def serving(self, source: Source, settings: Settings) -> "PlaneFeatures":
        """All that is computed so far, for an equal image and settings that share its features."""
        features = copy(self)
        vars(features).update(source=source, settings=settings)
        return features

    def cropped(self, window: Window) -> "PlaneFeatures":
        """A window that starts on a wide cell, with the appearances that the whole plane has."""
        return replace(
            self,
            source=self.source.crop(window),
            plane=self.plane.cropped(window),
            _appearances={sets: whole.cropped(window) for sets, whole in self._appearances.items()},
        )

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

    def _channel(self, name: str) -> Plane:
        return channel_plane(self.source, self.plane, name)

    @cached_property
    def _energies(self) -> Energies:
        return local_energies(self.plane, self.settings.octaves)
