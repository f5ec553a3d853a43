"""The runs on one image, and their results so far. Nothing here touches a widget or a layer."""

import atexit
import shutil
import tempfile
import threading
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fractalseg.arrays import Array, Labels
from fractalseg.batch.pieces import segment_pieces
from fractalseg.batch.workers import Workers
from fractalseg.compute.compiling import while_compiling
from fractalseg.compute.generators import reporting
from fractalseg.errors import InputError
from fractalseg.images.labels import labels_in
from fractalseg.models.model import Model
from fractalseg.pipeline.job import Job, combine_settings
from fractalseg.pipeline.plane import segment_plane
from fractalseg.pipeline.previous import Previous
from fractalseg.pipeline.result import Result
from fractalseg.pipeline.saving import run_into
from fractalseg.pipeline.steps import Step, Steps
from fractalseg.pipeline.tidying import tidied
from fractalseg.pipeline.workspace import Workspace
from fractalseg.settings import Settings

ONE_LABEL = "Now click another row, and draw a stroke on a second region."
HISTORY_BYTES = 1 << 30  # beyond this, the oldest corrections are computed again when undone
LIVE = ("lam", "alpha", "min_area")  # the settings that a session follows


class Update(NamedTuple):
    """The newest step, with what the window must not miss if it skips some."""

    step: Step
    gaps: tuple[tuple[int, float], ...]


class Marks(NamedTuple):
    """Strokes as the positions and labels of their pixels, which are few."""

    positions: Array
    labels: Array

    @classmethod
    def of(cls, strokes: Labels | None) -> "Marks":
        pixels = np.zeros(0, np.uint8) if strokes is None else strokes.ravel()
        return cls(positions := np.flatnonzero(pixels), pixels[positions])

    def is_part_of(self, strokes: Labels | None) -> bool:
        if strokes is None:
            return not self.positions.size
        return np.array_equal(strokes.ravel()[self.positions], self.labels)


@dataclass(eq=False)
class Version:
    """The result for one set of strokes."""

    marks: Marks
    result: Result
    settings: Settings | None  # as the controls stood; None if other inputs have changed since
    anchor: Result | None = None  # of a correction: what other weights start from


@dataclass
class Session:
    """One image with one set of inputs, over runs that differ only in LIVE and strokes."""

    key: tuple[object, ...]
    read_job: Callable[[], Job]
    job: Job | None = field(default=None, init=False)
    _workspace: Workspace | None = field(default=None, init=False)
    _history: list[Version] = field(default_factory=list, init=False)
    _current: Version | None = field(default=None, init=False)

    def inherit(self, other: "Session") -> None:
        """Go on from the corrections of `other`, if the image turns out to be the same."""
        if any(
            version.anchor is not None for version in other._history if version.marks.labels.size
        ):
            self._history = [replace(version, settings=None) for version in other._history]

    def adopt(self, result: Result, settings: Settings) -> None:
        """Go on from a result that was made elsewhere, or that has been edited."""
        strokes = None if result.strokes is None else np.asarray(result.strokes)
        self._keep(Version(Marks.of(strokes), result, settings, anchor=result))

    def rest(self) -> None:
        """Let go of all that can be computed again."""
        self._workspace = None

    def run(
        self, settings: Settings, strokes: Labels | None, stop: threading.Event, may_guess: bool
    ) -> Generator[Update | None, None, Result]:
        """Start from the latest result whose strokes are all still there.

        With `may_guess`, strokes of one label correct the regions of one click.
        """
        for share in while_compiling():
            yield Update(Step("compiling", share), ())
        if self.job is None:
            self.job = job = self.read_job()
            digests = {version.result.image_digest for version in self._history} - {None}
            if digests and digests != {job.source.digest()}:
                self._history = []
        marks = Marks.of(strokes)
        fitting = [old for old in self._history if old.marks.is_part_of(strokes)]
        base = max(reversed(fitting), key=lambda old: old.marks.positions.size, default=None)
        is_lone = len(labels_in(marks.labels)) == 1
        if base is None and strokes is not None and (self.job.model is not None or is_lone):
            if self.job.model is None and not may_guess:
                raise InputError(ONE_LABEL)
            yield from self.run(settings, None, stop, may_guess)
            base = self._current

        job = self._job_for(settings, strokes)
        previous = None if base is None else base.result
        if base is not None and base.marks.positions.size == marks.positions.size:
            is_whole = base.result.v is not None or not settings.maps
            if is_whole and base.settings == settings:
                self._current = base
                return base.result
            if (
                is_whole
                and job.fits_in_memory
                and base.settings == settings.replace(min_area=base.result.settings.min_area)
            ):
                result = yield from reporting(tidied(base.result, job), None)
                self._keep(Version(marks, result, settings, base.anchor))
                return result
            previous = base.anchor
        if previous is not None:
            earlier = Previous.of(previous)
            kept = job.settings.replace(lam=settings.lam, alpha=settings.alpha)
            job = replace(job, model=None, previous=earlier, settings=earlier.model.governing(kept))
        is_correction = base is not None and base.marks.positions.size < marks.positions.size

        def keep(result: Result) -> None:
            self._keep(Version(marks, result, settings, result if is_correction else previous))

        return (yield from self._streamed(job, keep, stop))

    def _job_for(self, settings: Settings, strokes: Labels | None) -> Job:
        assert self.job is not None
        live = self.job.settings.replace(**{name: getattr(settings, name) for name in LIVE})
        return replace(
            self.job.with_strokes(strokes), settings=combine_settings(live, self.job.model, {})
        )

    def _streamed(
        self, job: Job, keep: Callable[[Result], None], stop: threading.Event
    ) -> Generator[Update, None, Result]:
        gaps: list[tuple[int, float]] = []
        labels, is_rerun, kept = None, self._current is not None, None
        with closing(self._steps(job, stop)) as steps:
            for step in steps:
                if (result := step.result or step.interim) not in (None, kept):
                    assert result is not None
                    keep(kept := result)
                labels = labels if step.labels is None else step.labels
                if step.iteration and (step.iteration, step.gap) not in gaps[-1:]:
                    gaps.append((step.iteration, step.gap))
                # Stopped before its preview, each run of a dragged slider would show nothing.
                if not (is_rerun and job.is_one_plane) or labels is not None or step.v is not None:
                    yield Update(replace(step, labels=labels), tuple(gaps))
        assert step.result is not None
        return step.result

    def _steps(self, job: Job, stop: threading.Event) -> Steps:
        if job.is_one_plane:
            self._workspace = self._workspace or Workspace(job)
            return segment_plane(job, self._workspace, self._shown_model(job))
        if job.fits_in_memory:
            return segment_pieces(job, Workers(stop=stop))
        folder = Path(tempfile.mkdtemp(prefix="fractalseg-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        return run_into(folder / "result", partial(segment_pieces, job, Workers(stop=stop)))

    def _shown_model(self, job: Job) -> Model | None:
        """The model on view, if this job only changes its weights."""
        current = self._current
        if current is None or job.previous is not None:
            return None
        is_same = current.marks.positions.size == (
            0 if job.scribbles is None else np.count_nonzero(job.scribbles.data)
        )
        return current.result.model if is_same else None

    def _keep(self, version: Version) -> None:
        version.result = replace(version.result, features=None)  # the workspace has them
        others = [old for old in self._history if not _is_same(old.marks, version.marks)]
        room = max(2, HISTORY_BYTES // (6 * int(np.prod(version.result.labels.shape))))
        # The first stays, since all the others are corrections of it.
        self._history = [*others[:1], *others[1:][-room:], version]
        self._current = version


def _is_same(first: Marks, second: Marks) -> bool:
    return all(map(np.array_equal, first, second))
