"""The one place where the planes and tiles of a run become a result."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fractalseg.arrays import Array
from fractalseg.errors import BlankImageError, InputError
from fractalseg.io.record import stored_image
from fractalseg.measures.geometry.runs import Frame
from fractalseg.measures.sums import Sums
from fractalseg.measures.tables import Tables, plane_tables, stack_tables
from fractalseg.notes import Note, NoteKind
from fractalseg.pipeline.job import Job
from fractalseg.pipeline.maps import Convergence
from fractalseg.pipeline.model import Model
from fractalseg.pipeline.result import Result
from fractalseg.settings import Settings


class PlaneSummary(NamedTuple):
    """All but the arrays of one plane or tile."""

    sums: Sums
    contrast: float
    convergence: Convergence
    notes: tuple[Note, ...]
    tables: Tables | None = None  # in place of the sums, if a worker has had the whole plane


def assemble(
    job: Job,
    settings: Settings,
    model: Model,
    arrays: Mapping[str, Any],
    summaries: Mapping[Frame, Sequence[PlaneSummary]],
    thumbnail: Array,
    model_notes: Iterable[Note] = (),
) -> Result:
    """Make the tables and the result.

    `arrays` are the result's, by name. `summaries` has one entry for each tile of each frame, and
    lacks the frames that are blank.
    """
    if not summaries:
        raise BlankImageError(
            "The whole image is constant, masked out or not a number, so it has no texture. "
            "Check the channel and the mask."
        )
    source, frames = job.source, list(np.ndindex(job.source.frame_shape))
    parts = [part for frame in frames for part in summaries.get(frame, ())]
    worst = Convergence(*map(max, zip(*(part.convergence for part in parts), strict=True)))

    notes = [Note(getattr(text, "kind", NoteKind.FILE), text) for text in source.notes]
    notes += [
        *model_notes,
        *(note for part in parts for note in part.notes),
        *split_notes(job, model),
    ]
    if blank := [str(number) for number, frame in enumerate(frames) if frame not in summaries]:
        notes.append(Note(NoteKind.LEFT_OUT, f"Blank frames were labelled 0: {', '.join(blank)}."))

    planes = {}
    for frame in frames:
        own = summaries.get(frame, ())
        if own and own[0].tables is not None:
            planes[frame] = own[0].tables
            continue
        sums, contrast = Sums.joined([part.sums for part in own]), own[0].contrast if own else 1
        expected = model.labels if frame else ()
        planes[frame] = plane_tables(
            source.calibration, settings, arrays["labels"], frame, sums, contrast, expected
        )
    previous = job.previous
    result = Result(
        labels=arrays["labels"],
        confidence=arrays["confidence"],
        strokes=arrays.get("strokes"),
        stroke_order=arrays.get("stroke_order"),
        first_model=None if previous is None else previous.first_model,
        is_masked=job.mask is not None,
        started_from=job.started_from,
        **stack_tables(source, arrays["labels"], planes).named(model.names)._asdict(),
        settings=settings,
        requested=job.settings if previous is None else previous.as_requested(job.settings),
        model=job.described(model),
        notes=tuple(dict.fromkeys(notes)),
        calibration=source.calibration,
        frame_interval=source.frame_interval,
        axes=source.frame_axes + "YX",
        thumbnail=thumbnail,
        image=stored_image(source),
        image_digest=source.raw_digest(),
    )
    return with_maps_of(result, arrays, worst)


def split_notes(job: Job, model: Model) -> list[Note]:
    """Refuse to split a label that is no region, unless this run may be what left it out."""
    if not (unknown := set(job.settings.split) - set(model.labels)):
        return []
    regions = ", ".join(map(str, sorted(set(model.labels))))
    text = f"split names label {min(unknown)}, but the regions are {regions}."
    if job.previous is None and job.settings.n_regions != "auto":
        raise InputError(f"{text} Name one of those.")
    return [Note(NoteKind.SETTINGS, text)]


def with_maps_of(result: Result, arrays: Mapping[str, Any], convergence: Convergence) -> Result:
    """`result` with the v and h in `arrays`, and a note if they did not converge."""
    iterations, gap = convergence
    tolerance, notes = result.settings.tolerance, result.notes
    if gap >= tolerance:
        text = (
            f"The maps did not converge: the limit of {iterations:,} iterations was reached at a "
            f"gap of {gap:.1e}, above the tolerance of {tolerance:g}."
        )
        notes = (*notes, Note(NoteKind.CONVERGENCE, text))
    return replace(
        result,
        v=arrays.get("v"),
        h=arrays.get("h"),
        gap=gap,
        iterations=iterations,
        converged=gap < tolerance,
        notes=notes,
    )
