"""Keep a draft of all unsaved work, and offer back the drafts that were left."""

import os
import time
import uuid
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from magicgui import widgets
from napari import current_viewer
from qtpy.QtCore import QCoreApplication, QStandardPaths, Qt, QTimer
from qtpy.QtWidgets import QHBoxLayout, QLabel, QMessageBox, QWidget

from fractalseg.errors import InputError
from fractalseg.gui.controls import described
from fractalseg.gui.dock import PLUGIN, Dock
from fractalseg.gui.layers.files import add_layers, source_layers
from fractalseg.gui.layers.outputs import new_mask_layer, new_strokes_layer
from fractalseg.gui.segment.image_form import ImageForm
from fractalseg.gui.segment.image_work import Choices, ImageWork
from fractalseg.gui.segment.runs import Runs
from fractalseg.gui.segment.settings_form import DOCK_DEFAULTS
from fractalseg.gui.worker import explain
from fractalseg.pipeline.document import Document
from fractalseg.pipeline.drafts import GRACE_SECONDS, Description, Draft, DraftFolder, with_drawings
from fractalseg.pipeline.inputs import Inputs
from fractalseg.preprocess.background import MEDIAN

_EVERY_MILLISECONDS = 2000


def drafts_root() -> Path:
    shared = QStandardPaths.writableLocation(QStandardPaths.StandardLocation.GenericDataLocation)
    return Path(os.environ.get("FRACTALSEG_DRAFTS") or Path(shared, PLUGIN, "drafts"))


@dataclass
class _Kept:
    """Where an image's draft goes, and what it is made from.

    `read_inputs` still works once the layers have left the viewer.
    """

    folder: DraftFolder
    read_inputs: Callable[[], tuple[Any, Any, Any]]  # the image, the strokes and the mask
    choices: Choices
    written: object = None  # the state of the work that is on disk


class Recovery(QWidget):
    """A line that shows only while there is a draft to restore."""

    def __init__(self, dock: Dock, inputs: ImageForm, runs: Runs) -> None:
        super().__init__()
        self._dock, self._inputs, self._runs = dock, inputs, runs
        self._root, self._writer = drafts_root(), ThreadPoolExecutor(1, "fractalseg-drafts")
        self._kept: dict[ImageWork, _Kept] = {}
        self._pending: list[Future[None]] = []
        self._offered: list[DraftFolder] = []
        self._closed: list[DraftFolder] = []  # of images that have just left the viewer
        self._deleted: set[Path] = set()  # only the window that deleted an image offers it back
        self._mark_soon = dock.deferred(self._mark_deleted, milliseconds=100)
        self.text = QLabel()
        self.text.setTextFormat(Qt.TextFormat.PlainText)
        self.text.setWordWrap(True)
        self.text.setMinimumWidth(1)
        self.restore = described(widgets.PushButton(text="Restore"), "Go on with this work.")
        self.discard = described(widgets.PushButton(text="Discard"), "Delete this work for good.")
        line = QHBoxLayout(self)
        line.setContentsMargins(0, 0, 0, 0)
        line.addWidget(self.text, stretch=1)
        line.addWidget(self.restore.native)
        line.addWidget(self.discard.native)
        self.restore.clicked.connect(lambda: dock.runner.when_idle(self._on_restore))
        self.discard.clicked.connect(self._on_discard)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._on_tick)
        self._timer.start(_EVERY_MILLISECONDS)
        if application := QCoreApplication.instance():
            application.aboutToQuit.connect(self.flush)

    def note_change(self, folder: DraftFolder | None = None) -> None:
        """Note the layers that the chosen image's draft is to be made from."""
        work, inputs = self._inputs.work, self._inputs
        if work.layer is None or not work.has_unsaved_changes:
            return
        if (kept := self._kept.get(work)) is not None and folder is not None:
            self._pending.append(self._writer.submit(kept.folder.release))
        folder = folder or (kept.folder if kept else DraftFolder(self._root / uuid.uuid4().hex))
        choices = work.choices or Choices()
        self._kept[work] = _Kept(folder, inputs.late_drawings(), choices)

    def leave(self, work: ImageWork) -> None:
        """Write the last draft of an image that is closed, and offer it back."""
        self._write_changes()
        if (kept := self._kept.pop(work, None)) is not None:
            self._pending.append(self._writer.submit(kept.folder.release))
            self._closed.append(kept.folder)
            self._mark_soon()

    def flush(self) -> None:
        """Return once all drafts are on disk."""
        self._write_changes()
        wait(self._pending)

    def shut_down(self) -> None:
        self._timer.stop()
        for work in list(self._kept):
            self.leave(work)
        self._closed.clear()
        wait(self._pending)

    def offer(self) -> None:
        left = DraftFolder.left_in(self._root)
        self._offered = [one for one in left if one.path in self._deleted or not one.is_of_deleted]
        self.setVisible(bool(self._offered))
        if self._offered:
            newest, others = self._offered[0], len(self._offered) - 1
            try:
                when = time.strftime("%d %b %H:%M", time.localtime(newest.written_at))
                if newest.is_of_deleted:
                    when = f"deleted, is kept for {GRACE_SECONDS // 60} minutes"
                words = f"Unsaved work on “{newest.describe().name}”, {when}"
            except (InputError, OSError):
                words = "Unsaved work that is damaged"
            self.text.setText(words + (f" ({others} more)" if others else ""))

    def _mark_deleted(self) -> None:
        """A viewer that closes removes its layers too, so this waits to see that it stays open."""
        closed, self._closed = self._closed, []
        if current_viewer() is self._dock.viewer:
            self._deleted.update(folder.path for folder in closed)
            self._pending += [self._writer.submit(folder.mark_as_deleted) for folder in closed]

    def _on_tick(self) -> None:
        ended = [task for task in self._pending if task.done()]
        self._pending = [task for task in self._pending if task not in ended]
        for task in ended:
            if isinstance(error := task.exception(), Exception):
                self._dock.say(f"Unsaved work cannot be kept. {explain(error)}", error=True)
        if ended or any(folder.is_of_deleted for folder in self._offered):
            self.offer()
        if not self._pending:
            self._write_changes()

    def _write_changes(self) -> None:
        for work, kept in list(self._kept.items()):
            if not work.has_unsaved_changes:
                self._pending.append(self._writer.submit(self._kept.pop(work).folder.delete))
            elif kept.written != (state := (work.changes, work.result)):
                kept.written = state
                about = Description(
                    name=work.layer.name,
                    layer=str(work.layer.unique_id),
                    names=work.names,
                    typed=work.typed,
                    choices=kept.choices._asdict(),
                    folder=work.whole_folder,
                    has_result=(document := work.whole_document) is not None,
                )
                self._pending.append(self._writer.submit(_write, kept, about, document))

    def _on_restore(self) -> None:
        if self._offered:
            folder = self._offered[0]
            self._dock.runner.call(folder.read, lambda draft: self._show(folder, draft))

    def _show(self, folder: DraftFolder, draft: Draft) -> None:
        viewer, inputs, (about, document) = self._dock.viewer, self._inputs, draft
        image = None if document.inputs.pixels is None else document.inputs.open()
        own = [layer for layer in viewer.layers if str(layer.unique_id) == about.layer]
        # An image that was not found may have been opened by the user, from another place.
        is_free = inputs.image.value is not None and not inputs.work.has_unsaved_changes
        is_chosen = is_free and inputs.whole_target().shape == document.inputs.shape
        if not (own or image is not None or is_chosen):
            raise InputError(f"The image “{about.name}” was not found. Open it, and then restore.")
        folder.claim()
        if own:
            inputs.image.value = own[0]
            inputs.choose(Choices(**about.choices))
        elif image is not None:
            add_layers(viewer, source_layers(image, about.name, in_pixels=True))
            if not about.has_result and about.choices["background"] == MEDIAN:
                inputs.background.value = MEDIAN  # otherwise the document has the background
        work, whole, mask = inputs.work, inputs.whole_target(), document.inputs.mask
        if mask is not None and document.inputs.fits_in_memory and inputs.mask.value is None:
            inputs.mask.value = new_mask_layer(viewer, whole, mask.data)
        if document.strokes is not None and not inputs.has_strokes:
            strokes = document.strokes.spread(whole.shape).read()
            inputs.strokes.value = new_strokes_layer(viewer, whole, strokes)
        work.names, work.typed, inputs.scales.texts = about.names, about.typed, about.typed
        if about.has_result:
            self._runs.adopt(document, None)
        if about.folder is not None:
            work.folder = about.folder
        work.changes += 1
        self.note_change(folder)
        self.offer()
        self._dock.refresh()

    def _on_discard(self) -> None:
        folder, question = self._offered[0], "Delete this unsaved work for good?"
        if QMessageBox.question(self, "Discard", question) == QMessageBox.StandardButton.Yes:
            try:
                folder.delete()
            except InputError as error:
                self._dock.say(str(error), error=True)
            self.offer()


def _write(kept: _Kept, about: Description, document: Document | None) -> None:
    image, strokes, mask = kept.read_inputs()
    if document is None and strokes is None:
        return
    if document is None or not (document.inputs.files or document.inputs.is_unchanged()):
        settings = DOCK_DEFAULTS if document is None else document.settings
        document = Document(Inputs.of(image).identify(), settings)
    kept.folder.write(Draft(about, with_drawings(document, strokes, mask)))
