"""Segment many files. Each is saved as it ends, so that a run can be stopped and resumed."""

import logging
from collections import Counter
from collections.abc import Generator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

from fractalseg.batch.naming import Entry
from fractalseg.batch.recipe import Recipe, content_of
from fractalseg.compute.workers import StoppedError, Workers
from fractalseg.errors import BusyError, InputError
from fractalseg.io import record
from fractalseg.io.destination import replacing
from fractalseg.io.gathered import CORRECTED, gather, origin_of, require_usable
from fractalseg.io.paths import full_path
from fractalseg.io.results import (
    MOVIE,
    explaining,
    is_whole,
)
from fractalseg.io.staging import claimed
from fractalseg.notes import Note, NoteKind
from fractalseg.pipeline.job import Job
from fractalseg.pipeline.result import Step, Steps, load
from fractalseg.pipeline.run import run, run_into
from fractalseg.report.outline_movie import write_movie

_PATIENCE = 0.2  # seconds of waiting for another batch, between chances to be stopped


class Outcome(NamedTuple):
    """How one file ended. `messages` are its error, or its result's notes."""

    entry: Entry
    status: Literal["done", "kept", "corrected", "failed"]
    messages: tuple[str, ...]


def segment_files(
    entries: Sequence[Entry],
    out: Path,
    recipe: Recipe,
    workers: Workers,
    *,
    overwrite: bool = False,
) -> Generator[Outcome | Step, None, None]:
    """Yield each file's outcome, and the steps of a lone file. Then gather the tables.

    A result that the user has corrected is never replaced, even with `overwrite`.
    """
    out, recipe = full_path(out), recipe.checked()
    require_usable(out)
    segment_file = partial(_segment_file, recipe=recipe, overwrite=overwrite)
    try:
        if len(entries) == 1 and (workers.scheduler is None or _has_pieces(entries[0], recipe)):
            yield (yield from segment_file(entries[0], replace(workers, processes=False)))
            return
        for index, outcome in workers.run(partial(segment_file, entry, None) for entry in entries):
            lost = isinstance(outcome, InputError)
            yield Outcome(entries[index], "failed", (str(outcome),)) if lost else outcome
    finally:
        gather(out)


def tally(outcomes: Sequence[Outcome]) -> str:
    counts = Counter(outcome.status for outcome in outcomes)
    corrected = f" {counts['corrected']} corrected, and left alone." * bool(counts["corrected"])
    return (
        f"{counts['done']} segmented, {counts['kept']} already done, {counts['failed']} failed."
        + corrected
    )


def _segment_file(
    entry: Entry, workers: Workers | None, recipe: Recipe, overwrite: bool
) -> Generator[Step, None, Outcome]:
    """Segment one file, or wait while another batch does. A failure becomes its outcome.

    Without `workers`, as inside a task, the file's frames and tiles run in turn.
    """
    while True:
        try:
            with explaining(entry.folder), claimed(entry.folder.resolve(), _PATIENCE):
                return (yield from _segment_claimed(entry, workers, recipe, overwrite))
        except BusyError:  # another batch has this file, and will most likely leave it done
            yield Step("waiting", 0.0)
        except StoppedError:
            raise
        except InputError as error:
            return Outcome(entry, "failed", (str(error),))
        except Exception as error:  # whatever one file does, the rest must go on
            logging.getLogger("fractalseg").exception("Unexpected failure on %s", entry.name)
            return Outcome(entry, "failed", (f"Unexpected {type(error).__name__}: {error}",))


def _segment_claimed(
    entry: Entry, workers: Workers | None, recipe: Recipe, overwrite: bool
) -> Generator[Step, None, Outcome]:
    """Segment a file whose folder is locked, unless the result that is there can be kept."""
    job = recipe.job(entry)
    origin = {"image": entry.name, "content": content_of(entry), **recipe.digests}
    if CORRECTED in origin_of(entry.folder):
        notes = _notes_on_correction(entry, job, origin["content"], overwrite)
        yield from _write_movie(job, entry.folder, recipe)
        return Outcome(entry, "corrected", notes)
    if (entry.folder / record.FILE_NAME).exists() and not overwrite:
        earlier = record.read_record(entry.folder)
        same_image = (earlier.origin or {}).get("content") == origin["content"]
        cause = recipe.difference_from(earlier, job.source) if same_image else "another image"
        if cause and not (same_image and recipe.supersedes(earlier, job.source)):
            raise InputError(
                f"{entry.folder} holds a result from {cause}, which is left as it is. "
                "Choose another output folder, or overwrite it."
            )
        if not cause and is_whole(entry.folder, earlier):
            yield from _write_movie(job, entry.folder, recipe)
            return Outcome(entry, "kept", record.restored_notes(earlier))

    start = partial(run, job, workers or Workers(1))
    stage = replacing(entry.folder.resolve(), overwrite=True)
    for step in run_into(entry.folder, start, stage, origin):
        yield step
    yield from _write_movie(job, entry.folder, recipe)
    return Outcome(entry, "done", step.result.notes if step.result else ())


def _notes_on_correction(entry: Entry, job: Job, content: str, overwrite: bool) -> tuple[str, ...]:
    """The notes for a corrected result, which is left as it is.

    Raises an InputError if that result is damaged, or is of another image.
    """
    saved = record.read_record(entry.folder)
    remedy = "To segment the image again, delete or move that folder."
    if (saved.origin or {}).get("content") != content:
        raise InputError(f"{entry.folder} holds a corrected result of another image. {remedy}")
    if not is_whole(entry.folder, saved):
        raise InputError(f"{entry.folder} holds a corrected result with a damaged file. {remedy}")
    notes = [f"It is not overwritten, since {entry.folder} holds corrections. {remedy}"] * overwrite
    if (size := record.restored_calibration(saved)) != job.source.calibration:
        notes.append(
            f"Its corrected result keeps its own pixel size ({size or 'none'}). To change that, "
            "open the result, type the size and save it."
        )
    return tuple(Note(NoteKind.SETTINGS, note) for note in notes)


def _write_movie(job: Job, folder: Path, recipe: Recipe) -> Steps:
    if recipe.with_movie and job.source.frame_shape and not (folder / MOVIE).exists():
        result = load(folder)
        for share in write_movie(job.source, result.labels, result.regions, folder / MOVIE, False):
            yield Step("movie", share)


def _has_pieces(entry: Entry, recipe: Recipe) -> bool:
    """Whether a cluster is better used on the file's frames and tiles than on the file."""
    try:
        return not recipe.job(entry).is_one_plane
    except InputError:
        return False
