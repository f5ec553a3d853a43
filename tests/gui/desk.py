"""A napari window on a laptop's screen, worked through xdotool's real mouse and keyboard.

Qt's simulated events do not make the canvas draw between a press and a release, so they miss
some crashes. Each user of this needs an X display to itself.
"""

import subprocess
import time

import napari
import numpy as np
from qtpy.QtCore import QEventLoop, QPoint, QTimer
from qtpy.QtWidgets import QApplication

from fractalseg.gui.dock import PLUGIN
from fractalseg.gui.launch import fill_screen

PATIENCE = 300  # seconds; the first run compiles


def wait(milliseconds):
    loop = QEventLoop()
    QTimer.singleShot(milliseconds, loop.quit)
    loop.exec()


class Desk:
    def __init__(self):
        self.viewer = napari.Viewer()
        self.dock = self.open("Segment textures")

    def open(self, name):
        frame, dock = self.viewer.window.add_plugin_dock_widget(PLUGIN, name)
        wait(100)
        fill_screen(self.viewer, frame)
        frame.show()
        frame.raise_()
        wait(200)
        self.xdotool("windowfocus", int(dock.window().winId()))  # Xvfb has no window manager
        return dock

    def xdotool(self, *words):
        subprocess.run(["xdotool", *map(str, words)], check=True)
        wait(40)

    def point_at(self, widget, place=None):
        widget = getattr(widget, "native", widget)
        place = widget.rect().center() if place is None else place
        assert widget.visibleRegion().contains(place), f"{widget} is out of view"
        place = widget.mapToGlobal(place)
        self.xdotool("mousemove", place.x(), place.y())

    def click(self, widget, place=None):
        self.point_at(widget, place)
        self.xdotool("click", 1)

    def type(self, field, text):
        self.click(field)
        self.xdotool("key", "ctrl+a")
        self.xdotool("type", text)
        self.xdotool("key", "Return")

    def drag(self, widget, start, end):
        self.point_at(widget, QPoint(*map(round, start)))
        self.xdotool("mousedown", 1)
        for place in np.linspace(start, end, 5)[1:]:
            self.point_at(widget, QPoint(*map(round, place)))
        self.xdotool("mouseup", 1)

    def paint(self, start, end):
        """A stroke between two (y, x) of the world."""
        canvas, camera = self._part("CanvasBackendDesktop"), self.viewer.scene.camera
        middle = np.array([canvas.width(), canvas.height()]) / 2
        places = middle + (np.array([start, end]) - camera.center[-2:])[:, ::-1] * camera.zoom
        self.drag(canvas, *places)

    def delete(self, layers):
        view = self._part("QtLayerList")
        view.setFocus()
        self.viewer.layers.selection = set(layers)
        self.point_at(view)
        self.xdotool("key", "Delete")
        wait(200)

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert time.monotonic() < deadline
            wait(20)

    def finish(self, dock=None):
        dock = dock or self.dock
        wait(100)
        self.until(lambda: not dock.runner.busy)
        return dock.status.text()

    def _part(self, kind):
        return next(w for w in QApplication.allWidgets() if type(w).__name__ == kind)
