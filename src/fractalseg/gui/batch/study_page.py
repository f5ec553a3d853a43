"""Say what the names of a folder's images mean, and make the figure and the report of its study."""

from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from magicgui import widgets
from magicgui.types import FileDialogMode
from qtpy.QtCore import Qt, QUrl
from qtpy.QtGui import QDesktopServices, QPixmap
from qtpy.QtWidgets import QLabel, QSizePolicy, QTabWidget, QVBoxLayout, QWidget

from fractalseg.errors import InputError
from fractalseg.gui.controls import described, form, narrow, row, set_obstacle
from fractalseg.gui.dock import Dock
from fractalseg.gui.tabs.table import TableView
from fractalseg.gui.worker import Runner
from fractalseg.studies.design import read_names
from fractalseg.studies.proposing import propose_pattern
from fractalseg.studies.study import Choices, Study, list_choices, study

_FOLDER = "study"  # in the folder of results
_TYPING_MILLISECONDS = 150
_NO_CONTROL = ("none", None)


class StudyPage(QWidget):
    def __init__(self, dock: Dock) -> None:
        super().__init__()
        self._dock, self._choices = dock, Choices([], [], [])
        self._out: Path | None = None
        self._conditions: list[str] = []
        self._proposed = ""
        self.report: Path | None = None
        self.pattern = described(
            widgets.LineEdit(label="Names"),
            "What the names mean, with {condition}, {replicate}, {time}, {field}, {well} and * for "
            "any text. The table shows how they are read.",
        )
        self.sheet = described(
            widgets.FileEdit(
                mode=FileDialogMode.EXISTING_FILE, label="Sheet", filter="*.csv *.xlsx *.tsv *.txt"
            ),
            "A table with the condition of each image or well. It may go with the names.",
        )
        self.label = self._choice(
            lambda _: [(_title(one), one) for one in self._choices.labels], "The region to measure."
        )
        self.measure = self._choice(
            lambda _: self._choices.measures,
            "fraction is the region's share of the image, and closure the per cent of its first "
            "area that it has lost.",
        )
        self.control = self._choice(
            lambda _: [_NO_CONTROL, *((one, one) for one in self._conditions)],
            "The condition with which the others are compared.",
        )
        self.control.label = "Control"
        self.make = described(
            widgets.PushButton(text="Make the report"),
            f"Write the tables, the figure and the report to the folder “{_FOLDER}” among the "
            "results, in place of the last ones.",
        )
        self.open = described(
            widgets.PushButton(text="Open it"), "Show the report in your browser."
        )
        self.names = TableView(_as_text, "How each name is read.")
        self.figure = QLabel()
        self.figure.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.figure.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.shown = QTabWidget()
        self.shown.addTab(self.names, "Names")
        self.shown.addTab(self.figure, "Figure")
        self.reading, self.making = Runner(dock), Runner(dock)
        self._form = form(
            self.pattern, self.sheet, row(self.measure, self.label, label="Compare"), self.control
        )
        self._buttons = row(self.make, self.open)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 2, 0, 0)
        column.setSpacing(3)
        column.addWidget(self._form.native)
        column.addWidget(self.shown, stretch=1)
        column.addWidget(self._buttons.native)

        self.sheet.line_edit.value = ""
        read_soon = dock.deferred(self._read_names, _TYPING_MILLISECONDS)
        for field in (self.pattern, self.sheet.line_edit):
            field.changed.connect(lambda: read_soon())
        self.make.clicked.connect(self._on_make)
        self.open.clicked.connect(self._on_open)
        for runner in (self.reading, self.making):
            runner.failed.connect(partial(dock.say, error=True))
        self.making.changed.connect(self._refresh)
        self._refresh()

    def show_folder(self, out: Path | None) -> None:
        """Read what the results in `out` can be studied by."""
        if out != self._out:
            self.report = None
            self.figure.clear()
        self._out = out
        self._refresh()
        if out is None:
            return

        def read() -> tuple[Choices, str | None]:
            choices = list_choices(out)
            return choices, propose_pattern(choices.names)

        def end(value: tuple[Choices, str | None]) -> None:
            self._choices, proposed = value
            for choice in (self.label, self.measure):
                choice.reset_choices()
            if self.pattern.value == self._proposed:  # one that the user has typed stays
                self.pattern.value = self._proposed = proposed or ""
            self._read_names()

        self.reading.when_idle(partial(self.reading.call, read, end))

    @staticmethod
    def _choice(choices: Any, tooltip: str) -> widgets.ComboBox:
        return described(narrow(widgets.ComboBox(choices=choices)), tooltip)

    def _design(self) -> dict[str, Any]:
        pattern, sheet = self.pattern.value.strip(), self.sheet.line_edit.value.strip()
        return {"pattern": pattern or None, "sheet": sheet or None}

    def _refresh(self) -> None:
        obstacle = "Segment a folder first." if self._out is None else None
        set_obstacle(self.make, obstacle or ("It is being made." if self.making.busy else None))
        set_obstacle(self.open, "Make the report first." if self.report is None else None)

    def _read_names(self) -> None:
        names, design = self._choices.names, self._design()

        def read() -> pd.DataFrame | str:
            try:
                return read_names(names, **design)
            except InputError as error:  # most likely the pattern is only half typed
                return str(error)

        def end(table: pd.DataFrame | str) -> None:
            self.shown.setCurrentWidget(self.names)
            if isinstance(table, str):
                self.names.show_table(pd.DataFrame({"image": names}))
                words = [table]
            else:
                has_problem = table["problem"] != ""
                self.names.show_table(pd.concat([table[has_problem], table[~has_problem]]))
                self._conditions = list(table["condition"][~has_problem].unique())
                self.control.reset_choices()
                placed, count = (~has_problem).sum(), len(self._conditions)
                words = [f"{placed} of {len(table)} images are in {count} conditions."]
            if self.isVisible():
                self._dock.say(*words)

        if names:
            self.reading.when_idle(partial(self.reading.call, read, end))

    def _on_make(self) -> None:
        out = self._out
        assert out is not None
        choices = {
            "label": self.label.value,
            "measure": self.measure.value,
            "control": self.control.value,
        }
        make = partial(study, out, **self._design(), **choices)

        def write() -> Study:
            found = make()
            found.save(out / _FOLDER, overwrite=True)
            return found

        def end(found: Study) -> None:
            self.report = out / _FOLDER / "report.html"
            self.shown.setCurrentWidget(self.figure)
            picture, ratio = QPixmap(str(out / _FOLDER / "figure.png")), self.devicePixelRatioF()
            picture = picture.scaled(
                self.figure.size() * ratio,
                Qt.AspectRatioMode.KeepAspectRatio,
                Qt.TransformationMode.SmoothTransformation,
            )
            picture.setDevicePixelRatio(ratio)
            self.figure.setPixmap(picture)
            self._dock.say(f"Saved {self.report}", *found.notes)

        self._dock.say("Making the report…")
        self.making.call(write, end)

    def _on_open(self) -> None:
        if self.report is not None and not QDesktopServices.openUrl(
            QUrl.fromLocalFile(str(self.report))
        ):
            self._dock.say(f"No browser could be started. Open {self.report} yourself.", error=True)


def _title(label: int | str) -> str:
    return f"of {label}" if isinstance(label, str) else f"of region {label}"


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    """The columns that say something, with any problem next to the name."""
    order = sorted(table, key=lambda name: name not in ("image", "problem"))
    return table[[name for name in order if (table[name] != "").any()]].rename(
        columns=str.capitalize
    )
