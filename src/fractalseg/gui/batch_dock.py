"""The Batch segment dock."""

import threading
from bisect import bisect_left
from collections.abc import Generator
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from magicgui import widgets
from magicgui.types import FileDialogMode
from qtpy.QtCore import QSize, Qt, Signal
from qtpy.QtGui import QIcon, QImage, QPixmap
from qtpy.QtWidgets import QListWidget, QListWidgetItem

from fractalseg.batch.folders import Outcome, segment_files, tally
from fractalseg.batch.naming import Entry, plan
from fractalseg.batch.one_model import warning_of_mixed_labels, with_one_model
from fractalseg.batch.recipe import Recipe
from fractalseg.batch.review import Review, review
from fractalseg.compute.compiling import while_compiling
from fractalseg.compute.generators import reporting
from fractalseg.compute.workers import Workers
from fractalseg.gui.controls import described, form
from fractalseg.gui.dock import Dock
from fractalseg.gui.segment.dock import SegmentDock
from fractalseg.gui.worker import Work
from fractalseg.io.gathered import SUMMARY, require_usable
from fractalseg.io.reading import open_image
from fractalseg.settings import Settings

LAST, SHARED, OWN = "the last result's", "one for the folder", "one for each image"


class _Update(NamedTuple):
    reviews: tuple[Review, ...]
    total: int
    fraction: float


class ReviewList(QListWidget):
    picked = Signal(object)  # the entry of a result

    def __init__(self) -> None:
        super().__init__()
        self.reviews: list[Review] = []  # the most urgent last
        self.setToolTip("<p>The most doubtful come first. Click one to open and correct it.</p>")
        self.setIconSize(QSize(84, 64))
        self.setWordWrap(True)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.itemClicked.connect(self._on_clicked)

    def empty(self) -> None:
        self.clear()
        self.reviews = []

    def add(self, review: Review) -> None:
        entry, status, messages = review.outcome
        verdict = "FAILED" if status == "failed" else f"{review.doubt:.0%} doubtful"
        notes = [message.replace(str(entry.path), entry.name) for message in messages]
        # A note's first sentence says what is wrong, and an error's last what to do.
        brief = notes if status == "failed" else [note.partition(". ")[0] for note in notes[:2]]
        item = QListWidgetItem("\n".join([f"{entry.name}: {verdict}", *brief]))
        if review.picture is not None:
            pixels = np.ascontiguousarray(review.picture)
            content = pixels.tobytes()  # which Qt only borrows
            image = QImage(
                content, *pixels.shape[1::-1], pixels.strides[0], QImage.Format.Format_RGB888
            )
            item.setIcon(QIcon(QPixmap.fromImage(image.copy())))
        place = bisect_left(self.reviews, review.urgency, key=lambda other: other.urgency)
        self.insertItem(len(self.reviews) - place, item)
        self.reviews.insert(place, review)

    def _on_clicked(self, item: QListWidgetItem) -> None:
        outcome = self.reviews[-1 - self.row(item)].outcome
        if outcome.status != "failed":
            self.picked.emit(outcome.entry)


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
            widgets.ComboBox(choices=[SHARED, OWN], label="Model"),
            "With one model, each label means the same in every image.",
        )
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
            "Replace results that are already there, instead of keeping them.",
        )
        self.results = ReviewList()
        self._form = form(
            self.source, self.out, self.model, self.sequence, self.maps, self.overwrite
        )
        self.column.addWidget(self._form.native)
        self.add_run_controls(pausable=True)
        self.column.addWidget(self.results, stretch=1)
        self.results.picked.connect(self._on_picked)
        for folder in (self.source, self.out):
            folder.line_edit.value = ""
            folder.line_edit.changed.connect(self.refresh)
        self.say("Uses the settings of Segment textures, without its mask and scribbles.")
        self.refresh()

    def obstacle(self) -> str | None:
        chosen = all(folder.line_edit.value.strip() for folder in (self.source, self.out))
        return None if chosen else "Choose the folder of images and a folder for the results."

    def refresh(self) -> None:
        super().refresh()
        segment = self.sibling(SegmentDock)
        if segment is not None and segment.model is not None and LAST not in self.model.choices:
            self.model.choices, self.model.value = (LAST, SHARED, OWN), LAST

    def enterEvent(self, event: Any) -> None:
        self.refresh()  # the Segment dock may have a new result
        super().enterEvent(event)

    def job(self) -> Work:
        segment, choice = self.sibling(SegmentDock), self.model.value
        model = segment.model if segment and choice == LAST else None
        settings = (segment.settings() if segment else Settings()).replace(maps=self.maps.value)
        asked = Recipe(model.governing(settings) if model else settings, model)
        source, out = (Path(f.line_edit.value).expanduser() for f in (self.source, self.out))
        overwrite, as_sequences = self.overwrite.value, self.sequence.value

        def steps(stop: threading.Event) -> Generator[_Update | None, None, list[str]]:
            entries, recipe = plan([source], out, as_sequences=as_sequences), asked
            yield from (None for _ in while_compiling())
            if choice != OWN and len(entries) > 1:
                require_usable(out)
                recipe = yield from reporting(
                    with_one_model(recipe, entries, out, overwrite=overwrite), None
                )
            reviews: list[Review] = []
            reports = segment_files(entries, out, recipe, Workers(stop=stop), overwrite=overwrite)
            with closing(reports):
                for report in reports:
                    if isinstance(report, Outcome):
                        reviews.append(review(report))
                    done = len(reviews) if isinstance(report, Outcome) else report.fraction
                    yield _Update(tuple(reviews), len(entries), done / len(entries))
            outcomes = [one.outcome for one in reviews]
            saved = [one.entry for one in outcomes if one.status != "failed"]
            warning = None if recipe.model else warning_of_mixed_labels(saved)
            lines = (
                [f"All regions: {out / SUMMARY}", "Click a result to correct it."] if saved else []
            )
            return [tally(outcomes), *filter(None, [warning]), *lines]

        self.results.empty()
        self.say("Starting…")
        return Work(steps, self._on_update, lambda lines: self.say(*lines))

    def _on_update(self, update: _Update) -> None:
        self.show_progress(update.fraction)
        self.say(f"{len(update.reviews)} of {update.total} images")
        for one in update.reviews[self.results.count() :]:
            self.results.add(one)

    def _on_picked(self, entry: Entry) -> None:
        if self.runner.busy:  # leaving this dock would stop the run
            return
        segment = SegmentDock.beside(self)
        segment.files.review(entry.folder, lambda: open_image(entry.image, series=entry.series))
