"""The Segment textures dock."""

import math
import threading
from collections.abc import Generator, Iterator
from functools import partial
from typing import Any

from magicgui import widgets

from fractalseg.gui.controls import described, form, row, set_obstacle
from fractalseg.gui.dock import Dock
from fractalseg.gui.layers import brush
from fractalseg.gui.layers.inputs import Target
from fractalseg.gui.layers.outputs import Outputs
from fractalseg.gui.layers.samples import NAMES_KEY, REGIONS_KEY
from fractalseg.gui.segment.image_extras import ImageExtras
from fractalseg.gui.segment.image_form import NO_IMAGE, ImageForm
from fractalseg.gui.segment.jobs import score_line
from fractalseg.gui.segment.regions_panel import RegionsPanel
from fractalseg.gui.segment.result_actions import NO_RESULT, ResultActions
from fractalseg.gui.segment.result_view import ResultView
from fractalseg.gui.segment.settings_form import SettingsForm
from fractalseg.gui.segment.show_panel import ShowPanel
from fractalseg.gui.segment.study import Study
from fractalseg.gui.tabs.results import ResultTabs
from fractalseg.gui.worker import Work
from fractalseg.images.tiling import WHOLE_PIXELS
from fractalseg.measures.tables import Tables
from fractalseg.pipeline.model import Model
from fractalseg.pipeline.result import Result
from fractalseg.pipeline.session import LIVE, ONE_LABEL, Session, Update
from fractalseg.settings import MAX_REGIONS, Settings

_INVITATION = "Click Segment. Or click a row below, and paint a few strokes on each region."
_TO_REUSE = "To label it as the last image, reuse that model under Where to look."
_REUSING = "The last model will be reused."


class SegmentDock(Dock):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Segment", "Find the regions, or stop a run.")
        self.inputs, self.form = ImageForm(self.viewer), SettingsForm()
        self.regions, self.showing = RegionsPanel(), ShowPanel(self.form)
        self.files = ResultActions(self)
        self.tabs = ResultTabs(
            self.viewer, self.files.measuring, self.form.tidying, self.files.movie
        )
        self.another = described(
            widgets.PushButton(text="Another guess"),
            "Step through the other ways to part this image, coarse and fine among them.",
        )
        self._studies: dict[str, Study] = {}
        self.view = ResultView(self)
        self._running_on: Any = None

        self._top = form(
            self.inputs.image,
            self.inputs.scales.pixel,
            self.inputs.scales.step,
            self.inputs.background,
            row(self.form.controls["n_regions"], self.inputs.slices, label="Regions"),
        )
        self._extras = ImageExtras(self)
        self.inputs.where.append(self.files.reusing)
        self.column.addWidget(self._top.native)
        self.add_run_controls(self.another, pausable=True)
        for part in (self.regions, self.form.weights.native, self.showing):
            self.column.addWidget(part)
        self.column.addWidget(self.tabs, stretch=1)
        self.column.addWidget(self.files.saving.native)
        self.add_fold("Where to look", self.inputs.where)
        self.add_fold("Method", self.form.method)
        self._connect()
        self._on_image()

    def _connect(self) -> None:
        self.inputs.switched.connect(self._on_image)
        self.inputs.truth.changed.connect(self._on_truth)
        # napari announces a brush stroke before it has changed the pixels.
        self.inputs.redrawn.connect(self.deferred(self._on_redrawn))
        self.form.changed.connect(self.follow)
        for control in (
            self.inputs.slices,
            self.inputs.level,
            self.files.measured,
            self.files.reuse,
        ):
            control.changed.connect(self.refresh)
        self.another.clicked.connect(self._on_another)
        self.form.controls["n_regions"].changed.connect(self._on_count, priority=1)
        self.regions.picked.connect(self._on_picked)
        self.regions.renamed.connect(self._on_renamed)
        self.regions.add.clicked.connect(self._on_add)
        self.regions.undo.clicked.connect(lambda: self.inputs.scribbles.value.undo())
        self.regions.clear.clicked.connect(lambda: brush.clear(self.inputs.scribbles.value))
        self.viewer.layers.events.removed.connect(self._on_removed)
        self.viewer.layers.selection.events.active.connect(self._on_viewer_changed)
        self.viewer.dims.events.order.connect(self._on_viewer_changed)

    @property
    def study(self) -> Study:
        layer = self.inputs.image.value
        return Study() if layer is None else self._studies.setdefault(str(layer.unique_id), Study())

    @property
    def result(self) -> Result | None:
        """The latest, on any image."""
        return None if self.view.latest is None else self.view.latest.result

    @property
    def model(self) -> Model | None:
        """What another image would be labelled with."""
        return self.files.loaded or (None if self.result is None else self.result.model)

    def settings(self) -> Settings:
        return self.form.read(self.inputs.chosen_channel)

    def obstacle(self) -> str | None:
        return NO_IMAGE if self.inputs.image.value is None else None

    def job(self, *, live: bool = False) -> Work:
        study, target, settings = self.study, self.inputs.target(), self.settings()
        earlier, session = study.session, self.session_for(target, live=live)
        may_guess = not live or (session is not earlier and study.result is not None)
        outputs = study.outputs = Outputs(self.viewer, target)
        strokes, truth = self.inputs.late_strokes(target), self.inputs.late_truth(target)
        self._running_on = target.layer

        def steps(
            stop: threading.Event,
        ) -> Generator[Update | None, None, tuple[Result, list[str]]]:
            result = yield from session.run(settings, strokes(), stop, may_guess)
            return result, score_line(result, truth)

        def end(value: tuple[Result, list[str]]) -> Iterator[None]:
            study.target = target
            yield from self.view.showing_result(study, value[0])
            self.view.report(*value)

        if not live:
            self.say("Starting…")
        return Work(steps, partial(self.view.show_update, study, target, outputs, live), end)

    def session_for(self, target: Target, *, live: bool) -> Session:
        study, old = self.study, self.study.session
        fixed = self.settings().replace(**{name: getattr(Settings(), name) for name in LIVE})
        reuses = self.files.reuse.value
        model = self.model if reuses else None
        key = (self.inputs.state, target.level, target.frame, target.order, fixed, reuses)
        is_alike = old is not None and old.key[1:] == key[1:] and not (reuses and self.files.loaded)
        if old is not None and is_alike and old.key == key and live:
            return old
        # A click starts afresh, since an array can change in place without any event. But
        # neither it nor a new mask throws corrections away.
        study.session = Session(key, self.inputs.late_job(target, fixed, model))
        if old is not None and is_alike:
            study.session.inherit(old)
        return study.session

    def follow(self) -> None:
        """Run again with the controls as they are, if Live applies."""
        self.refresh()
        result, smallest = self.study.result, self.form.controls["min_area"].value
        is_quick = self.form.live.enabled or (
            result is not None and result.settings.min_area != smallest
        )
        if self.study.session and self.form.live.value and is_quick:
            self.run(partial(self.job, live=True))

    def refresh(self) -> None:
        super().refresh()
        study, strokes = self.study, self.inputs.scribbles.value
        shape = () if self.obstacle() else self.inputs.target().shape
        slow = None
        if len(shape) > 2:
            slow = "Live works on one slice: choose this slice."
        elif math.prod(shape) > WHOLE_PIXELS:
            slow = "This image is processed in tiles, too slowly for Live. Tune on a crop."
        set_obstacle(self.form.live, slow)
        is_stack = self.inputs.slices.enabled
        self.inputs.slices.visible = self.inputs.scales.step.visible = is_stack
        # A lone picture seldom has a background, and then needs a second layer for it.
        self.inputs.background.visible = is_stack or len(self.inputs.image.choices) > 1
        self.showing.offer_corrected(
            study.result is not None and study.result.background is not None
        )
        self.files.refresh(study, self.model is not None)
        decided = None
        if self.files.reuse.value and self.model is not None:
            decided = "The model sets the regions."
        elif study.result is not None and study.result.strokes is not None:
            decided = "The strokes set the regions. Add one below, or clear the strokes."
        set_obstacle(self.form.controls["n_regions"], decided)
        unrefined = None if self.form.controls["refine"].value else "It needs Refine regions."
        set_obstacle(
            self.another, decided or unrefined or (NO_RESULT if study.result is None else None)
        )
        self._show_rows()
        is_full = len(self.regions.rows) >= MAX_REGIONS
        set_obstacle(
            self.regions.add, self.obstacle() or ("That is the limit." if is_full else None)
        )
        for button in (self.regions.undo, self.regions.clear):
            set_obstacle(button, "There are no strokes." if strokes is None else None)
        for control in (self.regions.doubt, self.showing.view):
            set_obstacle(control, NO_RESULT if study.outputs is None else None)

    def _show_rows(self) -> None:
        study, count = self.study, self.form.controls["n_regions"].value
        if study.result is not None:
            labels = {*study.result.model.labels, *study.added}
        else:
            labels = {*range(1, 1 + (2 if count == "auto" else count)), *study.added}
        table = None if study.result is None else study.result.regions
        self.regions.show_regions(sorted(labels), study.names, table)
        self.regions.setEnabled(self.obstacle() is None)
        strokes = self.inputs.scribbles.value
        is_held = strokes is not None and strokes is self.viewer.layers.selection.active
        self.regions.show_held(strokes.selected_label if is_held else None)

    def _on_image(self) -> None:
        layer, study = self.inputs.image.value, self.study
        self.form.guess = 1 if study.result is None else study.result.settings.guess
        for other in self._studies.values():
            if other.session and other is not study and not self.runner.busy:
                other.session.rest()
        if layer is not None and study.session is None:
            study.names = layer.metadata.get(NAMES_KEY, {}) | study.names
            if 1 <= layer.metadata.get(REGIONS_KEY, 0) <= MAX_REGIONS:
                self.form.fill(n_regions=layer.metadata[REGIONS_KEY])
        self.tabs.show_tables(None if study.shown is None else Tables.of(study.shown), study.axes)
        if study.result is not None and not self.runner.busy:
            self.view.report(study.result)
        elif not self.runner.busy:
            kept = " and ".join(self.form.departures)
            lines = [f"As for the last image, {kept}."] * bool(kept)
            if self.model is not None and not self.obstacle():
                lines.append(_REUSING if self.files.reuse.value else _TO_REUSE)
            self.say(self.obstacle() or _INVITATION, *lines)
        self.refresh()

    def _on_redrawn(self) -> None:
        """A stroke counts even before a first run, and on a stack."""
        self.refresh()
        self._extras.take_over_saved()
        is_started = self.study.session is not None or self.inputs.has_strokes
        if is_started and self.form.live.value and not self.obstacle():
            self.run(partial(self.job, live=True))

    def _on_another(self) -> None:
        self.form.guess = 1 if self.study.result is None else self.study.result.settings.guess + 1
        self.run(self.job)

    def _on_count(self) -> None:
        self.form.guess = 1

    def _on_picked(self, label: int) -> None:
        self.inputs.pick_up_brush(label)
        self.inputs.scribbles.value.events.selected_label.connect(self._on_viewer_changed)
        self.refresh()

    def _on_add(self) -> None:
        label = next(k for k in range(1, MAX_REGIONS + 2) if k not in self.regions.rows)
        self.study.added.add(label)
        self._on_picked(label)

    def _on_renamed(self, label: int, name: str) -> None:
        study = self.study
        if name != study.names.get(label, ""):
            study.names[label] = name
            if study.result is not None:
                self.view.show_result(study, study.result)

    def _on_truth(self) -> None:
        result, target = self.study.result, self.study.target
        if result is not None and target is not None and not self.runner.busy:
            truth = self.inputs.late_truth(target)

            def steps(_: threading.Event) -> Generator[None, None, list[str]]:
                yield
                return score_line(result, truth)

            self.runner.start(Work(steps, end=partial(self.view.report, result)))

    def _on_viewer_changed(self, event: Any) -> None:
        self.refresh()

    def _on_failed(self, message: str) -> None:
        self.progress.value = 0
        self.say(message, error=message != ONE_LABEL)  # everyone's first stroke has one label

    def _on_closed(self) -> None:
        # A closed dock hears events until it is collected, which under PySide may be never.
        super()._on_closed()
        self.form.live.value = False
        self._studies.clear()
        self.view.latest = self._running_on = None

    def _on_removed(self, event: Any) -> None:
        if event.value is self._running_on:
            self.runner.cancel()
            self._running_on = None
        if (study := self._studies.pop(str(event.value.unique_id), None)) is not None:
            study.session = study.outputs = study.target = None  # its model may yet be reused
