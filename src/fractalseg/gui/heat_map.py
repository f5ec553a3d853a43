"""The λ × α grid as a picture that can be clicked."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import Signal
from qtpy.QtGui import QFont

from fractalseg.gui.plots import Plot
from fractalseg.tuning import GridSearch


class HeatMap(Plot):
    picked = Signal(int, int)

    def __init__(self, viewer: Any) -> None:
        tooltip = "The score in % at each λ and α; the best is bold. Click a cell to apply it."
        super().__init__(viewer, "Regularity weight (α)", "Smoothing (λ)", tooltip)
        self.grid: GridSearch | None = None
        self._cells = pg.ImageItem(axisOrder="col-major")
        self._cells.setColorMap(pg.colormap.get("viridis"))
        self._frame = pg.PlotCurveItem(pen=pg.mkPen("#ff4060", width=2))
        self._texts: dict[tuple[int, ...], Any] = {}
        self.addItem(self._cells)
        self.addItem(self._frame)
        self.setMinimumHeight(300)
        self.getPlotItem().hide()  # empty axes would show meaningless numbers
        self.scene().sigMouseClicked.connect(self._on_click)

    def show_grid(self, grid: GridSearch) -> None:
        self.grid, scores = grid, grid.scores
        self.getPlotItem().show()
        self.getPlotItem().showAxis("left", len(grid.alphas) > 1)
        for cell, text in self._texts.items():
            text.setVisible(cell[1] < len(grid.alphas))
        low, high = float(np.nanmin(scores)), grid.score + 1e-6
        self._cells.setImage(scores, levels=(low, high))
        for side, values in (("bottom", grid.lams), ("left", grid.alphas)):
            self.getAxis(side).setTicks(
                [[(k + 0.5, f"{value:g}") for k, value in enumerate(values)]]
            )
        self.setRange(xRange=(0, len(grid.lams)), yRange=(0, len(grid.alphas)), padding=0)
        for cell, score in np.ndenumerate(scores):
            if cell not in self._texts:
                self._texts[cell] = pg.TextItem(anchor=(0.5, 0.5))
                self._texts[cell].setPos(cell[0] + 0.5, cell[1] + 0.5)
                self.addItem(self._texts[cell])
            font = QFont()
            font.setPointSize(8)
            font.setBold(bool(score == grid.score))
            self._texts[cell].setFont(font)
            ink = "k" if score > (low + high) / 2 else "w"
            self._texts[cell].setText("" if np.isnan(score) else f"{100 * score:.0f}", ink)

    def unmark(self) -> None:
        self._frame.setData([], [])

    def _on_click(self, event: Any) -> None:
        point = self.getViewBox().mapSceneToView(event.scenePos())
        if self.grid is None or point.x() < 0 or point.y() < 0:
            return
        x, y = int(point.x()), int(point.y())
        if (
            x < len(self.grid.lams)
            and y < len(self.grid.alphas)
            and not np.isnan(self.grid.scores[x, y])
        ):
            self._frame.setData([x, x + 1, x + 1, x, x], [y, y, y + 1, y + 1, y])
            self.picked.emit(x, y)
