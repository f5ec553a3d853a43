"""The Batch segment dock: run a folder, review and correct its results, and study them.

A result is corrected in the Segment dock, which saves it in its place after each change.
"""

import threading
import zlib
from collections.abc import Callable, Generator
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile
from magicgui import widgets
from magicgui.types import FileDialogMode
from napari.layers import Image, Shapes
from qtpy.QtWidgets import QFileDialog, QTabWidget, QVBoxLayout, QWidget

from fractalseg.batch.folders import Outcome, Report, run_folder, tally
from fractalseg.batch.naming import MASK_PREFIX, plan
from fractalseg.batch.review import Review, read_reviews
from fractalseg.batch.template import FILE_NAME, Template
from fractalseg.compute.workers import Workers
from fractalseg.errors import InputError
from fractalseg.gui.batch.review_page import ReviewPage
from fractalseg.gui.batch.study_page import StudyPage
from fractalseg.gui.controls import LayerChoice, described, form, row, set_obstacle
from fractalseg.gui.dock import Dock
from fractalseg.gui.layers.inputs import LateLabels, Target
from fractalseg.gui.segment.dock import SegmentDock
from fractalseg.gui.segment.image_form import is_drawn
from fractalseg.gui.segment.saving import BUSY
from fractalseg.gui.segment.scale_form import ScaleForm, typed_scales
from fractalseg.gui.segment.settings_form import DOCK_DEFAULTS
from fractalseg.gui.worker import Runner, Work
from fractalseg.io.folder_index import REGIONS_FILE
from fractalseg.io.gathered import SUMMARY_FILE, require_usable
from fractalseg.io.paths import full_path
from fractalseg.io.reading import open_image
from fractalseg.io.results import explaining
from fractalseg.io.staging import whole_file

LAST, SHARED, OWN = "the last result's", "one for the folder", "one for each image"
SAVED = "as saved with the results"
_INVITATION = "Choose a folder to segment with the settings of Segment textures, or one of results."
_TO_REVIEW = "Click a result. Arrows step, A accepts, X excludes, and Enter opens it to correct."
_FROM_FILE = "a file"
_MOVES_SHOWN = 3


class _Request(NamedTuple):
    """What the controls held when a run began."""

    out: Path
    template: Template
    read_mask: LateLabels | None  # of a layer
    one_model: bool
    overwrite: bool
    learn: bool


class _Progress(NamedTuple):
    outcomes: tuple[Outcome, ...]
    total: int
    fraction: float


class _Folder(NamedTuple):
    """A folder of results as it was read. One that holds none has no template."""

    template: Template | None = None
    reviews: tuple[Review, ...] = ()


class BatchDock(Dock):
    def __init__(self, napari_viewer: Any) -> None:
        tooltip = "Segment every image with the settings of Segment textures. Run again to resume."
        super().__init__(napari_viewer, "Segment folder", tooltip)
        self.source = described(
            widgets.FileEdit(mode=FileDialogMode.EXISTING_DIRECTORY, label="Images"),
            "A folder of images; subfolders count too.",
        )
        self.out = described(
            widgets.FileEdit(mode=FileDialogMode.EXISTING_DIRECTORY, label="Results"),
            "The folder that gets a result for each. If it has results, they are shown at once.",
        )
        self._saved: Template | None = None  # that of the folder of results
        self.model = described(
            widgets.ComboBox(choices=self._models, label="Model"),
            "With one model, each label means the same in every image.",
        )
        self.scales = ScaleForm()
        self.sequence = described(
            widgets.CheckBox(text="Numbered files are one time-lapse"),
            "Files whose names differ only in a number become the frames of one result.",
        )
        self.maps = described(
            widgets.CheckBox(text="Also save the maps v and h", value=True),
            "Without them you get regions and tables alone, several times sooner.",
        )
        self.outlines = described(
            widgets.ComboBox(
                choices=[("none", "none"), ("for QuPath", "qupath"), ("for ImageJ", "imagej")],
                label="Outlines",
            ),
            "Also save the outline of each object with each result, as GeoJSON or as ROIs.",
        )
        self.overwrite = described(
            widgets.CheckBox(text="Overwrite earlier results"),
            "Replace results that are already there, except those that you have corrected.",
        )
        self.mask = LayerChoice(
            self.viewer,
            lambda layer: is_drawn(layer) or isinstance(layer, Shapes),
            "Mask",
            "Only what this layer or file covers is analysed, in every image.",
            (("none", None), (_FROM_FILE, _FROM_FILE)),
        )
        self.mask_file: Path | None = None
        self.learn = described(
            widgets.PushButton(text="Learn, and redo the rest"),
            "Teach the folder's model all corrected results, and segment the other images again.",
        )
        self.unlearn = described(
            widgets.PushButton(text="Take it back"),
            "Go back to the model from before it last learned. Your corrections stay.",
        )
        self.review, self.study, self.pages = ReviewPage(self), StudyPage(self), QTabWidget()
        self.reader = Runner(self)  # reads a folder of results, beside any run
        self._offered: tuple[str, ...] = ()  # the choices of a model at the last refresh
        self._n_shown = 0  # how many outcomes of the present run are on the sheet
        self._followed: SegmentDock | None = None  # the dock whose signals are connected
        self._leave_soon = self.deferred(self.review.leave)
        self._lay_out()
        self.reader.failed.connect(partial(self.say, error=True))
        self.learn.clicked.connect(lambda: self.run(partial(self._work, learn=True)))
        self.unlearn.clicked.connect(lambda: self.run(partial(self._work, unlearn=True)))
        self.mask.native.activated.connect(self._on_mask_chosen)
        self.review.to_correct.connect(self._on_to_correct)
        self.pages.currentChanged.connect(self._on_page)
        for folder in (self.source, self.out):
            folder.line_edit.value = ""
            folder.line_edit.changed.connect(self.refresh)
        self.out.line_edit.changed.connect(lambda: self._show_folder(is_chosen=True))
        self.say(_INVITATION)
        self.refresh()

    def obstacle(self) -> str | None:
        chosen = all(folder.line_edit.value.strip() for folder in (self.source, self.out))
        return None if chosen else "Choose the folder of images and a folder for the results."

    def refresh(self) -> None:
        super().refresh()
        no_results = "Segment the folder first." if self._saved is None else None
        obstacle = BUSY if self.runner.busy else self.obstacle() or no_results
        set_obstacle(self.learn, obstacle)
        has_learned = self._saved is not None and self._saved.can_unlearn
        set_obstacle(self.unlearn, obstacle or (None if has_learned else "It has learned nothing."))
        segment, offered = self.sibling(SegmentDock), self._offered
        self._offered = self._models()
        if self._offered != offered:
            self.model.reset_choices()
            # A result that is opened to be corrected must not change the model of its folder.
            is_new = LAST in self.model.choices and LAST not in offered
            if is_new and segment is not None and not segment.work.was_opened and not self._saved:
                self.model.value = LAST
        if segment is not None and segment is not self._followed:
            self._followed = segment
            segment.files.saved.connect(self.review.reread, unique=True)
            segment.inputs.scales.changed.connect(self._on_scales_typed)
            if not any(self.scales.texts):
                self._on_scales_typed()

    def enterEvent(self, event: Any) -> None:
        self.refresh()  # the Segment dock may have a new result
        super().enterEvent(event)

    def _on_visibility(self, is_visible: bool) -> None:
        if not is_visible:  # the preview would cover the image that another dock works on
            self._leave_soon()

    def run(self, make_job: Callable[[], Work]) -> None:
        """Save and close the result under review, since the run may replace it, and then start."""
        self.refresh()
        if (segment := self.sibling(SegmentDock)) is None:
            super().run(make_job)
        else:
            self.say("Saving the open result… If this stays, Segment textures says why.")
            segment.files.end_review(partial(super().run, make_job))

    def job(self) -> Work:
        return self._work()

    def _lay_out(self) -> None:
        self.scales.pixel.native.setPlaceholderText("each file's own")
        scales = row(self.scales.pixel, self.scales.step, label="Pixel size")
        self._top = form(self.source, self.out)
        self._options = form(
            self.model, self.mask, scales, self.outlines, self.sequence, self.maps, self.overwrite
        )
        self._learning = row(self.learn, self.unlearn)
        options = QVBoxLayout(page := QWidget())
        options.addWidget(self._options.native)
        options.addStretch()
        if (column := self.review.layout()) is not None:
            column.addWidget(self._learning.native)
        for title, widget in (("Options", page), ("Review", self.review), ("Study", self.study)):
            self.pages.addTab(widget, title)
        self.column.addWidget(self._top.native)
        self.add_run_controls(pausable=True)
        self.column.addWidget(self.pages, stretch=1)
        self.add_status()

    def _models(self, _: object = None) -> tuple[str, ...]:
        segment = self.sibling(SegmentDock)
        has_last = segment is not None and segment.model is not None
        offered = {SHARED: True, OWN: True, LAST: has_last, SAVED: self._saved is not None}
        return tuple(choice for choice, is_offered in offered.items() if is_offered)

    def _on_scales_typed(self) -> None:
        """Take over a pixel size or frame step as it is typed for an image in Segment.

        Choosing another image changes those fields too, but must not change a folder's units.
        """
        if (segment := self.sibling(SegmentDock)) is not None and not segment.work.was_opened:
            self.scales.texts = segment.inputs.scales.texts

    def _on_mask_chosen(self) -> None:
        if self.mask.value == _FROM_FILE:
            start = str(self.mask_file or self.source.line_edit.value)
            path, _ = QFileDialog.getOpenFileName(self, "A mask for all images", start)
            self.mask_file = Path(path) if path else self.mask_file
            if self.mask_file is None:
                self.mask.value = None
            else:
                self.say(f"The mask is {self.mask_file}")

    def _on_page(self) -> None:
        if self.pages.currentWidget() is self.study:
            has_results = self._saved is not None and bool(self.review.sheet.reviews)
            self.study.show_folder(full_path(self.out.line_edit.value) if has_results else None)

    def _show_folder(self, *, is_chosen: bool) -> None:
        """Show the folder of results. If it `is_chosen` anew, the controls take its choices."""
        text = self.out.line_edit.value.strip()

        def end(folder: _Folder) -> None:
            if text != self.out.line_edit.value.strip() or self.runner.busy:
                return
            self._offer(folder.template, is_chosen=is_chosen)
            self.review.show_reviews(folder.reviews)
            if is_chosen and folder.reviews:
                self.pages.setCurrentWidget(self.review)
                self.say(f"It holds {len(folder.reviews)} results.", _TO_REVIEW)
            self._on_page()

        self.reader.when_idle(partial(self.reader.call, partial(_read_folder, text), end))

    def _offer(self, template: Template | None, *, is_chosen: bool) -> None:
        """Offer to go on with a folder as it was made, so that nothing need be typed again."""
        self._saved = template
        self.refresh()
        if template is None or not is_chosen:
            return
        self.model.value, self.mask_file = SAVED, template.mask
        self.mask.value = None if template.mask is None else _FROM_FILE
        self.outlines.value = template.outlines or "none"
        self.maps.value, self.sequence.value = template.settings.maps, template.as_sequences
        if not self.source.line_edit.value.strip() and len(template.inputs) == 1:
            self.source.line_edit.value = str(template.inputs[0])

    def _read_mask(self) -> LateLabels | None:
        """A function for the worker, which draws the chosen layer on the pixels of an image."""
        if (layer := self.mask.value) in (None, _FROM_FILE):
            return None
        images = [one for one in self.viewer.layers if isinstance(one, Image) and one.visible]
        if not images and isinstance(layer, Shapes):
            raise InputError("Shapes have no size. Open one of the images, and draw them on that.")
        target = Target.of(self.viewer, images[-1] if images else layer)
        return target.labels_of(layer, "mask", is_mask=True)

    def _work(self, *, learn: bool = False, unlearn: bool = False) -> Work:
        segment, choice = self.sibling(SegmentDock), self.model.value
        if self._saved is not None and (learn or unlearn or choice == SAVED):
            template = self._saved.unlearn() if unlearn else self._saved
        else:
            model = segment.model if segment and choice == LAST else None
            template = Template(segment.settings() if segment else DOCK_DEFAULTS, model)
        pixel, step = self.scales.texts
        template = replace(
            template,
            settings=template.settings.replace(maps=self.maps.value),
            mask=self.mask_file if self.mask.value == _FROM_FILE else None,
            reading={**template.reading, **typed_scales(pixel, step, None)},
            as_sequences=self.sequence.value,
            outlines=None if self.outlines.value == "none" else self.outlines.value,
            inputs=(full_path(self.source.line_edit.value),),
        )
        out, one_model = full_path(self.out.line_edit.value), choice == SHARED
        request = _Request(out, template, self._read_mask(), one_model, self.overwrite.value, learn)
        self._n_shown = 0
        self.review.sheet.setCurrentRow(-1)
        self.review.leave()
        self.pages.setCurrentWidget(self.review)
        self.say("Learning from the corrections…" if learn else "Starting…")

        def end(value: tuple[Report, list[str], _Folder]) -> None:
            report, notes, folder = value
            # The last result changes with each one that is opened, so it cannot resume a folder.
            self._offer(folder.template, is_chosen=learn or unlearn or choice == LAST)
            failures = [_failure(one) for one in report.outcomes if one.status == "failed"]
            failed = {review.folder for review in failures}
            others = [review for review in folder.reviews if review.folder not in failed]
            self.review.show_reviews([*failures, *others], report.moves)
            lines = [tally(report.outcomes), *filter(None, [report.warning])]
            if report.moves:
                lines += [f"Moved: {move}" for move in report.moves[:_MOVES_SHOWN]]
            elif others:
                lines += [_TO_REVIEW, f"Summary: {out / SUMMARY_FILE}"]
            self.say(*lines, *notes)
            self._on_page()

        return Work(partial(_steps, request), self._on_progress, end)

    def _on_progress(self, progress: _Progress) -> None:
        self.show_progress(progress.fraction)
        if self.review.sheet.current is None:  # otherwise the status tells of that result
            self.say(f"{len(progress.outcomes)} of {progress.total} images")
        for outcome in progress.outcomes[self._n_shown :]:
            entry = outcome.entry
            if outcome.status == "failed":
                self.review.sheet.put(_failure(outcome))
            elif outcome.status == "done":
                self.review.sheet.put(Review(entry.folder, entry.name))
                self.review.draw([entry.folder])
        self._n_shown = len(progress.outcomes)

    def _on_to_correct(self, review: Review) -> None:
        if self.runner.busy:  # leaving this dock would stop the run
            self.say(BUSY)
            return
        self.review.leave()
        segment = SegmentDock.beside(self)
        segment.files.saved.connect(self.review.reread, unique=True)
        image = full_path(self.source.line_edit.value) / review.image  # in case it has moved
        segment.files.review(review.folder, partial(open_image, image))

    def _on_cancelled(self) -> None:
        super()._on_cancelled()
        self._show_folder(is_chosen=False)

    def _on_closed(self) -> None:
        super()._on_closed()
        self.review.drawing.cancel()
        self.review.show_reviews(())  # so that a later save finds no result to update


def _steps(
    request: _Request, stop: threading.Event
) -> Generator[_Progress, None, tuple[Report, list[str], _Folder]]:
    """Run the folder on the worker. Returns its report, its notes, and the folder as it then is."""
    (out, template, read_mask, one_model, overwrite, learn), notes = request, list[str]()
    grouping: dict[str, Any] = {"as_sequences": template.as_sequences, "pattern": template.pattern}
    entries = plan(template.inputs, out, tell=notes.append, **grouping)
    if read_mask is not None:
        template = replace(template, mask=_save_mask(read_mask() > 0, out))
    choices = {"overwrite": overwrite, "one_model": one_model and len(entries) > 1, "learn": learn}
    outcomes: list[Outcome] = []
    run = run_folder(entries, out, template, Workers(stop=stop), tell=notes.append, **choices)
    with closing(run):
        for item in run:
            if isinstance(item, Report):
                report = item
                continue
            done = len(outcomes) + (1 if isinstance(item, Outcome) else item.fraction)
            if isinstance(item, Outcome):
                outcomes.append(item)
            yield _Progress(tuple(outcomes), len(entries), done / len(entries))
    return report, notes, _read_folder(str(out))


def _save_mask(mask: Any, out: Path) -> Path:
    """Keep a drawn mask with the results. Its name follows its pixels, so it replaces no other."""
    file = out / f"{MASK_PREFIX}{zlib.crc32(np.ascontiguousarray(mask).data):08x}.tif"
    require_usable(out)
    with explaining(file), whole_file(file) as staging:
        tifffile.imwrite(staging, np.uint8(255) * mask, compression="zlib")
    return file


def _read_folder(text: str) -> _Folder:
    out = full_path(text)
    with suppress(OSError):  # a run says what is wrong with the folder
        if text and any((out / name).is_file() for name in (FILE_NAME, REGIONS_FILE)):
            return _Folder(Template.saved_in(out), tuple(read_reviews(out)))
    return _Folder()


def _failure(outcome: Outcome) -> Review:
    entry = outcome.entry
    text = " ".join(outcome.messages).replace(str(entry.path), entry.name)
    text = text.replace(str(entry.folder), entry.folder.name)
    return Review(entry.folder, entry.name, failure=text)
