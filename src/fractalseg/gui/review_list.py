"""The results of a batch, a row each with a thumbnail, the most doubtful first."""

from collections.abc import Collection
from pathlib import Path

import numpy as np
from qtpy.QtCore import QSize, Qt, Signal
from qtpy.QtGui import QIcon, QImage, QPixmap
from qtpy.QtWidgets import QListWidget, QListWidgetItem

from fractalseg.batch.review import Review


class ReviewList(QListWidget):
    picked = Signal(object)  # the entry of a result

    def __init__(self) -> None:
        super().__init__()
        self.reviews: list[Review] = []  # one for each row
        self.setToolTip(
            "<p>The most doubtful come first. The per cent is the share of pixels whose label "
            "is unsure. Click a result to open and correct it.</p>"
        )
        self.setIconSize(QSize(84, 64))
        self.setWordWrap(True)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.itemClicked.connect(self._on_clicked)

    def row_of(self, folder: Path) -> int | None:
        rows = (k for k, one in enumerate(self.reviews) if one.outcome.entry.folder == folder)
        return next(rows, None)

    def keep_only(self, folders: Collection[Path]) -> None:
        for row in reversed(range(self.count())):
            if self.reviews[row].outcome.entry.folder not in folders:
                self._remove(row)

    def put(self, review: Review, *, in_place: bool = False) -> None:
        """Add a row, sorted by its urgency, and remove any earlier row of the same result.

        With `in_place` it takes that row's position, so that the list does not move under the user.
        """
        row = self.row_of(review.outcome.entry.folder)
        is_current = row == self.currentRow()
        if row is not None:
            self._remove(row)
        if row is None or not in_place:
            row = sum(other.urgency >= review.urgency for other in self.reviews)
        self.reviews.insert(row, review)
        self.insertItem(row, _item(review))
        if is_current:
            self.setCurrentRow(row)

    def _remove(self, row: int) -> None:
        self.takeItem(row)
        del self.reviews[row]

    def _on_clicked(self, item: QListWidgetItem) -> None:
        outcome = self.reviews[self.row(item)].outcome
        if outcome.status != "failed":
            self.picked.emit(outcome.entry)


def _item(review: Review) -> QListWidgetItem:
    entry, status, messages, _ = review.outcome
    verdicts = {"failed": "FAILED", "corrected": "corrected"}
    verdict = verdicts.get(status, f"{review.doubt:.0%} doubtful")
    notes = [
        message.replace(str(entry.path), entry.name).replace(str(entry.folder), entry.folder.name)
        for message in messages
    ]
    # A note's first sentence says what is wrong, but an error is needed whole for its remedy.
    brief = notes if status == "failed" else [note.partition(". ")[0] for note in notes[:2]]
    item = QListWidgetItem("\n".join([f"{entry.name}: {verdict}", *brief]))
    if review.picture is not None:
        pixels = np.ascontiguousarray(review.picture)
        content = pixels.tobytes()  # kept in a variable, since QImage does not copy it
        size = pixels.shape[1::-1]
        image = QImage(content, *size, pixels.strides[0], QImage.Format.Format_RGB888)
        item.setIcon(QIcon(QPixmap.fromImage(image.copy())))
    return item
