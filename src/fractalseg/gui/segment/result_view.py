"""Bring the Segment dock's results, and its runs on their way, to the layers and the tabs."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from fractalseg.gui.layers.inputs import Target
from fractalseg.gui.layers.outputs import Outputs
from fractalseg.gui.segment.show_panel import CORRECTED
from fractalseg.gui.segment.study import Study
from fractalseg.measures.tables import Tables
from fractalseg.pipeline.result import Result
from fractalseg.pipeline.session import Update

if TYPE_CHECKING:
    from fractalseg.gui.segment.dock import SegmentDock

_STAGES = {
    "compiling": "Compiling, which happens only once…",
    "leaders": "Looking for the regions…",
    "textures": "Looking for the regions…",
    "model": "Learning the regions from a sample…",
    "frames": "Labelling the frames…",
    "tiles": "Labelling the tiles…",
}
_TO_CORRECT = "To correct them, click a row and paint where it is wrong."


class ResultView:
    def __init__(self, dock: "SegmentDock") -> None:
        self._dock = dock
        self.latest: Study | None = None  # the one that had a result last
        # napari announces a brush stroke before it has changed the pixels.
        self._on_painted_over = dock.deferred(dock.files.take_in_edits)
        for control in (dock.regions.doubt, dock.showing.view):
            control.changed.connect(self._on_view)
        dock.viewer.dims.events.ndisplay.connect(self._on_dimensions)
        dock.tabs.objects.picked.connect(self._on_object)

    def showing_result(self, study: Study, result: Result) -> Iterator[None]:
        """Show it, and give the window a turn until each map has its layer."""
        if study.outputs is not None and study.outputs.regions is None:
            study.outputs.show_regions(result.labels, None)
            yield
        self.show_result(study, result)
        while (
            study.outputs
            and result.v is not None
            and not study.outputs.show_maps(result.v, result.h)
        ):
            yield
        self._on_view()

    def show_result(self, study: Study, result: Result) -> None:
        study.result, study.measured, study.axes = study.named(result), None, result.axes
        self.latest, self._dock.files.loaded = study, None
        if (outputs := study.outputs) is not None:
            outputs.show_regions(result.labels, study.result.regions)
            if result.v is not None:
                outputs.show_maps(result.v, result.h)
            if (layer := outputs.regions) is not None:
                self._dock.files.measured.value = layer
                layer.events.paint.connect(self._on_regions_painted)
        if study is self._dock.study:
            self._dock.form.show_chosen(result.settings)
            self._dock.tabs.show_tables(Tables.of(study.result), study.axes)
            self._on_view()
            self._dock.refresh()

    def report(self, result: Result, score: list[str] | None = None) -> None:
        count = result.regions["label"].nunique()
        found = " ".join([f"Found {count} region{'s' * (count != 1)}.", *(score or ())])
        if result.requested.guess > 1:
            number = result.settings.guess
            found += (
                f" This is guess {number}."
                if number > 1
                else " That was all: back to the first guess."
            )
        self._dock.say(found, *(result.notes or [_TO_CORRECT] * (result.strokes is None)))

    def show_update(
        self, study: Study, target: Target, outputs: Outputs, live: bool, update: Update
    ) -> None:
        step = update.step
        self._dock.show_progress(step.fraction)
        if step.settings is not None:
            self._dock.form.show_chosen(step.settings)
            self._dock.tabs.convergence.show_gaps(update.gaps, step.settings.tolerance)
        if step.result is not None:
            return
        if step.v is not None and step.stage in ("preview", "maps"):
            outputs.show_maps(step.v, step.h)
        if (
            step.interim is not None
            and outputs.regions is not None
            and (study.result is None or study.result.labels is not step.interim.labels)
        ):
            study.target = target
            self.show_result(study, step.interim)
        elif step.labels is not None:
            outputs.show_regions(step.labels, None)
        # While the regions wait for the maps, h is what there is to see.
        is_waiting = (
            step.labels is None and step.stage == "maps" and self._dock.showing.view.value != "v"
        )
        outputs.bring_into_view("h" if is_waiting else self._dock.showing.view.value)
        if (
            not live or step.stage == "compiling"
        ):  # a line that changes height would move the slider under the mouse
            solving = f" iteration {step.iteration:,}, gap {step.gap:.1e}" if step.iteration else ""
            self._dock.say(_STAGES.get(step.stage, f"Smoothing the maps…{solving}"))

    def _on_view(self) -> None:
        if (outputs := self._dock.study.outputs) is not None:
            session = self._dock.study.session
            if self._dock.showing.view.value == CORRECTED and session is not None:
                outputs.show_corrected((session.job or session.read_job()).source)
            outputs.bring_into_view(self._dock.showing.view.value)
            outputs.show_doubt(self._dock.study.result if self._dock.regions.doubt.value else None)

    def _on_dimensions(self, event: Any) -> None:
        self._on_view()

    def _on_object(self, row: Any) -> None:
        if (outputs := self._dock.study.outputs) is not None:
            axes = self._dock.study.axes.lower()
            place = tuple(float(row[letter if letter in row else "frame"]) for letter in axes)
            outputs.mark(place, row["equivalent_diameter"])

    def _on_regions_painted(self, event: Any) -> None:
        self._on_painted_over()
