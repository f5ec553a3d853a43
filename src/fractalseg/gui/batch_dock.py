"""The Batch segment dock: run a folder, correct some results, and let the rest learn from them.

A result is corrected in the Segment dock, which saves it in its place after each change.
"""

import os
import threading
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from magicgui import widgets
from magicgui.types import FileDialogMode

from fractalseg.batch.corrections import settings_used, with_corrections
from fractalseg.batch.folders import Outcome, segment_files, tally
from fractalseg.batch.naming import Entry, plan
from fractalseg.batch.one_model import FILE_NAME, warning_of_mixed_labels, with_one_model
from fractalseg.batch.recipe import Recipe
from fractalseg.batch.review import Review, review
from fractalseg.compute.compiling import while_compiling
from fractalseg.compute.generators import reporting
from fractalseg.compute.workers import Workers
from fractalseg.gui.controls import described, form, row, set_obstacle
from fractalseg.gui.dock import Dock
from fractalseg.gui.review_list import ReviewList
from fractalseg.gui.segment.dock import SegmentDock
from fractalseg.gui.segment.saving import BUSY
from fractalseg.gui.segment.scale_form import ScaleForm, typed_scales
from fractalseg.gui.worker import Runner, Work
from fractalseg.io.gathered import REGIONS_FILE, SUMMARY_FILE, require_usable, results_in
from fractalseg.io.paths import full_path
from fractalseg.io.reading import open_image
from fractalseg.pipeline.model import Model
from fractalseg.settings import Settings

LAST, SHARED, OWN = "the last result's", "one for the folder", "one for each image"
SAVED = "the one saved with the results"
_CORRECTIONS = "the corrections'"  # what the Learn button chooses


class _Request(NamedTuple):
    """What the controls held when a run began. `recipe` has a model only if `choice` is LAST."""

    source: Path
    out: Path
    recipe: Recipe
    choice: str
    overwrite: bool
    as_sequences: bool


class _Update(NamedTuple):
    entries: list[Entry]
    reviews: tuple[Review, ...]
    fraction: float
    uses_saved_model: bool  # if so, the next run needs that model to resume this one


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
            "The folder that gets a result for each.",
        )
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
        self.overwrite = described(
            widgets.CheckBox(text="Overwrite earlier results"),
            "Replace results that are already there, except those that you have corrected.",
        )
        self.learn = described(
            widgets.PushButton(text="Learn from the corrections, and redo the rest"),
            "Teach the folder's model all corrected results, and segment the other images again.",
        )
        self.results = ReviewList()
        self._reader = Runner(self)  # reads a corrected result for its row, beside any run
        self._reader.failed.connect(lambda message: self.say(message, error=True))
        self._offered: tuple[str, ...] = ()  # the choices of a model at the last refresh
        self._n_shown = 0  # how many reviews of the present run are in the list
        self._followed: SegmentDock | None = None  # the dock whose signals are connected
        self._lay_out()
        self.learn.clicked.connect(lambda: self.run(partial(self._work, _CORRECTIONS)))
        self.results.picked.connect(self._on_picked)
        for folder in (self.source, self.out):
            folder.line_edit.value = ""
            folder.line_edit.changed.connect(self.refresh)
        self.say("Uses the settings of Segment textures, without its mask and strokes.")
        self.refresh()

    def obstacle(self) -> str | None:
        chosen = all(folder.line_edit.value.strip() for folder in (self.source, self.out))
        return None if chosen else "Choose the folder of images and a folder for the results."

    def refresh(self) -> None:
        super().refresh()
        no_results = None if self._is_in_out(REGIONS_FILE) else "Segment the folder first."
        set_obstacle(self.learn, BUSY if self.runner.busy else self.obstacle() or no_results)
        segment, offered = self.sibling(SegmentDock), self._offered
        self._offered = self._models()
        if self._offered != offered:
            self.model.reset_choices()
            # A result that is opened to be corrected must not change the model of its folder.
            is_new = LAST in self.model.choices and LAST not in offered
            if is_new and segment is not None and not segment.work.was_opened:
                self.model.value = LAST
        if segment is not None and segment is not self._followed:
            self._followed = segment
            segment.files.saved.connect(self._on_saved, unique=True)
            segment.inputs.scales.changed.connect(self._on_scales_typed)
            if not any(self.scales.texts):
                self._on_scales_typed()

    def enterEvent(self, event: Any) -> None:
        self.refresh()  # the Segment dock may have a new result
        super().enterEvent(event)

    def run(self, make_job: Callable[[], Work]) -> None:
        """Save and close the result under review, since the run may replace it, and then start."""
        self.refresh()
        if (segment := self.sibling(SegmentDock)) is None:
            super().run(make_job)
        else:
            self.say("Saving the open result… If this stays, Segment textures says why.")
            segment.files.end_review(partial(super().run, make_job))

    def job(self) -> Work:
        return self._work(self.model.value)

    def _lay_out(self) -> None:
        self.scales.pixel.native.setPlaceholderText("each file's own")
        scales = row(self.scales.pixel, self.scales.step, label="Pixel size")
        self._form = form(
            self.source, self.out, self.model, scales, self.sequence, self.maps, self.overwrite
        )
        self.column.addWidget(self._form.native)
        self.add_run_controls(pausable=True)
        self.column.addWidget(self.results, stretch=1)
        self.column.addWidget(self.learn.native)

    def _models(self, _: object = None) -> tuple[str, ...]:
        segment = self.sibling(SegmentDock)
        has_last = segment is not None and segment.model is not None
        return (SHARED, OWN, *[LAST] * has_last, *[SAVED] * self._is_in_out(FILE_NAME))

    def _is_in_out(self, name: str) -> bool:
        out = self.out.line_edit.value.strip()
        return bool(out) and os.path.isfile(full_path(out) / name)  # noqa: PTH113 (never raises)

    def _on_scales_typed(self) -> None:
        """Take over a pixel size or frame step as it is typed for an image in Segment.

        Choosing another image changes those fields too, but must not change a folder's units.
        """
        if (segment := self.sibling(SegmentDock)) is not None and not segment.work.was_opened:
            self.scales.texts = segment.inputs.scales.texts

    def _work(self, choice: str) -> Work:
        segment = self.sibling(SegmentDock)
        settings = (segment.settings() if segment else Settings()).replace(maps=self.maps.value)
        model = segment.model if segment and choice == LAST else None
        pixel, step = self.scales.texts
        reading = tuple(typed_scales(pixel, step, None).items())
        request = _Request(
            full_path(self.source.line_edit.value),
            full_path(self.out.line_edit.value),
            Recipe(settings, model, reading=reading),
            choice,
            self.overwrite.value,
            self.sequence.value,
        )
        self._n_shown = 0
        self.say("Learning from the corrections…" if choice == _CORRECTIONS else "Starting…")
        return Work(partial(_steps, request), self._on_update, lambda lines: self.say(*lines))

    def _on_update(self, update: _Update) -> None:
        self.show_progress(update.fraction)
        self.say(f"{len(update.reviews)} of {len(update.entries)} images")
        if not self._n_shown:
            self.results.keep_only({entry.folder for entry in update.entries})
            if update.uses_saved_model:
                self.refresh()
                self.model.value = SAVED
        for one in update.reviews[self._n_shown :]:
            self.results.put(one)
        self._n_shown = len(update.reviews)

    def _on_picked(self, entry: Entry) -> None:
        if self.runner.busy:  # leaving this dock would stop the run
            return
        segment = SegmentDock.beside(self)
        segment.files.saved.connect(self._on_saved, unique=True)
        segment.files.review(entry.folder, partial(open_image, entry.image, series=entry.series))

    def _on_saved(self, folder: Path) -> None:
        if (row := self.results.row_of(folder)) is not None:
            outcome = Outcome(self.results.reviews[row].outcome.entry, "corrected", ())
            show = partial(self.results.put, in_place=True)
            self._reader.when_idle(partial(self._reader.call, partial(review, outcome), show))

    def _on_closed(self) -> None:
        super()._on_closed()
        self.results.keep_only(())  # so that a later save finds no row to update


def _steps(request: _Request, stop: threading.Event) -> Generator[_Update | None, None, list[str]]:
    """Run the folder on the worker, and return the lines of the status."""
    skipped: list[str] = []
    out = request.out
    entries = plan([request.source], out, as_sequences=request.as_sequences, tell=skipped.append)
    require_usable(out)
    yield from (None for _ in while_compiling())
    recipe, is_saved = yield from reporting(_recipe_for(request, entries), None)
    reviews: list[Review] = []
    yield _Update(entries, (), 0, is_saved)
    reports = segment_files(entries, out, recipe, Workers(stop=stop), overwrite=request.overwrite)
    with closing(reports):
        for report in reports:
            if isinstance(report, Outcome):
                reviews.append(review(report))
            done = len(reviews) if isinstance(report, Outcome) else report.fraction
            yield _Update(entries, tuple(reviews), done / len(entries), is_saved)
    outcomes = [one.outcome for one in reviews]
    saved = [one.entry for one in outcomes if one.status != "failed"]
    warning = warning_of_mixed_labels(recipe, saved)
    lines = ["Click a result to correct it.", f"Summary: {out / SUMMARY_FILE}"] if saved else []
    return [tally(outcomes), *filter(None, [warning]), *lines, *skipped]


def _recipe_for(
    request: _Request, entries: list[Entry]
) -> Generator[Any, None, tuple[Recipe, bool]]:
    """The recipe with the chosen model, and whether later runs should take that from its file."""
    recipe, out, overwrite = request.recipe, request.out, request.overwrite
    if request.choice == _CORRECTIONS:
        used = (settings_used(out) or recipe.settings).replace(maps=recipe.settings.maps)
        return (yield from with_corrections(replace(recipe, settings=used), entries, out)), True
    if request.choice == SAVED:
        return recipe.under(Model.load(out / FILE_NAME)), True
    if recipe.model is not None:
        # The last result changes with each one that is opened, so the folder needs its own copy.
        if is_first := overwrite or not results_in(out):
            recipe.model.save(out / FILE_NAME, overwrite=True)
        return recipe.under(recipe.model), is_first
    if request.choice != OWN and len(entries) > 1:
        recipe = yield from with_one_model(recipe, entries, out, overwrite=overwrite)
    return recipe, False
