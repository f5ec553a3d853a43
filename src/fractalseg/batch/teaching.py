"""Teach one model from the strokes on many frames, tiles or images."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fractalseg.batch.sampling import PATCHES, collage, fit, sample
from fractalseg.errors import BlankImageError, InputError
from fractalseg.images.labels import labels_in
from fractalseg.images.strokes import require_teachable
from fractalseg.images.tiling import UNTILED, Tile
from fractalseg.learning.lessons import Lesson
from fractalseg.models.model import Model
from fractalseg.pipeline.job import Job, Within
from fractalseg.pipeline.previous import Previous
from fractalseg.pipeline.teaching import corrected_model, lesson_of, taught_model
from fractalseg.pipeline.workspace import Workspace
from fractalseg.settings import with_solver_resolved

STUDIED = 3  # planes on which the smoothing and the trust in textures are chosen
EMPTY = "The scribbles are empty. Draw on 2 or more textures, or leave them out."


class _Drawn(NamedTuple):
    """A plane that has something to teach."""

    plane: Job
    tiles: list[Tile]  # those that have
    labels: set[int]


def teach_on(jobs: Sequence[Job]) -> Generator[Any, None, Model]:
    """The model that all the strokes of the jobs teach, under the settings of the first."""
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
        parts = [sample(plane.plane, max(PATCHES // len(drawn), 4)) for plane in drawn]
        whole = [collage(parts[0], [parts]) if len(parts) > 1 else parts[0]]
    if not jobs[0].settings.refine:
        return (yield from fit(whole[0])).model

    samples = [sample(plane) for plane in whole]
    workspaces = {id(part): Workspace(part) for part in samples}
    studied = [lesson_of(part, workspaces[id(part)]) for part in samples]
    settings = jobs[0].settings.replace(octaves=studied[0].features.settings.octaves)
    lessons = _lessons(drawn, workspaces, known=())
    model = yield from taught_model(
        lessons,
        tuple(sorted(labels)),
        studied,
        workspaces[id(samples[0])],
        with_solver_resolved(settings),
    )
    return replace(
        model,
        settings=model.governing(model.settings.replace(lam=settings.lam, alpha=settings.alpha)),
    )


def correct_on(job: Job) -> Generator[Any, None, tuple[Model, Previous]]:
    """As `corrected_model`, from the strokes on all frames and tiles."""
    assert job.previous is not None
    lessons = _lessons(list(_drawn_planes(job)), {}, known=job.previous.model.labels)
    return (yield from corrected_model(lessons, job.previous))


def _drawn_planes(job: Job) -> Iterator[_Drawn]:
    """The planes with strokes."""
    if job.scribbles is None:
        return
    frames = list(np.ndindex(job.source.frame_shape))
    for frame in frames if len(job.scribbles.data.shape) > 2 else frames[:1]:
        strokes, tiles, labels = job.scribbles.frame(frame), [], set[int]()
        for tile in job.tiles or [UNTILED]:
            if drawn := labels_in(strokes.read(tile.target)):
                tiles.append(tile)
                labels.update(drawn)
        if tiles:
            yield _Drawn(job.frame(frame), tiles, labels)


def _lessons(
    drawn: Sequence[_Drawn], workspaces: dict[int, Workspace], known: tuple[int, ...]
) -> Iterator[Lesson]:
    usable = set(known)
    for plane, tiles, _ in drawn:
        workspace = workspaces.get(id(plane))
        whole = None
        if tiles != [UNTILED]:
            whole = (workspace or Workspace(sample(plane))).features
        for tile in tiles:
            part = plane
            if whole is not None:
                part = replace(
                    plane.crop(tile.window), within=Within(whole.plane.contrast, tile.extent)
                )
                workspace = None
            with suppress(BlankImageError):
                lesson = lesson_of(part, workspace or Workspace(part))
                usable.update(labels_in(lesson.strokes))
                yield lesson._replace(whole=whole)
    if drawn:
        require_teachable(usable, set().union(*(plane.labels for plane in drawn)))
