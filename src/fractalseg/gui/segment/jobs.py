"""What the Segment dock does with a result, on its worker."""

import re
from collections.abc import Generator
from dataclasses import replace
from itertools import count
from pathlib import Path

from fractalseg.arrays import Labels
from fractalseg.errors import InputError
from fractalseg.gui.layers.inputs import LateLabels
from fractalseg.io.destination import staged
from fractalseg.io.text import write_csv
from fractalseg.measures.scoring import score
from fractalseg.measures.tables import Tables
from fractalseg.notes import Note, NoteKind
from fractalseg.pipeline.job import Job
from fractalseg.pipeline.measuring import measure_regions
from fractalseg.pipeline.result import Result

_EDITED = Note(NoteKind.EDITED, "The regions were edited after the run, and measured again.")


def score_line(result: Result, truth: LateLabels | None) -> list[str]:
    if truth is None:
        return []
    try:
        wanted = truth()
    except InputError as error:
        return [f"No score: {error}"]
    found = result.labels[...]
    return [f"Score against the ground truth: {score(found[found > 0], wanted[found > 0]):.1%}."]


def with_labels(result: Result, job: Job, labels: Labels) -> Generator[float, None, Result]:
    """`result` with regions that the user has painted, measured again."""
    tables = yield from measure_regions(
        replace(job, names=result.names), labels, result.model.labels
    )
    notes = tuple(dict.fromkeys([*result.notes, _EDITED]))
    return replace(result, labels=labels, raw_labels=None, notes=notes, **tables._asdict())


def tables_of(job: Job, labels: Labels) -> Generator[float, None, tuple[Tables, str]]:
    """Of any labels, with the axes that they lie along."""
    return (yield from measure_regions(job, labels)), job.source.frame_axes + "YX"


def export(shown: Result | Tables, parent: Path, name: str) -> Generator[None, None, Path]:
    """Save in a new folder of `parent`: a result, or the tables of labels from elsewhere."""
    yield
    stem = re.sub(r'[<>:"/\\|?*\x00-\x1f]', "_", name).strip(". ")[:100] or "image"
    folders = (parent / (f"{stem}_{number}" if number > 1 else stem) for number in count(1))
    folder = next(folder for folder in folders if not folder.exists())
    if isinstance(shown, Result):
        return shown.save(folder)
    with staged(folder, overwrite=False) as staging:
        for title, table in shown._asdict().items():
            write_csv(table, staging / f"{title}.csv")
    return folder
