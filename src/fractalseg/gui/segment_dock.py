"""The Segment textures dock."""

import math
import threading
from collections.abc import Generator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from magicgui import widgets
from napari.layers import Labels
from qtpy.QtWidgets import QFileDialog

from fractalseg.gui.controls import LayerChoice, described, form, row, set_obstacle
from fractalseg.gui.dock import Dock
from fractalseg.gui.image_form import NO_IMAGE, ONE_LABEL, ImageForm
from fractalseg.gui.layer_input import Target
from fractalseg.gui.layer_output import Outputs, describe_labels, is_edited, is_output
from fractalseg.gui.result_tabs import ResultTabs
from fractalseg.gui.sample_layers import REGIONS_KEY
from fractalseg.gui.segment_jobs import Session, Update, export, score_line
from fractalseg.gui.settings_form import SettingsForm
from fractalseg.gui.worker import Work
from fractalseg.images.tiling import WHOLE_PIXELS
from fractalseg.io.display import hurst_hint
from fractalseg.measures.statistics import Tables
from fractalseg.pipeline.measuring import measure_regions
from fractalseg.pipeline.result import Result
from fractalseg.settings import MAX_REGIONS, Settings

_STAGES = {
    "leaders": "Looking for the textures…",
    "textures": "Looking for the textures…",
    "model": "Learning the textures from a sample…",
    "frames": "Labelling the frames…",
    "tiles": "Labelling the tiles…",
    "regions": "Measuring the regions…",
}
_COMPILING = "The first run after installing also compiles, which takes about half a minute."
_NO_RESULT = "Segment an image first."


@dataclass(frozen=True)
class _Finished:
    result: Result
    session: Session
    target: Target
    outputs: Outputs


class SegmentDock(Dock):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Segment", "Find the textures, or stop a run.")
        self.inputs, self.form = ImageForm(self.viewer), SettingsForm()
        self.reuse = described(
            widgets.CheckBox(text="Reuse the last model"),
            "Label another image as the last one was, so that each label keeps its meaning.",
        )
        self.measured = LayerChoice(
            self.viewer, lambda layer: isinstance(layer, Labels), "", "The Labels layer to measure."
        )
        self.measure = described(
            widgets.PushButton(text="Measure"),
            "Fill the table and the plots for this Labels layer, such as one that you corrected.",
        )
        self.export = described(
            widgets.PushButton(text="Export…"),
            "Save the regions, maps, table and settings in a new folder, with your corrections.",
        )
        self.measure.max_width = self.export.max_width = 80
        self._actions = row(self.measured, self.measure, self.export)
        self.tabs = ResultTabs(self.viewer, self._actions)
        self._session: Session | None = None
        self._finished: _Finished | None = None
        self._running_on: Any = None

        self._top = form(self.inputs.image, self.form.controls["n_regions"], self.inputs.slices)
        self.inputs.where.append(self.reuse)
        self.column.addWidget(self._top.native)
        self.add_run_controls(pausable=True)
        self.column.addWidget(self.form.weights.native)
        self.column.addWidget(self.tabs, stretch=1)
        self.add_fold("Where to look", self.inputs.where)
        self.add_fold("Method", self.form.method)

        self.inputs.image.changed.connect(self._on_image)
        self.inputs.truth.changed.connect(self._on_truth)
        # napari announces a brush stroke before it has changed the pixels.
        self.inputs.redrawn.connect(self.deferred(self.follow))
        self.form.changed.connect(self.follow)
        for control in (self.inputs.slices, self.inputs.level, self.measured, self.reuse):
            control.changed.connect(self.refresh)
        self.measure.clicked.connect(self._on_measure)
        self.export.clicked.connect(self._on_export)
        self.viewer.layers.events.removed.connect(self._on_removed)
        self.viewer.dims.events.order.connect(self._on_axes_rolled)
        self._on_image()

    @property
    def result(self) -> Result | None:
        return self._finished.result if self._finished else None

    def settings(self) -> Settings:
        return self.form.read(self.inputs.chosen_channel)

    def obstacle(self) -> str | None:
        return NO_IMAGE if self.inputs.image.value is None else None

    def job(self, *, live: bool = False) -> Work:
        target, settings = self.inputs.target(), self.settings()
        model = self.result.model if self.result and self.reuse.value else None
        fixed = settings.replace(lam="auto", alpha="auto")
        key = (
            target.layer,
            target.level,
            target.frame,
            target.order,
            self.inputs.revision,
            fixed,
            model,
        )
        # A click starts afresh, since an array can change in place without any event.
        if not (live and self._session and self._session.key == key):
            self._session = Session(key, self.inputs.late_inputs(target, fixed, model))
        session, outputs = self._session, Outputs(self.viewer, target)
        truth, self._running_on = self.inputs.late_truth(target), target.layer

        def steps(stop: threading.Event) -> Generator[Update, None, tuple[Result, list[str]]]:
            result = yield from session.run(settings, stop)
            return result, score_line(result, truth)

        def end(value: tuple[Result, list[str]]) -> None:
            self._on_result(_Finished(value[0], session, target, outputs), value[1], live)

        if not live:
            self.say("Starting…", *([] if self._finished else [_COMPILING]))
        return Work(steps, partial(self._on_update, outputs, live), end)

    def follow(self) -> None:
        """Run again with the controls as they are, if Live applies."""
        self.refresh()
        started = self._session is not None and self._session.key[0] is self.inputs.image.value
        if started and self.form.live.value and self.form.live.enabled:
            self.run(partial(self.job, live=True))

    def refresh(self) -> None:
        super().refresh()
        layer, busy = (
            self.inputs.image.value,
            "Wait for the run to end." if self.runner.busy else None,
        )
        shape = () if layer is None else self.inputs.target().shape
        slow = None
        if len(shape) > 2:
            slow = "Live works on one slice: set Slices to current."
        elif math.prod(shape) > WHOLE_PIXELS:
            slow = "This image is processed in tiles, too slowly for Live. Tune on a crop."
        set_obstacle(self.form.live, slow)
        self.inputs.slices.visible = self.inputs.slices.enabled
        missing = None if self._finished else _NO_RESULT
        set_obstacle(self.export, busy or missing)
        set_obstacle(self.reuse, missing)
        unmeasurable = "There is no Labels layer." if self.measured.value is None else None
        set_obstacle(self.measured, unmeasurable)
        set_obstacle(self.measure, busy or self.obstacle() or unmeasurable)
        decided = "The model sets the regions." if self.reuse.value and self._finished else None
        set_obstacle(self.form.controls["n_regions"], decided or self._decided_by_scribbles())

    def _decided_by_scribbles(self) -> str | None:
        inputs = self._session.job if self._session else None
        if self.inputs.scribbles.value is None or inputs is None or inputs.scribbles is None:
            return None
        return "The scribbles set the regions."

    def _on_image(self) -> None:
        layer = self.inputs.image.value
        if layer is not None and 1 <= layer.metadata.get(REGIONS_KEY, 0) <= MAX_REGIONS:
            self.form.fill(n_regions=layer.metadata[REGIONS_KEY])
        if not self.runner.busy:
            last = self._finished.target.layer if self._finished else layer
            stale = [] if last is layer else [f"The results below are those of “{last.name}”."]
            self.say(self.obstacle() or "Choose the number of regions, and click Segment.", *stale)
        self.refresh()

    def _on_axes_rolled(self, event: Any) -> None:
        self.refresh()

    def _on_failed(self, message: str) -> None:
        self.progress.value = 0
        self.say(message, error=message != ONE_LABEL)  # everyone's first stroke has one label

    def _on_closed(self) -> None:
        # A closed dock hears events until it is collected, which under PySide may be never.
        super()._on_closed()
        self._session = self._finished = self._running_on = None

    def _on_removed(self, event: Any) -> None:
        if event.value is self._running_on:
            self.runner.cancel()
            self._session = self._running_on = None

    def _on_update(self, outputs: Outputs, live: bool, update: Update) -> None:
        step = update.step
        self.progress.value = round(100 * step.fraction)
        if step.v is not None:
            outputs.show_maps(step.v, step.h, watch=not live)
        if step.settings is not None:
            self.form.show_chosen(step.settings)
            self.tabs.convergence.show_gaps(update.gaps, step.settings.tolerance)
        if step.labels is not None and step.result is None:
            outputs.show_regions(step.labels, None, reveal=False)
        if not live:  # a line that changes height would move the slider under the mouse
            solving = f" iteration {step.iteration:,}, gap {step.gap:.1e}" if step.iteration else ""
            self.say(_STAGES.get(step.stage, f"Smoothing the maps…{solving}"))

    def _on_result(self, finished: _Finished, score: list[str], live: bool) -> None:
        self._finished, result = finished, finished.result
        finished.outputs.show_regions(result.labels, result.regions, reveal=not live)
        if (layer := finished.outputs.regions) is not None:
            self.measured.value = layer
        self.tabs.show_tables(Tables(result.regions, result.scaling))
        self._report(result, score)

    def _report(self, result: Result, score: list[str]) -> None:
        count = result.regions["label"].nunique()
        found = " ".join([f"Found {count} region{'s' * (count != 1)}.", *score])
        self.say(found, *result.notes, *hurst_hint(result.regions))

    def _on_truth(self) -> None:
        finished = self._finished
        if finished and not self.runner.busy and finished.target.layer is self.inputs.image.value:
            truth = self.inputs.late_truth(finished.target)

            def steps(_: threading.Event) -> Generator[None, None, list[str]]:
                yield
                return score_line(finished.result, truth)

            self.runner.start(Work(steps, end=partial(self._report, finished.result)))

    def _on_measure(self) -> None:
        layer = self.measured.value

        def end(tables: Tables) -> None:
            self.tabs.show_tables(tables, layer)
            if is_output(layer):  # the features of any other layer are the user's
                describe_labels(layer, tables.regions)
            self.say(f"Measured “{layer.name}”.", *hurst_hint(tables.regions))

        def job() -> Work:
            target = self.inputs.target()
            inputs = self.inputs.late_inputs(target, self.settings())
            labels = target.labels_of(layer, "layer")
            return Work(lambda _: measure_regions(inputs(), labels()), end=end)

        self.say("Measuring…")
        self.run(job)

    def _on_export(self) -> None:
        finished = self._finished
        parent = QFileDialog.getExistingDirectory(self, "Export into a new folder in")
        if not parent or finished is None or (inputs := finished.session.job) is None:
            return
        result, layer, corrected = finished.result, finished.outputs.regions, None
        if layer is not None and is_edited(layer) and layer.data.size == result.labels.size:
            corrected = finished.target.from_layer_axes(layer.data).copy()
        steps = partial(export, result, inputs, corrected, Path(parent), finished.target.layer.name)
        self.say("Saving…")
        self.runner.start(Work(lambda _: steps(), end=lambda path: self.say(f"Saved in {path}")))
