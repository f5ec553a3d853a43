"""Fit one model for a stack, a mosaic or several images, which may not fit in memory.

One click searches a sample of one frame. Strokes are gathered from every frame and tile that has
any.
"""

import math
import warnings
from collections.abc import Generator, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fractalseg.arrays import Array, Window
from fractalseg.compute.threads import split
from fractalseg.errors import BlankImageError, InputError
from fractalseg.images.annotations import LabelImage, labels_in, require_teachable
from fractalseg.images.tiling import UNTILED, WHOLE_PIXELS, Tile
from fractalseg.notes import Note, NoteKind
from fractalseg.pipeline.fitting import annotated_plane, corrected_model, taught_model
from fractalseg.pipeline.job import Job, WholePlane
from fractalseg.pipeline.model import Model, TaughtOn
from fractalseg.pipeline.plane import find_regions
from fractalseg.pipeline.previous import Previous
from fractalseg.pipeline.transfer import taught_on, with_channels_of
from fractalseg.pipeline.workspace import Workspace
from fractalseg.settings import with_solver_resolved
from fractalseg.supervised.training_set import AnnotatedPlane

PATCH = 256
PATCHES = 64
GUTTER = 16  # missing pixels between patches, so that no filter mixes two of them
FRAMES_TRIED = 5
# A frame is clear if it gains this much log-likelihood for each block over a single texture, and if
# its smallest region has this share of the area.
_CLEAR_EVIDENCE, _CLEAR_SHARE = 0.5, 0.1

STUDIED = 3  # planes on which the smoothing and the trust in textures are chosen
EMPTY = "The strokes are empty. Draw on 2 or more textures, or leave them out."


class Fitted(NamedTuple):
    """The model of one frame, with what is needed to compare it with that of another."""

    model: Model
    notes: tuple[Note, ...]
    evidence: float
    is_clear: bool = False  # so that no other frame need be tried


def find_on_sample(job: Job) -> Generator[Any, None, Fitted]:
    """The model of the middle frame if its textures are clear, or else of the clearest frame."""
    frames = list(np.ndindex(job.source.frame_shape))
    spread = np.linspace(0, len(frames) - 1, FRAMES_TRIED).round().astype(int).tolist()
    tried = list(dict.fromkeys([len(frames) // 2, *spread]))
    best, blank = None, BlankImageError()
    for count, index in enumerate(dict.fromkeys([*tried, *range(len(frames))])):
        if best is not None and count >= len(tried):
            break
        try:
            fitted = yield from fit(sample(job.frame(frames[index])))
        except BlankImageError as error:
            blank = error
            continue
        if best is None or fitted.evidence > best.evidence:
            best = fitted
        if not count and fitted.is_clear:
            break
    if best is None:
        raise blank
    return best._replace(model=job.described(best.model))


def sample(plane: Job, count: int = PATCHES) -> Job:
    """The plane itself if it is small enough, or else about `count` patches in their own order."""
    height, width = plane.source.plane_shape
    # Fewer patches are taken from a plane that will be enlarged for the model.
    count = max(round(count / max(*plane.zoom or (1, 1), 1) ** 2), 4)
    if height * width <= WHOLE_PIXELS * count / PATCHES:
        return plane
    down = int(np.clip(round(np.sqrt(count * height / width)), 1, min(count, -(-height // PATCH))))
    zones = [
        [
            (slice(*rows), slice(*columns))
            for columns in split(width, min(count // down, width // 16))
        ]
        for rows in split(height, down)
    ]
    return collage(plane, [[plane.crop(_patch_in(plane, zone)) for zone in row] for row in zones])


def _patch_in(plane: Job, zone: Window) -> Window:
    """A patch in the middle of a zone, or on a stroke or inside the mask if the zone has either."""
    sizes = [span.stop - span.start for span in zone]
    centre = [size // 2 for size in sizes]
    for drawing in (plane.strokes, plane.mask):
        if drawing is not None and (drawn := drawing.read(zone)).any():
            # Neighbouring zones take turns among labels, so that none is missed.
            labels = np.unique(drawn[drawn > 0]) if drawing is plane.strokes else None
            wanted = (
                drawn > 0 if labels is None else drawn == labels[_turn(zone, sizes) % len(labels)]
            )
            if not wanted[tuple(centre)]:
                found = np.flatnonzero(wanted)
                centre = list(divmod(int(found[len(found) // 2]), sizes[1]))
            break
    rows, columns = (
        slice(
            start := span.start + max(0, min(middle - PATCH // 2, size - PATCH)),
            start + min(PATCH, size),
        )
        for span, middle, size in zip(zone, centre, sizes, strict=True)
    )
    return rows, columns


def _turn(zone: Window, sizes: list[int]) -> int:
    return int(zone[0].start // sizes[0] + zone[1].start // sizes[1])


def collage(whole: Job, parts: list[list[Job]]) -> Job:
    """One job whose plane has the rows of `parts` side by side, with gutters between them."""
    height, width = np.max([part.source.plane_shape for row in parts for part in row], axis=0)

    def padded(array: Array, fill: float) -> Array:
        extra = (0, height + GUTTER - array.shape[0]), (0, width + GUTTER - array.shape[1])
        return np.pad(array, extra, constant_values=fill)

    def drawing(name: str) -> LabelImage | None:
        if any(getattr(part, name) is None for row in parts for part in row):
            return None
        pieces = [[padded(getattr(part, name).read(), 0) for part in row] for row in parts]
        return LabelImage(np.block(pieces), name)

    channels = [
        np.block([[padded(part.source.read_channel(k), np.nan) for part in row] for row in parts])
        for k in range(whole.source.n_analysed)
    ]
    source = whole.source.with_channels(np.stack(channels))
    return replace(
        whole, source=source, mask=drawing("mask"), strokes=drawing("strokes"), previous=None
    )


def fit(plane: Job) -> Generator[Any, None, Fitted]:
    bare = replace(plane, settings=plane.settings.replace(maps=False))
    outcome = yield from find_regions(bare, Workspace(bare))
    notes, areas = outcome.summary.notes, np.bincount(outcome.arrays["labels"].ravel())[1:]
    is_sure = (
        all(note.kind != NoteKind.DOUBT for note in notes) and plane.settings.n_regions != "auto"
    )
    is_clear = (
        is_sure
        and outcome.plan.evidence > _CLEAR_EVIDENCE
        and areas.min() > _CLEAR_SHARE * areas.sum()
    )
    return Fitted(outcome.model, notes, outcome.plan.evidence, is_clear)


class _Drawn(NamedTuple):
    """A plane with strokes, the tiles that hold them, and their labels."""

    plane: Job
    tiles: list[Tile]
    labels: set[int]


def teach_on(jobs: Sequence[Job]) -> Generator[Any, None, Model]:
    """The model that all the strokes of the jobs teach, under the settings of the first."""
    jobs = _alike(jobs)
    drawn = [plane for job in jobs for plane in _drawn_planes(job)]
    if not drawn:
        raise InputError(EMPTY)
    if len({plane.plane.source.n_analysed for plane in drawn}) > 1:
        raise InputError(
            "The images differ in their number of channels. Teach on images of one kind, or "
            "choose a channel that all of them have."
        )
    labels = set().union(*(plane.labels for plane in drawn))
    require_teachable(labels, ())
    whole = [plane.plane for plane in drawn if plane.labels == labels][:STUDIED]
    if not whole or not jobs[0].settings.refine:
        parts = [sample(plane.plane, max(PATCHES // len(drawn), 4)).zoomed() for plane in drawn]
        whole = [collage(parts[0], [parts]) if len(parts) > 1 else parts[0]]
    if not jobs[0].settings.refine:
        return _described((yield from fit(whole[0])).model, jobs)

    samples = [sample(plane).zoomed() for plane in whole]
    workspaces = {id(part): Workspace(part) for part in samples}
    studied = [annotated_plane(part, workspaces[id(part)]) for part in samples]
    settings = jobs[0].settings.replace(octaves=studied[0].features.settings.octaves)
    planes = _annotated_planes(drawn, workspaces, known=())
    model = yield from taught_model(
        planes,
        tuple(sorted(labels)),
        studied,
        workspaces[id(samples[0])],
        with_solver_resolved(settings),
    )
    weights = model.settings.replace(lam=settings.lam, alpha=settings.alpha)
    return _described(replace(model, settings=model.governing(weights)), jobs)


def _alike(jobs: Sequence[Job]) -> list[Job]:
    """The jobs with the channels of the first, and with the pixel size of `_common`."""
    common, alike = _common(jobs), []
    for job in jobs:
        job = replace(job, source=with_channels_of(common, job.source)).adapted_to(common)
        for note in job.source.notes:
            if getattr(note, "kind", None) == NoteKind.DOUBT:
                warnings.warn(note, stacklevel=2)  # a model has no place for notes
        alike.append(job)
    return alike


def _common(jobs: Sequence[Job]) -> TaughtOn:
    """What the jobs are taught on: the channels of the first, and the largest pixel size.

    The largest is taken because resampling can remove detail, but cannot add it.
    """
    sizes = [size for job in jobs if (size := taught_on(job.source).pixel_size)]
    return taught_on(jobs[0].source)._replace(pixel_size=max(sizes, key=math.prod, default=None))


def _described(model: Model, jobs: Sequence[Job]) -> Model:
    return replace(model, taught_on=_common(jobs), background=jobs[0].source.background)


def correct_on(job: Job) -> Generator[Any, None, tuple[Model, Previous]]:
    """As `corrected_model`, from the strokes on all frames and tiles."""
    assert job.previous is not None
    planes = _annotated_planes(list(_drawn_planes(job)), {}, known=job.previous.model.labels)
    return (yield from corrected_model(planes, job.previous, job.settings.pretrained))


def _drawn_planes(job: Job) -> Iterator[_Drawn]:
    """The planes with strokes."""
    if job.strokes is None:
        return
    frames = list(np.ndindex(job.source.frame_shape))
    for frame in frames if len(job.strokes.data.shape) > 2 else frames[:1]:
        strokes, tiles, labels = job.strokes.frame(frame), [], set[int]()
        for tile in job.tiles or [UNTILED]:
            if drawn := labels_in(strokes.read(tile.target)):
                tiles.append(tile)
                labels.update(drawn)
        if tiles:
            yield _Drawn(job.frame(frame), tiles, labels)


def _annotated_planes(
    drawn: Sequence[_Drawn], workspaces: dict[int, Workspace], known: tuple[int, ...]
) -> Iterator[AnnotatedPlane]:
    """Read each drawn plane or tile in turn.

    `workspaces` has those that exist already, by the id of their job. `known` are labels that need
    no strokes.
    """
    usable = set(known)
    for plane, tiles, _ in drawn:
        workspace = workspaces.get(id(plane))
        whole = None
        if tiles != [UNTILED]:
            whole = (workspace or Workspace(sample(plane).zoomed())).features
        for tile in tiles:
            part = plane
            if whole is not None:
                part = replace(
                    plane.crop(tile.window), within=WholePlane(whole.plane.contrast, tile.extent)
                )
                workspace = None
            part = part.zoomed()
            with suppress(BlankImageError):
                annotated = annotated_plane(part, workspace or Workspace(part))
                usable.update(labels_in(annotated.strokes))
                yield annotated._replace(whole=whole)
    if drawn:
        require_teachable(usable, set().union(*(plane.labels for plane in drawn)))
