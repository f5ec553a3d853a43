"""The Batch segment dock: run a folder, correct some results, and let the rest learn from them.

A result is corrected in the Segment dock, which saves it in its place after each change.
"""

import threading
from collections.abc import Callable, Generator
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from magicgui import widgets
from magicgui.types import FileDialogMode

from fractalseg.batch.folders import Outcome, Report, run_folder, tally
from fractalseg.batch.naming import Entry, plan
from fractalseg.batch.review import Review, review
from fractalseg.batch.template import FILE_NAME, Template
from fractalseg.compute.workers import Workers
from fractalseg.errors import InputError
from fractalseg.gui.controls import described, form, row, set_obstacle
from fractalseg.gui.dock import Dock
from fractalseg.gui.review_list import ReviewList
from fractalseg.gui.segment.dock import SegmentDock
from fractalseg.gui.segment.saving import BUSY
from fractalseg.gui.segment.scale_form import ScaleForm, typed_scales
from fractalseg.gui.worker import Runner, Work
from fractalseg.io.folder_index import REGIONS_FILE
from fractalseg.io.gathered import SUMMARY_FILE
from fractalseg.io.paths import full_path
from fractalseg.io.reading import open_image
from fractalseg.settings import Settings

LAST, SHARED, OWN = "the last result's", "one for the folder", "one for each image"
SAVED = "as saved with the results"
_INVITATION = "Uses the settings of Segment textures, without its mask and strokes."


class _Request(NamedTuple):
    """What the controls held when a run began."""

    source: Path
    out: Path
    template: Template
    one_model: bool
    overwrite: bool
    learn: bool


class _Update(NamedTuple):
    entries: list[Entry]
    reviews: tuple[Review, ...]
    fraction: float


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
        self.learn.clicked.connect(lambda: self.run(partial(self._work, learn=True)))
        self.results.picked.connect(self._on_picked)
        for folder in (self.source, self.out):
            folder.line_edit.value = ""
            folder.line_edit.changed.connect(self.refresh)
        self.out.line_edit.changed.connect(self._on_out_typed)
        self.say(_INVITATION)
        self.refresh()

    def obstacle(self) -> str | None:
        chosen = all(folder.line_edit.value.strip() for folder in (self.source, self.out))
        return None if chosen else "Choose the folder of images and a folder for the results."

    def refresh(self) -> None:
        super().refresh()
        no_results = "Segment the folder first." if self._saved is None else None
        set_obstacle(self.learn, BUSY if self.runner.busy else self.obstacle() or no_results)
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
        return self._work(learn=False)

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
        offered = {SHARED: True, OWN: True, LAST: has_last, SAVED: self._saved is not None}
        return tuple(choice for choice, is_offered in offered.items() if is_offered)

    def _on_scales_typed(self) -> None:
        """Take over a pixel size or frame step as it is typed for an image in Segment.

        Choosing another image changes those fields too, but must not change a folder's units.
        """
        if (segment := self.sibling(SegmentDock)) is not None and not segment.work.was_opened:
            self.scales.texts = segment.inputs.scales.texts

    def _on_out_typed(self) -> None:
        """Offer to go on with the folder of results as it was made, without retyping anything."""
        text = self.out.line_edit.value.strip()

        def end(template: Template | None) -> None:
            if text == self.out.line_edit.value.strip():
                self._offer(template, is_chosen=True)

        self._reader.when_idle(partial(self._reader.call, partial(_saved_template, text), end))

    def _offer(self, template: Template | None, *, is_chosen: bool) -> None:
        self._saved = template
        self.refresh()
        if template is None or not is_chosen:
            return
        self.model.value = SAVED
        self.maps.value, self.sequence.value = template.settings.maps, template.as_sequences
        if not self.source.line_edit.value.strip() and len(template.inputs) == 1:
            self.source.line_edit.value = str(template.inputs[0])

    def _work(self, *, learn: bool) -> Work:
        segment, choice = self.sibling(SegmentDock), self.model.value
        if self._saved is not None and (learn or choice == SAVED):
            template = self._saved
        else:
            template = Template(segment.settings() if segment else Settings())
            template = replace(
                template, model=segment.model if segment and choice == LAST else None
            )
        source, (pixel, step) = full_path(self.source.line_edit.value), self.scales.texts
        template = replace(
            template,
            settings=template.settings.replace(maps=self.maps.value),
            reading={**template.reading, **typed_scales(pixel, step, None)},
            as_sequences=self.sequence.value,
            inputs=(source,),
        )
        out = full_path(self.out.line_edit.value)
        request = _Request(source, out, template, choice == SHARED, self.overwrite.value, learn)
        self._n_shown = 0
        self.say("Learning from the corrections…" if learn else "Starting…")

        def end(value: tuple[list[str], Template | None]) -> None:
            lines, saved = value
            self.say(*lines)
            # The last result changes with each one that is opened, so it cannot resume a folder.
            self._offer(saved, is_chosen=learn or choice == LAST)

        return Work(partial(_steps, request), self._on_update, end)

    def _on_update(self, update: _Update) -> None:
        self.show_progress(update.fraction)
        self.say(f"{len(update.reviews)} of {len(update.entries)} images")
        if not self._n_shown:
            self.results.keep_only({entry.folder for entry in update.entries})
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


def _steps(
    request: _Request, stop: threading.Event
) -> Generator[_Update | None, None, tuple[list[str], Template | None]]:
    """Run the folder on the worker. Returns the lines of the status, and the folder's template."""
    (source, out, template, one_model, overwrite, learn), notes = request, list[str]()
    entries = plan(
        [source],
        out,
        as_sequences=template.as_sequences,
        pattern=template.pattern,
        tell=notes.append,
    )
    choices = {"overwrite": overwrite, "one_model": one_model and len(entries) > 1, "learn": learn}
    reviews: list[Review] = []
    with closing(
        run_folder(entries, out, template, Workers(stop=stop), tell=notes.append, **choices)
    ) as run:
        for item in run:
            if isinstance(item, Report):
                report = item
            elif isinstance(item, Outcome):
                reviews.append(review(item))
                yield _Update(entries, tuple(reviews), len(reviews) / len(entries))
            else:
                yield _Update(
                    entries, tuple(reviews), (len(reviews) + item.fraction) / len(entries)
                )
    lines = [tally(report.outcomes), *filter(None, [report.warning])]
    if any(one.status != "failed" for one in report.outcomes):
        lines += ["Click a result to correct it.", f"Summary: {out / SUMMARY_FILE}"]
    return [*lines, *notes], Template.saved_in(out)


def _saved_template(text: str) -> Template | None:
    with suppress(InputError, OSError):  # a run says what is wrong with the folder
        if text and any((full_path(text) / name).is_file() for name in (FILE_NAME, REGIONS_FILE)):
            return Template.saved_in(full_path(text))
    return None
