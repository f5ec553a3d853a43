"""The results of a batch, a row each with a thumbnail, the most doubtful first."""

from bisect import bisect_left

import numpy as np
from qtpy.QtCore import QSize, Qt, Signal
from qtpy.QtGui import QIcon, QImage, QPixmap
from qtpy.QtWidgets import QListWidget, QListWidgetItem

from fractalseg.batch.folders import Review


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
