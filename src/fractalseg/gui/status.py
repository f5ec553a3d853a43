"""The text at the foot of a dock, which says how a run is going and what to know of its result."""

from typing import Any

from napari.utils.theme import get_theme
from qtpy.QtCore import QSize, Qt
from qtpy.QtGui import QResizeEvent
from qtpy.QtWidgets import QLabel, QScrollArea

_ERROR_ON_DARK, _ERROR_ON_LIGHT = "#ff8a80", "#b3261e"
_LEAST_LINES = 3
STRETCH = 1000  # so that it gets its room before any plot or table does


class Status(QScrollArea):
    """It grows to show all of its text, as far as the plots and tables above it can give way.

    No control moves, since none lies between those and this. Beyond that room, it scrolls.
    """

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self._viewer, self._is_error = viewer, False
        self.label = QLabel()
        self.label.setWordWrap(True)
        self.label.setTextFormat(Qt.TextFormat.PlainText)
        self.label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.label.setMinimumWidth(1)  # a long path must not widen the dock
        self.label.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.setWidget(self.label)
        self.setWidgetResizable(True)
        self.setFrameShape(QScrollArea.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setMaximumHeight(0)
        viewer.events.theme.connect(self._colour)

    def show_text(self, text: str, *, is_error: bool, may_shrink: bool) -> None:
        if is_error != self._is_error:
            self._is_error = is_error
            self._colour()
        self.label.setText(text)
        self.fit(may_shrink=may_shrink)

    def fit(self, *, may_shrink: bool = True) -> None:
        self.ensurePolished()  # napari's font comes with its style
        frame = 2 * self.frameWidth()
        least = (_LEAST_LINES * self.label.fontMetrics().lineSpacing()) + frame + 6
        needed = max(least, self.label.heightForWidth(self.width() - frame) + frame)
        self.setMinimumHeight(least)
        self.setMaximumHeight(needed if may_shrink else max(needed, self.maximumHeight()))

    def sizeHint(self) -> QSize:
        return self.minimumSize()

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        super().resizeEvent(event)
        if event is not None and event.size().width() != event.oldSize().width():
            self.fit()

    def _colour(self, event: Any = None) -> None:
        is_dark = get_theme(self._viewer.theme).background.as_hsl_tuple()[2] < 0.5
        colour = _ERROR_ON_DARK if is_dark else _ERROR_ON_LIGHT
        self.label.setStyleSheet(f"color: {colour}" if self._is_error else "")
