"""Run one job at a time on a napari thread worker, showing only its newest item."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

from napari.qt.threading import GeneratorWorker
from qtpy.QtCore import QCoreApplication, QObject, QTimer, Signal

from fractalseg.compute.workers import StoppedError
from fractalseg.errors import InputError

FRAME_SECONDS = 0.08
_TURN_MILLISECONDS = 30


@dataclass
class Work:
    """A job for a `Runner`.

    `steps` runs on the worker and is given the stop signal. `show` gets the newest item that it has
    yielded, and `end` what it returned. Both run in the window's thread.

    `end` is called only if the job ran to its end. If it returns an iterator, the window handles
    its events after each item, and the job lasts until the last.
    """

    steps: Callable[[threading.Event], Generator[Any, None, Any]]
    show: Callable[[Any], None] = lambda item: None
    end: Callable[[Any], Iterator[None] | None] = lambda value: None


@dataclass(eq=False)
class _Run:
    job: Work
    stop: threading.Event = field(default_factory=threading.Event)
    newest: deque[Any] = field(default_factory=lambda: deque(maxlen=1))
    failure: str | None = None
    completed: bool = False
    value: Any = None

    def __post_init__(self) -> None:
        self.worker = GeneratorWorker(self._guarded)

    def cancel(self, *_: object) -> None:
        # Not worker.quit(), which would leave the job's clean-up to the garbage collector.
        self.stop.set()
        self.worker.resume()

    def _guarded(self) -> Generator[None, None, None]:
        """Run the job's steps, and record how they ended.

        No exception escapes, since after a RuntimeError napari's worker would look busy for ever.
        """
        try:
            with closing(self.job.steps(self.stop)) as steps:
                # The first step is always taken, so that a stroke cannot cancel a Save.
                while True:
                    if (item := next(steps)) is not None:
                        self.newest.append(item)
                    yield
                    if self.stop.is_set():
                        break
        except StopIteration as end:
            self.completed, self.value = True, end.value
        except StoppedError:
            pass
        except Exception as error:
            self.failure = explain(error)


class Runner(QObject):
    """Runs one job at a time. Starting another cancels it, and drops any that was waiting."""

    changed = Signal()
    cancelled = Signal()
    failed = Signal(str)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.paused = False
        self._runs: list[_Run] = []  # at most one
        self._waiting: Work | None = None
        self._queued: deque[Callable[[], None]] = deque()
        self._next_frame = 0.0
        self._timer = QTimer(self)
        self._timer.setInterval(15)
        self._timer.timeout.connect(self._on_tick)
        self._ending: Iterator[None] = iter(())
        self._turns = QTimer(self)
        self._turns.setSingleShot(True)
        self._turns.setInterval(_TURN_MILLISECONDS)
        self._turns.timeout.connect(self._on_turn)
        if application := QCoreApplication.instance():
            application.aboutToQuit.connect(self.cancel)

    @property
    def busy(self) -> bool:
        return bool(self._runs)

    def start(self, job: Work) -> None:
        if self._runs:  # even one whose `end` is starting this job
            self._runs[0].cancel()
            self._waiting = job
            return
        run = _Run(job)
        self._runs.append(run)
        self.paused, self._next_frame = False, 0.0
        run.worker.finished.connect(self._on_finished)
        # `_on_finished` disconnects this again, since Qt would crash on a slot whose run has been
        # collected.
        self.destroyed.connect(run.cancel)
        run.worker.start()
        self._timer.start()
        self.changed.emit()

    def call(
        self, function: Callable[[], Any], end: Callable[[Any], Iterator[None] | None]
    ) -> None:
        """Start a job of one step, whose value goes to `end`."""

        def steps(_: threading.Event) -> Generator[None, None, Any]:
            yield from ()
            return function()

        self.start(Work(steps, end=end))

    def when_idle(self, action: Callable[[], None]) -> None:
        """Call `action` now, or as soon as no job is running."""
        self._queued.append(action)
        self._do_queued()

    def cancel(self) -> None:
        self._waiting = None
        for run in self._runs:
            run.cancel()

    def toggle_pause(self) -> None:
        for run in self._runs:
            if not run.stop.is_set():
                self.paused = not self.paused
                (run.worker.pause if self.paused else run.worker.resume)()
        self.changed.emit()

    def _on_tick(self) -> None:
        for run in self._runs:
            if run.stop.is_set():
                run.cancel()  # wakes the worker if a pause took effect after the cancel
            if self.paused or time.monotonic() >= self._next_frame:
                self._show_newest(run)

    def _show_newest(self, run: _Run) -> None:
        if run.newest and not run.failure:
            began = time.monotonic()
            self._call(run, run.job.show, run.newest.pop())
            # Large layers are slow to draw, and must leave the window time for the user.
            self._next_frame = time.monotonic() + max(FRAME_SECONDS, 2 * (time.monotonic() - began))

    def _on_finished(self) -> None:
        self._timer.stop()
        run = self._runs[0]
        self.destroyed.disconnect(run.cancel)
        self._show_newest(run)
        ending = (
            self._call(run, run.job.end, run.value) if run.completed and not run.failure else None
        )
        self._ending = iter(ending or ())
        self._on_turn()

    def _on_turn(self) -> None:
        run = self._runs[0]
        if self._call(run, lambda rest: any(True for _ in rest), self._ending):
            self._turns.start()
            return
        self._runs.clear()
        waiting, self._waiting, self.paused = self._waiting, None, False
        if waiting is not None:
            self.start(waiting)
            return
        if run.failure:
            self.failed.emit(run.failure)
        elif not run.completed:
            self.cancelled.emit()
        self.changed.emit()
        self._do_queued()

    def _do_queued(self) -> None:
        while self._queued and not self.busy:
            try:
                self._queued.popleft()()
            except InputError as error:
                self.failed.emit(str(error))

    @staticmethod
    def _call(run: _Run, slot: Callable[[Any], Any], value: Any) -> Any:
        try:
            return slot(value)
        except Exception as error:
            run.failure = explain(error)
            run.cancel()
            return None


def explain(error: Exception) -> str:
    """What to tell the user. A fault of ours also goes to the log, with its traceback."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "There is not enough memory. Use a crop or a lower resolution level."
    logging.getLogger("fractalseg").error("Unexpected failure", exc_info=error)
    return f"Unexpected {type(error).__name__}: {error}"
