"""What every dock has: a scrolling column, a button that runs and cancels, and a status line."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from magicgui import widgets
from napari import current_viewer
from qtpy.QtCore import QEvent, QObject, QSize, QTimer
from qtpy.QtGui import QHideEvent, QShowEvent
from qtpy.QtWidgets import (
    QDockWidget,
    QHBoxLayout,
    QMainWindow,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)

from fractalseg.compute.compiling import start_compiling
from fractalseg.errors import InputError
from fractalseg.gui.controls import Fold, WheelGuard, described, row, set_obstacle
from fractalseg.gui.status import STRETCH, Status
from fractalseg.gui.worker import Runner, Work

PLUGIN = "napari-fractalseg"

Kind = TypeVar("Kind", bound="Dock")


def _without_proxy(viewer: Any) -> Any:
    """The viewer behind the proxy that napari hands to plugins.

    The proxy's layers are never identical to those in napari's events, so `is` would fail on them.
    """
    current = current_viewer()
    # A proxy has the hash of its viewer, whereas == compares what two viewers show.
    if current is not None and hash(current) == hash(viewer):
        return current
    return inspect.unwrap(viewer)


class _ContextGuard(QObject):
    """Makes the canvas's OpenGL context current whenever a layer is removed.

    napari deletes a removed layer's shaders and textures in whichever context is current. After
    any repaint that is the one in which Qt composes the window, and Mesa then crashes at a later
    draw. The guard belongs to the canvas, since our layers outlive the docks.
    """

    def __init__(self, canvas: Any, layers: Any) -> None:
        super().__init__(canvas)
        layers.events.removing.connect(self._on_removal)
        layers.events.removed.connect(self._on_removal)  # a batch is deleted after its last removal

    @classmethod
    def install(cls, dock: QWidget, layers: Any) -> None:
        window = dock
        while window.parentWidget() is not None:
            window = window.parentWidget()
        for widget in window.findChildren(QWidget):
            if widget.inherits("QOpenGLWidget") and widget.findChild(cls) is None:
                cls(widget, layers)

    def _on_removal(self, event: Any) -> None:
        with suppress(RuntimeError):  # Qt has deleted the canvas of a closed viewer
            self.parent().makeCurrent()


class Dock(QWidget):
    """The base of all docks. Subclasses fill `column`, and give `job`, `obstacle` and `refresh`."""

    def __init__(self, viewer: Any, action: str, tooltip: str) -> None:
        super().__init__()
        self.viewer = _without_proxy(viewer)
        self.runner = Runner(self)
        start_compiling(everything=True)
        self._action, self._was_shown = action, False
        self.button = described(widgets.PushButton(text=action), tooltip)
        self.pause = described(widgets.PushButton(text="Pause"), "Hold the run, or let it go on.")
        self.pause.max_width = 80
        self.progress = described(widgets.ProgressBar(max=100), "How far along the run is.")
        self.progress.native.setTextVisible(False)
        self.progress.native.setFixedHeight(8)
        self._status = Status(self.viewer)
        self.status = self._status.label

        content, area = QWidget(), QScrollArea()
        self._area = area
        self.column = QVBoxLayout(content)
        self.column.setContentsMargins(4, 4, 4, 4)
        self.column.setSpacing(4)
        area.setWidget(content)
        area.setWidgetResizable(True)
        area.setFrameShape(QScrollArea.Shape.NoFrame)
        outer = QVBoxLayout(self)
        outer.setContentsMargins(0, 0, 0, 0)
        outer.addWidget(area)
        self.setMinimumWidth(370)

        self.button.clicked.connect(self._on_button)
        self.pause.clicked.connect(self.runner.toggle_pause)
        self.runner.changed.connect(self.refresh)
        self.runner.failed.connect(self._on_failed)
        self.runner.cancelled.connect(self._on_cancelled)

    def job(self) -> Work:
        """What the button starts."""
        raise NotImplementedError

    def obstacle(self) -> str | None:
        """Why the button cannot be used now, if it cannot."""
        return None

    def refresh(self) -> None:
        """Bring the controls in line with the state of the dock."""
        busy = self.runner.busy
        self.button.text = "Cancel" if busy else self._action
        self.pause.text = "Resume" if self.runner.paused else "Pause"
        set_obstacle(self.button, None if busy else self.obstacle())
        set_obstacle(self.pause, None if busy else "Nothing is running.")

    def add_run_controls(self, *beside: widgets.Widget, pausable: bool) -> None:
        if pausable:
            self._buttons = row(self.button, *beside, self.pause)
            self.column.addWidget(self._buttons.native)
            self.column.addWidget(self.progress.native)
        else:
            self.column.addWidget(self.button.native)

    def add_status(self) -> None:
        self.column.addWidget(self._status, stretch=STRETCH)

    def add_folds(
        self, contents: Mapping[str, widgets.Widget], *beside: widgets.Widget
    ) -> list[Fold]:
        """A line of buttons, each of which opens its content below."""
        buttons, folds = QHBoxLayout(), []
        self.column.addLayout(buttons)
        for title, content in contents.items():
            self.column.addWidget(content.native)
            folds.append(fold := Fold(title, content.native))
            buttons.addWidget(fold, stretch=1)
            # Scroll to the content a little later, once Qt has laid out the taller column.
            show = partial(self._area.ensureWidgetVisible, content.native, 0, 0)
            reveal = self.deferred(show, milliseconds=50)
            fold.toggled.connect(lambda is_open, reveal=reveal: reveal() if is_open else None)
        for control in beside:
            buttons.addWidget(control.native)
        return folds

    def run(self, make_job: Callable[[], Work]) -> None:
        try:
            self.runner.start(make_job())
        except InputError as error:
            self._on_failed(str(error))

    def deferred(self, action: Callable[[], object], milliseconds: int = 0) -> Callable[[], None]:
        """A function that runs `action` after the current event, once for any number of calls."""
        timer = QTimer(self)
        timer.setSingleShot(True)
        timer.timeout.connect(action)
        return lambda: timer.start(milliseconds)

    def say(self, *lines: str, error: bool = False) -> None:
        # It keeps its room during a run, or the plots would jump at every stroke.
        self._status.show_text("\n".join(lines), is_error=error, may_shrink=not self.runner.busy)

    def show_progress(self, share: float) -> None:
        # With updates on, the bar would repaint the window at once, on top of the repaint that is
        # due.
        self.progress.native.setUpdatesEnabled(False)
        self.progress.value = round(100 * share)
        self.progress.native.setUpdatesEnabled(True)

    def sibling(self, kind: type[Kind]) -> Kind | None:
        """Another dock of this viewer."""
        docks = self.viewer.window.dock_widgets.values()
        return next((dock for dock in docks if isinstance(dock, kind)), None)

    def sizeHint(self) -> QSize:
        return QSize(390, 720)

    def showEvent(self, event: QShowEvent | None) -> None:
        super().showEvent(event)
        self.refresh()
        if not self._was_shown:
            self._was_shown = True
            self._status.fit()
            WheelGuard(self)
            _ContextGuard.install(self, self.viewer.layers)
            self.deferred(self._join_tabs)()

    def hideEvent(self, event: QHideEvent | None) -> None:
        # Closing a dock only hides it. Minimising the window is spontaneous, and stops nothing.
        if event is not None and not event.spontaneous():
            self.runner.cancel()
        super().hideEvent(event)

    def changeEvent(self, event: QEvent | None) -> None:
        if event is not None and event.type() == QEvent.Type.ParentChange and not self.parent():
            self._on_closed()
        super().changeEvent(event)

    def _join_tabs(self) -> None:
        """Make this dock a tab beside our others. Stacked, each would be too short on a laptop."""
        frame, window = self.parent(), self.window()
        if isinstance(frame, QDockWidget) and isinstance(window, QMainWindow):
            frame.setWindowTitle(frame.windowTitle().split()[0])  # so that five tabs fit
            frame.visibilityChanged.connect(self._on_visibility)
            for other in window.findChildren(Dock):
                beside = other.parent()
                if other is not self and isinstance(beside, QDockWidget) and beside.isVisible():
                    window.tabifyDockWidget(beside, frame)
                    frame.show()
                    frame.raise_()
                    return

    def _on_visibility(self, is_visible: bool) -> None:
        """A dock whose tab is not on top is out of sight, but gets no `hideEvent`."""

    def _on_closed(self) -> None:
        self.runner.cancel()

    def _on_button(self) -> None:
        if self.runner.busy:
            self.say("Cancelling…")
            self.runner.cancel()
        else:
            self.run(self.job)

    def _on_failed(self, message: str) -> None:
        self.progress.value = 0
        self.say(message, error=True)

    def _on_cancelled(self) -> None:
        self.progress.value = 0
        self.say("Cancelled. What was done so far is kept.")
