"""What the Segment dock runs on its worker. Nothing here touches a widget or a layer."""

import atexit
import re
import shutil
import tempfile
import threading
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import NamedTuple

from fractalseg.arrays import Labels
from fractalseg.batch.pieces import segment_pieces
from fractalseg.batch.workers import Workers
from fractalseg.errors import InputError
from fractalseg.gui.layer_input import LateLabels
from fractalseg.measures.scoring import score
from fractalseg.models.model import Model
from fractalseg.notes import Note, NoteKind
from fractalseg.pipeline.job import Job, combine_settings
from fractalseg.pipeline.measuring import measure_regions
from fractalseg.pipeline.plane import segment_plane
from fractalseg.pipeline.result import Result
from fractalseg.pipeline.saving import run_into
from fractalseg.pipeline.steps import Step, Steps
from fractalseg.pipeline.workspace import Workspace
from fractalseg.settings import Settings


class Update(NamedTuple):
    """The newest step, with what the window must not miss if it skips some."""

    step: Step
    gaps: tuple[tuple[int, float], ...]


@dataclass
class Session:
    """One image with one set of inputs, over runs that differ only in λ and α."""

    key: tuple[object, ...]
    read_job: Callable[[], Job]
    job: Job | None = field(default=None, init=False)
    _workspace: Workspace | None = field(default=None, init=False)
    _shown: Model | None = field(default=None, init=False)

    def run(self, settings: Settings, stop: threading.Event) -> Generator[Update, None, Result]:
        gaps: list[tuple[int, float]] = []
        labels = None
        with closing(self._steps(settings, stop)) as steps:
            for step in steps:
                labels = labels if step.labels is None else step.labels
                if step.iteration and (step.iteration, step.gap) not in gaps[-1:]:
                    gaps.append((step.iteration, step.gap))
                # Stopped before its preview, each run of a dragged slider would show nothing.
                if self._shown is None or labels is not None or step.v is not None:
                    yield Update(replace(step, labels=labels), tuple(gaps))
        assert step.result is not None
        self._shown = step.result.model if self._workspace else None
        return step.result

    def _steps(self, settings: Settings, stop: threading.Event) -> Steps:
        self.job = self.job or self.read_job()
        weighted = self.job.settings.replace(lam=settings.lam, alpha=settings.alpha)
        job = replace(self.job, settings=combine_settings(weighted, self.job.model, {}))
        if job.is_one_plane:
            self._workspace = self._workspace or Workspace(job)
            return segment_plane(job, self._workspace, self._shown)
        if job.fits_in_memory:
            return segment_pieces(job, Workers(stop=stop))
        folder = Path(tempfile.mkdtemp(prefix="fractalseg-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        return run_into(folder / "result", partial(segment_pieces, job, Workers(stop=stop)))


def score_line(result: Result, truth: LateLabels | None) -> list[str]:
    if truth is None:
        return []
    try:
        wanted = truth()
    except InputError as error:
        return [f"No score: {error}"]
    found = result.labels[...]
    return [f"Score against the ground truth: {score(found[found > 0], wanted[found > 0]):.1%}."]


def export(
    result: Result, job: Job, corrected: Labels | None, parent: Path, name: str
) -> Generator[float, None, Path]:
    """Save in a new folder of `parent`. Regions that were `corrected` are measured again."""
    if corrected is not None:
        regions, scaling = yield from measure_regions(job, corrected)
        edited = Note(NoteKind.EDITED, "The regions were edited after the run, and measured again.")
        notes = (*result.notes, edited)
        result = replace(result, labels=corrected, regions=regions, scaling=scaling, notes=notes)
    stem = re.sub(r'[<>:"/\\|?*\x00-\x1f]', "_", name).strip(". ")[:100] or "image"
    folders = (parent / (f"{stem}_{number}" if number > 1 else stem) for number in count(1))
    return result.save(next(folder for folder in folders if not folder.exists()))
