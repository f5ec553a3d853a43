"""The first few guesses of one click, as small pictures to choose from.

They have a tab of their own, so that nothing moves when they arrive. Regions by brightness have no
guesses, and the tab then holds their grey values.
"""

import threading
from collections.abc import Generator, Sequence

import numpy as np
from PIL import Image, ImageColor
from qtpy.QtCore import QSize, Qt, Signal
from qtpy.QtGui import QIcon, QImage, QPixmap
from qtpy.QtWidgets import QHBoxLayout, QLabel, QToolButton, QVBoxLayout, QWidget

from fractalseg.arrays import Array, Labels
from fractalseg.gui.dock import Dock
from fractalseg.gui.segment.image_work import ImageWork
from fractalseg.gui.tabs.results import IN_USE, ResultTabs
from fractalseg.gui.worker import Work
from fractalseg.images.annotations import label_colour
from fractalseg.pipeline.guesses import GuessSketch, sketch_guesses

_SHOWN = 4
_ICON = QSize(76, 76)
_FILL_OPACITY = 0.45
_TO_CHOOSE = "Click the picture that is nearest to what you mean."
_NO_OTHER = "There is no other guess. Paint a few strokes on the regions that you mean."
_HOW = "After a click on Segment, Another guess shows other ways to part the image here."
_WAITING = "Looking for other guesses…"
_FRAMES = """
QToolButton { border: 2px solid transparent; padding: 0 }
QToolButton:checked { border-color: rgb(80,120,230) }
"""


class GuessesTab(QWidget):
    """Its `pictures` are visible only while they match the image and settings on view."""

    picked = Signal(int)

    def __init__(self, dock: Dock, tabs: ResultTabs, cuts: QWidget, histogram: QWidget) -> None:
        super().__init__()
        self._dock, self._work = dock, ImageWork()
        self._search: object = None  # the `ImageWork.search` that the pictures are from
        self.buttons: dict[int, QToolButton] = {}  # by the number of the guess
        self._tabs, self._cuts, self._has_cuts = tabs, cuts, False
        self.pictures, self._words = QWidget(), QLabel()
        self._words.setWordWrap(True)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 2, 0, 0)
        for part in (cuts, histogram, self.pictures, self._words):
            column.addWidget(part)
        column.addStretch()
        tabs.addTab(self, "Guesses")
        self._line = QHBoxLayout(self.pictures)
        self._line.setContentsMargins(0, 0, 0, 0)
        self._line.setSpacing(2)
        self.setStyleSheet(_FRAMES)

    @property
    def is_offering(self) -> bool:
        return self._search is not None and self._search == self._work.search

    def show_work(self, work: ImageWork) -> None:
        self._work = work
        has_pictures = self.is_offering and len(self.buttons) > 1
        self.pictures.setVisible(has_pictures)
        self.setProperty(IN_USE, has_pictures or self._has_cuts)
        if self.is_offering:
            self._words.setText(_TO_CHOOSE if has_pictures else _NO_OTHER)
        else:
            self._words.setText(_WAITING if work.search and self._dock.runner.busy else _HOW)
        for number, button in self.buttons.items():
            button.setChecked(work.result is not None and number == work.result.settings.guess)

    def show_cuts(self, has_cuts: bool) -> None:
        """Show the grey values in place of the guesses, or the other way round."""
        self._has_cuts = has_cuts
        self._cuts.setVisible(has_cuts)
        self._words.setVisible(not has_cuts)
        self._tabs.setTabText(self._tabs.indexOf(self), "Cuts" if has_cuts else "Guesses")
        self.show_work(self._work)

    def invite(self) -> None:
        if self.is_offering:
            self._dock.say(_TO_CHOOSE if len(self.buttons) > 1 else _NO_OTHER)

    def offer(self) -> None:
        """Start sketching the first guesses, at least up to the one on view.

        The runner must be idle.
        """
        work = self._work
        search, history, result = work.search, work.history, work.result
        if (
            search is None
            or history is None
            or result is None
            or (document := history.document) is None
        ):
            return
        if self.is_offering and result.settings.guess in self.buttons:
            return

        def steps(_: threading.Event) -> Generator[None, None, list[GuessSketch]]:
            return sketch_guesses(document, history.cache, max(_SHOWN, result.settings.guess))

        def end(sketches: list[GuessSketch]) -> None:
            self._show_sketches(sketches[-_SHOWN:], result.thumbnail)
            self._search = search
            self.show_work(self._work)

        self._dock.runner.start(Work(steps, end=end))

    def _show_sketches(self, sketches: Sequence[GuessSketch], grey: Array | None) -> None:
        for button in self.buttons.values():
            button.hide()
            button.deleteLater()
        self.buttons = {sketch.number: QToolButton() for sketch in sketches}
        for sketch, button in zip(sketches, self.buttons.values(), strict=True):
            button.setIcon(QIcon(_picture(sketch.labels, grey)))
            button.setIconSize(_ICON)
            button.setCheckable(True)
            button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
            button.setToolTip(f"<p>Guess {sketch.number}. Click to take it.</p>")
            button.clicked.connect(lambda *_, number=sketch.number: self.picked.emit(number))
            self._line.addWidget(button)


def _picture(labels: Labels, grey: Array | None) -> QPixmap:
    """The regions in their colours, over a grey picture of the image at any size."""
    colours = [ImageColor.getrgb(label_colour(k))[:3] for k in range(1, int(labels.max()) + 1)]
    picture = Image.fromarray(np.array([(0, 0, 0), *colours], np.uint8)[labels])
    if grey is not None:
        under = Image.fromarray(grey).convert("RGB").resize(picture.size)
        picture = Image.blend(under, picture, _FILL_OPACITY)
    pixels, (width, height) = picture.tobytes(), picture.size
    image = QImage(pixels, width, height, 3 * width, QImage.Format.Format_RGB888)
    return QPixmap.fromImage(image.copy())
