"""The tabs that show a result: the table and three plots."""

from typing import Any

import pandas as pd
from magicgui import widgets
from qtpy.QtCore import QSize, Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import (
    QHeaderView,
    QLabel,
    QSizePolicy,
    QTableWidget,
    QTableWidgetItem,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from fractalseg.gui.plots import ConvergencePlot, ScalingPlot, TimePlot
from fractalseg.io.display import readable
from fractalseg.io.overview import label_colour
from fractalseg.measures.tables import Tables

MAX_ROWS = 1000  # the exported table has them all
MAX_CURVES = 24
MAX_NOTES = 3
_TIME = 3


class ResultTabs(QTabWidget):
    def __init__(self, viewer: Any, under_table: widgets.Widget) -> None:
        super().__init__()
        self.table = QTableWidget()
        self.table.setToolTip(
            "<p>Ĥ is a region's regularity, with its 95 % interval: low where fine grain rules. "
            "R² is near 1 when the texture follows a power law.</p>"
        )
        self.table.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.table.setMinimumHeight(90)
        self.table.verticalHeader().hide()
        self.table.verticalHeader().setDefaultSectionSize(22)
        self.table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.table.horizontalHeader().setMinimumSectionSize(20)
        self.table.horizontalHeader().setStretchLastSection(True)
        self.table.horizontalHeader().setStyleSheet("QHeaderView::section { padding: 2px 0 }")
        self.table.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.notes = QLabel()  # as a column, they would lie beyond the edge of the dock
        self.notes.setWordWrap(True)
        self.notes.setTextFormat(Qt.TextFormat.PlainText)
        self.notes.hide()
        self.convergence, self.scaling = ConvergencePlot(viewer), ScalingPlot(viewer)
        self.areas = TimePlot(viewer, "Area", "Frame", "Each region's area, frame by frame.")
        self.hursts = TimePlot(viewer, "Ĥ", "Frame", "Each region's regularity, frame by frame.")
        self.addTab(_column(self.table, self.notes, under_table.native), "Table")
        self.addTab(self.convergence, "Convergence")
        self.addTab(self.scaling, "Scaling")
        self.addTab(_column(self.areas, self.hursts), "Time")
        self._offer_time(False)

    def sizeHint(self) -> QSize:
        return QSize(300, 170)  # any more, and an open fold would be pushed off the screen

    def hasHeightForWidth(self) -> bool:
        return False

    def show_tables(self, tables: Tables | None, colours: Any = None) -> None:
        """`colours` is a Labels layer whose colours the rows take; ours by default."""
        if tables is None:
            self.table.setRowCount(0)
            self.table.setColumnCount(0)
            self.notes.hide()
            self.scaling.clear()
            self.convergence.curve.clear()
            self._offer_time(False)
            return
        regions, scaling, _ = tables
        self._fill(regions.head(MAX_ROWS), colours)
        plotted = regions["label"].unique()[:MAX_CURVES]
        if is_stack := "frame" in regions and len(regions) > 0:
            scaling = scaling[scaling["frame"] == scaling["frame"].min()]
            curves, calibrated = regions[regions["label"].isin(plotted)], "area_unit" in regions
            self.areas.retitle(
                "left", f"Area ({regions['area_unit'].iloc[0] if calibrated else 'px'})"
            )
            self.areas.show_column(curves, "calibrated_area" if calibrated else "area")
            self.hursts.show_column(curves, "hurst")
        self.scaling.show_scaling(scaling[scaling["label"].isin(plotted)])
        self._offer_time(is_stack)

    def _fill(self, regions: pd.DataFrame, colours: Any) -> None:
        shown = readable(regions).drop(columns="Note", errors="ignore")
        self.notes.setText(_summary_of_notes(regions))
        self.notes.setVisible(bool(self.notes.text()))
        self.table.setRowCount(len(shown))
        self.table.setColumnCount(len(shown.columns))
        self.table.setHorizontalHeaderLabels(list(shown.columns))
        for position, label in enumerate(regions["label"].tolist()):
            colour = QColor(label_colour(label))
            if colours is not None:
                colour = QColor.fromRgbF(*map(float, colours.get_color(label)[:3]))
            colour.setAlpha(110)
            for column, text in enumerate(shown.iloc[position]):
                item = QTableWidgetItem(text)
                item.setBackground(colour)
                item.setToolTip(regions["note"].iloc[position])
                self.table.setItem(position, column, item)

    def _offer_time(self, is_stack: bool) -> None:
        was_offered = self.isTabEnabled(_TIME)
        self.setTabEnabled(_TIME, is_stack)
        self.setTabToolTip(
            _TIME, "Area and Ĥ over time." if is_stack else "Needs all slices of a stack."
        )
        if is_stack != was_offered:
            self.setCurrentIndex(_TIME if is_stack else 0)


def _summary_of_notes(regions: pd.DataFrame) -> str:
    noted = regions[regions["note"].astype(bool)]
    if len(noted) > MAX_NOTES or (len(noted) and "frame" in regions):
        return f"Rows with a note: {len(noted)}. Hover over a row to read it."
    return "\n".join(f"Label {row.label}: {row.note}" for row in noted.itertuples())


def _column(*parts: QWidget) -> QWidget:
    page = QWidget()
    layout = QVBoxLayout(page)
    layout.setContentsMargins(0, 2, 0, 0)
    layout.setSpacing(3)
    for part in parts:
        layout.addWidget(part)
    layout.setStretch(0, 1)
    return page
