"""The features of one plane, each computed when it is first needed and then kept."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fractalseg.arrays import Floats, Labels
from fractalseg.errors import InputError
from fractalseg.features.cells import Cells
from fractalseg.features.energies import COARSE_CELL, FINE_CELL, Energies, local_energies
from fractalseg.features.leaders import leader_logs
from fractalseg.features.plane import Plane, prepare
from fractalseg.measures.sums import Sums, region_sums
from fractalseg.pipeline.job import Job, Window
from fractalseg.settings import Settings
from fractalseg.solvers.fractal import FractalFit

MAX_PLANE_PIXELS = 8192**2  # held whole; `segment` tiles long before this


@dataclass(frozen=True)
class Prepared:
    """A plane, the settings as its size allows them, and what the user should know of both."""

    plane: Plane
    settings: Settings
    notes: tuple[str, ...]

    @classmethod
    def of(cls, inputs: Job, contrast: float | None = None) -> "Prepared":
        """Read and normalise a plane; a tile is given the `contrast` of the whole."""
        source = inputs.source
        if source.frame_shape:
            raise InputError(
                f"This needs one plane, not a stack of shape {source.shape}. Give one frame."
            )
        if np.prod(source.plane_shape) > MAX_PLANE_PIXELS:
            raise InputError(
                f"This holds the whole plane in memory, which is limited to {MAX_PLANE_PIXELS:,} "
                f"pixels; the image has shape {source.shape}. Give a crop of it."
            )
        settings, notes = _within_size(inputs)
        plane = prepare(source.read(), inputs.inside(), settings.clean, contrast)
        if plane.left_flat:
            notes.append(
                "Perfectly flat areas (padding or saturation) were left out and labelled 0. To "
                "keep them, turn off Ignore artefacts (clean)."
            )
        return cls(plane, settings, (*source.notes, *notes))

    @cached_property
    def fit(self) -> FractalFit:
        s = self.settings
        logs = leader_logs(self.plane.values, s.octaves, s.wavelet, s.neighbourhood, s.integration)
        return FractalFit(self.plane.extend(logs), s.octaves, s.penalty)

    @cached_property
    def energies(self) -> Energies:
        return local_energies(self.plane, self.settings.octaves)

    def cells(self, basis: str) -> Cells:
        if basis == "fine":
            return Cells.over(self.energies.fine, self.plane.valid, FINE_CELL)
        return Cells.over(self.energies.coarse, self.plane.valid, COARSE_CELL)

    def sums(self, labels: Labels, core: Window | None = None) -> Sums:
        wavelet, last = self.settings.wavelet, self.settings.hurst_octaves[1]
        return region_sums(self.plane, labels, self.fit.logs, wavelet, last, core)

    def in_image_units(self, maps: Floats) -> Floats:
        """Turn (v, h) of the plane into those of the image, with NaN where it has no label."""
        maps[0] += np.float32(np.log2(self.plane.contrast))
        if not self.plane.labelled.all():
            maps[:, ~self.plane.labelled] = np.nan
        return maps


def _within_size(inputs: Job) -> tuple[Settings, list[str]]:
    """Drop the octaves whose filters would span most of the image."""
    settings, side = inputs.settings, min(inputs.source.plane_shape)
    first, last = settings.octaves
    most = int(np.log2(side)) - 2
    if last <= most:
        return settings, []
    if inputs.model is not None:
        raise InputError(
            f"The image is {side} pixels across, too small for the model's octaves {first} to "
            f"{last}, which need {2 ** (last + 2)}. Segment it without the model."
        )
    octaves = (min(first, most - 1), most)
    note = (
        f"The image is too small for octaves {first} to {last}, so octaves {octaves[0]} to {most} "
        "were used."
    )
    return settings.replace(octaves=octaves), [note]
