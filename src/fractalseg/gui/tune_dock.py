"""The Tune parameters dock."""

from collections.abc import Generator
from dataclasses import replace
from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import Signal
from qtpy.QtGui import QFont

from fractalseg.gui.controls import form, set_obstacle
from fractalseg.gui.dock import Dock
from fractalseg.gui.segment.dock import SegmentDock
from fractalseg.gui.segment.image_form import NO_IMAGE, ImageForm
from fractalseg.gui.segment.settings_form import field_control
from fractalseg.gui.tabs.plots import Plot
from fractalseg.gui.worker import Work
from fractalseg.images.marks import Marks
from fractalseg.pipeline.document import Start
from fractalseg.pipeline.grid_search import grid_steps
from fractalseg.settings import Settings
from fractalseg.tuning import PAPER_ALPHAS, PAPER_LAMS, GridSearch

_INTRODUCTION = (
    "Scores the regions of the maps, without refinement, at each λ and α. With no ground truth, "
    "the refined regions stand in for it."
)
_TIE = 0.005  # scores that are closer differ by less than the cells show


def quick_best(grid: GridSearch) -> tuple[int, int]:
    """The (λ, α) indices of the quickest cell among those that tie with the best score.

    That is the one with the lightest weights, since the solver converges soonest there.
    """
    heaviest = np.outer(grid.lams, np.maximum(grid.alphas, 1))
    ties = map(tuple, np.argwhere(grid.scores >= grid.score - _TIE).tolist())
    row, column = min(ties, key=lambda cell: (heaviest[cell], -grid.scores[cell]))
    return row, column


class HeatMap(Plot):
    picked = Signal(int, int)

    def __init__(self, viewer: Any) -> None:
        tooltip = "The score in % at each λ and α; the one to try is bold. Click to apply."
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
        offered = quick_best(grid)
        for cell, score in np.ndenumerate(scores):
            if cell not in self._texts:
                self._texts[cell] = pg.TextItem(anchor=(0.5, 0.5))
                self._texts[cell].setPos(cell[0] + 0.5, cell[1] + 0.5)
                self.addItem(self._texts[cell])
            font = QFont()
            font.setPointSize(8)
            font.setBold(cell == offered)
            self._texts[cell].setFont(font)
            ink = "k" if score > (low + high) / 2 else "w"
            self._texts[cell].setText("" if np.isnan(score) else f"{100 * score:.0f}", ink)

    def forget(self) -> None:
        self.grid = None
        self.getPlotItem().hide()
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


class TuneDock(Dock):
    def __init__(self, napari_viewer: Any) -> None:
        tooltip = "Try the paper's grid with the other settings of Segment textures."
        super().__init__(napari_viewer, "Search", tooltip)
        self.inputs, self.penalty = ImageForm(self.viewer), field_control("penalty")
        self.heat_map = HeatMap(self.viewer)
        self._searched: Any = None
        self.inputs.where.remove(self.inputs.truth)
        self._form = form(self.inputs.image, self.inputs.truth, self.penalty)
        self.column.addWidget(self._form.native)
        self.add_run_controls(pausable=True)
        self.column.addWidget(self.heat_map, stretch=1)
        self.add_status()
        for control in (self.inputs.image, self.inputs.truth, self.penalty):
            control.changed.connect(self._on_inputs_changed)
        self.heat_map.picked.connect(self._on_picked)
        self.say(_INTRODUCTION)
        self.refresh()

    def obstacle(self) -> str | None:
        return NO_IMAGE if self.inputs.image.value is None else None

    def refresh(self) -> None:
        super().refresh()
        set_obstacle(self.penalty, "Wait for the search to end." if self.runner.busy else None)

    def job(self) -> Work:
        # On the image of the Segment dock, its mask, channel and strokes apply too.
        segment, self._searched = self.sibling(SegmentDock), self.inputs.image.value
        settings, where = segment.settings() if segment else Settings(), self.inputs
        if segment and segment.inputs.image.value is self._searched:
            where = segment.inputs
        target = where.target(one_plane=True)
        settings = settings.replace(penalty=self.penalty.value, channel=where.chosen_channel)
        read, truth = where.late_document(target), self.inputs.late_truth(target)
        strokes = where.late_strokes(target)
        self.heat_map.forget()
        self.say("Searching…")
        alphas = (1.0,) if settings.penalty == "rof" else PAPER_ALPHAS

        def steps(_: object) -> Generator[GridSearch | None, None, None]:
            document, drawn = read(settings, None), strokes()
            if drawn is not None:
                document = replace(document, start=Start(strokes=Marks.of(drawn)))
            return grid_steps(document, truth() if truth else None, PAPER_LAMS, alphas)

        return Work(steps, self._on_grid)

    def _on_grid(self, grid: GridSearch) -> None:
        if self._searched is None:
            return
        self.heat_map.show_grid(grid)
        self.progress.value = round(100 * float(np.isfinite(grid.scores).mean()))
        row, column = quick_best(grid)
        weights = _weights(grid, grid.lams[row], grid.alphas[column])
        best = f"Best: {grid.score:.1%} at {_weights(grid, grid.lam, grid.alpha)}."
        if grid.scores[row, column] < grid.score:
            best += f" As good and quicker: {grid.scores[row, column]:.1%} at {weights}."
        best += f" {grid.note}" if grid.note else ""
        self.say(best, "Click a cell to apply it; that turns Refine regions off.")

    def _on_inputs_changed(self) -> None:
        """Discard the grid, which holds only for one image, ground truth and penalty."""
        self.runner.cancel()
        self._searched = None
        self.heat_map.forget()
        self.show_progress(0)
        self.say(_INTRODUCTION)
        self.refresh()

    def _on_picked(self, row: int, column: int) -> None:
        grid = self.heat_map.grid
        if grid is None or self._searched is None:
            return
        segment = SegmentDock.beside(self)
        lam, alpha = grid.lams[row], grid.alphas[column]
        segment.inputs.image.value = self._searched
        # Use the solver that scored the cell. The paper's own can take minutes at heavy weights.
        segment.form.fill(**grid.settings.replace(lam=lam, alpha=alpha, solver="auto").model_dump())
        segment.run(segment.job)
        self.say(
            f"Applied {_weights(grid, lam, alpha)} ({grid.scores[row, column]:.1%}), unrefined."
        )


def _weights(grid: GridSearch, lam: float, alpha: float) -> str:
    return f"λ = {lam:g}" + ("" if grid.settings.penalty == "rof" else f", α = {alpha:g}")
