"""What the Segment dock starts on its worker: segmenting, measuring again, and scoring."""

import threading
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from magicgui import widgets
from qtpy.QtWidgets import QFileDialog

from fractalseg.errors import InputError
from fractalseg.gui.controls import described
from fractalseg.gui.dock import Dock
from fractalseg.gui.layers.files import FOLDER_KEY, RESULT_KEY, add_layers, source_layers
from fractalseg.gui.layers.inputs import LateLabels, Target
from fractalseg.gui.layers.outputs import is_edited
from fractalseg.gui.layers.samples import LayerData
from fractalseg.gui.segment.image_form import ImageForm
from fractalseg.gui.segment.image_work import SessionKey
from fractalseg.gui.segment.result_view import ResultView
from fractalseg.gui.segment.scale_form import typed_scales
from fractalseg.gui.segment.settings_form import SettingsForm
from fractalseg.gui.worker import Work
from fractalseg.measures.scoring import score, zero_note
from fractalseg.measures.tables import Tables
from fractalseg.pipeline.job import check_job
from fractalseg.pipeline.measuring import measure_regions
from fractalseg.pipeline.model import Model
from fractalseg.pipeline.result import Result
from fractalseg.pipeline.session import LIVE, Session, Update
from fractalseg.settings import Settings

MODEL_FILES = "Models (*.model);;All files (*)"


class Runs:
    """Each method acts on the chosen image, and its outcome goes to that image's work."""

    def __init__(self, dock: Dock, inputs: ImageForm, form: SettingsForm, view: ResultView) -> None:
        self._dock, self._inputs, self._form, self._view = dock, inputs, form, view
        # A model that was loaded from a file, with the result that was the latest at that time.
        self._loaded: tuple[Model, Result | None] | None = None
        self.reuse = described(
            widgets.CheckBox(text="Reuse the last model"),
            "Label the next image as the last one was. Strokes on it then add to the same model.",
        )
        self.load_model = described(widgets.PushButton(text="Load…"), "Reuse a saved model.")
        self.load_model.max_width = 80
        self.load_model.clicked.connect(self._on_load_model)

    @property
    def model(self) -> Model | None:
        """The model that another image would be labelled with."""
        latest = self._view.latest_result
        return self._model_from_file or (None if latest is None else latest.model)

    def settings(self) -> Settings:
        return self._form.read(self._inputs.chosen_channel)

    def segmenting(self, *, live: bool) -> Work:
        """The job that segments the chosen image.

        A `live` run follows a stroke or a control, and goes on from what is on view.
        """
        work, target, settings = self._inputs.work, self._inputs.target(), self.settings()
        earlier, session = work.session, self._session(target, afresh=not live)
        may_guess = not live or (session is not earlier and work.result is not None)
        strokes, truth = self._inputs.late_strokes(target), self._inputs.late_truth(target)
        self._view.begin(work, target, shows_maps=settings.maps and not live)

        def steps(stop: threading.Event) -> Generator[Update | None, None, tuple[Result, str]]:
            result = yield from session.run(settings, strokes(), stop, may_guess)
            return result, _score(result, truth)

        def end(value: tuple[Result, str]) -> Iterator[None]:
            yield from self._view.showing_result(work, target, *value)
            if not live:
                self._view.show_time(work)

        return Work(steps, partial(self._view.show_update, work, target), end)

    def follow(self) -> None:
        self._dock.run(partial(self.segmenting, live=True))

    def take_over_saved(self) -> None:
        """Go on from the result that the chosen image was opened with, if there is one."""
        work, layers = self._inputs.work, self._dock.viewer.layers
        if work.layer is None or (result := work.layer.metadata.pop(RESULT_KEY, None)) is None:
            return
        for layer in [layer for layer in layers if layer.metadata.get(RESULT_KEY) is result]:
            layers.remove(layer)
        layers.selection.active = work.layer
        self.adopt(result)
        work.folder = work.layer.metadata.pop(FOLDER_KEY)
        work.mark_saved(result, work.changes)

    def adopt(self, result: Result) -> None:
        """Show a result from elsewhere, with its settings, so that it can be corrected."""
        work = self._inputs.work
        self._form.fill(**result.requested.model_dump())
        if {result.requested.lam, result.requested.alpha} != {"auto"}:  # Auto is for both or none
            self._form.fill(lam=result.settings.lam, alpha=result.settings.alpha)
        self.reuse.value, self._inputs.slices.value, work.was_opened = False, True, True
        target = self._inputs.target()
        is_in_memory = isinstance(result.labels, np.ndarray)
        if result.is_masked and is_in_memory and self._inputs.mask.value is None:
            # Without its mask, the first correction would fill what was left out.
            mask = target.to_layer_axes((result.labels > 0).astype(np.uint8)).copy()
            self._inputs.mask.value = self._dock.viewer.add_labels(
                mask, name=f"{work.layer.name} mask", visible=False, **target.placement()
            )
        self._session(target, afresh=True).adopt(result, self.settings())
        self._view.begin(work, target, shows_maps=False)
        self._view.show_result(work, target, result)
        self._dock.runner.call(
            lambda: None, lambda _: self._view.showing_result(work, target, result, "")
        )

    def rescale(self) -> None:
        """Measure the regions in the typed units. They stay as they are."""
        work = self._inputs.work
        session, target, result = work.session, work.target, work.result
        if session is None or target is None:
            return
        read_job = self._inputs.late_job(target, _fixed(self.settings()), session.model)

        def end(rescaled: Result | None) -> None:
            if rescaled is not None:
                self._view.show_result(work, target, rescaled)
                self._view.report(work)

        self._dock.runner.start(Work(lambda _: session.rescaled(read_job, result), end=end))

    def split_objects(self) -> None:
        """Measure the objects again, split as the rows' switches say. The regions do not change."""
        work, split = self._inputs.work, self._form.split
        session, target, result = work.session, work.target, work.result
        if session is None or target is None or result is None or result.settings.split == split:
            return

        def end(measured: Result) -> None:
            self._view.show_result(work, target, measured)
            self._view.report(work)

        self._dock.say("Measuring the objects…")
        self._dock.runner.start(Work(lambda _: session.with_split(result, split), end=end))

    def take_in_edits(self, then: Callable[[], None] = lambda: None) -> None:
        """Measure the regions again if the user has painted on them."""
        work = self._inputs.work
        result, session, target, outputs = work.result, work.session, work.target, work.outputs
        layer = outputs and outputs.regions
        if not (result and session and target and outputs and layer):
            return then()
        if not is_edited(layer) or layer.data.size != result.labels.size:
            return then()
        labels, settings = target.from_layer_axes(layer.data).copy(), self.settings()
        if np.array_equal(labels, result.labels):
            return then()
        work.changes += 1

        def end(edited: Result) -> None:
            outputs.accept_edit(edited.labels, labels)
            self._view.show_result(work, target, edited)
            self._view.report(work)
            then()

        return self._dock.runner.start(
            Work(lambda _: session.edited(result, labels, settings), end=end)
        )

    def catch_up(self, then: Callable[[], None]) -> None:
        """Call `then` once the result holds every edit and stroke, even with Live off."""
        work = self._inputs.work
        session, target = work.session, work.target
        if session is None or target is None:
            return then()

        def compare() -> None:
            strokes = self._inputs.late_strokes(target)
            self._dock.runner.call(lambda: session.has_seen(strokes()), go_on)

        def go_on(has_seen: bool) -> None:
            if has_seen or work is not self._inputs.work:
                return then()
            job = self.segmenting(live=True)

            def end(value: object) -> Iterator[None]:
                yield from job.end(value) or ()
                then()

            return self._dock.runner.start(replace(job, end=end))

        return self.take_in_edits(compare)

    def rescore(self) -> None:
        work = self._inputs.work
        if (result := work.result) is None or work.target is None:
            return
        truth = self._inputs.late_truth(work.target)

        def end(sentence: str) -> None:
            work.score = sentence
            self._view.report(work)

        self._dock.runner.call(partial(_score, result, truth), end)

    def measure(self) -> None:
        """Fill the tabs for the Labels layer that is chosen in them."""
        work, layer = self._inputs.work, self._view.tabs.measured.value
        if work.result and work.target and work.outputs and layer is work.outputs.regions:
            self._view.show_result(work, work.target, work.result)
            self.take_in_edits()
            return

        def measuring() -> Work:
            target = self._inputs.target()
            read_job = self._inputs.late_job(target, self.settings())
            labels = target.labels_of(layer, "layer")

            def steps(_: threading.Event) -> Generator[float, None, tuple[Tables, str]]:
                job = read_job()
                return (yield from measure_regions(job, labels())), job.source.frame_axes + "YX"

            return Work(steps, end=lambda found: self._view.show_other(work, target, layer, *found))

        self._dock.say("Measuring…")
        self._dock.run(measuring)

    def take_frames(self) -> None:
        """Make a layer of the frames that were typed."""
        inputs = self._inputs
        if not (wanted := inputs.scales.frames.value.strip()):
            return
        whole, (pixel, step) = inputs.late_source(inputs.target()), inputs.scales.texts
        name, inputs.scales.frames.value = f"{inputs.image.value.name} {wanted}", ""

        def read() -> list[LayerData]:
            source = whole()
            part = check_job(source, frames=wanted, **typed_scales(pixel, step, source)).source
            return source_layers(replace(part, notes=source.notes), name)

        def end(layers: list[LayerData]) -> None:
            add_layers(self._dock.viewer, layers)

        self._dock.runner.call(read, end)

    @property
    def _model_from_file(self) -> Model | None:
        """The model that was loaded from a file, until a new result takes its place."""
        if self._loaded is None or self._loaded[1] is not self._view.latest_result:
            return None
        return self._loaded[0]

    def _session(self, target: Target, *, afresh: bool) -> Session:
        fixed, reuses = _fixed(self.settings()), self.reuse.value
        return self._inputs.work.session_for(
            SessionKey(self._inputs.state, target.frame, target.level, target.order, fixed, reuses),
            partial(self._inputs.late_job, target, fixed),
            self.model if reuses else None,
            afresh=afresh,
            keeps_corrections=not (reuses and self._model_from_file),
        )

    def _on_load_model(self) -> None:
        dock = self._dock
        start = str(self._inputs.nearby_folder())
        if path := QFileDialog.getOpenFileName(dock, "Reuse a model", start, MODEL_FILES)[0]:
            try:
                self._loaded = Model.load(path), self._view.latest_result
            except InputError as error:
                dock.say(str(error), error=True)
                return
            self.reuse.value = True
            dock.refresh()
            dock.say(f"Click Segment to label this image with {Path(path).name}.")


def _fixed(settings: Settings) -> Settings:
    """The settings without those that change within a session."""
    return settings.replace(**{name: Settings.model_fields[name].default for name in LIVE})


def _score(result: Result, truth: LateLabels | None) -> str:
    if truth is None:
        return ""
    try:
        wanted = truth()
    except InputError as error:
        return f"No score: {error}"
    found = result.labels[...]
    found, wanted = found[found > 0], wanted[found > 0]
    text = f"Score against the ground truth: {score(found, wanted):.1%}."
    return f"{text} {zero_note(wanted, len(result.model.labels)) or ''}".rstrip()
