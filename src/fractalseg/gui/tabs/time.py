"""Any column of a stack's table against time or depth, and how fast the regions change."""

from typing import Any

import pandas as pd
from magicgui import widgets
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel, QVBoxLayout, QWidget

from fractalseg.gui.controls import described, narrow, row
from fractalseg.gui.tabs.plots import TimePlot
from fractalseg.measures.rates import rates
from fractalseg.report.wording import column_titles, frame_positions, rate_lines

_MOST_LINES = 3


class TimeTab(QWidget):
    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self._regions: pd.DataFrame | None = None
        self._axes, self._titles = "", dict[str, str]()
        self.column = described(
            narrow(widgets.ComboBox(choices=lambda _: [(v, k) for k, v in self._titles.items()])),
            "The column that is plotted.",
        )
        self.plot = TimePlot(viewer)
        self.movie = described(
            widgets.PushButton(text="Movie…"), "Save the frames with their outlines as a movie."
        )
        self.movie.max_width = 80
        self._positions: dict[int, float] = {}  # of each frame along the plot's axis
        self.rates = QLabel()
        self.rates.setWordWrap(True)
        self.rates.setTextFormat(Qt.TextFormat.PlainText)
        self.rates.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self._top = row(self.column, self.movie)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 2, 0, 0)
        layout.setSpacing(2)
        layout.addWidget(self._top.native)
        layout.addWidget(self.plot, stretch=1)
        layout.addWidget(self.rates)
        self.column.changed.connect(self._on_column)

    def show_regions(self, regions: pd.DataFrame, axes: str) -> None:
        self._regions, self._axes, self._titles = regions, axes, column_titles(regions)
        with self.column.changed.blocked():
            self.column.reset_choices()
        trends = rates(regions, axes)
        # The two regions of a wound change by the same area, so only the band's rates are shown.
        bands = trends[trends["label"].isin(trends["label"][trends["measure"] == "width"])]
        lines = rate_lines(bands if len(bands) else trends)[:_MOST_LINES]
        self.rates.setText("\n".join(lines))
        self.rates.setVisible(bool(lines))
        self._on_column()

    def mark_frame(self, frame: int) -> None:
        self.plot.marker.setValue(self._positions.get(frame, 0))

    def _on_column(self) -> None:
        if self._regions is not None and self.column.value is not None:
            positions, title = frame_positions(self._regions, self._axes)
            self._positions = dict(zip(self._regions["frame"], positions, strict=True))
            self.plot.retitle("bottom", title)
            self.plot.show_curves(
                positions, self._regions[self.column.value], self._regions["label"]
            )
