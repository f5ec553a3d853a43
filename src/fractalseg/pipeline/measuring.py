"""Measure labels again: those from another tool, or a result's after its specks are removed."""

from collections.abc import Callable, Generator
from dataclasses import replace
from typing import Any

import numpy as np

from fractalseg.arrays import Array, Labels, Mask, Window
from fractalseg.errors import BlankImageError, InputError
from fractalseg.images.annotations import LabelImage
from fractalseg.images.tiling import UNTILED
from fractalseg.measures.geometry.runs import Frame, Runs, row_bands, without_specks
from fractalseg.measures.sums import Sums, region_sums
from fractalseg.measures.tables import Tables, plane_tables, stack_tables
from fractalseg.pipeline.job import Job, WholePlane
from fractalseg.pipeline.result import Result
from fractalseg.pipeline.workspace import read_features
from fractalseg.settings import MAX_REGIONS

Writer = Callable[[Frame, Window, Array], None]


def measure_regions(
    job: Job, labels: Any, expected: tuple[int, ...] = ()
) -> Generator[float, None, Tables]:
    """Measure each non-zero label, frame by frame and tile by tile. Yields the share done.

    Without `expected` labels, which are a model's, 0 may turn out to be a background.
    """
    if labels is None:
        raise InputError("There are no labels to measure. Give an array of the image's shape.")
    source, job = job.source, replace(job, scribbles=None, previous=None)
    drawn = LabelImage.covering(source.shape, labels, "label image")
    frames, planes, blanks = list(np.ndindex(source.frame_shape)), {}, []
    slices: Any = None
    for number, frame in enumerate(frames):
        own, seen = drawn.frame(frame).read(), np.zeros(source.plane_shape, bool)
        sums, contrast = [], None
        for tile in job.tiles or [UNTILED]:
            yield number / len(frames)
            within = WholePlane(contrast, tile.extent) if job.tiles else None
            try:
                part = replace(job.frame(frame).crop(tile.window), within=within)
                features = read_features(part, specimen=own[tile.window])
            except BlankImageError as error:
                blanks.append(error)
                continue
            contrast, labelled = features.plane.contrast, features.plane.labelled
            seen[tile.target] = labelled[tile.core]
            sums.append(
                region_sums(features, own[tile.window] * labelled, tile.core).moved_to(tile.target)
            )
        own *= seen
        if "Z" in source.frame_axes:
            slices = np.zeros(source.shape, own.dtype) if slices is None else slices
            slices = slices.astype(np.promote_types(slices.dtype, own.dtype), copy=False)
            slices[frame] = own
        if contrast is not None or expected:
            bounded = own if expected else _with_background(own, seen)
            planes[frame] = plane_tables(
                source.calibration,
                job.settings,
                bounded,
                (),
                Sums.joined(sums),
                contrast or 1,
                expected if frame else (),
            )
    if not planes:
        raise blanks[0]
    return stack_tables(source, slices, planes).named(job.names)


def _with_background(labels: Labels, seen: Mask) -> Labels:
    """Where each object has a label, or none touches another, 0 is what lies around them.

    It then gets a label of its own, so that the outlines against it count.
    """
    pairs = (labels[1:], labels[:-1]), (labels[:, 1:], labels[:, :-1])
    touch = any(np.any((here != there) & (here > 0) & (there > 0)) for here, there in pairs)
    if touch and (labels.max() <= MAX_REGIONS or len(np.unique(labels)) <= MAX_REGIONS + 1):
        return labels
    spare = int(labels.max()) + 1
    return np.where(seen & (labels == 0), np.min_scalar_type(spare).type(spare), labels)


def tidied(
    result: Result, job: Job, on_disk: tuple[Any, Writer] | None = None
) -> Generator[float, None, Result]:
    """`result` under the `min_area` of the job, measured again.

    The new labels are held in memory, unless an array `on_disk` is given with its writer.
    """
    min_area = job.settings.min_area
    drawn = result.labels if result.raw_labels is None else result.raw_labels
    labels = drawn
    if min_area > 1:
        labels, write = on_disk or _in_memory(drawn)
        for frame in np.ndindex(drawn.shape[:-2]):
            runs = Runs.of(drawn, [frame])
            runs = without_specks(runs, min_area, _runs_under(result.strokes, frame, runs))
            for top, bottom in row_bands(drawn.shape):
                band = np.s_[top:bottom, :]
                write(frame, band, runs.paint(runs.labels, band)[0])
            yield 0.0
    measuring = replace(job, settings=result.settings, model=None, names=result.names)
    tables = yield from measure_regions(measuring, labels, result.model.labels)
    return replace(
        result,
        labels=labels,
        raw_labels=None if labels is drawn else drawn,
        settings=result.settings.replace(min_area=min_area),
        requested=result.requested.replace(min_area=min_area),
        model=replace(result.model, settings=result.model.settings.replace(min_area=min_area)),
        **tables._asdict(),
    )


def _in_memory(like: Any) -> tuple[Array, Writer]:
    labels = np.zeros(like.shape, like.dtype)
    return labels, lambda frame, window, values: labels.__setitem__((*frame, *window), values)


def _runs_under(strokes: Any, frame: Frame, runs: Runs) -> Array:
    found = [np.zeros(0, int)]
    for top, bottom in () if strokes is None else row_bands(strokes.shape):
        rows, columns = np.nonzero(np.asarray(strokes[*frame, top:bottom]))
        found.append(runs.at(runs.positions(0, rows + top, columns)))
    return np.concatenate(found)
