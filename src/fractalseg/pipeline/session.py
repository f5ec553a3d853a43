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
from typing import Any, NamedTuple

import numpy as np

from fractalseg.arrays import Labels, Mask
from fractalseg.compute.compiling import while_compiling
from fractalseg.compute.generators import reporting
from fractalseg.compute.workers import Workers
from fractalseg.errors import InputError
from fractalseg.images.annotations import labels_in
from fractalseg.images.source import Source
from fractalseg.notes import Note, NoteKind
from fractalseg.pipeline.guesses import GuessSketch, sketch_guesses
from fractalseg.pipeline.job import Job, combine_settings
from fractalseg.pipeline.measuring import measure_regions, tidied
from fractalseg.pipeline.model import Model
from fractalseg.pipeline.previous import is_result_of
from fractalseg.pipeline.result import Result, Step, Steps
from fractalseg.pipeline.run import run, run_into
from fractalseg.pipeline.transfer import taught_on
from fractalseg.pipeline.workspace import Workspace
from fractalseg.settings import Settings

ONE_LABEL = "Now click another row, and draw a stroke on a second region."
HISTORY_BYTES = 1 << 30  # beyond this, the oldest corrections are computed again when undone
LIVE = ("lam", "alpha", "min_area", "split")  # the settings that may change within one session
_EDITED = Note(NoteKind.EDITED, "The regions were edited after the run, and measured again.")


class Update(NamedTuple):
    """The newest step, with all gaps so far, since the window may skip steps."""

    step: Step
    gaps: tuple[tuple[int, float], ...]  # the gap at each iteration, or of each frame or tile


@dataclass
class Session:
    """One image with one set of inputs, over runs that differ only in LIVE and strokes."""

    read_job: Callable[[], Job]
    model: Model | None = None  # the one that `read_job` applies
    _job: Job | None = field(default=None, init=False)
    _workspace: Workspace | None = field(default=None, init=False)
    # The results so far, by their strokes and settings, so that Undo need not compute.
    _results: dict[tuple[int, Settings], Result] = field(default_factory=dict, init=False)
    _current: Result | None = field(default=None, init=False)
    _current_key: tuple[int, Settings] | None = field(default=None, init=False)
    _has_adopted: bool = field(default=False, init=False)

    @property
    def result(self) -> Result | None:
        return self._current

    def read_source(self) -> Source:
        return (self._job or self.read_job()).source

    def has_seen(self, strokes: Labels | None) -> bool:
        """Whether the present result was made with these strokes."""
        return self._current_key is None or self._current_key[0] == _checksum(strokes)

    def inherit(self, other: "Session") -> None:
        """Go on from the corrections of `other`, if the image turns out to be the same."""
        result = other._current
        if result is not None and result.strokes is not None and other._is_kept(result):
            self._current, self._has_adopted = result, True

    def adopt(self, result: Result, settings: Settings) -> None:
        """Go on from a result that was made elsewhere, or that has been edited."""
        strokes = None if result.strokes is None else np.asarray(result.strokes)
        self._keep((_checksum(strokes), settings), result)
        self._has_adopted = True

    def edited(
        self, result: Result, labels: Labels, settings: Settings
    ) -> Generator[float, None, Result]:
        """Go on from `result` with regions that the user has painted, on its analysed pixels."""
        labels = labels * _analysed(result)
        notes = tuple(dict.fromkeys([*result.notes, _EDITED]))
        edited = replace(result, labels=labels, raw_labels=None, notes=notes)
        edited = yield from _measured(edited, self._job or self.read_job())
        self.adopt(edited, settings)
        return edited

    def rescaled(
        self, read_job: Callable[[], Job], result: Result | None
    ) -> Generator[float, None, Result | None]:
        """Go on with a job that differs only in its pixel size and the step between its frames."""
        job = read_job()
        self.read_job, self._job = read_job, self._job and job
        return None if result is None else (yield from _in_units_of(job, result))

    def with_split(self, result: Result, split: tuple[int, ...]) -> Generator[float, None, Result]:
        """Go on from `result` with the objects of these labels cut apart, and the same regions."""
        job = replace(self._job or self.read_job(), settings=result.settings.replace(split=split))
        result = yield from tidied(result, job)
        if self._current_key is not None:
            checksum, settings = self._current_key
            self._keep((checksum, settings.replace(split=split)), result)
        return result

    def guesses(self, count: int) -> Generator[None, None, list[GuessSketch]]:
        """Sketches of the first guesses of one click, for a session on one plane."""
        job, sketches = self._job or self.read_job(), []
        self._workspace = self._workspace or Workspace(job)
        for sketch in sketch_guesses(job, self._workspace, count):
            sketches += [] if sketch is None else [sketch]
            yield
        return sketches

    def rest(self) -> None:
        """Free the workspace, which can be computed again."""
        self._workspace = None

    def run(
        self, settings: Settings, strokes: Labels | None, stop: threading.Event, may_guess: bool
    ) -> Generator[Update | None, None, Result]:
        """Correct the present result with these strokes, or start afresh if there is none.

        With `may_guess`, strokes of one label correct the regions of one click.
        """
        for share in while_compiling():
            yield Update(Step("compiling", share), ())
        if self._job is None:
            self._job = self.read_job()
            if self._current is not None and not is_result_of(self._current, self._job.source):
                self._results, self._has_adopted = {}, False
                self._current = self._current_key = None
        job, key = self._job_for(settings, strokes), (_checksum(strokes), settings)
        if (result := (yield from self._without_segmenting(job, key))) is not None:
            result = yield from reporting(_in_units_of(job, result), None)
            self._keep(key, result)
            return result

        n_labels = 0 if strokes is None else len(labels_in(strokes))
        previous = self._to_correct(strokes, n_labels)
        if previous is None and n_labels and (job.model is not None or n_labels == 1):
            if job.model is None and not may_guess:
                raise InputError(ONE_LABEL)
            previous = yield from self.run(settings, None, stop, may_guess)
        if previous is not None:
            # Where λ or α is auto, the value that was chosen before any correction is used again.
            first = (previous.first_model or previous.model).governing(job.settings)
            job = replace(job, settings=first).correcting(previous)
        return (yield from self._streamed(job, key, stop))

    def _without_segmenting(
        self, job: Job, key: tuple[int, Settings]
    ) -> Generator[None, None, Result | None]:
        """An earlier result for the same strokes and settings, but for `min_area` and `split`."""
        checksum, settings = key
        for (drawn, then), result in reversed(self._results.items()):
            if drawn != checksum or (settings.maps and result.v is None):
                continue
            if then == settings:
                return result
            # Another `min_area` gives new labels, which are held in memory.
            smallest = settings.min_area if job.fits_in_memory else then.min_area
            if then.replace(min_area=smallest, split=settings.split) == settings:
                return (yield from reporting(tidied(result, job), None))
        return None

    def _to_correct(self, strokes: Labels | None, n_labels: int) -> Result | None:
        """The result to correct, or None to segment afresh."""
        result = self._current
        if result is None or (result.started_from == "strokes" and n_labels < 2):
            return None
        drawn = set(() if strokes is None else labels_in(strokes))
        if n_labels > 1 and not self._is_kept(result) and drawn.isdisjoint(result.model.labels):
            return None  # these strokes name other regions altogether, so they correct nothing
        is_redrawn = self._current_key is None or self._current_key[0] != _checksum(strokes)
        return result if self._is_kept(result) or (is_redrawn and n_labels) else None

    def _is_kept(self, result: Result) -> bool:
        """Whether segmenting afresh would lose something: corrections, edits or a saved model."""
        return result.first_model is not None or self._has_adopted

    def _job_for(self, settings: Settings, strokes: Labels | None) -> Job:
        assert self._job is not None
        live = self._job.settings.replace(**{name: getattr(settings, name) for name in LIVE})
        return replace(
            self._job.with_strokes(strokes), settings=combine_settings(live, self._job.model, {})
        )

    def _streamed(
        self, job: Job, key: tuple[int, Settings], stop: threading.Event
    ) -> Generator[Update | None, None, Result]:
        gaps: list[tuple[int, float]] = []
        is_rerun, kept = self._current is not None, None
        if (labels := (yield from self._with_drawn_frame(job, stop))) is not None:
            yield Update(Step("frames", 0.0, labels=labels), ())
        with closing(self._steps(job, key, stop)) as steps:
            for step in steps:
                if (result := step.result or step.interim) not in (None, kept):
                    assert result is not None
                    self._keep(key, kept := result)
                labels = labels if step.labels is None else step.labels
                if not job.is_one_plane:
                    gaps += [(len(gaps) + 1, step.gap)] if step.sketch is not None else []
                elif step.iteration and (step.iteration, step.gap) not in gaps[-1:]:
                    gaps.append((step.iteration, step.gap))
                # A rerun does not yield, and so cannot be stopped, until it has something to show.
                # Otherwise dragging a slider would cancel every run before its preview.
                if not (is_rerun and job.is_one_plane) or labels is not None or step.v is not None:
                    yield Update(replace(step, labels=labels), tuple(gaps))
        assert step.result is not None
        return step.result

    def _with_drawn_frame(
        self, job: Job, stop: threading.Event
    ) -> Generator[None, None, Labels | None]:
        """A stack's regions on view, with the frame of the newest stroke alone redrawn."""
        is_stack = job.source.frame_shape and job.fits_in_memory and not job.tiles
        if job.strokes is None or not is_stack:
            return None
        strokes, previous = np.asarray(job.strokes.data), job.previous
        is_new = strokes > 0 if previous is None else previous.is_new(strokes)
        if not len(frames := np.argwhere(is_new.any(axis=(-2, -1)))):
            return None
        frame = tuple(frames[-1].tolist())
        if previous is None and len(labels_in(strokes[frame])) < 2:
            return None
        one = replace(job.frame(frame), settings=job.settings.replace(maps=False))
        try:
            for step in run(one, Workers(stop=stop)):  # noqa: B007
                yield
        except InputError:  # if it matters for the stack too, the run on the stack says so
            return None
        assert step.labels is not None
        shown = 0 if self._current is None else np.asarray(self._current.labels)
        labels = np.zeros(strokes.shape, step.labels.dtype) + shown
        labels[frame] = step.labels
        return labels

    def _steps(self, job: Job, key: tuple[int, Settings], stop: threading.Event) -> Steps:
        start = partial(run, job, Workers(stop=stop))
        if job.is_one_plane:
            self._workspace = self._workspace or Workspace(job)
            # When only the weights change, previews are numbered as the regions on view.
            current, then = self._current, self._current_key
            is_same = job.previous is None and then is not None and then[0] == key[0]
            return start(None, self._workspace, current.model if current and is_same else None)
        if job.fits_in_memory:
            return start()
        folder = Path(tempfile.mkdtemp(prefix="fractalseg-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        return run_into(folder / "result", start)

    def _keep(self, key: tuple[int, Settings], result: Result) -> None:
        if result.features is not None:
            result = replace(result, features=None)  # the workspace has them
        # One result is kept for each set of strokes, and the oldest go first.
        others = [(k, old) for k, old in self._results.items() if k[0] != key[0]]
        room = max(2, HISTORY_BYTES // (6 * int(np.prod(result.labels.shape))))
        self._results = dict([*others[-room:], (key, result)])
        self._current, self._current_key = result, key


def _in_units_of(job: Job, result: Result) -> Generator[float, None, Result]:
    source = job.source
    units: dict[str, Any] = {
        "calibration": source.calibration,
        "frame_interval": source.frame_interval,
        "axes": source.frame_axes + "YX",
    }
    if all(getattr(result, name) == value for name, value in units.items()):
        return result
    if result.started_from in ("click", "strokes"):  # its model was taught on this very image
        result = replace(result, model=replace(result.model, taught_on=taught_on(source)))
    image = result.image and result.image.model_copy(update={"axes": source.axes})
    return (yield from _measured(replace(result, image=image, **units), job))


def _measured(result: Result, job: Job) -> Generator[float, None, Result]:
    """`result` with the tables of its labels."""
    job = replace(job, settings=result.settings, model=None, names=result.names)
    tables = yield from measure_regions(job, result.labels, result.model.labels)
    return replace(result, **tables._asdict())


def _analysed(result: Result) -> Mask:
    """The pixels that have a label, or had one before the user erased it."""
    is_analysed = np.asarray(result.labels) > 0
    return is_analysed if result.confidence is None else is_analysed | (result.confidence > 0)


def _checksum(strokes: Labels | None) -> int:
    """Equal for equal strokes, whatever their type."""
    pixels = np.zeros(0) if strokes is None else strokes.ravel()
    positions = np.flatnonzero(pixels)
    return hash((positions.tobytes(), pixels[positions].astype(np.int64).tobytes()))
