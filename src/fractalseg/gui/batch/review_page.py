"""Step through the results of a folder, and accept or exclude each. The canvas follows."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from functools import partial
from pathlib import Path

from magicgui import widgets
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QVBoxLayout, QWidget

from fractalseg.arrays import Array
from fractalseg.batch.review import Move, Review, draw_picture, read_reviews
from fractalseg.gui.batch.contact_sheet import PICTURE_SIDE, ContactSheet, describe
from fractalseg.gui.controls import described, narrow, row, set_obstacle
from fractalseg.gui.dock import Dock
from fractalseg.gui.layers.preview import Looked, Preview, read_preview
from fractalseg.gui.segment.dock import SegmentDock
from fractalseg.gui.worker import Runner, Work
from fractalseg.io import review_marks
from fractalseg.io.gathered import gather
from fractalseg.io.review_marks import Mark

_NO_RESULT = "Click a result first."


class ReviewPage(QWidget):
    to_correct = Signal(object)  # the review of a result

    def __init__(self, dock: Dock) -> None:
        super().__init__()
        self._dock, self.sheet, self.preview = dock, ContactSheet(), Preview(dock.viewer)
        self.accept = described(widgets.PushButton(text="Accept"), "Key A. Then the next is shown.")
        self.exclude = described(
            widgets.PushButton(text="Exclude"),
            "Key X. Leave the image out of studies, with a reason.",
        )
        self.unmark = described(widgets.PushButton(text="Unmark"), "Key U. Take the mark back.")
        self.correct = described(
            widgets.PushButton(text="Correct…"), "Enter. Open the result in Segment textures."
        )
        self.reason = described(widgets.LineEdit(), "Why an image is excluded. Enter confirms it.")
        self.reason.native.setPlaceholderText("reason to exclude")
        self.region = described(
            narrow(widgets.ComboBox(choices=self._regions)), "The region whose share is shown."
        )
        # Each has a worker of its own, so that a key never waits for pictures or for a run.
        self.drawing, self.opening, self.saving = Runner(dock), Runner(dock), Runner(dock)
        self._wanted: Path | None = None  # the result that the canvas is to show
        self._undrawn: dict[Path, None] = {}
        self._drawn: deque[tuple[Path, Array]] = deque()
        self._rows = (
            row(self.accept, self.exclude, self.unmark, self.correct),
            row(self.reason, self.region),
        )
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 2, 0, 0)
        column.setSpacing(3)
        column.addWidget(self.sheet, stretch=1)
        for line in self._rows:
            column.addWidget(line.native)

        for action in ("accept", "exclude", "unmark", "correct"):
            getattr(self, action).clicked.connect(partial(self._on_asked, action))
        for runner in (self.drawing, self.opening, self.saving):
            runner.failed.connect(partial(dock.say, error=True))
        self.sheet.asked.connect(self._on_asked)
        self.sheet.currentRowChanged.connect(self._on_current)
        self.reason.native.returnPressed.connect(self._on_reason)
        self.region.changed.connect(self._on_region)
        self._refresh()

    def show_reviews(self, reviews: Sequence[Review], moves: Sequence[Move] = ()) -> None:
        """Show a folder's results. Those that have moved come first, the largest move first."""
        rank = {move.folder: number for number, move in enumerate(moves)}
        self.sheet.moves = {move.folder: move for move in moves}
        self.sheet.show_reviews(sorted(reviews, key=lambda one: rank.get(one.folder, len(rank))))
        shown = {review.folder for review in reviews}
        self.sheet.pictures = {k: one for k, one in self.sheet.pictures.items() if k in shown}
        self._undrawn.clear()
        self.draw(one.folder for one in self.sheet.reviews if one.folder not in self.sheet.pictures)
        self.region.reset_choices()
        self._on_region()
        self._refresh()

    def draw(self, folders: Iterable[Path]) -> None:
        """Draw the pictures of these results, or draw them again."""
        self._undrawn |= dict.fromkeys(folders)
        self.drawing.when_idle(self._draw_next)

    def reread(self, folder: Path) -> None:
        """Bring a result that was saved anew up to date, in its place."""
        if self.sheet.row_of(folder) is None:
            return

        def end(reviews: list[Review]) -> None:
            for review in reviews:
                if review.folder == folder and self.sheet.row_of(folder) is not None:
                    self.sheet.put(review)
            self.region.reset_choices()
            self.draw([folder])

        self.saving.when_idle(partial(self.saving.call, partial(read_reviews, folder.parent), end))

    def leave(self) -> None:
        """Take the preview off the canvas."""
        self._wanted = None
        self.preview.clear()

    def _regions(self, _: object) -> list[tuple[str, int]]:
        names = {k: one.name for review in self.sheet.reviews for k, one in review.regions.items()}
        return [(names[k] or f"region {k}", k) for k in sorted(names)]

    def _draw_next(self) -> None:
        folders, self._undrawn = list(self._undrawn), {}

        def steps(_: threading.Event) -> Generator[bool, None, None]:
            for folder in folders:
                if (picture := draw_picture(folder, PICTURE_SIDE)) is not None:
                    self._drawn.append((folder, picture))
                yield True

        def show(_: object) -> None:
            while self._drawn:
                self.sheet.put_picture(*self._drawn.popleft())

        if folders:
            self.drawing.start(Work(steps, show, show))

    def _refresh(self) -> None:
        review = self.sheet.current
        obstacle = _NO_RESULT if review is None or review.failure else None
        for button in (self.accept, self.exclude, self.correct):
            set_obstacle(button, obstacle)
        set_obstacle(
            self.unmark, obstacle or (None if review and review.mark else "It has no mark.")
        )

    def _on_region(self) -> None:
        self.sheet.label = self.region.value
        self.sheet.repaint_cells()

    def _on_current(self) -> None:
        self._refresh()
        if (review := self.sheet.current) is None:
            return
        move = self.sheet.moves.get(review.folder)
        self._dock.say(
            *describe(review),
            *([f"It has moved: {move}"] if move else []),
            error=bool(review.failure),
        )
        if review.failure is not None:
            self.leave()
            return

        self._wanted = review.folder

        def end(looked: Looked) -> None:
            if self._wanted == review.folder:
                self.preview.show(looked)

        def show() -> None:
            if self._wanted == review.folder:
                self.opening.call(partial(read_preview, review.folder, review.image), end)

        # A result that is open to be corrected is saved and closed first.
        segment = self._dock.sibling(SegmentDock)
        if segment is None:
            show()
        else:
            segment.files.end_review(show)

    def _on_asked(self, action: str) -> None:
        review = self.sheet.current
        if review is None or review.failure is not None:
            return
        if action == "correct":
            self.to_correct.emit(review)
        elif action == "exclude":
            self.reason.native.setFocus()
            self.reason.native.selectAll()
            self._dock.say(f"Type why {review.image} is excluded, and press Enter.")
        elif action == "accept":
            self._mark(review, Mark("accepted"), partial(review_marks.accept, review.folder))
        else:
            self._mark(review, None, partial(review_marks.unmark, review.folder))

    def _on_reason(self) -> None:
        review, reason = self.sheet.current, self.reason.value.strip()
        if review is not None and review.failure is None and reason:
            self._mark(
                review,
                Mark("excluded", reason),
                partial(review_marks.exclude, review.folder, reason),
            )

    def _mark(self, review: Review, mark: Mark | None, store: Callable[[], None]) -> None:
        """Save a mark. Its sign appears only once it is saved, while the user has moved on."""

        def save() -> None:
            store()
            gather(review.folder.parent)

        def end(_: object) -> None:
            if (at := self.sheet.row_of(review.folder)) is not None:
                self.sheet.put(self.sheet.reviews[at]._replace(mark=mark))
            self._refresh()

        self.saving.when_idle(partial(self.saving.call, save, end))
        self.sheet.setFocus()
        if mark is not None:
            self.sheet.step(1)
