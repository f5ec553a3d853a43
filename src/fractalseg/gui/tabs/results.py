"""The tabs that show a result: its maps, its regions, its objects, and two plots."""

from typing import Any

import pandas as pd
from magicgui import widgets
from napari.layers import Labels
from qtpy.QtCore import QSize, Qt
from qtpy.QtWidgets import QHBoxLayout, QLabel, QTabWidget, QVBoxLayout, QWidget

from fractalseg.gui.controls import LayerChoice, described, row
from fractalseg.gui.tabs.maps import MapsTab
from fractalseg.gui.tabs.plots import ScalingPlot, SizeHistogram
from fractalseg.gui.tabs.table import TableView, text_table
from fractalseg.gui.tabs.time import TimeTab
from fractalseg.measures.sizes import size_distribution
from fractalseg.measures.tables import Tables
from fractalseg.report.wording import Figure, leading_figure, readable, readable_objects, remarks
from fractalseg.settings import MAX_REGIONS

MAX_CURVES = 24
IN_USE = "in_use"  # a property of a tab that starts runs itself, so that a run leaves it on view
_NOTE_LETTERS = 200  # more would push the table out of view


class ResultTabs(QTabWidget):
    def __init__(self, viewer: Any, regularity: widgets.Widget, min_area: widgets.Widget) -> None:
        super().__init__()
        self._figure: Figure | None = None  # of the whole table, which is formatted in pages
        self.table = TableView(
            lambda rows: readable(rows, self._figure).drop(columns="Note", errors="ignore"),
            "Regularity and its 95 % interval. It is Ĥ if every region follows a power law, and "
            "otherwise the mean of the map h.",
        )
        self.objects = TableView(readable_objects, "Largest first. Click a row to see it.")
        self.notes = QLabel()  # as a column, they would lie beyond the edge of the dock
        self.notes.setWordWrap(True)
        self.notes.setTextFormat(Qt.TextFormat.PlainText)
        self.distribution = QLabel()
        self.distribution.setMinimumWidth(1)
        self.distribution.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.distribution.setToolTip(
            "<p>D10, D50 and D90 are the equivalent diameters that 10, 50 and 90 % of the objects "
            "lie under. The Sauter mean is Σd³/Σd². The border cuts large objects more often than "
            "small ones, so the sizes are too small when many are left out.</p>"
        )
        self.sizes, self.time = SizeHistogram(viewer), TimeTab(viewer)
        self.maps, self.scaling = MapsTab(viewer, regularity), ScalingPlot(viewer)
        self.measured = LayerChoice(
            viewer, lambda layer: isinstance(layer, Labels), "", "The Labels layer to measure."
        )
        self.measure = described(
            widgets.PushButton(text="Measure"), "Fill the tables and plots for this Labels layer."
        )
        self.measure.max_width = 80
        self._measuring = row(self.measured, self.measure)
        sizes = QWidget()
        beside = QHBoxLayout(sizes)
        beside.setContentsMargins(0, 0, 0, 0)
        beside.addWidget(self.objects, stretch=3)
        beside.addWidget(self.sizes, stretch=2)
        self.addTab(self.maps, "Maps")
        self.addTab(_column(self._measuring.native, self.table, self.notes), "Table")
        self.addTab(_column(min_area.native, sizes, self.distribution), "Objects")
        self.addTab(self.time, "Time")
        self.addTab(self.scaling, "Scaling")
        self.tabBar().setStyleSheet("QTabBar::tab { padding: 3px 4px; min-width: 0 }")
        self.show_tables(None)

    def sizeHint(self) -> QSize:
        return QSize(300, 170)  # any more, and an open fold would be pushed off the screen

    def hasHeightForWidth(self) -> bool:
        return False

    def show_tables(self, tables: Tables | None, axes: str = "", colours: Any = None) -> None:
        """Fill the tabs.

        If `colours` is a Labels layer, the rows take its colours instead of ours.
        """
        regions, scaling, objects = tables or (None, None, None)
        if objects is not None:
            objects = objects.sort_values(
                "area" if "area" in objects else "volume", ascending=False
            )
        self._figure = None if regions is None else leading_figure(regions)
        self.table.show_table(regions, colours)
        self.objects.show_table(objects, colours)
        self.sizes.show_objects(objects)
        self.distribution.setText("" if objects is None else _summary_of_sizes(objects))
        self.notes.setText("" if regions is None else _summary_of_notes(regions))
        self.notes.setVisible(bool(self.notes.text()))
        is_stack = regions is not None and "frame" in regions and len(regions) > 0
        self._offer_time(is_stack, "Depth" if "Z" in axes and "T" not in axes else "Time")
        if regions is None or scaling is None:
            self.scaling.clear()
            return
        plotted = regions["label"].unique()[:MAX_CURVES]
        if is_stack:
            scaling = scaling[scaling["frame"] == scaling["frame"].min()]
            self.time.show_regions(regions[regions["label"].isin(plotted)], axes)
        self.scaling.show_scaling(scaling[scaling["label"].isin(plotted)])

    def _offer_time(self, is_stack: bool, title: str) -> None:
        index = self.indexOf(self.time)
        if not is_stack and self.currentIndex() == index:
            self.setCurrentIndex(0)
        self.setTabText(index, title)
        self.setTabEnabled(index, is_stack)
        self.setTabToolTip(index, "" if is_stack else "Needs all slices of a stack.")


def _summary_of_notes(regions: pd.DataFrame) -> str:
    lines = remarks(regions)
    if len("".join(lines)) > _NOTE_LETTERS:
        lines = ["Hover over a row for a note on its Ĥ."]
    return " ".join([leading_figure(regions).caption(regions), *lines]) if len(regions) else ""


def _summary_of_sizes(objects: pd.DataFrame) -> str:
    if objects.empty:
        return ""
    if objects["label"].nunique() > MAX_REGIONS:  # another tool has given each object a label
        objects = objects.assign(label=0, name="All")
    sizes = size_distribution(objects)
    rows = [
        (
            own.name or f"Region {own.label}",
            f"{count:,}",
            *(f"{float(f'{d:.3g}'):g}" for d in (own.d10, own.d50, own.d90, own.sauter_mean)),
        )
        for own, count in zip(sizes.itertuples(), sizes["count"], strict=True)
        if count
    ]
    headings = (f"In {sizes['unit'].iloc[0]}", "Count", "D10", "D50", "D90", "Sauter")
    cut = f"Left out: {sizes['cut'].sum():,} that the border cuts, in all regions."
    return text_table(headings, rows) + cut if rows else cut


def _column(*parts: QWidget) -> QWidget:
    """Controls, a view that stretches, and text. The controls stay put when the tabs shrink."""
    page = QWidget()
    layout = QVBoxLayout(page)
    layout.setContentsMargins(0, 2, 0, 0)
    layout.setSpacing(3)
    for part in parts:
        layout.addWidget(part)
    layout.setStretch(1, 1)
    return page
