"""Save, Export and Open, and the results of a batch that are opened to be corrected."""

import re
from collections.abc import Callable, Generator
from functools import partial
from itertools import count
from pathlib import Path

from magicgui import widgets
from psygnal import Signal
from qtpy.QtGui import QCursor
from qtpy.QtWidgets import QFileDialog, QMenu

from fractalseg.errors import InputError
from fractalseg.gui.controls import described, row, set_obstacle
from fractalseg.gui.dock import Dock
from fractalseg.gui.layers.files import add_layers, saved_layers
from fractalseg.gui.layers.samples import LayerData
from fractalseg.gui.segment.image_form import ImageForm
from fractalseg.gui.segment.image_work import ImageWork
from fractalseg.gui.segment.runs import MODEL_FILES, Runs
from fractalseg.gui.worker import Work
from fractalseg.images.source import Source
from fractalseg.io.destination import staged
from fractalseg.io.outlines import OUTLINE_FILES
from fractalseg.io.results import SIZES
from fractalseg.io.text import write_csv
from fractalseg.measures.sizes import size_distribution
from fractalseg.measures.tables import Tables
from fractalseg.pipeline.pieces import Pieces
from fractalseg.pipeline.result import Result, export_outlines
from fractalseg.report.outline_movie import write_movie

NO_RESULT = "Segment an image first."
BUSY = "Wait for the run to end."


class Saving:
    """The buttons that save and open. `saved` gives the folder whenever a result is written."""

    saved = Signal(Path)

    def __init__(self, dock: Dock, inputs: ImageForm, runs: Runs) -> None:
        self._dock, self._inputs, self._runs = dock, inputs, runs
        self._reviewed: ImageWork | None = None
        self._review_layers: list[object] = []
        self._tried: tuple[int, Result | None] | None = None  # what Save was last started on
        self.save = described(
            widgets.PushButton(text="Save"),
            "Save the result with its strokes and names, where it was saved or opened last. "
            "A dot shows that there is unsaved work.",
        )
        self.export = described(
            widgets.PushButton(text="Export…"), "Save what is on view in a new folder."
        )
        self.open = described(
            widgets.PushButton(text="Open…"), "Open a saved result, with its names and strokes."
        )
        self.save_model = described(
            widgets.PushButton(text="Save model…"),
            "Save what the regions look like, to label other images alike.",
        )
        self.save.min_width, self.save_model.min_width = 52, 100
        self.export_more = described(
            widgets.PushButton(text="▾"), "Export the objects' outlines, for QuPath or ImageJ."
        )
        self.export_more.native.setFixedWidth(22)
        self.export_menu = menu = QMenu(self.export_more.native)
        self.export_more.clicked.connect(lambda: menu.popup(QCursor.pos()))
        for program, name in (("QuPath", "qupath"), ("ImageJ", "imagej")):
            menu.addAction(
                f"Outlines for {program}…", partial(self._on_outlines, OUTLINE_FILES[name])
            )
        self._exporting = row(self.export, self.export_more)
        self._exporting.native.layout().setSpacing(1)
        self.buttons = row(self.save, self._exporting, self.open, self.save_model)
        self.save.clicked.connect(self._on_save)
        self.export.clicked.connect(self._on_export)
        self.open.clicked.connect(self._on_open)
        self.save_model.clicked.connect(self._on_save_model)
        self._save_reviewed_soon = dock.deferred(self._save_reviewed)

    def refresh(self) -> None:
        work, busy = self._inputs.work, BUSY if self._dock.runner.busy else None
        self.save.text = "Save •" if work.is_unsaved else "Save"
        set_obstacle(self.save, NO_RESULT if work.result is None else None)
        set_obstacle(self.export, busy or (NO_RESULT if work.shown is None else None))
        set_obstacle(self.export_more, busy or (NO_RESULT if work.result is None else None))
        set_obstacle(self.save_model, NO_RESULT if work.result is None else None)
        if work is self._reviewed:
            self._save_reviewed_soon()

    def open_saved(self, folder: Path, image: Callable[[], Source] | None = None) -> None:
        """Open a saved result. If its own image is gone, try `image`, or else the chosen image."""
        if image is None and self._inputs.image.value is not None:
            image = self._inputs.late_source(self._inputs.target())
        self._dock.runner.when_idle(partial(self._open, folder, image, is_reviewed=False))

    def review(self, folder: Path, image: Callable[[], Source] | None = None) -> None:
        """Open a batch's result in place of the last one. Each correction is saved in `folder`."""
        self.end_review(partial(self._open, folder, image, is_reviewed=True))

    def end_review(self, then: Callable[[], None]) -> None:
        """Save the result under review, remove its layers, and call `then`.

        If it cannot be saved, it stays on view with the reason, and `then` is not called.
        """

        def close() -> None:
            if (work := self._reviewed) is not None and work.layer is not None:
                self._inputs.remove_layers_of(work, self._review_layers)
            self._reviewed, self._review_layers = None, []
            then()

        def save_and_close() -> None:
            work = self._reviewed
            if work is not None and work.layer is not None and work.is_unsaved:
                self._save(work, None, close)
            else:
                close()

        self._dock.runner.when_idle(save_and_close)

    def save_movie(self) -> None:
        dock, work = self._dock, self._inputs.work
        result, document = work.result, work.history.document if work.history else None
        start = str(self._inputs.nearby_folder() / "outlines.mp4")
        path, _ = QFileDialog.getSaveFileName(
            dock, "Save a movie", start, "Movies (*.mp4 *.avi *.mov)"
        )
        if path and result is not None and document is not None:

            def steps(_: object) -> Generator[float, None, Path]:
                source = Pieces.of(document).source
                return write_movie(
                    source, result.labels, result.regions, Path(path), overwrite=True
                )

            dock.say("Saving…")
            dock.runner.start(
                Work(steps, dock.show_progress, lambda file: dock.say(f"Saved {file}"))
            )

    def _open(self, folder: Path, image: Callable[[], Source] | None, is_reviewed: bool) -> None:
        def end(layers: list[LayerData]) -> None:
            added = add_layers(self._dock.viewer, layers)
            if layers[0][2] == "image":
                self._runs.take_over_saved()
            else:
                self._dock.say(
                    "Its image was not found. To correct it, open that image and then the result."
                )
            if is_reviewed and layers[0][2] == "image":
                self._reviewed, self._review_layers = self._inputs.work, added

        self._dock.say("Opening…")
        self._dock.runner.call(partial(saved_layers, folder, image), end)

    def _save(
        self, work: ImageWork, parent: Path | None, then: Callable[[], None] = lambda: None
    ) -> None:
        """Save in a new folder of `parent`, or with None in the work's own folder."""
        if work.layer is None:
            return
        self._inputs.image.value, name = work.layer, work.layer.name

        def write() -> None:
            result, changes, own = work.result, work.changes, work.folder
            self._tried = changes, result
            if result is None:
                return
            if parent is None and own is None:
                self._dock.say("This slice has no folder yet. Click Save.", error=True)
                return

            def end(folder: Path) -> None:
                work.folder = own or folder
                if parent is None or own is None:  # otherwise it is only a copy
                    work.mark_saved(result, changes)
                self._dock.say(f"Saved in {folder}")
                self.saved.emit(folder)
                then()

            folder = own if parent is None else _new_folder(parent, name)
            assert folder is not None
            self._dock.runner.call(partial(result.save, folder, overwrite=parent is None), end)

        self._dock.say("Saving…")
        self._runs.catch_up(write)

    def _save_reviewed(self) -> None:
        """Save the result under review if it has changed.

        A save that failed or was cancelled is not tried again until the work changes once more.
        """
        work = self._inputs.work
        is_due = work is self._reviewed and work.is_unsaved and work.folder is not None
        if is_due and not self._dock.runner.busy and self._tried != (work.changes, work.result):
            self._tried = work.changes, work.result
            self._save(work, None)

    def _ask_for_folder(self, title: str) -> Path | None:
        start = str(self._inputs.nearby_folder())
        folder = QFileDialog.getExistingDirectory(self._dock, title, start)
        return Path(folder) if folder else None

    def _on_save(self) -> None:
        work, parent = self._inputs.work, None
        if work.folder is None and not (parent := self._ask_for_folder("Save in a new folder of")):
            return
        if self._dock.runner.busy:
            self.save.text = "Waiting…"
        self._dock.runner.when_idle(partial(self._save, work, parent))

    def _on_export(self) -> None:
        work = self._inputs.work
        if (parent := self._ask_for_folder("Export into a new folder of")) is None:
            return
        if work.measured is None:
            self._save(work, parent)
        else:
            write = partial(_write_tables, work.measured, _new_folder(parent, work.layer.name))
            self._dock.runner.call(write, lambda folder: self._dock.say(f"Saved in {folder}"))

    def _on_outlines(self, name: str) -> None:
        dock, work, suffix = self._dock, self._inputs.work, Path(name).suffix
        start = str(self._inputs.nearby_folder() / name)
        text, _ = QFileDialog.getSaveFileName(
            dock, "Export outlines", start, f"Outlines (*{suffix})"
        )
        if not text:
            return
        # Only of a name with its suffix has the dialog asked whether to overwrite it.
        is_named = Path(text).suffix.lower() == suffix
        path = Path(text if is_named else text + suffix)

        def write() -> None:
            if work.result is not None:
                export = partial(export_outlines, work.result, path, overwrite=is_named)
                dock.runner.call(export, lambda file: dock.say(f"Saved {file}"))

        dock.say("Saving…")
        self._runs.catch_up(write)

    def _on_open(self) -> None:
        if folder := self._ask_for_folder("Open the folder of a result"):
            self.open_saved(folder)

    def _on_save_model(self) -> None:
        dock, result = self._dock, self._inputs.work.result
        start = str(self._inputs.nearby_folder() / "regions.model")
        path, _ = QFileDialog.getSaveFileName(dock, "Save the model", start, MODEL_FILES)
        if path and result is not None:
            try:  # the dialog has asked about overwriting
                dock.say(f"Saved {result.model.save(path, overwrite=True)}")
            except InputError as error:
                dock.say(str(error), error=True)


def _new_folder(parent: Path, name: str) -> Path:
    stem = re.sub(r'[<>:"/\\|?*\x00-\x1f]', "_", name).strip(". ")[:100] or "image"
    folders = (parent / (f"{stem}_{number}" if number > 1 else stem) for number in count(1))
    return next(folder for folder in folders if not folder.exists())


def _write_tables(tables: Tables, folder: Path) -> Path:
    with staged(folder, overwrite=False) as staging:
        for title, table in tables._asdict().items():
            write_csv(table, staging / f"{title}.csv")
        write_csv(size_distribution(tables.objects), staging / f"{SIZES}.csv")
    return folder
