"""A stack or a mosaic, piece by piece, with one model."""

from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from fractalseg.batch.gathering import Gathered, Piece
from fractalseg.batch.sampling import fit_on_sample, sample
from fractalseg.batch.tiling import Tile
from fractalseg.batch.workers import Task, Workers
from fractalseg.compute.generators import reporting
from fractalseg.errors import BlankImageError, InputError
from fractalseg.images.source import open_source
from fractalseg.io.formats.lazy import FileArray
from fractalseg.models.model import Model
from fractalseg.pipeline.job import WHOLE_PLANE, Job
from fractalseg.pipeline.plane import Analysis, limit_note
from fractalseg.pipeline.result import Step
from fractalseg.settings import with_solver_resolved

_MODEL_SHARE = 0.15  # of the progress bar


def run_pieces(
    inputs: Job, tiles: list[Tile], workers: Workers, folder: Path | None
) -> Generator[Step, None, None]:
    """Yield steps, the last with the result. With a `folder`, the arrays are Zarr stores in it."""
    source, asked = inputs.source, inputs.settings
    notes: tuple[str, ...] = source.notes
    model = inputs.model
    if model is None:
        fitted = yield from reporting(fit_on_sample(inputs), Step("model", 0.0))
        # The whole run's convergence is reported at its end.
        limit = limit_note(fitted.iterations, fitted.gap, fitted.settings)
        model, notes = fitted.model, (*notes, *(note for note in fitted.notes if note != limit))
        del fitted
    settings = with_solver_resolved(model.governing(asked))
    inputs = replace(inputs, model=model, settings=settings)
    gathered = Gathered(inputs, model, folder, list(notes))
    yield Step("model", _MODEL_SHARE, settings=settings)

    frames = list(np.ndindex(source.frame_shape))
    parts: list[Tile | None] = [*tiles] or [None]
    places = list(product(frames, parts))
    finished = workers.run(_tasks(inputs, model, frames, tiles, workers.scheduler is not None))
    try:
        for done, (index, piece) in enumerate(finished, start=1):
            if isinstance(piece, InputError):
                raise piece
            gathered.add(*places[index], piece)
            fraction = _MODEL_SHARE + (1 - _MODEL_SHARE) * done / len(places)
            yield Step("tiles" if tiles else "frames", fraction, settings=settings)
    finally:
        finished.close()
    result = gathered.result(frames, asked)
    yield Step(
        "done",
        1.0,
        result.v,
        result.h,
        result.iterations,
        result.gap,
        result.labels,
        settings,
        result,
    )


def _tasks(
    inputs: Job, model: Model, frames: list[tuple[int, ...]], tiles: list[Tile], remote: bool
) -> Iterator[Task]:
    def portable(plane: Job) -> Job:
        """Another machine can open a file, but must be sent just its share of anything else."""
        if not remote or isinstance(plane.source.data, FileArray):
            return plane
        return replace(plane, source=open_source(plane.source.read()))

    for frame in frames:
        plane = inputs.frame(frame)
        if not tiles:
            yield partial(_solve_piece, portable(plane.crop(WHOLE_PLANE)), None)
            continue
        try:
            matched = Analysis(replace(sample(plane), scribbles=None)).labeller.match(model)
        except BlankImageError:
            matched = model
        for tile in tiles:
            part = portable(replace(plane.crop(tile.window), model=matched))
            yield partial(_solve_piece, part, tile)


def _solve_piece(inputs: Job, tile: Tile | None) -> Generator[Step, None, Piece | None]:
    analysis = Analysis(inputs, tile and tile.extent)
    try:
        prepared = analysis.prepared
    except BlankImageError:
        return None
    maps, labels, _, progress = yield from analysis.solve(inputs.settings)
    iterations, gap = progress.iteration, progress.gap
    del analysis, progress
    core = tile.core if tile else WHOLE_PLANE
    return Piece(
        labels[core],
        prepared.in_image_units(maps)[:, *core],
        prepared.sums(labels, tile and core),
        prepared.plane.contrast,
        iterations,
        gap,
        prepared.notes,
    )
