"""Remove a result's specks and fill its holes. Its regions as they were drawn are kept."""

from collections.abc import Callable, Generator
from dataclasses import replace
from typing import Any

import numpy as np

from fractalseg.arrays import Array, Window
from fractalseg.measures.runs import Runs, row_bands
from fractalseg.measures.specks import without_specks
from fractalseg.measures.tables import Frame
from fractalseg.pipeline.job import Job
from fractalseg.pipeline.measuring import measure_regions
from fractalseg.pipeline.result import Result

Writer = Callable[[Frame, Window, Array], None]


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
            for rows, band in runs.painted(runs.labels):
                write(frame, (rows, slice(None)), band)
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
        found.append(runs.at(rows + top, columns))
    return np.concatenate(found)
