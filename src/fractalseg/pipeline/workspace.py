"""What is kept between runs on one plane."""

from collections.abc import Generator
from functools import cached_property

import numpy as np

from fractalseg.arrays import WHOLE_EXTENT, Labels
from fractalseg.errors import InputError
from fractalseg.features.plane import prepare
from fractalseg.features.plane_features import PlaneFeatures
from fractalseg.images.strokes import usable_strokes
from fractalseg.learning.finding import Finding, find_textures
from fractalseg.notes import Note, NoteKind
from fractalseg.pipeline.job import Job
from fractalseg.settings import Settings
from fractalseg.solvers.cascade import Cascade
from fractalseg.solvers.fractal import FractalFit

MAX_PLANE_PIXELS = 8192**2  # held whole; `segment` tiles long before this


class Workspace:
    """Serves any job that differs from this one in λ and α alone, and makes it quick.

    It is only a cache: a new one gives the same regions, and a run may be abandoned at any step.
    """

    def __init__(self, job: Job) -> None:
        self._job = job
        self._finding: Finding | None = None

    @cached_property
    def features(self) -> PlaneFeatures:
        return read_features(self._job)

    @cached_property
    def strokes(self) -> Labels | None:
        scribbles, model = self._job.scribbles, self._job.model
        if scribbles is None:
            return None
        known = None if model is None else model.labels
        return usable_strokes(scribbles.read(), self.features.plane.valid, known)

    @cached_property
    def cascade(self) -> Cascade:
        settings = self.features.settings
        return Cascade(FractalFit(self.features.log_leaders, settings.octaves, settings.penalty))

    def finding(self) -> Generator[None, None, Finding]:
        """The textures of the plane. Yields while it searches."""
        if self._finding is None:
            n_regions = self._job.settings.n_regions
            self._finding = yield from find_textures(self.features, n_regions, self.strokes)
        return self._finding


def read_features(job: Job) -> PlaneFeatures:
    """Read and normalise the plane of a job. Its features are computed when they are asked for."""
    source = job.source
    if source.frame_shape:
        raise InputError(
            f"This needs one plane, not a stack of shape {source.shape}. Give one frame."
        )
    if np.prod(source.plane_shape) > MAX_PLANE_PIXELS:
        raise InputError(
            f"This holds the whole plane in memory, which is limited to {MAX_PLANE_PIXELS:,} "
            f"pixels; the image has shape {source.shape}. Give a crop of it."
        )
    settings, notes = _within_size(job)
    inside = None if job.mask is None else job.mask.read() > 0
    contrast, extent = job.within or (None, WHOLE_EXTENT)
    plane = prepare(source.read(), inside, settings.clean, contrast)
    if plane.left_flat:
        text = (
            "Perfectly flat areas (padding or saturation) were left out and labelled 0. To keep "
            "them, turn off Ignore artefacts (clean)."
        )
        notes.append(Note(NoteKind.LEFT_OUT, text))
    return PlaneFeatures(plane, settings, tuple(notes), extent)


def _within_size(job: Job) -> tuple[Settings, list[Note]]:
    """Drop the octaves whose filters would span most of the image."""
    settings, side = job.settings, min(job.source.plane_shape)
    first, last = settings.octaves
    most = int(np.log2(side)) - 2
    if last <= most:
        return settings, []
    if job.model is not None:
        raise InputError(
            f"The image is {side} pixels across, too small for the model's octaves {first} to "
            f"{last}, which need {2 ** (last + 2)}. Segment it without the model."
        )
    octaves = (min(first, most - 1), most)
    text = (
        f"The image is too small for octaves {first} to {last}, so octaves {octaves[0]} to {most} "
        "were used."
    )
    return settings.replace(octaves=octaves), [Note(NoteKind.SETTINGS, text)]
