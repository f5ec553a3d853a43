"""A stack or a mosaic, piece by piece, with one model."""

from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace
from functools import lru_cache, partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from fractalseg.batch.gathering import Gathering, Piece
from fractalseg.batch.sampling import find_on_sample, sample
from fractalseg.batch.teaching import correct_on, teach_on
from fractalseg.batch.volumes import Pooling
from fractalseg.batch.workers import Task, Workers
from fractalseg.compute.generators import reporting
from fractalseg.errors import BlankImageError, InputError
from fractalseg.images.tiling import UNTILED, Tile
from fractalseg.io.formats.lazy import FileArray
from fractalseg.io.overview import read_thumbnail
from fractalseg.measures.sums import Sums
from fractalseg.measures.tables import Frame, plane_tables
from fractalseg.models.model import Model
from fractalseg.notes import Note
from fractalseg.pipeline.assembly import assemble
from fractalseg.pipeline.job import Job, Within
from fractalseg.pipeline.plane import add_maps, find_regions
from fractalseg.pipeline.steps import Step, Steps
from fractalseg.pipeline.tidying import tidied
from fractalseg.pipeline.workspace import Workspace, read_features
from fractalseg.settings import with_solver_resolved

_MODEL_SHARE = 0.15  # of the progress bar
_MATCHED_PLANES = 16  # that are kept, for the tiles of the slices around one


def segment_pieces(job: Job, workers: Workers, folder: Path | None = None) -> Steps:
    """Yield steps, the last with the result. Tiled and very large arrays go to `folder` as Zarr."""
    folder = folder if job.tiles or not job.fits_in_memory else None
    job, model, model_notes = yield from reporting(_with_model(job), Step("model", 0.0))
    settings = with_solver_resolved(model.governing(job.settings))
    yield Step("model", _MODEL_SHARE, settings=settings)

    frames, stage = list(np.ndindex(job.source.frame_shape)), "tiles" if job.tiles else "frames"
    places = list(product(frames, job.tiles or [UNTILED]))
    gathering = Gathering(job.source, folder, will_be_tidied=settings.min_area > 1)
    applying = replace(job, model=replace(model, background=None), settings=settings, names={})
    tasks = _tasks(
        applying, replace(model, background=None), frames, is_remote=workers.scheduler is not None
    )
    with closing(workers.run(tasks)) as finished:
        for done, (index, piece) in enumerate(finished, start=1):
            if isinstance(piece, InputError):
                raise piece
            if piece is not None:
                gathering.add(*places[index], piece)
            fraction = _MODEL_SHARE + (1 - _MODEL_SHARE) * done / len(places)
            yield Step(stage, fraction, settings=settings)
    picture = read_thumbnail(job.source.frame(frames[0]))
    result = assemble(
        job, settings, model, gathering.arrays, gathering.summaries, picture, model_notes
    )
    if settings.min_area > 1:
        tidying = tidied(result, job, gathering.room_for_tidied())
        result = yield from reporting(tidying, Step(stage, 1.0, settings=settings))
    yield Step.ending_in(result)


def _with_model(job: Job) -> Generator[Any, None, tuple[Job, Model, tuple[Note, ...]]]:
    notes: tuple[Note, ...] = ()
    if job.model is not None:
        model = job.model
    elif job.previous is not None:
        model, previous = yield from correct_on(job)
        job = replace(job, previous=previous)
    elif job.scribbles is not None:
        model = yield from teach_on([job])
    else:
        model, notes, *_ = yield from find_on_sample(job)
    return job, model.named(job.names), notes


def _tasks(job: Job, model: Model, frames: list[Frame], *, is_remote: bool) -> Iterator[Task]:
    tiles = job.tiles or [UNTILED]
    matched = lru_cache(_MATCHED_PLANES)(lambda frame: _matched_as_a_whole(job.frame(frame), model))

    def piece(frame: Frame, number: int) -> Job:
        if not job.tiles:
            return job.frame(frame).crop(UNTILED.window)
        (plane, contrast), tile = matched(frame), tiles[number]
        return replace(plane.crop(tile.window), within=Within(contrast, tile.extent))

    pooling = Pooling(job, piece)
    for frame, (number, tile) in product(frames, enumerate(tiles)):
        part = replace(piece(frame, number), pooled=pooling.around(frame, number))
        # Another machine can open a file, but must be sent just its share of anything else.
        if is_remote and not isinstance(part.source.data, FileArray):
            in_memory = replace(part.source.in_memory(), calibration=part.source.calibration)
            part = replace(part, source=in_memory)
        yield partial(_segment_piece, part, tile)


def _matched_as_a_whole(plane: Job, model: Model) -> tuple[Job, float]:
    """A tile may hold a single texture, so it cannot tell the contrast and light by itself."""
    try:
        features = read_features(sample(plane))
    except BlankImageError:
        return plane, model.classifier.contrast
    return replace(plane, model=model.matched_to(features)), features.plane.contrast


def _segment_piece(job: Job, tile: Tile) -> Generator[Step, None, Piece | None]:
    workspace = Workspace(job)
    try:
        outcome = yield from find_regions(job, workspace, core=tile.core)
    except BlankImageError:
        return None
    if job.settings.maps and "v" not in outcome.arrays:
        outcome = yield from add_maps(outcome, workspace, Step("maps", 0.0))
    arrays, summary = {k: array[tile.core] for k, array in outcome.arrays.items()}, outcome.summary
    summary = summary._replace(sums=summary.sums.moved_to(tile.target))
    if job.within is None:  # the sums of a long movie would fill the memory
        size, labels = job.source.calibration, arrays["labels"]
        tables = plane_tables(
            size, job.settings, labels, (), summary.sums, summary.contrast, outcome.model.labels
        )
        summary = summary._replace(sums=Sums.joined([]), tables=tables)
    return Piece(arrays, summary)
