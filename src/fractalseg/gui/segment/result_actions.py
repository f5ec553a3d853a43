"""Measure, export, and carry a model from one image to the next."""

from collections.abc import Callable, Generator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from magicgui import widgets
from napari.layers import Labels
from qtpy.QtWidgets import QFileDialog

from fractalseg.errors import InputError
from fractalseg.gui.controls import LayerChoice, described, row, set_obstacle
from fractalseg.gui.layers.files import add_layers, saved_layers
from fractalseg.gui.layers.inputs import Target
from fractalseg.gui.layers.outputs import Outputs, is_edited
from fractalseg.gui.layers.samples import LayerData
from fractalseg.gui.segment.jobs import export, tables_of, with_labels
from fractalseg.gui.segment.study import Study
from fractalseg.gui.worker import Work
from fractalseg.images.source import Source
from fractalseg.measures.tables import Tables
from fractalseg.pipeline.model import Model
from fractalseg.pipeline.result import Result
from fractalseg.report.outline_movie import write_movie

if TYPE_CHECKING:
    from fractalseg.gui.segment.dock import SegmentDock

NO_RESULT = "Segment an image first."
_MODEL_FILES = "Models (*.model);;All files (*)"


class ResultActions:
    def __init__(self, dock: "SegmentDock") -> None:
        self._dock = dock
        self.loaded: Model | None = None  # from a file, until a result takes its place
        self.export = described(
            widgets.PushButton(text="Export…"), "Save what is on view in a new folder."
        )
        self.save_model = described(
            widgets.PushButton(text="Save model…"),
            "Save what the regions look like, to label other images alike.",
        )
        self.open = described(
            widgets.PushButton(text="Open…"), "Open a saved result, with its names and strokes."
        )
        self.movie = described(
            widgets.PushButton(text="Movie…"), "Save the frames with their outlines as a movie."
        )
        self.reuse = described(
            widgets.CheckBox(text="Reuse the last model"),
            "Label the next image as the last one was. Strokes on it then add to the same model.",
        )
        self.load_model = described(widgets.PushButton(text="Load…"), "Reuse a saved model.")
        self.measured = LayerChoice(
            dock.viewer, lambda layer: isinstance(layer, Labels), "", "The Labels layer to measure."
        )
        self.measure = described(
            widgets.PushButton(text="Measure"), "Fill the tables and plots for this Labels layer."
        )
        self.measure.max_width = self.load_model.max_width = self.movie.max_width = 80
        self.saving = row(self.export, self.save_model, self.open)
        self.reusing = row(self.reuse, self.load_model, label="Model")
        self.measuring = row(self.measured, self.measure)
        self.export.clicked.connect(self._on_export)
        self.save_model.clicked.connect(self._on_save_model)
        self.load_model.clicked.connect(self._on_load_model)
        self.open.clicked.connect(self._on_open)
        self.movie.clicked.connect(self._on_movie)
        self.measure.clicked.connect(self._on_measure)

    def refresh(self, study: Study, has_model: bool) -> None:
        busy = "Wait for the run to end." if self._dock.runner.busy else None
        set_obstacle(self.export, busy or (NO_RESULT if study.shown is None else None))
        set_obstacle(self.save_model, NO_RESULT if study.result is None else None)
        set_obstacle(self.movie, busy or (NO_RESULT if study.result is None else None))
        set_obstacle(self.reuse, None if has_model else NO_RESULT)
        unmeasurable = "There is no Labels layer." if self.measured.value is None else None
        set_obstacle(self.measured, unmeasurable)
        set_obstacle(self.measure, busy or self._dock.obstacle() or unmeasurable)

    def take_in_edits(self, then: Callable[[], None] = lambda: None) -> None:
        """Measure the regions again if the user has painted on them."""
        dock, study = self._dock, self._dock.study
        result, session, target, outputs = study.result, study.session, study.target, study.outputs
        layer = outputs and outputs.regions
        if not (result and session and target and outputs and layer):
            return then()
        if not is_edited(layer) or layer.data.size != result.labels.size:
            return then()
        labels = target.from_layer_axes(layer.data).copy()

        def end(edited: Result) -> None:
            session.adopt(edited, dock.settings())
            outputs.accept_edit(edited.labels)
            dock.view.show_result(study, edited)
            dock.view.report(edited)
            then()

        return dock.runner.start(
            Work(lambda _: with_labels(result, session.job or session.read_job(), labels), end=end)
        )

    def _on_measure(self) -> None:
        dock, study, layer = self._dock, self._dock.study, self.measured.value
        if study.result is not None and study.outputs and layer is study.outputs.regions:
            dock.view.show_result(study, study.result)
            self.take_in_edits()
            return

        def end(target: Target, measured: tuple[Tables, str]) -> None:
            study.measured, study.axes = measured
            study.outputs = study.outputs or Outputs(dock.viewer, target)
            dock.tabs.show_tables(*measured, layer)
            dock.say(f"Measured “{layer.name}”. The tabs show its tables, and Export saves those.")

        def work() -> Work:
            target = dock.inputs.target()
            job, labels = (
                dock.inputs.late_job(target, dock.settings()),
                target.labels_of(layer, "layer"),
            )
            return Work(lambda _: tables_of(job(), labels()), end=partial(end, target))

        dock.say("Measuring…")
        dock.run(work)

    def _on_export(self) -> None:
        dock, study, name = self._dock, self._dock.study, self._dock.inputs.image.value.name
        if not (parent := QFileDialog.getExistingDirectory(dock, "Export into a new folder in")):
            return

        def save() -> None:
            assert study.shown is not None
            steps = partial(export, study.shown, Path(parent), name)
            dock.say("Saving…")
            dock.runner.start(
                Work(lambda _: steps(), end=lambda path: dock.say(f"Saved in {path}"))
            )

        if study.measured is None:
            self.take_in_edits(save)
        else:
            save()

    def _on_movie(self) -> None:
        dock, result, session = self._dock, self._dock.study.result, self._dock.study.session
        path, _ = QFileDialog.getSaveFileName(
            dock, "Save a movie", "outlines.mp4", "Movies (*.mp4 *.avi *.mov)"
        )
        if path and result is not None and session is not None:

            def steps(_: object) -> Generator[float, None, Path]:
                source = (session.job or session.read_job()).source
                return write_movie(
                    source, result.labels, result.regions, Path(path), overwrite=True
                )

            dock.say("Saving…")
            dock.runner.start(
                Work(steps, dock.show_progress, lambda file: dock.say(f"Saved {file}"))
            )

    def _on_open(self) -> None:
        if folder := QFileDialog.getExistingDirectory(self._dock, "Open the folder of a result"):
            self.open_saved(Path(folder))

    def open_saved(self, folder: Path, image: Callable[[], Source] | None = None) -> None:
        """If the result's own image is gone, it is shown on `image`, or else on the chosen one."""
        dock = self._dock
        if image is None and dock.obstacle() is None:
            image = dock.inputs.late_source(dock.inputs.target())

        def steps(_: object) -> Generator[None, None, list[LayerData]]:
            yield
            return saved_layers(folder, image)

        def end(layers: list[LayerData]) -> None:
            add_layers(dock.viewer, layers)
            if layers[0][2] != "image":
                dock.say(
                    "Its image was not found. To correct it, open that image and then the result."
                )

        dock.say("Opening…")
        dock.runner.start(Work(steps, end=end))

    def _on_save_model(self) -> None:
        dock, result = self._dock, self._dock.study.result
        path, _ = QFileDialog.getSaveFileName(dock, "Save the model", "regions.model", _MODEL_FILES)
        if path and result is not None:
            try:  # the dialog has asked about overwriting
                dock.say(f"Saved {result.model.save(path, overwrite=True)}")
            except InputError as error:
                dock.say(str(error), error=True)

    def _on_load_model(self) -> None:
        dock = self._dock
        if path := QFileDialog.getOpenFileName(dock, "Reuse a model", "", _MODEL_FILES)[0]:
            try:
                self.loaded = Model.load(path)
            except InputError as error:
                dock.say(str(error), error=True)
                return
            self.reuse.value = True
            dock.refresh()
            dock.say(f"Click Segment to label this image with {Path(path).name}.")
