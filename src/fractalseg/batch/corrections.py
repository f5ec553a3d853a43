"""Teach a folder's model the results that the user has corrected.

A result is corrected by saving over it; see `io/destination.py`. The model is always taught anew
from the one that the folder began with, so a correction that was taken back leaves no trace.
"""

from collections.abc import Generator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fractalseg.batch.naming import Entry
from fractalseg.batch.one_model import FILE_NAME
from fractalseg.batch.recipe import Recipe
from fractalseg.errors import InputError
from fractalseg.io.gathered import CORRECTED, origin_of, results_in
from fractalseg.io.record import read_settings
from fractalseg.io.results import read_table
from fractalseg.models.taught import TaughtRegions
from fractalseg.pipeline.job import Job
from fractalseg.pipeline.model import Model
from fractalseg.pipeline.previous import Previous
from fractalseg.pipeline.result import Result, load
from fractalseg.pipeline.stack_fitting import FRAMES_TRIED, correct_on, teach_on
from fractalseg.settings import Settings


def corrected_among(entries: Sequence[Entry]) -> list[Entry]:
    """The images whose results have been corrected, the earliest correction first."""
    times = {entry: origin_of(entry.folder).get(CORRECTED) for entry in entries}
    return sorted((entry for entry in entries if times[entry]), key=lambda e: str(times[e]))


def with_corrections(
    recipe: Recipe, entries: Sequence[Entry], out: Path
) -> Generator[Any, None, Recipe]:
    """`recipe` with a model that knows all corrections so far. That model is also kept in `out`."""
    if not (corrected := corrected_among(entries)):
        raise InputError(
            f"No result in {out} has been corrected yet. Open one, correct it and save it."
        )
    # Later corrections may have begun from a model that had learned the earlier ones.
    earliest = load(corrected[0].folder)
    first = replace(earliest.first_model or earliest.model, background=earliest.model.background)
    applied = replace(recipe.under(first), scribbles=None).checked()
    model, names, jobs = first, dict(first.names), []
    has_examples = isinstance(first.classifier, TaughtRegions)
    others = [] if has_examples else _showing_other_labels(first, corrected, entries)
    for entry in (*corrected, *others):
        try:
            result, job = load(entry.folder), replace(applied.job(entry), model=None)
            previous = Previous.of(result, job.source)
            job = job.with_strokes(_accepted(result, job))
            if has_examples:
                model = yield from _taught_further(model, job, previous)
            else:
                jobs.append(job)
        except InputError as error:
            raise InputError(f"Cannot learn from {entry.name}. {error}") from None
        names.update(result.names if entry in corrected else {})
    if not has_examples:
        model = yield from teach_on(jobs)
    names = {label: name for label, name in names.items() if label in model.labels}
    model = replace(model, names=names, background=first.background, legend=first.legend)
    model.save(out / FILE_NAME, overwrite=True)
    return replace(recipe.under(model), is_retaught=True)


def settings_used(out: Path) -> Settings | None:
    """What the batch in `out` was asked to do. A corrected result may have settings of its own."""
    origins = {folder: origin for folder in results_in(out) if (origin := origin_of(folder))}
    folder = min(origins, key=lambda one: CORRECTED in origins[one], default=None)
    return None if folder is None else read_settings(folder)


def _accepted(result: Result, job: Job) -> Any:
    """The labels to learn. The user has accepted all of a result, not only what the strokes cover.

    A stack teaches the frames that have strokes, or else a few from all over. A result that is
    too large for memory teaches its strokes alone.
    """
    if not job.fits_in_memory:
        return result.strokes
    labels = np.asarray(result.labels)
    frames = np.zeros(labels.shape[:-2], bool)
    if result.strokes is not None:
        frames[...] = np.asarray(result.strokes).any(axis=(-2, -1))
    if not frames.any():
        frames.flat[np.linspace(0, frames.size - 1, FRAMES_TRIED).round().astype(int)] = True
    return labels * frames[..., None, None]


def _taught_further(model: Model, job: Job, previous: Previous) -> Generator[Any, None, Model]:
    """`model` trained further on the strokes of one more image. It keeps its earlier examples."""
    previous = replace(previous, strokes=None, model=model, first_model=model, started_from="model")
    taught, _ = yield from correct_on(replace(job, previous=previous))
    return taught


def _showing_other_labels(
    model: Model, corrected: Sequence[Entry], entries: Sequence[Entry]
) -> list[Entry]:
    """For each label that no corrected result has, the result that has the most of it.

    A model from one click holds no examples, so it would otherwise forget that label.
    """
    missing = set(model.labels).difference(*(_areas(entry) for entry in corrected))
    areas = {entry: _areas(entry) for entry in (entries if missing else ())}
    best = [
        max(having, key=lambda entry: areas[entry][label])
        for label in sorted(missing)
        if (having := [entry for entry in areas if label in areas[entry]])
    ]
    return list(dict.fromkeys(best))


def _areas(entry: Entry) -> dict[int, int]:
    """The area in pixels of each label that occurs in a result."""
    with suppress(InputError):  # an image that failed has no result
        if "area" in (regions := read_table(entry.folder, "regions")):
            areas = regions.groupby("label")["area"].sum()
            return dict(areas[areas > 0].to_dict())
    return {}
