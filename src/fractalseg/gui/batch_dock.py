"""The Batch segment dock."""

import threading
from collections.abc import Generator
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from magicgui import widgets
from magicgui.types import FileDialogMode
from qtpy.QtWidgets import QPlainTextEdit

from fractalseg.batch.folders import Outcome, segment_files, tally
from fractalseg.batch.naming import SUMMARY, plan
from fractalseg.batch.recipe import Recipe
from fractalseg.batch.workers import Workers
from fractalseg.gui.controls import described, form, set_obstacle
from fractalseg.gui.dock import Dock
from fractalseg.gui.segment_dock import SegmentDock
from fractalseg.gui.worker import Work
from fractalseg.settings import Settings

_WORDS = {"done": "segmented", "kept": "already done", "failed": "FAILED"}


class _Update(NamedTuple):
    outcomes: tuple[Outcome, ...]
    total: int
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
        self.reuse = described(
            widgets.CheckBox(text="Use the model of the last result", value=True),
            "Each label then means the same texture in every image.",
        )
        self.overwrite = described(
            widgets.CheckBox(text="Overwrite earlier results"),
            "Replace results that are already there, instead of keeping them.",
        )
        self.log = QPlainTextEdit()
        self.log.setReadOnly(True)
        self.log.setToolTip("What became of each file.")
        self.log.setPlaceholderText("Each file is listed here as it is done.")
        self._logged = 0
        self._form = form(self.source, self.out, self.reuse, self.overwrite)
        self.column.addWidget(self._form.native)
        self.add_run_controls(pausable=True)
        self.column.addWidget(self.log, stretch=1)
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
        has_model = segment is not None and segment.model is not None
        set_obstacle(self.reuse, None if has_model else "Segment an image first, to have a model.")

    def enterEvent(self, event: Any) -> None:
        self.refresh()  # the Segment dock may have a new result
        super().enterEvent(event)

    def job(self) -> Work:
        segment = self.sibling(SegmentDock)
        model = segment.model if segment and self.reuse.value else None
        settings = segment.settings() if segment else Settings()
        recipe = Recipe(model.governing(settings) if model else settings, model)
        source, out = (Path(f.line_edit.value).expanduser() for f in (self.source, self.out))
        overwrite = self.overwrite.value

        def steps(stop: threading.Event) -> Generator[_Update, None, list[Outcome]]:
            entries = plan([source], out)
            outcomes: list[Outcome] = []
            reports = segment_files(entries, out, recipe, Workers(stop=stop), overwrite=overwrite)
            with closing(reports):
                for report in reports:
                    if isinstance(report, Outcome):
                        outcomes.append(report)
                    done = len(outcomes) if isinstance(report, Outcome) else report.fraction
                    yield _Update(tuple(outcomes), len(entries), done / len(entries))
            return outcomes

        def end(outcomes: list[Outcome]) -> None:
            failed = [outcome.status == "failed" for outcome in outcomes]
            table = [] if all(failed) else [f"All regions: {out / SUMMARY}"]
            self.say(tally(outcomes), *table, error=any(failed))

        self.log.clear()
        self._logged = 0
        self.say("Starting…")
        return Work(steps, self._on_update, end)

    def _on_update(self, update: _Update) -> None:
        self.progress.value = round(100 * update.fraction)
        self.say(f"{len(update.outcomes)} of {update.total} images")
        for entry, status, messages in update.outcomes[self._logged :]:
            line = " ".join([f"{entry.name}: {_WORDS[status]}.", *messages])
            self.log.appendPlainText(line.replace(str(entry.path.absolute()), entry.name))
        self._logged = len(update.outcomes)
