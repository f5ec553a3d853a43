"""Show an image's work, and the progress of a run, in the layers and the tabs.

A run may end after another image has been chosen. It then writes its own layers, and leaves the
controls to that other image.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from psygnal import Signal

from fractalseg.gui.dock import Dock
from fractalseg.gui.layers.inputs import Target
from fractalseg.gui.layers.outputs import Outputs, View, fit_camera, object_numbers
from fractalseg.gui.segment.image_form import ImageForm
from fractalseg.gui.segment.image_work import ImageWork
from fractalseg.gui.segment.regions_panel import RegionsPanel, ShowChoice
from fractalseg.gui.segment.settings_form import SettingsForm
from fractalseg.gui.tabs.results import IN_USE, ResultTabs
from fractalseg.gui.worker import Runner
from fractalseg.images.tiling import WHOLE_PIXELS
from fractalseg.measures.tables import Tables
from fractalseg.notes import NoteKind
from fractalseg.pipeline.history import Update
from fractalseg.pipeline.result import Result

_STAGES = {
    "compiling": "Compiling, which happens only once…",
    "download": "Downloading the network (84 MB), which happens only once…",
    "network": "Running the network. These regions are without it…",
    "leaders": "Looking for the regions…",
    "textures": "Looking for the regions…",
    "model": "Learning the regions from a sample…",
    "frames": "Labelling the frames…",
    "tiles": "Labelling the tiles…",
}
_TO_CORRECT = "To correct them, click a row and paint where it is wrong."


class ResultView:
    painted_over = Signal()  # the user has painted on a regions layer

    def __init__(self, dock: Dock, inputs: ImageForm, form: SettingsForm) -> None:
        self._dock, self._inputs, self._form = dock, inputs, form
        self.latest: ImageWork | None = None  # the one that had a result last
        self.running_on: ImageWork | None = None
        # The chosen image may change while napari is adding or removing a layer. No other layer may
        # be moved then, so that is deferred.
        self._rearrange_soon = dock.deferred(self._rearrange)
        self._left: list[ImageWork] = []
        self._last_extent: Any = None
        self.numbering = Runner(dock)  # numbers the objects, without stopping a run
        self.numbering.failed.connect(lambda message: dock.say(message, error=True))
        self._numbered: Result | None = None  # the result whose objects were last numbered
        self.regions, self.choice = RegionsPanel(), ShowChoice()
        self.tabs = ResultTabs(dock.viewer, form.regularity, form.smallest.row)
        self.regions.doubt.changed.connect(self._show_chosen_view)
        self.choice.changed.connect(self._show_chosen_view)
        self.tabs.objects.picked.connect(self._on_object)
        dock.viewer.dims.events.ndisplay.connect(self._on_dimensions)
        dock.viewer.dims.events.point.connect(self._show_frame)

    @property
    def latest_result(self) -> Result | None:
        return None if self.latest is None else self.latest.result

    def switch(self, old: ImageWork, new: ImageWork) -> None:
        """Leave nothing of the last image in the tabs or on the canvas."""
        self._left.append(old)
        self.tabs.show_tables(None if new.shown is None else Tables.of(new.shown), new.axes)
        self._dock.show_progress(0)
        self._show_maps_tab(new)
        self._rearrange_soon()

    def begin(self, work: ImageWork, target: Target, *, shows_maps: bool) -> None:
        """Prepare for a run. It brings back any layers that were deleted since the last one."""
        self.running_on = work
        outputs = work.outputs or Outputs(self._dock.viewer, target)
        work.outputs = outputs.renewed(target, self.choice.value)
        if shows_maps and not self.tabs.currentWidget().property(IN_USE):
            self.tabs.setCurrentWidget(self.tabs.maps)

    def show_update(self, work: ImageWork, target: Target, update: Update) -> None:
        step, outputs = update.step, work.outputs
        if outputs is None:
            return
        if update.gaps and update.gaps != work.gaps[-1:]:  # a stroke keeps the maps and their curve
            work.gaps = update.gaps
        if work is self._inputs.work:
            self._show_progress(update)
        if step.result is not None:
            return
        if step.interim is None or outputs.regions is None:
            if step.labels is not None:
                outputs.show_regions(step.labels, None)
        elif work.result is None or work.result.labels is not step.interim.labels:
            self.show_result(work, target, step.interim)
            return  # that was slow, so the maps wait for the next update
        if step.v is not None and step.stage in ("preview", "maps"):
            outputs.show_maps(step.v, step.h)
        if work is self._inputs.work:
            # While the regions wait for the maps, h is what there is to see.
            is_waiting = step.labels is None and step.stage == "maps"
            view = self.choice.value
            outputs.bring_into_view(View.H if is_waiting and not view.shows_a_map else view)

    def showing_result(
        self, work: ImageWork, target: Target, result: Result, score: str
    ) -> Iterator[None]:
        """Show a result. It yields between the slow steps, so that the window can handle events."""
        if work.outputs is not None and work.outputs.regions is None:
            work.outputs.show_regions(result.labels, None)
            yield
        self.show_result(work, target, result)
        work.score = score
        while result.v is not None:
            yield
            if work.outputs is None or work.outputs.show_maps(result.v, result.h):
                break
        self._show_chosen_view()
        self.report(work)

    def show_result(self, work: ImageWork, target: Target, result: Result) -> None:
        if (outputs := work.outputs) is None:  # its image has been deleted
            return
        work.set_result(result, target)
        assert work.result is not None
        self.latest = work
        outputs.show_regions(result.labels, work.result.regions)
        if outputs.regions is not None:
            outputs.regions.events.paint.connect(self._on_regions_painted)
        if work is self._inputs.work:
            if outputs.regions is not None:
                self.tabs.measured.value = outputs.regions
            self._form.show_chosen(result.settings)
            self.tabs.show_tables(Tables.of(work.result), work.axes)
            self._show_maps_tab(work)
            self._show_chosen_view()
            self._dock.refresh()

    def show_other(
        self, work: ImageWork, target: Target, layer: Any, tables: Tables, axes: str
    ) -> None:
        """Show the tables of a Labels layer that is not the image's result."""
        work.measured, work.axes = tables, axes
        work.outputs = work.outputs or Outputs(self._dock.viewer, target)
        if work is self._inputs.work:
            self.tabs.show_tables(tables, axes, layer)
            self._dock.say(f"The tabs show the tables of “{layer.name}”, and Export saves those.")

    def show_time(self, work: ImageWork) -> None:
        """Once a stack is done, switch from the Maps tab to the Time tab, which says more."""
        is_stack = work is self._inputs.work and len(work.axes) > 2
        if is_stack and self.tabs.currentWidget() is self.tabs.maps:
            self.tabs.setCurrentWidget(self.tabs.time)

    def report(self, work: ImageWork) -> None:
        if (result := work.result) is None or work is not self._inputs.work:
            return
        count = result.regions["label"].nunique()
        found = [f"Found {count} region{'s' * (count != 1)}.", work.score]
        if result.requested.guess > 1:
            number = result.settings.guess
            is_back = number == 1
            found.append(
                "That was all: back to the first." if is_back else f"This is guess {number}."
            )
        hints = [_TO_CORRECT] if result.document.strokes is None else []
        notes = sorted(result.notes, key=lambda note: note.kind != NoteKind.DOUBT)
        lines = [" ".join(filter(None, found)), work.stale_answers, *(notes or hints)]
        self._dock.say(*filter(None, lines))

    def _rearrange(self) -> None:
        work, left, self._left = self._inputs.work, self._left, []
        for old in left:
            if old is not work and old.outputs is not None:
                old.outputs.put_away()
        extent = None if work.layer is None else work.layer.extent.world[:, -2:].tolist()
        if extent and self._last_extent and extent != self._last_extent:
            fit_camera(self._dock.viewer, [work.layer])
        self._last_extent = extent
        self._show_chosen_view()

    def _show_progress(self, update: Update) -> None:
        step = update.step
        self._dock.show_progress(step.fraction)
        if step.sketch is not None or step.v is not None:
            self.tabs.maps.show_maps(*((step.v, step.h) if step.sketch is None else step.sketch))
        if step.settings is not None:
            self._form.show_chosen(step.settings)
            if update.gaps:
                self.tabs.maps.show_gaps(
                    self._inputs.work.gaps, step.settings.tolerance, self._counted
                )
        if step.result is None:
            solving = f" iteration {step.iteration:,}, gap {step.gap:.1e}" if step.iteration else ""
            self._dock.say(_STAGES.get(step.stage, f"Smoothing the maps…{solving}"))

    @property
    def _counted(self) -> str:
        """What the gaps are plotted against."""
        outputs = self._inputs.work.outputs
        shape = () if outputs is None else outputs.target.shape
        if math.prod(shape[-2:]) > WHOLE_PIXELS:
            return "Tile"
        return "Frame" if len(shape) > 2 else "Iteration"

    def _show_maps_tab(self, work: ImageWork) -> None:
        result, maps = work.result, self.tabs.maps
        if result is None or not result.settings.maps:
            work.gaps = ()
        maps.show_gaps(work.gaps, result.settings.tolerance if result else None, self._counted)
        if work is not self.running_on or not self._dock.runner.busy or not work.gaps:
            maps.show_maps(None, None)
        if result is not None and result.labels.ndim == 2 and result.v is not None:
            maps.show_maps(result.v, result.h)
        self._show_frame()

    def _show_frame(self, event: Any = None) -> None:
        """Follow the frame on view in the Time and Maps tabs."""
        work = self._inputs.work
        if work.outputs is None or len(work.axes) < 3 or work.layer not in self._dock.viewer.layers:
            return
        whole = work.outputs.target
        one = Target.of(self._dock.viewer, whole.layer, whole.level)
        if one.frame is None or one.order != whole.order or whole.frame is not None:
            return
        self.tabs.time.mark_frame(int(np.ravel_multi_index(one.frame, whole.shape[:-2])))
        result = work.result
        if (
            result is not None
            and isinstance(result.v, np.ndarray)
            and result.v.shape == whole.shape
        ):
            self.tabs.maps.show_maps(result.v[one.frame], result.h[one.frame])

    def _show_chosen_view(self) -> None:
        work = self._inputs.work
        if work.outputs is None:
            return
        if self.choice.value is View.CORRECTED and work.history and work.history.document:
            work.outputs.show_corrected(work.history.document.inputs)
        work.outputs.bring_into_view(self.choice.value)
        work.outputs.show_doubt(work.result if self.regions.doubt.value else None)
        self._show_objects(work)

    def _show_objects(self, work: ImageWork) -> None:
        """Number and show the objects if they are on view.

        Once their layer exists, it follows the result even while it is hidden.
        """
        result, outputs = work.result, work.outputs
        if result is None or outputs is None or (table := result.objects) is None:
            return
        is_current = outputs.has_objects and result is self._numbered
        if is_current or not (outputs.has_objects or self.choice.value is View.OBJECTS):
            return

        def end(numbers: Any) -> None:
            is_same = work.result is not None and work.result.objects is table
            if is_same and work.outputs is not None and work.outputs.target.shape == numbers.shape:
                work.outputs.show_objects(numbers, table)

        self._numbered = result
        self.numbering.call(lambda: object_numbers(result), end)

    def _on_dimensions(self, event: Any) -> None:
        self._show_chosen_view()

    def _on_object(self, row: Any) -> None:
        work = self._inputs.work
        if work.outputs is not None:
            axes = work.axes.lower()
            place = tuple(float(row[letter if letter in row else "frame"]) for letter in axes)
            work.outputs.mark(place, row["equivalent_diameter"])

    def _on_regions_painted(self, event: Any) -> None:
        self.painted_over.emit()
