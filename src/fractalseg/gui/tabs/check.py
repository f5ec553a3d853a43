"""The Check tab: the user says what lies at sampled points, and the fractions are corrected."""

import html
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from magicgui import widgets
from napari.layers import Labels
from qtpy.QtCore import Qt, Signal
from qtpy.QtGui import QHideEvent, QKeySequence
from qtpy.QtWidgets import QHBoxLayout, QLabel, QPushButton, QShortcut, QVBoxLayout, QWidget

from fractalseg.gui.controls import described, row, set_obstacle
from fractalseg.gui.dock import Dock
from fractalseg.gui.layers.outputs import CROSS_HAIR, Outputs, shows_regions
from fractalseg.gui.segment.image_work import ImageWork
from fractalseg.gui.tabs.table import text_table
from fractalseg.gui.worker import Runner
from fractalseg.images.annotations import label_colour
from fractalseg.measures.checking import Strata
from fractalseg.pipeline.result import strata_of

_DRAWN_AHEAD = 200  # points that are sampled at once, since sampling reads all pixels
_FEWEST_AHEAD = 20
_SEED = 0
_INVITATION = (
    "Say which region lies at each of about 100 points, to get the fractions with a 95 % "
    "interval. Correct the regions first."
)
_QUESTION = "Point {}: press the number of the region at the cross-hair."


class CheckTab(QWidget):
    """The tab. The answers belong to the image's work, and it holds only what can be recomputed."""

    answered = Signal()

    def __init__(self, dock: Dock) -> None:
        super().__init__()
        self._viewer, self._work = dock.viewer, ImageWork()
        self.runner = Runner(self)  # its own, so that no answer cancels a run
        self._labels: Any = None  # the regions that `_strata`, `_ahead` and `fractions` belong to
        self._strata: Strata | None = None
        self._ahead = pd.DataFrame()  # the points to come, from the one on view
        self.fractions: pd.DataFrame | None = None
        self._outputs: Outputs | None = None  # None unless the user is checking
        self._hidden: list[Any] = []
        self._view_before: tuple[Any, ...] = ()
        self.choices: dict[int, QPushButton] = {}

        self.start = described(
            widgets.PushButton(text="Start"),
            "Go through random points with the regions hidden. You can stop at any point.",
        )
        self.skip = described(widgets.PushButton(text="Skip →"), "Leave out an unclear point.")
        self.back = described(widgets.PushButton(text="← Back"), "Take back the last point.")
        self.words, self.numbers = QLabel(), QLabel()
        self.words.setWordWrap(True)
        self.numbers.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.numbers.setMinimumWidth(1)
        self._buttons, self._choice_line = row(self.start, self.back, self.skip), QHBoxLayout()
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 2, 0, 0)
        column.setSpacing(3)
        column.addWidget(self._buttons.native)
        column.addLayout(self._choice_line)
        column.addWidget(self.words)
        column.addWidget(self.numbers)
        column.addStretch()

        # Shortcuts of the window, which come before napari's keys wherever the focus is.
        actions = {str(label): partial(self._answer, label) for label in range(1, 10)}
        self._keys = []
        for key, action in (actions | {"Left": self._on_back, "Right": self._on_skip}).items():
            self._keys.append(shortcut := QShortcut(QKeySequence(key), self))
            shortcut.setAutoRepeat(False)
            shortcut.activated.connect(action)
        self.start.clicked.connect(self._on_start)
        self.skip.clicked.connect(self._on_skip)
        self.back.clicked.connect(self._on_back)
        self.runner.failed.connect(partial(dock.say, error=True))
        self.runner.failed.connect(self.stop)
        # The chosen image may change while napari is adding or removing a layer. The cross-hair may
        # not be removed then, so that is deferred.
        self._stop_soon = dock.deferred(self.stop)
        self._refresh()

    @property
    def is_checking(self) -> bool:
        return self._outputs is not None

    @property
    def place(self) -> tuple[int, ...] | None:
        """The index of the pixel that is asked about."""
        if not self.is_checking or self._ahead.empty:
            return None
        point, frames = self._ahead.iloc[0], self._labels.shape[:-2]
        frame = np.unravel_index(int(point["frame"]), frames) if frames else ()
        return tuple(map(int, (*frame, point["y"], point["x"])))

    def show_work(self, work: ImageWork) -> None:
        labels = None if work.result is None else work.result.labels
        if work is not self._work or labels is not self._labels:
            self._work, self._labels = work, labels
            self._strata, self._ahead, self.fractions = None, pd.DataFrame(), None
            if self.is_checking:
                self._stop_soon()
            if len(work.points):
                self._compute()
        self._refresh()

    def stop(self) -> None:
        """Put the canvas back as it was. The answers stay."""
        if (outputs := self._outputs) is None:
            return
        self._outputs, viewer = None, self._viewer
        outputs.remove(CROSS_HAIR)
        for layer in self._hidden:
            layer.visible = True
        self._hidden = []
        if outputs.target.layer is self._work.layer:
            ndisplay, point, center, zoom = self._view_before
            viewer.dims.ndisplay = ndisplay
            if len(point) == viewer.dims.ndim:
                viewer.dims.point = point
            viewer.scene.camera.center, viewer.scene.camera.zoom = center, zoom
        self._refresh()

    def hideEvent(self, event: QHideEvent | None) -> None:
        if event is not None and not event.spontaneous():
            self._stop_soon()
        super().hideEvent(event)

    def _on_start(self) -> None:
        viewer, work = self._viewer, self._work
        if self.is_checking or work.target is None:
            self.stop()
            return
        self._outputs, camera = Outputs(viewer, work.target), viewer.scene.camera
        self._view_before = viewer.dims.ndisplay, viewer.dims.point, camera.center, camera.zoom
        viewer.dims.ndisplay = 2
        # Hide all labels and maps, so that they cannot bias the answers.
        overlays = (k for k in viewer.layers if isinstance(k, Labels) or shows_regions(k))
        self._hidden = [layer for layer in overlays if layer.visible]
        for layer in self._hidden:
            layer.visible = False
        self.setFocus()  # a text field would keep the number keys to itself
        self._go_on()

    def _on_skip(self) -> None:
        self._answer(None)

    def _answer(self, label: int | None) -> None:
        if self.place is not None and label in (None, *self.choices):
            point = self._ahead.iloc[:1].assign(truth=np.nan if label is None else float(label))
            self._ahead = self._ahead.iloc[1:]
            self._record(_joined(self._work.points, point))

    def _on_back(self) -> None:
        if self.is_checking and len(points := self._work.points):
            self._ahead = _joined(points.iloc[-1:], self._ahead)
            self._record(points.iloc[:-1])

    def _record(self, points: pd.DataFrame) -> None:
        self._work.set_points(points)
        self.answered.emit()
        self._go_on()

    def _go_on(self) -> None:
        self._point_at_next()
        self._compute()
        self._refresh()

    def _point_at_next(self) -> None:
        if self._outputs is not None and (place := self.place) is not None:
            self._outputs.point_at(place)

    def _compute(self) -> None:
        """Work out the fractions on the worker, and more points if few are left."""
        result, known, points = self._work.result, self._strata, self._work.points
        needs_points = self.is_checking and len(self._ahead) < _FEWEST_AHEAD
        if result is None:
            return

        def compute() -> tuple[Strata, pd.DataFrame, pd.DataFrame | None]:
            strata = known or strata_of(result)
            result.labels_digest  # noqa: B018 (it is kept, and an answer then need not wait for it)
            count = min(len(points) + _DRAWN_AHEAD, strata.most_points)
            drawn = strata.points(count, _SEED) if needs_points else pd.DataFrame()
            has_answers = len(points) and points["truth"].notna().any()
            return strata, drawn, strata.fractions(points) if has_answers else None

        def end(value: tuple[Strata, pd.DataFrame, pd.DataFrame | None]) -> None:
            if result.labels is not self._labels:
                return
            self._strata, drawn, self.fractions = value
            if len(drawn):
                seen, was_waiting = self._work.points, self._ahead.empty
                every = _joined(seen, self._ahead, drawn)
                is_new = ~every.duplicated([name for name in ("frame", "y", "x") if name in drawn])
                self._ahead = every[is_new & (every.index >= len(seen))]
                if was_waiting:
                    self._point_at_next()
                if self._ahead.empty:  # every pixel has been asked about
                    self.stop()
            self._refresh()

        self.runner.call(compute, end)

    def _refresh(self) -> None:
        work, is_checking = self._work, self.is_checking
        self.start.text = "Stop" if is_checking else "Go on" if len(work.points) else "Start"
        idle = None if is_checking else "Start first."
        set_obstacle(self.start, "Segment an image first." if work.result is None else None)
        set_obstacle(self.skip, idle)
        set_obstacle(self.back, idle or (None if len(work.points) else "This is the first point."))
        for shortcut in self._keys:
            shortcut.setEnabled(is_checking)
        self._show_choices()
        if is_checking:
            is_ready = self.place is not None
            words = _QUESTION.format(len(work.points) + 1) if is_ready else "Drawing the points…"
        elif self.fractions is not None:
            words = f"Checked at {work.points['truth'].count()} points."
        else:
            words = work.stale_answers or _INVITATION
        self.words.setText(words)
        self.numbers.setText("" if self.fractions is None else _as_text(self.fractions, work.names))

    def _show_choices(self) -> None:
        result, labels = self._work.result, []
        if result is not None and self.is_checking:
            labels = sorted({*result.model.labels, *map(int, result.regions["label"].unique())})
        if labels != list(self.choices):
            for button in self.choices.values():
                button.hide()
                button.deleteLater()
            self.choices = {label: QPushButton() for label in labels}
            for label, button in self.choices.items():
                button.setStyleSheet(f"background: {label_colour(label)}; color: black")
                button.setMinimumWidth(1)
                button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
                button.clicked.connect(lambda *_, label=label: self._answer(label))
                self._choice_line.addWidget(button)
        for label, button in self.choices.items():
            title = f"{label} {self._work.names.get(label, '')}".strip()
            button.setText(title.replace("&", "&&"))
            button.setToolTip(f"<p>The cross-hair is on region {html.escape(title)}.</p>")


def _joined(*tables: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([table for table in tables if len(table)], ignore_index=True)


def _as_text(fractions: pd.DataFrame, names: dict[int, str]) -> str:
    rows = [
        (
            names.get(own.label) or f"Region {own.label}",
            f"{own.area_fraction:.1%}",
            f"{own.checked_fraction:.1%}",
            f"{100 * own.checked_low:.1f} to {own.checked_high:.1%}",
        )
        for own in fractions.itertuples()
    ]
    return text_table(("", "Drawn", "Checked", "95 % interval"), rows)
