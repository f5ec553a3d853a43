"""The regions, a row each. A click on a row picks up the brush."""

from collections.abc import Mapping, Sequence

import pandas as pd
from magicgui import widgets
from qtpy.QtCore import Qt, Signal
from qtpy.QtGui import QMouseEvent
from qtpy.QtWidgets import QFrame, QHBoxLayout, QLabel, QLineEdit, QPushButton, QVBoxLayout, QWidget

from fractalseg.gui.controls import described, row
from fractalseg.images.annotations import MAX_LENGTH
from fractalseg.report.overview import label_colour
from fractalseg.report.wording import headline


class RegionRow(QFrame):
    picked = Signal(int)
    renamed = Signal(int, str)

    def __init__(self, label: int) -> None:
        super().__init__()
        self.label = label
        self.brush, self.name = QPushButton(f"✎ {label}"), QLineEdit()
        self.share, self.hurst = QLabel(), QLabel()
        self.setToolTip("<p>Click to paint this region. Each stroke teaches or corrects it.</p>")
        self.brush.setFixedWidth(48)
        self.brush.setStyleSheet(f"background: {label_colour(label)}; color: black; padding: 3px")
        self.name.setPlaceholderText("name")
        self.name.setMaxLength(MAX_LENGTH)
        self.name.setToolTip("<p>Its name in the tables, pictures and saved files.</p>")
        line = QHBoxLayout(self)
        line.setContentsMargins(3, 1, 3, 1)
        line.addWidget(self.brush)
        line.addWidget(self.name, stretch=1)
        for number, width in ((self.share, 50), (self.hurst, 118)):
            number.setFixedWidth(width)
            number.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
            line.addWidget(number)
        self.brush.clicked.connect(self._on_clicked)
        self.name.editingFinished.connect(self._on_edited)
        self.set_held(False)

    def set_held(self, is_held: bool) -> None:
        colour = label_colour(self.label) if is_held else "transparent"
        self.setStyleSheet(f"RegionRow {{ border: 2px solid {colour}; border-radius: 3px }}")

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        self._on_clicked()

    def _on_clicked(self) -> None:
        self.picked.emit(self.label)

    def _on_edited(self) -> None:
        self.name.clearFocus()  # or napari's shortcuts would go on typing here
        self.renamed.emit(self.label, " ".join(self.name.text().split()))


class RegionsPanel(QWidget):
    picked = Signal(int)
    renamed = Signal(int, str)

    def __init__(self) -> None:
        super().__init__()
        self.rows: dict[int, RegionRow] = {}
        self._table: pd.DataFrame | None = None
        self.add = described(widgets.PushButton(text="Add"), "Paint one more region.")
        self.undo = described(
            widgets.PushButton(text="Undo"), "Take back the last stroke, and all that it changed."
        )
        self.clear = described(widgets.PushButton(text="Clear"), "Take back every stroke.")
        self.doubt = described(
            widgets.CheckBox(text="Show doubt"), "Shade the places where a stroke would help most."
        )
        self._buttons = row(self.add, self.undo, self.clear, self.doubt)
        self._column = QVBoxLayout(self)
        self._column.setContentsMargins(0, 0, 0, 0)
        self._column.setSpacing(1)
        self._column.addWidget(self._buttons.native)

    def show_regions(
        self, labels: Sequence[int], names: Mapping[int, str], table: pd.DataFrame | None
    ) -> None:
        for label in set(self.rows) - set(labels):
            self._column.removeWidget(gone := self.rows.pop(label))
            gone.hide()
            gone.deleteLater()
        for position, label in enumerate(sorted(labels)):
            if is_new := label not in self.rows:
                self.rows[label] = RegionRow(label)
                self.rows[label].picked.connect(self.picked)
                self.rows[label].renamed.connect(self.renamed)
                self._column.insertWidget(position, self.rows[label])
            line = self.rows[label]
            if not line.name.hasFocus():
                line.name.setText(names.get(label, ""))
            if table is self._table and not is_new:
                continue
            share, hurst, remark = ("", "", "") if table is None else headline(table, label)
            line.share.setText(share)
            line.hurst.setText(hurst)
            line.hurst.setToolTip(f"<p>{remark}</p>" if remark else "")
        self._table = table

    def show_held(self, held: int | None) -> None:
        for label, line in self.rows.items():
            line.set_held(label == held)
