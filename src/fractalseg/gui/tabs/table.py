"""A table of any length: only the rows on screen are ever formatted."""

import html
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd
from qtpy.QtCore import QAbstractTableModel, QEvent, QModelIndex, Qt, Signal
from qtpy.QtGui import QColor, QKeyEvent, QKeySequence
from qtpy.QtWidgets import QApplication, QSizePolicy, QTableView

from fractalseg.images.annotations import label_colour
from fractalseg.io.text import as_cells

Formatter = Callable[[pd.DataFrame], pd.DataFrame]
_PAGE = 50  # rows that are formatted at once
_NAME_LETTERS = 12
_ROLES = Qt.ItemDataRole


class _Rows(QAbstractTableModel):
    def __init__(self, parent: QTableView, formatter: Formatter) -> None:
        super().__init__(parent)
        self._formatter = formatter
        self.show(pd.DataFrame(), None)

    def show(self, table: pd.DataFrame, colours: Any) -> None:
        # The formatter leaves out empty columns, so the headings come from rows all over the table.
        sample = table.iloc[:: 1 + len(table) // _PAGE]
        headings = list(self._formatter(sample).columns) if len(table) else []
        self.beginResetModel()
        self.table, self.headings, self._colours = table, headings, colours
        self._pages: dict[int, list[list[str]]] = {}
        self.endResetModel()

    def rowCount(self, parent: QModelIndex | None = None) -> int:
        return len(self.table)

    def columnCount(self, parent: QModelIndex | None = None) -> int:
        return len(self.headings)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> Any:
        is_heading = role == _ROLES.DisplayRole and orientation == Qt.Orientation.Horizontal
        return self.headings[section] if is_heading and section < len(self.headings) else None

    def data(self, index: QModelIndex, role: int = 0) -> Any:
        if not 0 <= (row := index.row()) < len(self.table):
            return None
        if role == _ROLES.DisplayRole:
            page, line = divmod(row, _PAGE)
            if page not in self._pages:
                shown = self._formatter(self.table.iloc[page * _PAGE : (page + 1) * _PAGE])
                self._pages[page] = (
                    shown.reindex(columns=self.headings, fill_value="").to_numpy().tolist()
                )
            return self._pages[page][line][index.column()]
        if role == _ROLES.BackgroundRole and "label" in self.table:
            label = int(self.table["label"].iat[row])
            colour = QColor(label_colour(label))
            if self._colours is not None:
                colour = QColor.fromRgbF(*map(float, self._colours.get_color(label)[:3]))
            colour.setAlpha(110)
            return colour
        if role == _ROLES.ToolTipRole and "note" in self.table:
            return f"<p>{html.escape(note)}</p>" if (note := self.table["note"].iat[row]) else None
        return None


class TableView(QTableView):
    """A view of a table, in which Ctrl+C copies every row and column at full precision."""

    picked = Signal(object)  # the row that was clicked

    def __init__(self, formatter: Formatter, tooltip: str) -> None:
        super().__init__()
        self._rows = _Rows(self, formatter)
        self.setModel(self._rows)
        self.setToolTip(f"<p>{tooltip} Ctrl+C copies the whole table.</p>")
        self.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QTableView.SelectionMode.SingleSelection)
        self.setMinimumHeight(70)
        self.setWordWrap(False)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(20)
        header = self.horizontalHeader()
        header.setMinimumSectionSize(20)
        header.setResizeContentsPrecision(12)
        header.setStretchLastSection(True)
        header.setStyleSheet("QHeaderView::section { padding: 2px 0 }")
        self.clicked.connect(self._on_clicked)

    def show_table(self, table: pd.DataFrame | None, colours: Any = None) -> None:
        """Show `table`.

        If `colours` is a Labels layer, the rows take its colours instead of ours.
        """
        self._rows.show(pd.DataFrame() if table is None else table, colours)
        self.resizeColumnsToContents()

    def text(self, row: int, heading: str) -> str:
        return str(self._rows.index(row, self._rows.headings.index(heading)).data())

    def event(self, event: QEvent | None) -> bool:
        is_override = event is not None and event.type() == QEvent.Type.ShortcutOverride
        if (
            is_override
            and isinstance(event, QKeyEvent)
            and event.matches(QKeySequence.StandardKey.Copy)
        ):
            event.accept()  # or a shortcut of napari's would take it
            return True
        return bool(super().event(event))

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        if event is not None and event.matches(QKeySequence.StandardKey.Copy):
            QApplication.clipboard().setText(
                as_cells(self._rows.table).to_csv(sep="\t", index=False, lineterminator="\n")
            )
        else:
            super().keyPressEvent(event)

    def _on_clicked(self, index: QModelIndex) -> None:
        self.picked.emit(self._rows.table.iloc[index.row()])


def text_table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """A small table as rich text for a QLabel.

    The first column names the rows, and is kept short.
    """

    def line(name: str, *numbers: str) -> str:
        name = name if len(name) <= _NAME_LETTERS else name[: _NAME_LETTERS - 1] + "…"
        cells = "".join(f"<td align=right>{html.escape(number)}</td>" for number in numbers)
        return f"<tr><td>{html.escape(name)}</td>{cells}</tr>"

    return f"<table width=98% cellspacing=0>{''.join(line(*r) for r in (headings, *rows))}</table>"
