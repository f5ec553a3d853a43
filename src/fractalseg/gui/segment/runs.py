"""What the Segment dock starts on its worker: segmenting, measuring again, and scoring."""

import threading
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from magicgui import widgets
from qtpy.QtWidgets import QFileDialog

from fractalseg.errors import InputError
from fractalseg.gui.controls import described
from fractalseg.gui.dock import Dock
from fractalseg.gui.layers.files import FOLDER_KEY, RESULT_KEY, add_layers, source_layers
from fractalseg.gui.layers.inputs import LateLabels, Target
from fractalseg.gui.layers.outputs import new_mask_layer
from fractalseg.gui.layers.samples import LayerData
from fractalseg.gui.segment.image_form import ImageForm
from fractalseg.gui.segment.image_work import ImageWork, Scope
from fractalseg.gui.segment.result_view import ResultView
from fractalseg.gui.segment.scale_form import typed_scales
from fractalseg.gui.segment.settings_form import SettingsForm
from fractalseg.gui.worker import Work
from fractalseg.io.reading import open_image
from fractalseg.measures.scoring import score, zero_note
from fractalseg.measures.tables import Tables
from fractalseg.pipeline.document import Document, Edit
from fractalseg.pipeline.history import History, Request, Update
from fractalseg.pipeline.measuring import measure_labels
from fractalseg.pipeline.model import Model
from fractalseg.pipeline.result import Result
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
        self._take_paint(work)
        history = self._history(target, live=live)
        request = Request(
            settings,
            self._inputs.late_document(target),
            self._inputs.state,
            self._inputs.late_strokes(target),
            is_afresh=not live,
            may_guess=not live or (history.result is None and work.result is not None),
        )
        self._view.begin(work, target, shows_maps=settings.maps and not live)
        job = self._computing(work, target, partial(history.run, request))

        def end(value: object) -> Iterator[None]:
            yield from job.end(value) or ()
            if not live:
                self._view.show_time(work)

        return replace(job, end=end)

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
        self.adopt(result.edited_document(), result)
        work.folder = work.layer.metadata.pop(FOLDER_KEY)
        work.mark_saved(result, work.changes)

    def adopt(self, document: Document, result: Result | None) -> None:
        """Go on from a document that was made elsewhere. Without its `result`, that is computed."""
        work, requested, mask = self._inputs.work, document.settings, document.inputs.mask
        self._form.fill(**requested.model_dump())
        if {requested.lam, requested.alpha} != {"auto"}:  # Auto is for both or none
            used = requested if result is None else result.settings
            self._form.fill(**{k: v for k, v in used if k in ("lam", "alpha") and v != "auto"})
        self.reuse.value, self._inputs.slices.value, work.was_opened = False, True, True
        target = self._inputs.target()
        if mask is not None and document.inputs.fits_in_memory and self._inputs.mask.value is None:
            self._inputs.mask.value = new_mask_layer(self._dock.viewer, target, mask.data)
        work.take_over(document)
        scope = Scope(None, target.level, target.order, reuses_model=False)
        work.history_for(scope, None, restarts=True).adopt(document, result, self.settings())
        if result is None:
            self.follow()
            return
        self._view.begin(work, target, shows_maps=False)
        self._view.show_result(work, target, result)
        self._dock.runner.call(
            lambda: None, lambda _: self._view.showing_result(work, target, result, "")
        )

    def amend(self) -> None:
        """Bring the paint, the scales and the splitting into the result, even with Live off.

        Strokes and other settings that wait for a click on Segment go on waiting.
        """
        inputs, work = self._inputs, self._inputs.work
        history, target = work.history, work.target
        if history is None or history.controls is None or target is None or work.result is None:
            return
        settings = history.controls.replace(split=self._form.split)
        request = Request(settings, inputs.late_document(target), inputs.state, None)
        self._dock.say("Measuring…")
        job = self._computing(work, target, partial(history.run, request, waits_for_maps=False))
        self._dock.runner.start(job)

    def follow_paint(self) -> None:
        """Take in what the user has painted on the regions, after any run that is under way."""
        work = self._inputs.work
        if self._take_paint(work):
            self._dock.runner.when_idle(lambda: self.amend() if work is self._inputs.work else None)

    def undo(self) -> None:
        """Take back the newest stroke or paint."""
        work, history = self._inputs.work, self._inputs.work.history
        self._take_paint(work)
        if history is None or not history.ends_with_paint:
            if (strokes := self._inputs.strokes.value) is not None:
                strokes.undo()
            return
        history.paints = history.paints[:-1]
        work.changes += 1
        self.amend()

    def catch_up(self, then: Callable[[], None]) -> None:
        """Call `then` once the result holds all paint and strokes, even with Live off."""
        work = self._inputs.work
        history, target = work.history, work.target
        if history is None or target is None:
            return then()
        self._take_paint(work)
        strokes = self._inputs.late_strokes(target)

        def go_on(is_up_to_date: bool) -> None:
            if is_up_to_date or work is not self._inputs.work:
                return then()
            job = self.segmenting(live=True)

            def end(value: object) -> Iterator[None]:
                yield from job.end(value) or ()
                then()

            return self._dock.runner.start(replace(job, end=end))

        return self._dock.runner.call(lambda: history.is_up_to_date(strokes()), go_on)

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
            self.follow_paint()
            return

        def measuring() -> Work:
            target = self._inputs.target()
            read, settings = self._inputs.late_document(target), self.settings()
            labels = target.labels_of(layer, "layer")

            def steps(_: threading.Event) -> Generator[float, None, tuple[Tables, str]]:
                document = read(settings, None)
                return (yield from measure_labels(document, labels())), document.inputs.axes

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
            part = open_image(source, frames=wanted, **typed_scales(pixel, step, source))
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

    def _history(self, target: Target, *, live: bool) -> History:
        work, model = self._inputs.work, self.model if self.reuse.value else None
        # A click takes up the last model, unless it would cost corrections that the user has made.
        is_corrected = work.result is not None and bool(work.result.document.edits)
        restarts = (
            model is not None and not live and (not is_corrected or model is self._model_from_file)
        )
        scope = Scope(target.frame, target.level, target.order, self.reuse.value)
        return work.history_for(scope, model, restarts=restarts)

    def _computing(
        self,
        work: ImageWork,
        target: Target,
        run: Callable[[threading.Event], Generator[Update | None, None, Result]],
    ) -> Work:
        """The job that shows a run of the history as it goes, and then its result with a score."""
        truth = self._inputs.late_truth(target)

        def steps(stop: threading.Event) -> Generator[Update | None, None, tuple[Result, str]]:
            result = yield from run(stop)
            return result, _score(result, truth)

        def end(value: tuple[Result, str]) -> Iterator[None]:
            return self._view.showing_result(work, target, *value)

        return Work(steps, partial(self._view.show_update, work, target), end)

    @staticmethod
    def _take_paint(work: ImageWork) -> bool:
        """Give the history any new paint on the regions, and return whether there was some."""
        if work.history is None or work.outputs is None or work.result is None:
            return False
        if (paint := work.outputs.take_paint()) is None:
            return False
        work.history.paints += (Edit("paint", paint),)
        work.changes += 1
        return True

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
