"""What the Segment dock runs on its worker. Nothing here touches a widget or a layer."""

import atexit
import re
import shutil
import tempfile
import threading
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path
from typing import NamedTuple

from fractalseg.arrays import Labels
from fractalseg.batch import dispatch
from fractalseg.batch.measuring import measure_regions
from fractalseg.batch.workers import Workers
from fractalseg.errors import InputError
from fractalseg.gui.layer_input import LateLabels
from fractalseg.measures.scoring import score
from fractalseg.pipeline.job import Job
from fractalseg.pipeline.plane import Analysis
from fractalseg.pipeline.result import Result, Step
from fractalseg.settings import Settings


class Update(NamedTuple):
    """The newest step, with what the window must not miss if it skips some."""

    step: Step
    gaps: tuple[tuple[int, float], ...]


@dataclass
class Session:
    """One image with one set of inputs, over runs that differ only in λ and α."""

    key: tuple[object, ...]
    read_inputs: Callable[[], Job]
    inputs: Job | None = field(default=None, init=False)
    _analysis: Analysis | None = field(default=None, init=False)

    def run(self, settings: Settings, stop: threading.Event) -> Generator[Update, None, Result]:
        # Stopped before its preview, each run of a dragged slider would show nothing at all.
        is_rerun = self._analysis is not None and self._analysis.has_run
        gaps: list[tuple[int, float]] = []
        labels = None
        with closing(self._steps(settings, stop)) as steps:
            for step in steps:
                labels = labels if step.labels is None else step.labels
                if step.iteration and (step.iteration, step.gap) not in gaps[-1:]:
                    gaps.append((step.iteration, step.gap))
                if not is_rerun or step.v is not None:
                    yield Update(replace(step, labels=labels), tuple(gaps))
        assert step.result is not None
        return step.result

    def _steps(self, settings: Settings, stop: threading.Event) -> Generator[Step, None, None]:
        self.inputs = self.inputs or self.read_inputs()
        if dispatch.is_one_plane(self.inputs):
            self._analysis = self._analysis or Analysis(self.inputs)
            return self._analysis.run(settings.lam, settings.alpha)
        inputs = replace(
            self.inputs,
            settings=self.inputs.settings.replace(lam=settings.lam, alpha=settings.alpha),
        )
        if dispatch.fits_in_memory(inputs):
            return dispatch.run(inputs, Workers(stop=stop))
        folder = Path(tempfile.mkdtemp(prefix="fractalseg-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        return dispatch.run_and_save(inputs, Workers(stop=stop), None, folder / "result")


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
    result: Result, inputs: Job, corrected: Labels | None, parent: Path, name: str
) -> Generator[float, None, Path]:
    """Save in a new folder of `parent`. Regions that were `corrected` are measured again."""
    if corrected is not None:
        regions, scaling = yield from measure_regions(inputs, corrected)
        notes = (*result.notes, "The regions were edited after the run, and measured again.")
        result = replace(result, labels=corrected, regions=regions, scaling=scaling, notes=notes)
    stem = re.sub(r'[<>:"/\\|?*\x00-\x1f]', "_", name).strip(". ")[:100] or "image"
    folders = (parent / (f"{stem}_{number}" if number > 1 else stem) for number in count(1))
    return result.save(next(folder for folder in folders if not folder.exists()))
