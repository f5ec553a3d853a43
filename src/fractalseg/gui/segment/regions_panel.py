"""The regions, a row each, and the choice of what the canvas shows.

A click on a row selects the brush for that label. Its row is then said to be *held*.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import pandas as pd
from magicgui import widgets
from qtpy.QtCore import Qt, Signal
from qtpy.QtGui import QMouseEvent
from qtpy.QtWidgets import QFrame, QHBoxLayout, QLabel, QLineEdit, QPushButton, QVBoxLayout, QWidget

from fractalseg.gui.controls import described, row
from fractalseg.gui.layers.outputs import View
from fractalseg.images.annotations import MAX_LENGTH, label_colour
from fractalseg.report.wording import headline

_FLAT_BUTTONS = """
QGroupBox { border: none; margin: 0; padding: 0 }
QRadioButton { spacing: 0; padding: 3px 4px; border-radius: 2px; background: rgba(128,128,128,40) }
QRadioButton:checked { background: rgba(80,120,230,170) }
QRadioButton::indicator { width: 0; height: 0; padding: 0; image: none; background: none }
"""
_SWITCH = """
QPushButton { padding: 3px 4px; background: rgba(128,128,128,40) }
QPushButton:checked { background: rgba(80,120,230,170) }
"""


class RegionRow(QFrame):
    picked = Signal(int)
    renamed = Signal(int, str)
    switched = Signal(int, bool)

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
        self.name.setMinimumWidth(30)  # it gives way to a stack's longer numbers
        self.name.setToolTip("<p>Its name in the tables, pictures and saved files.</p>")
        self.split = QPushButton("split")
        self.split.setCheckable(True)
        self.split.setStyleSheet(_SWITCH)
        self.split.setToolTip(
            "<p>Count objects of this region that touch apart, by cutting them at their necks. "
            "The regions and their shares do not change.</p>"
        )
        line = QHBoxLayout(self)
        line.setSpacing(3)
        line.setContentsMargins(3, 1, 3, 1)
        line.addWidget(self.brush)
        line.addWidget(self.name, stretch=1)
        for number in (self.share, self.hurst):
            number.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
            number.setIndent(0)
            number.setStyleSheet("padding: 0; margin: 0")
            line.addWidget(number)
        line.addWidget(self.split)
        self.split.clicked.connect(self._on_switched)
        self.brush.clicked.connect(self._on_clicked)
        self.name.editingFinished.connect(self._on_edited)
        self._is_held = True
        self.set_held(False)

    def show_numbers(self, table: pd.DataFrame | None) -> None:
        share, hurst, remark = ("", "", "") if table is None else headline(table, self.label)
        prefix, scope = "", ""
        if table is not None and "volume_fraction" in table:
            prefix, scope = "vol. ", "The share of the volume, and the mean of its slices."
        elif table is not None and "frame" in table:
            prefix, scope = "mean ", "The means of all frames. The Time tab shows each."
        self.share.setText(prefix + share)
        self.hurst.setText(hurst)
        self.share.setToolTip(f"<p>{scope}</p>" if scope else "")
        self.hurst.setToolTip("".join(f"<p>{line}</p>" for line in (scope, remark) if line))
        # Room for a usual number, so that the name's field keeps its size as they change.
        for number, widest in ((self.share, f"{prefix}00.0%"), (self.hurst, "Mean h 0.00 ± 0.00")):
            number.ensurePolished()
            width = max(map(number.fontMetrics().horizontalAdvance, (widest, number.text())))
            number.setFixedWidth(width + 4)

    def set_held(self, is_held: bool) -> None:
        if is_held == self._is_held:
            return  # a style sheet is slow to set
        self._is_held = is_held
        colour = label_colour(self.label) if is_held else "transparent"
        self.setStyleSheet(f"RegionRow {{ border: 2px solid {colour}; border-radius: 3px }}")

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        self._on_clicked()

    def _on_clicked(self) -> None:
        self.picked.emit(self.label)

    def _on_switched(self) -> None:
        self.switched.emit(self.label, self.split.isChecked())

    def _on_edited(self) -> None:
        self.name.clearFocus()  # or napari's shortcuts would go on typing here
        self.renamed.emit(self.label, " ".join(self.name.text().split()))


class RegionsPanel(QWidget):
    picked = Signal(int)
    renamed = Signal(int, str)
    switched = Signal(int, bool)  # whether a label's objects are to be split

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
                self.rows[label].switched.connect(self.switched)
                self._column.insertWidget(position, self.rows[label])
            line = self.rows[label]
            if not line.name.hasFocus():
                line.name.setText(names.get(label, ""))
            if is_new or table is not self._table:
                line.show_numbers(table)
        self._table = table

    def show_split(self, split: Collection[int]) -> None:
        for label, line in self.rows.items():
            line.split.setChecked(label in split)

    def show_held(self, held: int | None) -> None:
        for label, line in self.rows.items():
            line.set_held(label == held)


class ShowChoice(widgets.RadioButtons):
    """What the canvas shows of a result, as a line of flat buttons."""

    def __init__(self) -> None:
        self._has_background = False
        super().__init__(choices=self._views, orientation="horizontal")
        self.value = View.REGIONS
        described(
            self,
            "What the canvas shows. objects gives each object a number and a colour. 2×2 has the "
            "image and v above h and the regions. corrected has the frames without their "
            "background.",
        )
        layout = self.native.layout()
        layout.setSpacing(2)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.insertWidget(0, QLabel("Show"))
        self.native.setStyleSheet(_FLAT_BUTTONS)

    def offer_corrected(self, has_background: bool) -> None:
        if has_background != self._has_background:
            shown, self._has_background = self.value, has_background
            with self.changed.blocked():
                self.reset_choices()
            self.value = shown if shown in self.choices else View.REGIONS

    def _views(self, _: Any) -> list[tuple[str, View]]:
        return [(v.value, v) for v in View if self._has_background or v is not View.CORRECTED]
