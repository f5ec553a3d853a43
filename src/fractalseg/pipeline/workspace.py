"""Read the plane of a job, and keep what is computed from it between runs.

The textures of a large plane are searched for on a sample of it, so that a click stays quick.
"""

import zlib
from collections.abc import Callable, Generator
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from fractalseg.arrays import WHOLE_EXTENT, Array, Labels
from fractalseg.compute.threads import split
from fractalseg.errors import InputError
from fractalseg.features.plane_features import PlaneFeatures
from fractalseg.images.annotations import labels_in
from fractalseg.notes import Note, NoteKind
from fractalseg.pipeline.job import Job
from fractalseg.preprocess.plane import prepare
from fractalseg.preprocess.specimen import not_specimen
from fractalseg.settings import Settings
from fractalseg.solvers.fractal import Cascade, FractalFit
from fractalseg.unsupervised.one_click import Guesses, guess_textures
from fractalseg.unsupervised.textures import Finding, find_under_strokes

SAMPLE_PIXELS = 1 << 20
_STRIP = 128  # pixels; wide enough for the coarsest smoothing, and narrow enough to spread widely
# A sample with a smaller share of valid pixels has missed most of what a mask leaves, so the whole
# plane is used instead.
_LEAST_VALID = 0.25

MAX_PLANE_PIXELS = 8192**2  # held whole; `segment` tiles long before this

Value = TypeVar("Value")


class Workspace:
    """A cache for all jobs on one plane that differ only in λ, α and strokes.

    It only saves time: a new workspace gives the same regions. It stays valid if a run is
    abandoned at any step.
    """

    def __init__(self, job: Job) -> None:
        self._job = job
        self._kept: dict[str, tuple[object, Any]] = {}
        self.is_watched = False  # whether a window shows its runs, so that previews are worth it
        self._zoomed: Workspace | None = None

    @cached_property
    def features(self) -> PlaneFeatures:
        job = self._job
        known = None if job.previous is None else job.previous.features
        if known is None or not _is_read_alike(known, job):
            return read_features(job)
        return known.serving(job.source, _within_size(job)[0])

    @cached_property
    def cascade(self) -> Cascade:
        return Cascade(_fit_of(self.features))

    def zoomed(self, job: Job) -> "Workspace":
        """The workspace for `job`, which is this plane's job at the model's pixel size."""
        if self._zoomed is None or self._zoomed._job.source.shape != job.source.shape:
            self._zoomed = Workspace(job)
        return self._zoomed

    def fit_behind(self, finding: Finding) -> FractalFit:
        """The fit of v and h on the plane, or on the sample that `finding` was made on."""
        return self.cascade.fit if finding.features is self.features else _fit_of(finding.features)

    def strokes_of(self, job: Job) -> Labels | None:
        """The job's strokes, without those on pixels that are not analysed."""
        return None if job.strokes is None else job.strokes.read() * self.features.plane.valid

    def kept(
        self, name: str, strokes: Labels | None, make: Callable[[], Generator[None, None, Value]]
    ) -> Generator[None, None, Value]:
        """Run `make` and keep its value under `name`, or reuse the value for the same strokes."""
        key = None if strokes is None else zlib.crc32(strokes.data)
        if name not in self._kept or self._kept[name][0] != key:
            self._kept[name] = key, (yield from make())
        value: Value = self._kept[name][1]
        return value

    def finding(self, strokes: Labels | None, settings: Settings) -> Generator[None, None, Finding]:
        """The textures of the plane. Yields while it searches."""

        def under_strokes() -> Generator[None, None, Finding]:
            features, drawn = learning_sample(self.features, strokes)
            assert drawn is not None
            return find_under_strokes(features, drawn)

        def guessing() -> Generator[None, None, Guesses]:
            return guess_textures(learning_sample(self.features, None)[0], settings.n_regions)

        if strokes is not None:
            return (yield from self.kept("finding", strokes, under_strokes))
        guesses = yield from self.kept(f"guesses at {settings.n_regions}", None, guessing)
        return (yield from guesses.numbered(settings.guess))


def read_features(job: Job, specimen: Labels | None = None) -> PlaneFeatures:
    """Read and normalise the plane of a job. Its features are computed when they are asked for.

    What the user has labelled as `specimen` is never taken for a stamp or a surround.
    """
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
    image = source.read()
    # A tile cannot tell what lies at the rim of its picture.
    margins = not_specimen(image) if settings.specimen_only and job.within is None else None
    if margins is not None and specimen is not None and specimen[margins.outside].any():
        margins = None
    if margins is None or (inside is not None and not (inside & margins.outside).any()):
        plane = prepare(image, inside, settings.clean, contrast)
    else:
        rim = margins.unreliable & ~margins.outside & ~np.isnan(image)
        image[margins.unreliable] = np.nan
        plane = prepare(image, inside, settings.clean, contrast)
        plane = replace(plane, labelled=plane.labelled | (rim if inside is None else rim & inside))
        notes.append(margins.note)
    if plane.left_flat:
        text = (
            "Perfectly flat areas (padding or saturation) were left out and labelled 0. To keep "
            "them, turn off Ignore artefacts (clean)."
        )
        notes.append(Note(NoteKind.LEFT_OUT, text))
    return PlaneFeatures(source, inside, plane, settings, tuple(notes), extent)


def learning_sample(
    features: PlaneFeatures, strokes: Labels | None
) -> tuple[PlaneFeatures, Labels | None]:
    """A sample of about SAMPLE_PIXELS with its strokes, or the plane itself if that is small.

    It is made of strips from all over the plane, in their order, so that uneven light keeps its
    shape.
    """
    valid = features.plane.valid
    share = np.sqrt(SAMPLE_PIXELS / np.count_nonzero(valid))
    if share > 0.75:
        return features, strokes
    rows, columns = (
        _strips(side, share, None if strokes is None else np.count_nonzero(strokes, axis=1 - axis))
        for axis, side in enumerate(valid.shape)
    )
    kept = None if strokes is None else strokes[np.ix_(rows, columns)]
    if strokes is not None and kept is not None and not _keeps_every_label(strokes, kept):
        return features, strokes
    sample = features.sampled(rows, columns)
    if np.count_nonzero(sample.plane.valid) < _LEAST_VALID * SAMPLE_PIXELS:
        return features, strokes
    return sample, None if kept is None else kept * sample.plane.valid


def _strips(side: int, share: float, drawn: Array | None) -> Array:
    """The rows or columns of evenly spread strips, moved to where each zone has most strokes."""
    count = max(round(share * side / _STRIP), 2)
    if count * _STRIP >= side:
        return np.arange(side)
    starts = np.linspace(0, side - _STRIP, count).astype(int)
    if drawn is not None:
        covered = np.convolve(drawn, np.ones(_STRIP, int), "valid")
        for zone, (low, high) in enumerate(split(side, count)):
            starts[zone] = low + covered[low : high - _STRIP + 1].argmax()
    return np.asarray(starts[:, None] + np.arange(_STRIP)).ravel()


def _keeps_every_label(strokes: Labels, kept: Labels) -> bool:
    return all(np.sum(kept == k) > 0.2 * np.sum(strokes == k) + 50 for k in labels_in(strokes))


def _fit_of(features: PlaneFeatures) -> FractalFit:
    return FractalFit(features.log_leaders, features.settings.octaves, features.settings.penalty)


def _is_read_alike(known: PlaneFeatures, job: Job) -> bool:
    inside = None if job.mask is None else job.mask.read() > 0
    is_masked_alike = known.mask is inside or np.array_equal(known.mask, inside)  # type: ignore[arg-type]
    is_ordered_alike = known.source.channel_order == job.source.channel_order
    return (
        is_masked_alike
        and is_ordered_alike
        and all(
            getattr(known.settings, k) == getattr(job.settings, k)
            for k in ("clean", "specimen_only")
        )
    )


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
