"""The Tune parameters dock."""

from typing import Any

import numpy as np

from fractalseg.gui.controls import form, set_obstacle
from fractalseg.gui.dock import PLUGIN, Dock
from fractalseg.gui.heat_map import HeatMap
from fractalseg.gui.image_form import NO_IMAGE, ImageForm
from fractalseg.gui.segment_dock import SegmentDock
from fractalseg.gui.settings_form import field_control
from fractalseg.gui.worker import Work
from fractalseg.pipeline.grid_search import grid_steps
from fractalseg.settings import Settings
from fractalseg.tuning import PAPER_ALPHAS, PAPER_LAMS, GridSearch

_INTRODUCTION = (
    "Scores the regions of the maps, without refinement, at each λ and α. With no ground truth, "
    "the refined regions stand in for it."
)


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
        self.inputs.image.changed.connect(self.refresh)
        self.heat_map.picked.connect(self._on_picked)
        self.viewer.layers.events.removed.connect(self._on_removed)
        self.say(_INTRODUCTION)
        self.refresh()

    def obstacle(self) -> str | None:
        return NO_IMAGE if self.inputs.image.value is None else None

    def refresh(self) -> None:
        super().refresh()
        set_obstacle(self.penalty, "Wait for the search to end." if self.runner.busy else None)

    def job(self) -> Work:
        # On the image of the Segment dock, its mask, channel and scribbles apply too.
        segment, self._searched = self.sibling(SegmentDock), self.inputs.image.value
        settings, where = segment.settings() if segment else Settings(), self.inputs
        if segment and segment.inputs.image.value is self._searched:
            where = segment.inputs
        target = where.target(one_plane=True)
        settings = settings.replace(penalty=self.penalty.value, channel=where.chosen_channel)
        read_job, truth = where.late_job(target, settings), self.inputs.late_truth(target)
        strokes = where.late_strokes(target)
        self.heat_map.unmark()
        self.say("Searching…")
        alphas = (1.0,) if settings.penalty == "rof" else PAPER_ALPHAS
        return Work(
            lambda _: grid_steps(
                read_job().with_strokes(strokes()), truth() if truth else None, PAPER_LAMS, alphas
            ),
            self._on_grid,
        )

    def _on_grid(self, grid: GridSearch) -> None:
        self.heat_map.show_grid(grid)
        self.progress.value = round(100 * float(np.isfinite(grid.scores).mean()))
        best = f"Best: {grid.score:.1%} at {_weights(grid, grid.lam, grid.alpha)}."
        self.say(best, "Click a cell to apply it; that turns Refine regions off.")

    def _on_removed(self, event: Any) -> None:
        if event.value is self._searched:
            self.runner.cancel()
            self._searched = None

    def _on_picked(self, row: int, column: int) -> None:
        grid = self.heat_map.grid
        if grid is None or self._searched is None:
            return
        segment = self.sibling(SegmentDock)
        if segment is None:
            _, segment = self.viewer.window.add_plugin_dock_widget(PLUGIN, "Segment textures")
        lam, alpha = grid.lams[row], grid.alphas[column]
        segment.inputs.image.value = self._searched
        # The solver stays the user's; everything that the score depends on is the grid's.
        segment.form.fill(
            **grid.settings.replace(lam=lam, alpha=alpha).model_dump(exclude={"solver"})
        )
        segment.run(segment.job)
        self.say(
            f"Applied {_weights(grid, lam, alpha)} ({grid.scores[row, column]:.1%}), unrefined."
        )


def _weights(grid: GridSearch, lam: float, alpha: float) -> str:
    return f"λ = {lam:g}" + ("" if grid.settings.penalty == "rof" else f", α = {alpha:g}")
