"""Segment a stack or a mosaic with one model, piece by piece.

A piece is a frame, or a tile of a large frame. Pieces are tasks for the workers, and are written to
the result in whatever order they end. In a volume, the model's evidence on each slice is first
averaged with that on its neighbours.
"""

from collections import defaultdict
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import replace
from functools import lru_cache, partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fractalseg.arrays import Array, Floats
from fractalseg.compute.generators import reporting
from fractalseg.compute.workers import Task, Workers
from fractalseg.errors import BlankImageError, InputError
from fractalseg.images.source import Source
from fractalseg.images.tiling import UNTILED, Tile
from fractalseg.io.array_files import ZarrWriter
from fractalseg.io.formats.lazy import FileArray
from fractalseg.measures.geometry.runs import Frame
from fractalseg.measures.sums import Sums
from fractalseg.measures.tables import plane_tables
from fractalseg.models.protocol import Pooled
from fractalseg.notes import Note
from fractalseg.pipeline.assembly import PlaneSummary, assemble, split_notes
from fractalseg.pipeline.job import Job, WholePlane
from fractalseg.pipeline.measuring import Writer, tidied
from fractalseg.pipeline.model import Model
from fractalseg.pipeline.plane import add_maps, find_regions
from fractalseg.pipeline.result import Step, Steps
from fractalseg.pipeline.stack_fitting import correct_on, find_on_sample, sample, teach_on
from fractalseg.pipeline.workspace import Workspace, read_features
from fractalseg.report.overview import read_thumbnail
from fractalseg.settings import with_solver_resolved

REACH = 3.0  # pixels; about as far as the features reach within a slice
# The largest standard deviation, in slices, of the Gaussian that pools the evidence.
MOST_SLICES = 3.0
_LEAST_SLICES = 0.35  # with a smaller one, the neighbours would weigh too little to be worth it

_MODEL_SHARE = 0.15  # the share of the progress bar that fitting the model takes
# This many planes keep their matched model, since pooling asks for the tiles of neighbouring slices
# again and again.
_MATCHED_PLANES = 16


class Piece(NamedTuple):
    """What a task returns for a frame or a tile."""

    arrays: dict[str, Array]
    summary: PlaneSummary


def segment_pieces(job: Job, workers: Workers, folder: Path | None = None) -> Steps:
    """Yield steps, the last with the result. Tiled and very large arrays go to `folder` as Zarr."""
    folder = folder if job.tiles or not job.fits_in_memory else None
    job, model, model_notes = yield from reporting(_with_model(job), Step("model", 0.0))
    settings = with_solver_resolved(model.governing(job.settings))
    split_notes(job, model)  # a wrong label is refused before the long work
    yield Step("model", _MODEL_SHARE, settings=settings)

    frames, stage = list(np.ndindex(job.source.frame_shape)), "tiles" if job.tiles else "frames"
    places = list(product(frames, job.tiles or [UNTILED]))
    output = Output(job.source, folder, will_be_tidied=settings.min_area > 1)
    applying = replace(job, model=replace(model, background=None), settings=settings, names={})
    tasks = _tasks(
        applying, replace(model, background=None), frames, is_remote=workers.scheduler is not None
    )
    with closing(workers.run(tasks)) as finished:
        for done, (index, piece) in enumerate(finished, start=1):
            if isinstance(piece, InputError):
                raise piece
            if piece is not None:
                output.add(*places[index], piece)
            fraction = _MODEL_SHARE + (1 - _MODEL_SHARE) * done / len(places)
            step = Step(stage, fraction, settings=settings)
            if piece is not None and "v" in piece.arrays:
                sketch = piece.arrays["v"], piece.arrays["h"]
                step = replace(step, sketch=sketch, gap=piece.summary.convergence.gap)
            yield step
    picture = read_thumbnail(job.source.frame(frames[0]))
    result = assemble(job, settings, model, output.arrays, output.summaries, picture, model_notes)
    if settings.min_area > 1 or settings.split:
        tidying = tidied(result, job, output.room_for_tidied() if settings.min_area > 1 else None)
        result = yield from reporting(tidying, Step(stage, 1.0, settings=settings))
    yield Step.ending_in(result)


def _with_model(job: Job) -> Generator[Any, None, tuple[Job, Model, tuple[Note, ...]]]:
    """The job, its one model for all pieces, and any notes from finding that model."""
    notes: tuple[Note, ...] = ()
    if job.model is not None:
        model = job.model
    elif job.previous is not None:
        model, previous = yield from correct_on(job)
        job = replace(job, previous=previous)
    elif job.strokes is not None:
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
        return replace(plane.crop(tile.window), within=WholePlane(contrast, tile.extent))

    pooling = Pooling(job, piece)
    for frame, (number, tile) in product(frames, enumerate(tiles)):
        part = replace(piece(frame, number), pooled=pooling.around(frame, number))
        # Another machine can open a file, but must be sent just its share of anything else.
        if is_remote and not isinstance(part.source.data, FileArray):
            in_memory = replace(part.source.in_memory(), calibration=part.source.calibration)
            part = replace(part, source=in_memory)
        yield partial(_segment_piece, part, tile)


def _matched_as_a_whole(plane: Job, model: Model) -> tuple[Job, float]:
    """The plane's job with the model matched to it, and the plane's contrast.

    A tile may hold a single texture, so it cannot tell the contrast and the light by itself.
    """
    try:
        part = sample(plane)
        features = read_features(part)
        seen = features if part.zoom is None else read_features(part.zoomed())
    except BlankImageError:
        return plane, model.classifier.contrast
    return replace(plane, model=model.matched_to(seen)), features.plane.contrast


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


class Output:
    """The arrays of a result, in memory or as Zarr in `folder`. Blank pieces are never added."""

    def __init__(self, source: Source, folder: Path | None, *, will_be_tidied: bool) -> None:
        self._source, self._folder = source, folder
        self._stores = {"labels": "raw_labels"} if will_be_tidied else {}
        self._arrays: dict[str, Any] = {}
        self.summaries: dict[Frame, list[PlaneSummary]] = defaultdict(list)

    @property
    def arrays(self) -> dict[str, Any]:
        if self._folder is None:
            return self._arrays
        return {name: writer.array for name, writer in self._arrays.items()}

    def add(self, frame: Frame, tile: Tile, piece: Piece) -> None:
        for name, values in piece.arrays.items():
            if name not in self._arrays:
                self._arrays[name] = self._blank(self._stores.get(name, name), values.dtype)
            if self._folder is None:
                self._arrays[name][(*frame, *tile.target)] = values
            else:
                self._arrays[name].write(frame, tile.target, values)
        self.summaries[frame].append(piece.summary)

    def room_for_tidied(self) -> tuple[Any, Writer] | None:
        """Where the labels go once their specks are removed, if the result is on disk."""
        if self._folder is None:
            return None
        writer = self._blank("labels", self.arrays["labels"].dtype)
        return writer.array, writer.write

    def _blank(self, name: str, dtype: np.dtype[Any]) -> Any:
        source = self._source
        blank = np.nan if name in ("v", "h") else 0
        if self._folder is None:
            return np.full(source.shape, blank, dtype)
        store, axes = self._folder / f"{name}.zarr", source.frame_axes + "YX"
        scales = source.calibration, source.frame_interval
        return ZarrWriter.create(store, source.shape, dtype, axes, *scales, blank)


class Pooling:
    """Averages a model's evidence over the neighbouring slices of a volume.

    `piece` gives the job for a frame and the number of a tile. Each slice's evidence is computed
    only once if the slices are asked for in order.
    """

    def __init__(self, job: Job, piece: Callable[[Frame, int], Job]) -> None:
        source, size = job.source, job.source.calibration
        self._axis, self._shape, self._piece = (
            source.frame_axes.find("Z"),
            source.frame_shape,
            piece,
        )
        self._spread = (
            1.0 if size is None or size.z is None else min(REACH * size.x / size.z, MOST_SLICES)
        )
        # A correction without new strokes keeps its regions, so there is nothing to pool.
        has_votes = job.previous is None or job.previous.gaining
        is_wanted = job.settings.across_slices and job.settings.refine and has_votes
        is_useful = self._axis >= 0 and self._spread >= _LEAST_SLICES
        self._reach = int(np.ceil(2 * self._spread)) if is_wanted and is_useful else 0
        within_reach = (2 * self._reach + 1) * int(np.prod(self._shape[self._axis + 1 :]))
        self._evidence = lru_cache(within_reach * max(len(job.tiles), 1))(self._evidence_on)

    def around(self, frame: Frame, tile: int) -> Pooled | None:
        if not self._reach:
            return None
        at, weights, slices = frame[self._axis], [], []
        for z in range(
            max(at - self._reach, 0), min(at + self._reach + 1, self._shape[self._axis])
        ):
            if evidence := self._evidence(
                (*frame[: self._axis], z, *frame[self._axis + 1 :]), tile
            ):
                weights.append(np.exp(-0.5 * np.square((z - at) / self._spread)))
                slices.append(evidence)
        if not (own := self._evidence(frame, tile)):
            return None
        shares = np.array(weights, np.float32) / np.float32(sum(weights))
        means = tuple(np.tensordot(shares, parts, 1) for parts in zip(*slices, strict=True))
        # Close slices show the same grain, so the noise that is left must be measured.
        return Pooled(means, min(_roughness(means[0]) / _roughness(own[0]), 1))

    def _evidence_on(self, frame: Frame, tile: int) -> tuple[Floats, ...]:
        piece = self._piece(frame, tile)
        assert piece.model is not None
        try:
            features = read_features(piece.zoomed())
        except BlankImageError:
            return ()
        model = piece.model if piece.within else piece.model.matched_to(features)
        return model.classifier.evidence(features)


def _roughness(evidence: Floats) -> float:
    return float(np.abs(evidence[..., 3:] - evidence[..., :-3]).mean()) + 1e-9
