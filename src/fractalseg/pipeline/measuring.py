"""Measure labels again: those from another tool, or a result's under a new `min_area` or `split`.

The functions are generators that yield the share of their work that is done.
"""

from collections import Counter
from collections.abc import Callable, Generator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fractalseg.arrays import Array, Labels, Mask, Window
from fractalseg.errors import BlankImageError, InputError
from fractalseg.images.annotations import LabelImage
from fractalseg.images.tiling import UNTILED
from fractalseg.measures.geometry.numbering import find_objects, frame_groups
from fractalseg.measures.geometry.objects import Geometry
from fractalseg.measures.geometry.runs import Frame, Runs, row_bands, without_specks
from fractalseg.measures.sums import LEAST_OBJECT, Sums, region_sums
from fractalseg.measures.tables import Tables, plane_tables, stack_tables, with_objects
from fractalseg.pipeline.job import Job, WholePlane
from fractalseg.pipeline.result import Result
from fractalseg.pipeline.workspace import read_features
from fractalseg.settings import MAX_REGIONS

# Labels count as the regions inside a mask only if two of them share an outline that is longer than
# this share of the mask's own. The two halves of a disc reach 1/4.
_LEAST_INTERFACE = 0.2

Writer = Callable[[Frame, Window, Array], None]


def measure_regions(
    job: Job, labels: Any, expected: tuple[int, ...] = ()
) -> Generator[float, None, Tables]:
    """Measure each non-zero label, frame by frame and tile by tile.

    `expected` holds the labels of a model, which get a row in every frame of a stack. Without them
    the labels come from another tool, and `_background_label` decides what 0 stands for.
    """
    if labels is None:
        raise InputError("There are no labels to measure. Give an array of the image's shape.")
    source, job = job.source, replace(job, strokes=None, previous=None)
    drawn = LabelImage.covering(source.shape, labels, "label image")
    frames, planes, blank = list(np.ndindex(source.frame_shape)), {}, None
    background = None if expected else _background_label(drawn, frames)
    # Volumes and splitting read the labels a second time, without the pixels that were not
    # analysed. A result's labels lack those already, so they are not copied if they are too large
    # for memory.
    is_needed_again = "Z" in source.frame_axes or bool(job.settings.split)
    is_copied = is_needed_again and (job.fits_in_memory or not expected)
    measured = np.zeros(source.shape, np.uint8) if is_copied else labels
    for number, frame in enumerate(frames):
        own = drawn.frame(frame).read()
        found = yield from _plane_sums(job.frame(frame), own.__getitem__, number / len(frames))
        own, blank = own * found.seen, blank or found.blank
        if background is not None:
            own = np.where(found.seen & (own == 0), background, own)
        if is_copied:
            measured = measured.astype(np.promote_types(measured.dtype, own.dtype), copy=False)
            measured[frame] = own
        if found.contrast is not None or expected:
            contrast, rows = found.contrast or 1, expected if frame else ()
            planes[frame] = plane_tables(
                source.calibration, job.settings, own, (), found.sums, contrast, rows
            )
    if blank is not None and not planes:
        raise blank
    tables = stack_tables(source, measured, planes)
    if job.settings.split:
        tables = yield from _with_objects_split(tables, job, measured)
    return tables.named(job.names)


def tidied(
    result: Result, job: Job, on_disk: tuple[Any, Writer] | None = None
) -> Generator[float, None, Result]:
    """`result` under the `min_area` and the `split` of the job. Nothing is segmented again.

    New labels are held in memory, unless an array `on_disk` is given with its writer.
    """
    changes = {"min_area": job.settings.min_area, "split": job.settings.split}
    settings = result.settings.replace(**changes)
    job = replace(job, settings=settings, names=result.names)
    job = replace(job, model=None, strokes=None, previous=None)
    drawn = result.labels if result.raw_labels is None else result.raw_labels
    applied = 1 if result.raw_labels is None else result.settings.min_area
    if applied == max(settings.min_area, 1) and result.objects is not None:
        labels = result.labels
        tables = yield from _with_objects_split(Tables.of(result), job, labels)
    else:
        labels = drawn
        if settings.min_area > 1:
            labels, write = on_disk or _in_memory(drawn)
            yield from _remove_specks(drawn, result, settings.min_area, write)
        tables = yield from measure_regions(job, labels, result.model.labels)
    return replace(
        result,
        labels=labels,
        raw_labels=None if labels is drawn else drawn,
        settings=settings,
        requested=result.requested.replace(**changes),
        model=replace(result.model, settings=result.model.settings.replace(**changes)),
        **tables.named(result.names)._asdict(),
    )


class _PlaneSums(NamedTuple):
    sums: Sums
    contrast: float | None  # None if the whole plane is blank
    seen: Mask  # the pixels that were analysed
    blank: BlankImageError | None  # from any tile


def _plane_sums(
    job: Job, labels_in: Callable[[Window], Labels], progress: float
) -> Generator[float, None, _PlaneSums]:
    sums, contrast, blank = [], None, None
    seen = np.zeros(job.source.plane_shape, bool)
    for tile in job.tiles or [UNTILED]:
        yield progress
        own, within = labels_in(tile.window), WholePlane(contrast, tile.extent)
        try:
            part = replace(job.crop(tile.window), within=within if job.tiles else None)
            features = read_features(part, specimen=own)
        except BlankImageError as error:
            blank = error
            continue
        contrast, labelled = features.plane.contrast, features.plane.labelled
        seen[tile.target] = labelled[tile.core]
        sums.append(region_sums(features, own * labelled, tile.core).moved_to(tile.target))
    return _PlaneSums(Sums.joined(sums), contrast, seen, blank)


def _with_objects_split(tables: Tables, job: Job, labels: Any) -> Generator[float, None, Tables]:
    """`tables` with the objects that the job's `split` gives. The regions stay as they are."""
    source, settings = job.source, job.settings
    groups, is_volume = frame_groups(source.shape, source.frame_axes), "Z" in source.frame_axes
    regions, parts = np.unique(tables.regions["label"]), []
    for number, frames in enumerate(groups):
        yield (progress := number / len(groups))
        runs = find_objects(labels, frames, settings.split, source.calibration)
        sums = Sums.joined([])
        if not is_volume:
            sums = yield from _object_sums(job.frame(frames[0]), runs, regions, progress)
        geometry = Geometry(runs, regions, source.calibration, is_volume=is_volume)
        parts.append(geometry.objects_table(sums, settings))
    return with_objects(tables, source, groups, parts)


def _object_sums(
    job: Job, runs: Runs, regions: Array, progress: float
) -> Generator[float, None, Sums]:
    """The sums of a plane in which each object that is large enough for Ĥ has its own label."""
    is_large = runs.areas >= LEAST_OBJECT
    numbers = np.where(is_large, is_large.cumsum() + 1, 1) * np.isin(runs.owners, regions)
    if numbers.max() <= 1:
        return Sums.joined([])
    by_run = numbers.astype(np.min_scalar_type(numbers.max()))[runs.objects]
    return (yield from _plane_sums(job, lambda part: runs.paint(by_run, part)[0], progress)).sums


def _background_label(labels: LabelImage, frames: list[Frame]) -> Any:
    """A spare label for 0 if it lies around objects, so that outlines against it count; or None.

    0 is instead what was left out if the labels look like a segmentation's regions: they are few,
    each touches another, and they meet each other or the image's border along much of their edge.
    """
    present, border, shared = set[int](), 0, Counter[tuple[int, int]]()
    for frame in frames:
        plane = labels.frame(frame).read()
        runs = Runs.of(plane)
        present.update(np.unique(runs.labels[runs.labels > 0]).tolist())
        border += int(np.count_nonzero(plane[[0, -1]]) + np.count_nonzero(plane[:, [0, -1]]))
        for shift in (1, runs.row_shift) if len(present) <= MAX_REGIONS else ():
            first, second, _, lengths = runs.contacts(shift)
            names, ranks = np.unique(runs.labels, return_inverse=True)
            sums = np.zeros((len(names), len(names)))
            np.add.at(sums, (ranks[first], ranks[second]), lengths)
            for a, b in np.argwhere(np.triu(sums + sums.T, 1)).tolist():
                shared[int(names[a]), int(names[b])] += sums[a, b] + sums[b, a]
    contacts = {pair: length for pair, length in shared.items() if pair[0]}
    against_0 = shared.total() - sum(contacts.values()) - border  # runs have 0 beyond the border
    if (
        0 < len(present) <= MAX_REGIONS
        and present == {label for pair in contacts for label in pair}
        and max(contacts.values()) > _LEAST_INTERFACE * (against_0 - border)
    ):
        return None
    spare = max(present, default=0) + 1
    return np.min_scalar_type(spare).type(spare) if spare < 2**32 else np.int64(spare)


def _remove_specks(
    labels: Any, result: Result, min_area: int, write: Writer
) -> Generator[float, None, None]:
    """Write `labels` without their specks. Those under the result's strokes stay."""
    for frames in frame_groups(labels.shape, result.axes):
        runs = Runs.of(labels, frames)
        runs = without_specks(runs, min_area, _runs_under(result.strokes, frames, runs))
        for number, frame in enumerate(frames):
            for top, bottom in row_bands(labels.shape):
                band = np.s_[top:bottom, :]
                write(frame, band, runs.paint(runs.labels, band, [number])[0])
        yield 0.0


def _in_memory(like: Any) -> tuple[Array, Writer]:
    labels = np.zeros(like.shape, like.dtype)
    return labels, lambda frame, window, values: labels.__setitem__((*frame, *window), values)


def _runs_under(strokes: Any, frames: list[Frame], runs: Runs) -> Array:
    found = [np.zeros(0, int)]
    for number, frame in () if strokes is None else enumerate(frames):
        for top, bottom in row_bands(strokes.shape):
            rows, columns = np.nonzero(np.asarray(strokes[*frame, top:bottom]))
            found.append(runs.at(runs.positions(number, rows + top, columns)))
    return np.concatenate(found)
