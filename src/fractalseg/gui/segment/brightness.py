"""The control for regions by brightness: a switch, the grey values, and their histogram."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from magicgui import widgets
from psygnal import Signal
from qtpy.QtCore import QSize

from fractalseg.arrays import Floats
from fractalseg.gui.controls import described, row
from fractalseg.gui.tabs.plots import Plot
from fractalseg.images.annotations import label_colour
from fractalseg.settings import Settings

_FIELD = Settings.model_fields["brightness"]
_BINS = 128


class BrightnessForm:
    """`changed` fires when the user has switched, or has finished typing or dragging a value."""

    changed = Signal()

    def __init__(self) -> None:
        self.switch = described(widgets.CheckBox(text=_FIELD.title), _FIELD.description or "")
        self.cuts = described(
            widgets.LineEdit(), "The grey values to cut at. Leave it empty for Otsu's."
        )
        self.row = row(widgets.Label(value="Cut at"), self.cuts)
        self._announced = ""
        self.switch.changed.connect(self._on_switch)
        self.cuts.native.editingFinished.connect(self._on_typed)

    @property
    def value(self) -> str | None:
        """The setting as text, which `Settings` parses and checks."""
        if not self.switch.value:
            return None
        return self._announced or "auto"

    def fill(self, value: str | Sequence[float] | None) -> None:
        """Show a setting, without emitting `changed`."""
        text = ""
        if value is not None and value != "auto":
            text = value if isinstance(value, str) else _in_words(value)
        self.cuts.value = self._announced = text
        with self.switch.changed.blocked():
            self.switch.value = value is not None

    def show_chosen(self, cuts: Sequence[float]) -> None:
        self.cuts.native.setPlaceholderText(f"auto: {_in_words(cuts)}")

    def take(self, cuts: Sequence[float]) -> None:
        """Set the values as if the user had typed them."""
        self.fill(cuts)
        self.changed.emit()

    def _on_switch(self) -> None:
        self.changed.emit()

    def _on_typed(self) -> None:
        if self.cuts.value.strip() != self._announced:
            self._announced = self.cuts.value.strip()
            self.changed.emit()


class BrightnessHistogram(Plot):
    """The image's grey values in the colours of their regions, with a line to drag at each cut."""

    def __init__(self, viewer: Any, form: BrightnessForm) -> None:
        tooltip = "How many pixels have each grey value, on a logarithmic scale. Drag a line."
        super().__init__(viewer, "", "", tooltip)
        self.hideAxis("left")
        self.setFixedHeight(90)
        self.lines: list[pg.InfiniteLine] = []
        self._form, self._bin = form, 1.0

    def sizeHint(self) -> QSize:
        return QSize(120, 90)

    def show_cuts(self, grey: Floats, cuts: Sequence[float], labels: Sequence[int]) -> None:
        """`labels` are those of the regions between the `cuts`, darkest first."""
        if any(line.moving for line in self.lines) or not grey.size:
            return
        self.clear()
        span = float(np.ptp(grey)) or 1.0
        self._bin = span / _BINS
        if np.array_equal(
            grey, np.rint(grey)
        ):  # bins of unequal counts of levels would look jagged
            self._bin = float(np.ceil(self._bin))
        counts = np.bincount(((grey - grey.min()) / self._bin).astype(int))
        starts = grey.min() + self._bin * np.arange(len(counts))
        brushes = [label_colour(labels[index]) for index in np.searchsorted(cuts, starts)]
        self.addItem(
            pg.BarGraphItem(
                x0=starts,
                width=self._bin,
                height=np.log1p(counts),
                brushes=brushes,
                pen=pg.mkPen(None),
            )
        )
        pen = pg.mkPen(self.getAxis("bottom").pen().color(), width=2)
        self.lines = [pg.InfiniteLine(cut, movable=True, pen=pen) for cut in cuts]
        for line in self.lines:
            line.sigPositionChangeFinished.connect(self._on_dragged)
            self.addItem(line)

    def _on_dragged(self) -> None:
        digits = 1 - int(np.floor(np.log10(self._bin)))
        self._form.take(sorted({round(line.value(), digits) for line in self.lines}))


def _in_words(cuts: Sequence[float]) -> str:
    return ", ".join(str(float(cut)).removesuffix(".0") for cut in cuts)
