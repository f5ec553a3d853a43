"""The maps v and h as they form, beside the falling duality gap."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from magicgui import widgets
from napari.utils.colormaps import ensure_colormap
from qtpy.QtCore import QRect, QSize, Qt
from qtpy.QtGui import QImage, QPainter, QPaintEvent
from qtpy.QtWidgets import QGridLayout, QLabel, QWidget

from fractalseg.gui.layers.outputs import MAP_COLOURS
from fractalseg.gui.tabs.plots import ConvergencePlot
from fractalseg.report.overview import display_range

_SIDE = 200  # pixels; a map is thinned to about this size before it is coloured
_BAR = 6  # pixels; the height of the colour scale
_MAPS = {
    "v": (
        "finest detail",
        "The strength of the finest detail, in log₂ of the image's units. It is not the variance "
        "of the pixels: a smooth region with much contrast has a low v.",
    ),
    "h": ("regularity", "Low where fine grain or noise rules, high where broad shapes do."),
}


class MapPicture(QWidget):
    """A small picture of a map in the colours of its layer, above its colour scale."""

    def __init__(self, colours: str, tooltip: str) -> None:
        super().__init__()
        self.values: Any = None
        self.limits = (0.0, 1.0)
        self._picture = QImage()
        self._colours = (255 * ensure_colormap(colours).map(np.linspace(0, 1, 256))).astype(
            np.uint8
        )
        self._scale = _as_picture(self._colours[None])
        self.setToolTip(f"<p>{tooltip}</p>")
        self.setMinimumSize(60, 60)

    def show_map(self, values: Any) -> None:
        """Show a (y, x) array. A map on disk is left out, since it would take long to read."""
        if values is self.values:
            return
        self.values, self._picture = values, QImage()
        if isinstance(values, np.ndarray) and values.ndim == 2:
            stride = -(-max(values.shape) // _SIDE)
            small = values[::stride, ::stride]
            low, high = self.limits = display_range(small)
            levels = np.nan_to_num((small - low) * (255 / (high - low))).clip(0, 255)
            pixels = self._colours[levels.astype(int)]
            pixels[np.isnan(small)] = 0
            self._picture = _as_picture(pixels)
        self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        if self._picture.isNull():
            return
        line = self.fontMetrics().height()
        room = QSize(self.width(), self.height() - line)
        size = self._picture.size().scaled(room, Qt.AspectRatioMode.KeepAspectRatio)
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
        left = (self.width() - size.width()) // 2
        painter.drawImage(QRect(left, 0, size.width(), size.height()), self._picture)
        low, high = (f"{limit:.2f}" for limit in self.limits)
        before, after = (self.fontMetrics().horizontalAdvance(text) + 6 for text in (low, high))
        scale = QRect(2, size.height(), self.width() - 4, line)
        painter.drawText(scale, Qt.AlignmentFlag.AlignLeft, low)
        painter.drawText(scale, Qt.AlignmentFlag.AlignRight, high)
        inset = (line - _BAR) // 2
        painter.drawImage(scale.adjusted(before, inset, -after, -inset), self._scale)
        painter.end()


def _as_picture(pixels: Any) -> QImage:
    content = pixels.tobytes()  # kept in a variable, since QImage does not copy it
    return QImage(content, pixels.shape[1], len(pixels), QImage.Format.Format_RGBA8888).copy()


class MapsTab(QWidget):
    def __init__(self, viewer: Any, weight: widgets.Widget) -> None:
        super().__init__()
        self.pictures = {k: MapPicture(MAP_COLOURS[k], text) for k, (_, text) in _MAPS.items()}
        self.convergence, self.gap = ConvergencePlot(viewer), QLabel()
        titles = [QLabel(f"{name}, {meaning}") for name, (meaning, _) in _MAPS.items()]
        parts = [*self.pictures.values(), self.convergence]
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 2, 0, 0)
        grid.setSpacing(2)
        for column, (title, part) in enumerate(zip([*titles, self.gap], parts, strict=True)):
            title.setAlignment(Qt.AlignmentFlag.AlignHCenter)
            title.setMinimumWidth(1)  # or a longer number would move the columns
            grid.addWidget(title, 1, column)
            grid.addWidget(part, 2, column)
            grid.setColumnStretch(column, 4 if part is self.convergence else 3)
        grid.setRowStretch(2, 1)
        grid.addWidget(weight.native, 0, 0, 1, 3)

    def show_maps(self, v: Any, h: Any) -> None:
        self.pictures["v"].show_map(v)
        self.pictures["h"].show_map(h)

    def show_gaps(
        self, history: Sequence[tuple[int, float]], tolerance: float | None, counted: str
    ) -> None:
        """Plot `history`, which holds (count, gap).

        `counted` is the title of the axis of counts.
        """
        self.gap.setText("duality gap" + (f" {history[-1][1]:.1e}" if history else ""))
        self.convergence.getPlotItem().setVisible(bool(history))
        if history and tolerance is not None:
            self.convergence.retitle("bottom", counted)
            self.convergence.show_gaps(history, tolerance)
