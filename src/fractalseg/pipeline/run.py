"""Run any job: a plane, a stack or a mosaic, from the start or as a correction.

A correction adds strokes to a result that stands. When instead a stroke was erased or repainted,
or an option has changed, the regions are drawn again from their first model, and the strokes that
remain are replayed in their order. The result is then as if the user had worked that way at once.
"""

from collections.abc import Callable, Generator
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeAlias

import numpy as np

from fractalseg.arrays import Floats
from fractalseg.compute.matrices import best_pairs
from fractalseg.compute.workers import Workers
from fractalseg.errors import InputError
from fractalseg.features.pretrained.weights import fetch_weights
from fractalseg.images.annotations import LabelImage, as_labels, labels_in, require_known
from fractalseg.io.destination import staged
from fractalseg.models.taught import TaughtRegions
from fractalseg.notes import Note, NoteKind
from fractalseg.pipeline.job import MEMORY_PIXELS, Job
from fractalseg.pipeline.model import Model
from fractalseg.pipeline.plane import segment_plane
from fractalseg.pipeline.previous import Previous
from fractalseg.pipeline.result import Result, Step, Steps, load, write_result
from fractalseg.pipeline.stack import segment_pieces
from fractalseg.pipeline.workspace import Workspace

_RegionsOf: TypeAlias = Callable[[Job], Generator[Step, None, Result]]

_FIT_AGAIN = ("guess", "pretrained")  # settings that change the first model, not only its regions
_MOVE_REGIONS = ("lam", "across_slices", "clean", "specimen_only")
_STROKES_WEIGHT = 0.2  # the weight of the strokes in `_numbered_as`, where the whole plane has 1
_EDITS_DROPPED = Note(
    NoteKind.SETTINGS,
    "The regions were drawn again from the strokes, without what was painted on them by hand.",
)


def run(
    job: Job,
    workers: Workers,
    folder: Path | None = None,
    workspace: Workspace | None = None,
    shown: Model | None = None,
) -> Steps:
    """Yield steps, the last with the result.

    Tiled and very large arrays are written to `folder`. `workspace` and `shown` are for a rerun
    on one plane, as in `segment_plane`.
    """
    if folder is None and not job.fits_in_memory:
        raise InputError(
            f"An image of shape {job.source.shape} is too large for a result in memory, which "
            f"is limited to {MEMORY_PIXELS:,} pixels. Give a folder as `out` to write it as Zarr."
        )
    if workspace is not None:
        workspace.is_watched = True
    elif job.is_one_plane:
        workspace = Workspace(job)
    return _steps(job, workers, folder, workspace, shown)


def run_into(
    folder: Path,
    start: Callable[[Path], Steps],
    stage: AbstractContextManager[Path] | None = None,
    origin: dict[str, Any] | None = None,
) -> Steps:
    """Run a job and save its result in `folder`, whole or not at all.

    `start` is given a staging folder, where a large run may write its arrays as it goes. `stage`
    provides that folder; without it, no earlier result is replaced. `origin` is stored with the
    result, for a batch to compare when it resumes.
    """
    with stage or staged(folder, overwrite=False) as staging:
        for step in start(staging):
            if step.result is None:
                yield step
            else:
                write_result(step.result, staging, origin)
    # Arrays on disk have moved with their folder.
    yield step if isinstance(step.labels, np.ndarray) else Step.ending_in(load(folder))


def _steps(
    job: Job,
    workers: Workers,
    folder: Path | None,
    workspace: Workspace | None,
    shown: Model | None,
) -> Steps:
    if job.settings.pretrained:
        yield from (Step("download", download.share) for download in fetch_weights())
    with ExitStack() as scratch:

        def start(part: Job, folder: Path | None, shown: Model | None = None) -> Steps:
            if part.is_one_plane:
                return segment_plane(part, workspace, shown)
            return segment_pieces(part, workers, folder)

        def regions_of(part: Job) -> Generator[Step, None, Result]:
            bare = replace(
                part, settings=part.settings.replace(maps=False, min_area=0, split=()), names={}
            )
            room = None if part.fits_in_memory else scratch.enter_context(TemporaryDirectory())
            for step in start(bare, None if room is None else Path(room)):  # noqa: B007
                yield Step("model", 0.0)
            assert step.result is not None
            return step.result

        if job.model is not None and job.strokes is not None:
            drawn = _labels_in(_strokes_of(job))
            require_known(drawn, job.model.labels)
            if drawn:
                job = job.correcting((yield from regions_of(replace(job, strokes=None))))
        if job.previous is not None:
            job = yield from _replayed(job, job.previous, regions_of)
        yield from start(job, folder, shown)


def _replayed(job: Job, previous: Previous, regions_of: _RegionsOf) -> Generator[Step, None, Job]:
    """Replay the earlier strokes if need be, so that only the newest remain for `job` to apply.

    `regions_of` runs a job for its regions alone.
    """
    strokes = _strokes_of(job)
    before, order = (_whole(job, part) for part in (previous.strokes, previous.stroke_order))
    last, is_erased = int(order.max()), (before > 0) & (before != strokes)
    then, now = previous.model.settings, job.settings
    is_changed = any(getattr(then, name) != getattr(now, name) for name in _FIT_AGAIN)
    is_new_start = is_changed or not previous.has_same_background
    options = (*_MOVE_REGIONS, *["alpha"] * (not previous.first_model.settings.refine))
    if not (
        is_new_start or is_erased.any() or any(getattr(then, k) != getattr(now, k) for k in options)
    ):
        return replace(job, previous=replace(previous, turn=last + 1))

    # `order` holds the turn of each drawn pixel: 0 for the first strokes, then 1, 2 and so on for
    # the corrections. The new strokes get the turn after the last.
    is_new_start |= bool((is_erased & (order == 0)).any())
    order = np.where(before == strokes, order, np.min_scalar_type(last + 1).type(last + 1))
    turns = [turn - 1 for turn in _labels_in((order.astype(np.uint32) + 1) * (strokes > 0))]

    def until(turn: int) -> LabelImage:
        return LabelImage(strokes * (order <= turn), "strokes")

    first, first_strokes = previous.first_model, None
    if previous.started_from == "strokes":
        # Training needs two labels. If erasing left one, the earliest corrections count as first.
        taught = next((t for t in turns if len(_labels_in(until(t).data)) > 1), last + 1)
        first_strokes, turns = until(taught), [turn for turn in turns if turn > taught]
        is_new_start |= taught > 0
    afresh = replace(job, previous=None, strokes=first_strokes)
    if is_new_start and previous.started_from != "model":
        weights = previous.as_requested(now)
        settings = first.governing(now).replace(lam=weights.lam, alpha=weights.alpha)
        found = yield from regions_of(replace(afresh, settings=settings))
        first = replace(found.model, settings=found.settings)
        if first_strokes is None and not isinstance(first.classifier, TaughtRegions):
            earlier, later = (_whole(job, one.labels) for one in (previous, found))
            first = _numbered_as(first, later, earlier, strokes)
        job = replace(job, settings=now.replace(lam=found.settings.lam, alpha=found.settings.alpha))
    is_own = previous.started_from != "model" and job.is_one_plane
    result = yield from regions_of(
        replace(afresh, model=first, settings=first.governing(job.settings), is_matched=is_own)
    )
    result = replace(result, first_model=first, started_from=previous.started_from)
    for number, turn in enumerate(turns[:-1], start=1):
        step = replace(job, strokes=until(turn)).correcting(result, turn=number)
        result = yield from regions_of(step)
    return _with_names_and_maps_of(
        previous, job.correcting(result, turn=max(len(turns), 1)), strokes
    )


def _with_names_and_maps_of(old: Previous, job: Job, strokes: Any) -> Job:
    """Carry the names, the maps and the automatic weights over from the result that is replaced."""
    assert job.previous is not None
    new = job.previous
    labels = {*new.model.labels, *_labels_in(strokes)}
    names = {label: name for label, name in old.model.names.items() if label in labels}
    requested = old.requested if not old.has_same_background else old.as_requested(job.settings)
    new = replace(new, model=replace(new.model, names=names), requested=requested)
    if old.has_maps_for(new.model.settings):
        new = replace(new, v=old.v, h=old.h, iterations=old.iterations, gap=old.gap)
    notes = (*job.source.notes, *[_EDITS_DROPPED] * old.is_edited)
    return replace(job, previous=new, source=replace(job.source, notes=notes))


def _numbered_as(model: Model, regions: Any, earlier: Any, strokes: Any) -> Model:
    """The model of a new click, numbered as the `earlier` regions that its own overlap most.

    The strokes only decide where that overlap is unclear. They lie where the earlier click was
    wrong, so by themselves they would swap the labels of a click that comes out alike.
    """
    labels, is_drawn = sorted(set(model.labels)), strokes > 0

    def shares(found: Any, wanted: Any) -> Floats:
        found, wanted = np.asarray(found), np.asarray(wanted)
        return np.array(
            [[np.mean((found == old) & (wanted == new)) for new in labels] for old in labels]
        )

    sparse = np.s_[..., :: 1 + regions.shape[-2] // 512, :: 1 + regions.shape[-1] // 512]
    overlaps = shares(regions[sparse], earlier[sparse])
    if is_drawn.any():
        overlaps += _STROKES_WEIGHT * shares(regions[is_drawn], strokes[is_drawn])
    _, best = best_pairs(overlaps)
    return replace(model, labels=tuple(labels[best[labels.index(k)]] for k in model.labels))


def _strokes_of(job: Job) -> Any:
    data = None if job.strokes is None else job.strokes.data
    if data is not None and job.fits_in_memory:
        data = as_labels(data, data.shape, "strokes")
    return _whole(job, data)


def _whole(job: Job, labels: Any) -> Any:
    """Labels in the image's shape, and zeros for None. Those too large for memory stay lazy."""
    if labels is None:
        labels = np.broadcast_to(np.uint8(0), job.source.shape)
    if job.fits_in_memory:
        return np.broadcast_to(np.asarray(labels), job.source.shape)
    import dask.array as da  # slow to import, and rarely needed

    chunks = (*(1 for _ in job.source.frame_shape), 4096, 4096)
    if not isinstance(labels, da.Array):
        labels = da.from_array(labels, chunks[-len(labels.shape) :])
    return da.broadcast_to(labels, job.source.shape).rechunk(chunks)


def _labels_in(labels: Any) -> tuple[int, ...]:
    return labels_in(np.asarray(labels[labels > 0]))
