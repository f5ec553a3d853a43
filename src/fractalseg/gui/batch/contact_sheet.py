"""The results of a folder as small pictures with their outlines, and the keys that review them."""

import html
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from qtpy.QtCore import QEvent, QModelIndex, QRect, QSize, Qt, Signal
from qtpy.QtGui import QColor, QImage, QKeyEvent, QPainter, QPen, QPixmap
from qtpy.QtWidgets import QListWidget, QListWidgetItem, QStyle, QStyledItemDelegate

from fractalseg.arrays import Array
from fractalseg.batch.review import Move, Review

# Five of these fit across a dock of the usual width, and four rows on a laptop's screen.
CELL = QSize(70, 80)
PICTURE_SIDE = 2 * CELL.width()  # drawn larger and scaled down, so that outlines are thin
_LINE = 12  # pixels; the height of each of the two lines of text
# The sign and the colour of each state. The sign alone tells them apart.
_STATES = {
    "failed": ("✕", "#d55e00"),
    "excluded": ("✕", "#8c8c8c"),
    "accepted": ("✓", "#009e73"),
    "corrected": ("✎", "#0072b2"),
    "doubtful": ("!", "#e69f00"),
}
_KEYS = {
    Qt.Key.Key_A: "accept",
    Qt.Key.Key_X: "exclude",
    Qt.Key.Key_U: "unmark",
    Qt.Key.Key_Return: "correct",
    Qt.Key.Key_Enter: "correct",
}


def state_of(review: Review) -> str | None:
    if review.failure is not None:
        return "failed"
    if review.mark is not None and review.mark.state != "changed":
        return review.mark.state
    if review.is_corrected:
        return "corrected"
    return "doubtful" if review.warnings else None


def describe(review: Review) -> list[str]:
    """All that is known of a result, in a few lines."""
    if review.failure is not None:
        return [f"{review.image} has failed.", review.failure]
    shares = ", ".join(
        f"{region.name or f'region {label}'} {region.fraction:.1%}"
        for label, region in review.regions.items()
    )
    lines = [f"{review.image}: {shares}"]
    if review.mark is not None and review.mark.state == "excluded":
        lines.append(f"Excluded: {review.mark.reason}")
    elif review.mark is not None and review.mark.state == "changed":
        lines.append("Its regions have changed since you accepted them.")
    return [*lines, *review.warnings]


class ContactSheet(QListWidget):
    asked = Signal(str)  # one of the values of `_KEYS`, for the current result

    def __init__(self) -> None:
        super().__init__()
        self.reviews: list[Review] = []  # one for each item
        self.pictures: dict[Path, QPixmap] = {}
        self.moves: Mapping[Path, Move] = {}
        self.label: int | None = None  # of the region whose share is shown
        self.setViewMode(QListWidget.ViewMode.IconMode)
        self.setMovement(QListWidget.Movement.Static)
        self.setResizeMode(QListWidget.ResizeMode.Adjust)
        self.setUniformItemSizes(True)
        self.setGridSize(CELL)
        self.setItemDelegate(_Cell(self))
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOn)
        self.itemDoubleClicked.connect(lambda _: self.asked.emit("correct"))

    @property
    def current(self) -> Review | None:
        return self.reviews[self.currentRow()] if self.currentRow() >= 0 else None

    def row_of(self, folder: Path) -> int | None:
        return next((k for k, one in enumerate(self.reviews) if one.folder == folder), None)

    def show_reviews(self, reviews: Sequence[Review]) -> None:
        """Show these in place of all others, with none of them current."""
        self.setCurrentRow(-1)
        self.clear()
        self.reviews = []
        for review in reviews:
            self.put(review)

    def put(self, review: Review) -> None:
        """Update a result in its place, so that nothing moves under the user; or add it last."""
        if (row := self.row_of(review.folder)) is None:
            row = len(self.reviews)
            self.reviews.append(review)
            self.addItem(QListWidgetItem(review.image))
        self.reviews[row] = review
        if (item := self.item(row)) is not None:
            item.setToolTip("".join(f"<p>{html.escape(line)}</p>" for line in describe(review)))
        self.repaint_cells()

    def put_picture(self, folder: Path, picture: Array) -> None:
        pixels = np.ascontiguousarray(picture)
        content = pixels.tobytes()  # kept in a variable, since QImage does not copy it
        image = QImage(
            content, *pixels.shape[1::-1], pixels.strides[0], QImage.Format.Format_RGB888
        )
        self.pictures[folder] = QPixmap.fromImage(image.copy())
        self.repaint_cells()

    def repaint_cells(self) -> None:
        if (viewport := self.viewport()) is not None:
            viewport.update()

    def step(self, count: int) -> None:
        if self.reviews:
            self.setCurrentRow(min(max(self.currentRow() + count, 0), len(self.reviews) - 1))

    def caption(self, review: Review) -> str:
        """The number under a picture."""
        if (move := self.moves.get(review.folder)) is not None:
            return f"{100 * move.before:.0f}→{move.after:.0%}"
        if review.failure is not None:
            return "failed"
        region = None if self.label is None else review.regions.get(self.label)
        return "" if region is None else f"{region.fraction:.1%}"

    def event(self, event: QEvent | None) -> bool:
        is_override = event is not None and event.type() == QEvent.Type.ShortcutOverride
        control = Qt.KeyboardModifier.ControlModifier
        if is_override and isinstance(event, QKeyEvent) and not event.modifiers() & control:
            event.accept()  # or napari's shortcuts would take the letters and the arrows
            return True
        return bool(super().event(event))

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        key = None if event is None else event.key()
        action = next((action for own, action in _KEYS.items() if own == key), None)
        if action is not None:
            self.asked.emit(action)
        elif key in (Qt.Key.Key_Left, Qt.Key.Key_Right):  # Qt's own stop at the end of a row
            self.step(1 if key == Qt.Key.Key_Right else -1)
        else:
            super().keyPressEvent(event)


class _Cell(QStyledItemDelegate):
    """Draws a picture with the sign of its state, its name, and a number."""

    def __init__(self, sheet: ContactSheet) -> None:
        super().__init__(sheet)
        self._sheet = sheet

    def sizeHint(self, option: Any, index: QModelIndex) -> QSize:
        return CELL

    def paint(self, painter: QPainter | None, option: Any, index: QModelIndex) -> None:
        sheet = self._sheet
        if painter is None or index.row() >= len(sheet.reviews):
            return
        review, cell = sheet.reviews[index.row()], option.rect.adjusted(2, 2, -2, 0)
        frame, state = cell.adjusted(0, 0, 0, -2 * _LINE), state_of(review)
        painter.save()
        painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
        if (picture := sheet.pictures.get(review.folder)) is not None and review.failure is None:
            place = QRect(
                frame.topLeft(),
                picture.size().scaled(frame.size(), Qt.AspectRatioMode.KeepAspectRatio),
            )
            place.moveCenter(frame.center())
            painter.setOpacity(0.3 if state == "excluded" else 1)
            painter.drawPixmap(place, picture)
            painter.setOpacity(1)
        font, centred = painter.font(), Qt.AlignmentFlag.AlignCenter
        font.setPixelSize(_LINE - 2)
        painter.setFont(font)
        painter.setPen(option.palette.text().color())
        name = review.image.rpartition("/")[2].rpartition(".")[0] or review.image
        name = painter.fontMetrics().elidedText(name, Qt.TextElideMode.ElideMiddle, cell.width())
        for line, text in enumerate((name, sheet.caption(review))):
            painter.drawText(
                QRect(cell.left(), frame.bottom() + line * _LINE, cell.width(), _LINE),
                centred,
                text,
            )
        if state is not None:
            sign, colour = _STATES[state]
            badge = QRect(frame.left(), frame.top(), _LINE + 2, _LINE + 2)
            painter.fillRect(badge, QColor(colour))
            painter.setPen(QColor("white"))
            painter.drawText(badge, centred, sign)
        if option.state & QStyle.StateFlag.State_Selected:
            painter.setPen(QPen(QColor(80, 120, 230), 3))
            painter.drawRect(option.rect.adjusted(1, 1, -2, -2))
        painter.restore()
