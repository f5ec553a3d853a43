"""The plots of the docks, in napari's theme."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyqtgraph as pg
from napari.utils.theme import get_theme
from qtpy.QtCore import QSize, Qt

from fractalseg.images.annotations import PALETTE, label_colour
from fractalseg.measures.sizes import whole_diameters

_SOLID = Qt.PenStyle.SolidLine
_CAMERA_CURVES = {
    "fit_camera": _SOLID,
    "fit_sharp": Qt.PenStyle.DashLine,
    "fit_noise": Qt.PenStyle.DotLine,
}
_BELOW_POINTS = 3  # in log₂; curves end this far below the points, or they would squeeze the plot


class Plot(pg.PlotWidget):
    def __init__(self, viewer: Any, left: str, bottom: str, tooltip: str) -> None:
        super().__init__(enableMenu=False)
        self._viewer, self._titles = viewer, {"left": left, "bottom": bottom}
        self.setToolTip(f"<p>{tooltip}</p>")
        self.setMouseEnabled(False, False)
        self.hideButtons()
        # This must come before any label is set, or pyqtgraph would scale the ticks by 1000.
        for side in self._titles:
            self.getAxis(side).enableAutoSIPrefix(False)
        self.getPlotItem().setContentsMargins(0, 4, 4, 4)  # room for the outermost labels
        self.setMinimumHeight(90)
        viewer.events.theme.connect(self._on_theme)
        self._on_theme()

    def sizeHint(self) -> QSize:
        return QSize(300, 150)  # pyqtgraph's own would squeeze the canvas

    def retitle(self, side: str, title: str) -> None:
        if self._titles[side] != title:
            self._titles[side] = title
            self._on_theme()

    def _on_theme(self, event: Any = None) -> None:
        theme = get_theme(self._viewer.theme)
        self.setBackground(theme.background.as_hex(format="long"))
        ink = theme.text.as_hex(format="long")
        for side, title in self._titles.items():
            axis = self.getAxis(side)
            axis.setPen(ink)
            axis.setTextPen(ink)
            axis.setLabel(title or None, color=ink)


class ConvergencePlot(Plot):
    def __init__(self, viewer: Any) -> None:
        tooltip = "The duality gap bounds how far the maps are from the best possible ones. "
        super().__init__(viewer, "", "Iteration", tooltip + "Dashed: the tolerance.")
        self.setMinimumWidth(1)
        self.curve = self.plot(pen=pg.mkPen(label_colour(1), width=2))
        self._tolerance = self.plot(pen=pg.mkPen(label_colour(2), style=Qt.PenStyle.DashLine))

    def sizeHint(self) -> QSize:
        return QSize(120, 90)

    def show_gaps(self, history: Sequence[tuple[int, float]], tolerance: float) -> None:
        iterations, gaps = np.array(history).reshape(-1, 2).T
        powers = np.log10(gaps.clip(1e-12))
        self.curve.setData(iterations, powers, symbol="o" if len(gaps) < 40 else None, symbolSize=4)
        line = np.log10(tolerance)
        self._tolerance.setData([0, iterations.max(initial=1)], [line, line])
        low, high = (
            int(np.floor(powers.min(initial=line) - 0.2)),
            int(np.ceil(powers.max(initial=line))),
        )
        self.setYRange(low, high)
        self.getAxis("left").setTicks([[(power, f"1e{power}") for power in range(low, high + 1)]])


class ScalingPlot(Plot):
    def __init__(self, viewer: Any) -> None:
        tooltip = (
            "The size of each region's details against their scale. Solid: the fit through a "
            "camera. Dashed: the power law without blur, whose slope is Ĥ. Dotted: the noise."
        )
        super().__init__(viewer, "log₂ amplitude", "Octave j (details of 2ʲ pixels)", tooltip)
        self.getAxis("bottom").setTickSpacing(1, 1)

    def show_scaling(self, scaling: pd.DataFrame) -> None:
        self.clear()
        for label, points in scaling.groupby("label"):
            colour, octaves = label_colour(int(label)), points["octave"].to_numpy(float)
            levels = points["log2_amplitude"].to_numpy(float)
            has_camera = "fit_camera" in points and points["fit_camera"].notna().any()
            for column, style in _CAMERA_CURVES.items() if has_camera else [("fit", _SOLID)]:
                values = points[column].to_numpy(float)
                shown = values > levels.min() - _BELOW_POINTS
                self.plot(
                    octaves[shown], values[shown], pen=pg.mkPen(colour, width=1.5, style=style)
                )
            self.addItem(pg.ScatterPlotItem(octaves, levels, pen=colour, brush=colour, size=7))


class TimePlot(Plot):
    def __init__(self, viewer: Any) -> None:
        tooltip = "Each region, frame by frame. The dashed line marks the frame on view."
        super().__init__(viewer, "", "", tooltip)
        self.marker = pg.InfiniteLine(pen=pg.mkPen("gray", style=Qt.PenStyle.DashLine))
        self.setMinimumHeight(120)

    def show_curves(self, positions: pd.Series, values: pd.Series, labels: pd.Series) -> None:
        """Plot a curve for each label.

        Rows at one position, such as a volume's slices, are averaged.
        """
        self.clear()
        self.addItem(self.marker)
        for label, own in values.groupby(labels):
            curve, colour = own.groupby(positions).mean().dropna(), label_colour(int(label))
            style = {"symbol": "o", "symbolSize": 5, "symbolBrush": colour, "symbolPen": None}
            points = curve.index.to_numpy(float), curve.to_numpy(float)
            self.plot(*points, pen=pg.mkPen(colour, width=2), **style if len(curve) < 200 else {})


class SizeHistogram(Plot):
    def __init__(self, viewer: Any) -> None:
        tooltip = (
            "How many whole objects have each equivalent diameter. The title counts those that "
            "are too large for the axis."
        )
        super().__init__(viewer, "", "Diameter", tooltip)

    def sizeHint(self) -> QSize:
        return QSize(120, 110)

    def show_objects(self, objects: pd.DataFrame | None) -> None:
        self.clear()
        if objects is None or (whole := objects[~objects["touches_border"].astype(bool)]).empty:
            return
        diameters, unit = whole_diameters(whole)
        sizes = pd.Series(diameters, whole.index)
        # Beside one very large object, the others would all fall into one bar.
        top = sizes.quantile(0.9, interpolation="lower") * 1.6
        edges = np.linspace(0, min(sizes.max(), top), 17)
        hidden = f"; {larger} larger" if (larger := (sizes > top).sum()) else ""
        self.retitle("bottom", f"Diameter ({unit}){hidden}")
        ticks = [float(f"{edge:.2g}") for edge in edges[::7]]  # there is room for three
        self.getAxis("bottom").setTicks([[(tick, f"{tick:g}") for tick in ticks]])
        for label, own in list(sizes.groupby(whole["label"]))[: len(PALETTE)]:
            colour, counts = label_colour(int(label)), np.histogram(own, edges)[0]
            self.plot(
                edges, counts, stepMode="center", fillLevel=0, pen=colour, brush=colour + "70"
            )
