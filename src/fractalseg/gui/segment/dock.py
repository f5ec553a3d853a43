"""The Segment textures dock: its layout, and what each of the user's actions sets off.

The work on each image is held by an `ImageWork`. `Runs` computes, `ResultView` shows, `Saving`
writes and opens, and `Recovery` keeps what is not saved.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from magicgui import widgets
from qtpy.QtGui import QHideEvent

from fractalseg.arrays import Floats
from fractalseg.gui.controls import described, form, row, set_obstacle
from fractalseg.gui.dock import PLUGIN, Dock
from fractalseg.gui.layers.samples import NAMES_KEY, REGIONS_KEY
from fractalseg.gui.segment.brightness import BrightnessHistogram
from fractalseg.gui.segment.guesses import GuessesTab
from fractalseg.gui.segment.image_form import NO_IMAGE, ImageForm
from fractalseg.gui.segment.image_work import ImageWork
from fractalseg.gui.segment.recovery import Recovery
from fractalseg.gui.segment.result_view import ResultView
from fractalseg.gui.segment.runs import Runs
from fractalseg.gui.segment.saving import BUSY, NO_RESULT, Saving
from fractalseg.gui.segment.settings_form import SettingsForm
from fractalseg.gui.tabs.check import CheckTab
from fractalseg.gui.worker import Runner, Work
from fractalseg.images.tiling import WHOLE_PIXELS
from fractalseg.notes import NoteKind
from fractalseg.pipeline.fitting import read_brightness
from fractalseg.pipeline.history import ONE_LABEL
from fractalseg.pipeline.model import Model
from fractalseg.pipeline.result import Result
from fractalseg.settings import MAX_REGIONS, Settings, Stage

_INVITATION = "Click Segment. Or click the row of a region, and paint a few strokes on each."
_TO_REUSE = "To label it as the last image, reuse that model under Where to look."
_REUSING = "The last model will be reused."
# These settings suit one image only, so a new image starts with these values.
_FOR_ONE_IMAGE = {"guess": 1, "split": ()}


class SegmentDock(Dock):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Segment", "Find the regions, or stop a run.")
        self.inputs, self.form = ImageForm(self.viewer), SettingsForm()
        self.view = ResultView(self, self.inputs, self.form)
        self.regions, self.tabs = self.view.regions, self.view.tabs
        self.check = CheckTab(self)
        self.tabs.insertTab(3, self.check, "Check")
        self.runs = Runs(self, self.inputs, self.form, self.view)
        self.files = Saving(self, self.inputs, self.runs)
        self.recovery = Recovery(self, self.inputs, self.runs)
        self.another = described(
            widgets.PushButton(text="Another guess"),
            "Show other ways to part this image, to choose from. A further click takes the next.",
        )
        self._reader = Runner(self)  # reads what a file says of its scales, beside any run
        self._reader.failed.connect(lambda message: self.say(message, error=True))
        self.histogram = BrightnessHistogram(self.viewer, self.form.brightness)
        self.guesses = GuessesTab(self, self.tabs, self.form.brightness.row.native, self.histogram)
        self._sampler = Runner(self)  # reads the grey values for the histogram
        self._sampler.failed.connect(lambda message: self.say(message, error=True))
        self._grey: tuple[object, Floats | None] = None, None  # with the inputs that they are of
        self._for_new_images = self.form.values
        self._lay_out()
        self._connect()
        self._on_image(ImageWork())
        self.recovery.offer()

    @classmethod
    def beside(cls, other: Dock) -> "SegmentDock":
        """The viewer's one Segment dock, opened if need be, and brought to the front."""
        dock = other.sibling(cls)
        if dock is None:
            _, dock = other.viewer.window.add_plugin_dock_widget(PLUGIN, "Segment textures")
        dock.parent().show()
        dock.parent().raise_()
        return dock

    @property
    def work(self) -> ImageWork:
        """The work on the chosen image."""
        return self.inputs.work

    @property
    def result(self) -> Result | None:
        """The latest result, on any image."""
        return self.view.latest_result

    @property
    def model(self) -> Model | None:
        """The model that another image would be labelled with."""
        return self.runs.model

    def settings(self) -> Settings:
        return self.runs.settings()

    def obstacle(self) -> str | None:
        return NO_IMAGE if self.inputs.image.value is None else None

    def job(self) -> Work:
        self.say("Starting…")
        job, work = self.runs.segmenting(live=False), self.work

        def end(value: object) -> Iterator[None]:
            yield from job.end(value) or ()
            notes = () if work.result is None else work.result.notes
            is_doubtful = any(getattr(note, "kind", None) is NoteKind.DOUBT for note in notes)
            if work is self.work and (is_doubtful or self.guesses.is_offering):
                if work.search is not None and self.tabs.currentWidget() is self.tabs.maps:
                    self.tabs.setCurrentWidget(self.guesses)
                self._when_idle(self.guesses.offer)

        return replace(job, end=end)

    def refresh(self) -> None:
        super().refresh()
        result, controls = self.work.result, self.form.controls
        self._explain_live()
        self._method.show_changes(self.form.departures)
        self.inputs.refresh()
        self.files.refresh()
        self.check.show_work(self.work)
        self.guesses.show_work(self.work)
        self.view.choice.offer_corrected(result is not None and result.background is not None)
        no_result = NO_RESULT if result is None else None
        busy = BUSY if self.runner.busy else None
        decided = None
        if self.runs.reuse.value and self.model is not None:
            decided = "The model sets the regions."
        elif result is not None and result.document.strokes is not None:
            decided = "The strokes set the regions. Add one below, or clear the strokes."
        no_guesses = None if controls["refine"].value else "It needs Refine regions."
        unmeasurable = "There is no Labels layer." if self.tabs.measured.value is None else None
        self._show_brightness(decided)
        if self.form.brightness.value is not None:
            no_guesses = "Regions by brightness have no other guess."
        given = None
        if self.form.brightness.value not in (None, "auto"):
            given = "The grey values set the regions."
        set_obstacle(controls["n_regions"], decided or given)
        set_obstacle(self.another, decided or no_guesses or no_result)
        set_obstacle(self.runs.reuse, NO_RESULT if self.model is None else None)
        set_obstacle(self.tabs.time.movie, busy or no_result)
        set_obstacle(self.tabs.measured, unmeasurable)
        set_obstacle(self.tabs.measure, busy or self.obstacle() or unmeasurable)
        self._show_rows()

    def hideEvent(self, event: QHideEvent | None) -> None:
        self.recovery.flush()  # the window may be closing
        super().hideEvent(event)

    def _lay_out(self) -> None:
        inputs, count, brightness = (
            self.inputs,
            self.form.controls["n_regions"],
            self.form.brightness,
        )
        self._top = form(
            row(inputs.image, inputs.slices, label="Image"),
            row(inputs.scales.pixel, inputs.scales.step, label="Pixel size"),
            row(count, brightness.switch, label="Regions"),
        )
        inputs.where.append(row(self.runs.reuse, self.runs.load_model, label="Model"))
        self.column.addWidget(self._top.native)
        self.add_run_controls(self.another, pausable=True)
        for part in (self.regions, self.form.smoothing.native, self.view.choice.native):
            self.column.addWidget(part)
        self.column.addWidget(self.tabs, stretch=1)
        self.add_status()
        self.column.addWidget(self.recovery)
        self.column.addWidget(self.files.buttons.native)
        folds = {"Where to look": inputs.where, "Method": self.form.method}
        _, self._method = self.add_folds(folds, self.form.reset)

    def _connect(self) -> None:
        inputs, runs, regions = self.inputs, self.runs, self.regions
        inputs.switched.connect(self._on_image)
        inputs.closing.connect(self._on_image_closing)
        inputs.changed_by_hand.connect(self._on_changed_by_hand)
        inputs.truth.changed.connect(lambda: self._when_idle(runs.rescore))
        inputs.scales.changed.connect(lambda: self._when_idle(runs.amend))
        inputs.scales.frames.native.returnPressed.connect(runs.take_frames)
        # napari announces a brush stroke before it has changed the pixels.
        inputs.redrawn.connect(self.deferred(self._on_redrawn))
        self.view.painted_over.connect(self.deferred(self._on_painted_over))
        # The other layers of a saved result come right after its image.
        self._look_at_image = self.deferred(self._on_image_complete)
        self.form.changed.connect(self._on_settings)
        self.form.controls["n_regions"].changed.connect(self._on_count, priority=1)
        for control in (inputs.slices, inputs.level, self.tabs.measured, runs.reuse):
            control.changed.connect(self.refresh)
        self.another.clicked.connect(self._on_another)
        self.form.brightness.switch.changed.connect(self._on_brightness)
        self.guesses.picked.connect(self._on_guess)
        self.tabs.measure.clicked.connect(runs.measure)
        self.tabs.time.movie.clicked.connect(self.files.save_movie)
        self.check.answered.connect(self._on_changed_by_hand)
        self.view.choice.changed.connect(self.check.stop, priority=1)
        regions.picked.connect(self._on_picked)
        regions.switched.connect(self._on_split)
        regions.renamed.connect(self._on_renamed)
        regions.add.clicked.connect(self._on_add)
        regions.undo.clicked.connect(runs.undo)
        regions.clear.clicked.connect(inputs.clear_strokes)
        self._refresh_soon = self.deferred(self.refresh)
        self.viewer.layers.selection.events.active.connect(self._on_viewer_changed)
        self.viewer.dims.events.order.connect(self._on_viewer_changed)

    def _show_brightness(self, decided: str | None) -> None:
        """Show the cuts of the result on the histogram, once its grey values have been read."""
        brightness, result = self.form.brightness, self.work.result
        if result is not None and result.started_from == "click" and not self.runs.reuse.value:
            decided = None  # corrections are drawn again on the new regions
        set_obstacle(brightness.switch, decided)
        is_on = brightness.value is not None and decided is None
        cuts = None if result is None else result.settings.brightness
        self.guesses.show_cuts(is_on)
        self.histogram.setVisible(is_on and isinstance(cuts, tuple))
        if not is_on or result is None or not isinstance(cuts, tuple):
            return
        brightness.show_chosen(cuts)
        document = result.document
        key = document.inputs.digest, document.key(Stage.PREPARE)
        if self._grey[0] != key:
            self._grey = key, None

            def end(grey: Floats) -> None:
                self._grey = key, grey
                self.refresh()

            self._sampler.start(Work(lambda _: read_brightness(document), end=end))
        elif self._grey[1] is not None:
            self.histogram.show_cuts(self._grey[1], cuts, result.drawn.fit.model.labels)

    def _explain_live(self) -> None:
        shape, slow = () if self.obstacle() else self.inputs.target().shape, None
        if len(shape) > 2:
            slow = "Live works on one slice: choose this slice."
        elif math.prod(shape) > WHOLE_PIXELS:
            slow = "This image is processed in tiles, too slowly for Live. Tune on a crop."
        set_obstacle(self.form.live, slow)

    def _show_rows(self) -> None:
        work, regions, strokes = self.work, self.regions, self.inputs.strokes.value
        if work.result is not None:
            labels, table = {*work.result.model.labels, *work.added}, work.result.regions
        else:
            count = self.form.controls["n_regions"].value
            labels, table = {*range(1, 1 + (2 if count == "auto" else count)), *work.added}, None
        regions.show_regions(sorted(labels), work.names, table)
        regions.show_split(self.form.split)
        self.form.smallest.offer(sorted(labels), work.names)
        regions.setEnabled(self.obstacle() is None)
        is_held = strokes is not None and strokes is self.viewer.layers.selection.active
        regions.show_held(strokes.selected_label if is_held else None)
        full = "That is the limit." if len(labels) >= MAX_REGIONS else None
        set_obstacle(regions.add, self.obstacle() or full)
        no_strokes = "There are no strokes." if strokes is None else None
        set_obstacle(regions.undo, None if work.history and work.history.paints else no_strokes)
        set_obstacle(regions.clear, no_strokes)
        for control in (regions.doubt, self.view.choice):
            set_obstacle(control, NO_RESULT if work.outputs is None else None)

    def _when_idle(self, action: Callable[[], None]) -> None:
        """Call `action` once no run is going on, unless another image has been chosen by then."""
        work = self.work
        self.runner.when_idle(lambda: action() if work is self.work else None)

    def _on_image(self, old: ImageWork) -> None:
        work, layer = self.work, self.work.layer
        self._swap_settings(old, work)
        if old.history is not None and not self.runner.busy:
            old.history.rest()
        self.view.switch(old, work)
        if work.result is not None:
            self.view.report(work)
        else:
            kept = "; ".join(self.form.departures)
            lines = (
                [f"Kept from the last image: {kept}. Reset goes back."] if kept and layer else []
            )
            if self.model is not None and layer is not None:
                lines.append(_REUSING if self.runs.reuse.value else _TO_REUSE)
            self.say(self.obstacle() or _INVITATION, *lines)
        self._look_at_image()
        self.refresh()

    def _swap_settings(self, old: ImageWork, new: ImageWork) -> None:
        """A new image gets the method that was last chosen by hand, but weights of its own."""
        old.controls = self.form.values
        if old.choices is None:  # there was no image, so the settings were made for this one
            self._for_new_images = old.controls
        elif not old.was_opened:
            self._for_new_images = old.controls | self.form.usual_weights | _FOR_ONE_IMAGE
        is_first_time = new.controls is None
        self.form.fill(**(new.controls or self._for_new_images))
        if new.result is not None:
            self.form.show_chosen(new.result.settings)
        if is_first_time and new.layer is not None:
            new.names = dict(new.layer.metadata.get(NAMES_KEY, {}))
            if 1 <= (count := new.layer.metadata.get(REGIONS_KEY, 0)) <= MAX_REGIONS:
                self.form.fill(n_regions=count)

    def _on_image_complete(self) -> None:
        """Take over any saved result that came with the image, and show the scales in its file."""
        self.inputs.scales.show_stated(None)
        if self.obstacle() is None:
            self.runs.take_over_saved()
            source = self.inputs.late_source(self.inputs.target())
            self._reader.call(source, self.inputs.scales.show_stated)

    def _on_image_closing(self, work: ImageWork) -> None:
        if work is self.view.running_on:
            self.runner.cancel()
            self.view.running_on = None
        if work.outputs is not None:
            work.outputs.hide_colour_bars()
        self.recovery.leave(work)

    def _on_changed_by_hand(self) -> None:
        self.work.changes += 1
        self.recovery.note_change()
        self._refresh_soon()

    def _on_redrawn(self) -> None:
        """With Live on, run again. A stroke starts a run even if it is the first, or on a stack."""
        self.refresh()
        self.runs.take_over_saved()
        is_started = self.work.history is not None or self.inputs.has_strokes
        if is_started and self.form.live.value and not self.obstacle():
            self.runs.follow()

    def _on_painted_over(self) -> None:
        self.runs.follow_paint()
        self.recovery.note_change()

    def _on_settings(self) -> None:
        self.refresh()
        result, smallest = self.work.result, self.form.smallest.value
        is_tidying = result is not None and result.settings.min_area != smallest
        if self.work.history and self.form.live.value and (self.form.live.enabled or is_tidying):
            self.runs.follow()

    def _on_another(self) -> None:
        """Offer pictures of the guesses, or take the next guess if they are on view already.

        Stacks and tiled images have no such pictures, so they step to the next guess at once.
        """
        work, is_on_view = self.work, self.tabs.currentWidget() is self.guesses
        if work.search is None or (self.guesses.is_offering and is_on_view):
            self._on_guess(1 if work.result is None else work.result.settings.guess + 1)
        else:
            self.tabs.setCurrentWidget(self.guesses)
            self.say("Looking for other guesses…")
            self._when_idle(self.guesses.offer)
            self._when_idle(self.guesses.invite)

    def _on_brightness(self, is_on: bool) -> None:
        if is_on:
            self.tabs.setCurrentWidget(self.guesses)

    def _on_guess(self, number: int) -> None:
        self.form.guess = number
        self.run(self.job)

    def _on_split(self, label: int, is_split: bool) -> None:
        others = set(self.form.split) - {label}
        self.form.split = tuple(sorted(others | {label} if is_split else others))
        if self.work.result is not None:
            self._on_changed_by_hand()
        self._when_idle(self.runs.amend)

    def _on_count(self) -> None:
        self.form.guess = 1

    def _on_picked(self, label: int) -> None:
        self.check.stop()
        self.inputs.pick_up_brush(label)
        self.inputs.strokes.value.events.selected_label.connect(self._on_viewer_changed)
        self.refresh()

    def _on_add(self) -> None:
        label = next(k for k in range(1, MAX_REGIONS + 2) if k not in self.regions.rows)
        self.work.added.add(label)
        self._on_picked(label)

    def _on_renamed(self, label: int, name: str) -> None:
        work = self.work
        if name != work.names.get(label, ""):
            work.names[label] = name
            self._on_changed_by_hand()
            if work.result is not None and work.target is not None:
                self.view.show_result(work, work.target, work.result)

    def _on_viewer_changed(self, event: Any) -> None:
        self._refresh_soon()

    def _on_failed(self, message: str) -> None:
        self.progress.value = 0
        self.say(message, error=message != ONE_LABEL)  # everyone's first stroke has one label

    def _on_closed(self) -> None:
        # A closed dock hears events until it is collected, which under PySide may be never.
        super()._on_closed()
        self.check.stop()
        self.recovery.shut_down()
        self.inputs.shut_down()
        self.view.latest = self.view.running_on = None
