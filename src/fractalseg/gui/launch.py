"""Open napari with the Segment dock, for the command line."""

from pathlib import Path
from typing import Any

import napari
from qtpy.QtCore import Qt, QTimer

from fractalseg.gui.dock import PLUGIN
from fractalseg.gui.layers.files import add_layers, file_layers, saved_layers
from fractalseg.gui.layers.samples import LayerData
from fractalseg.io.folder_index import is_result
from fractalseg.io.reading import find_images, is_image, sequences_among

_LARGEST_WINDOW = (1600, 1000)
_SIDE_WIDTH = 270  # of napari's own panels


def launch(image: Path | None = None, sample: str | None = None) -> None:
    """Show `image`, or open and segment a sample; returns when the window is closed."""
    layers = [] if image is None else _layers_of(image)  # fail before a window opens
    viewer = napari.Viewer()
    frame, dock = viewer.window.add_plugin_dock_widget(PLUGIN, "Segment textures")
    fill_screen(viewer, frame)
    add_layers(viewer, layers)
    if sample is not None:
        viewer.open_sample(PLUGIN, sample)
        dock.button.native.click()
    QTimer.singleShot(200, viewer.reset_view)  # once the canvas has its size
    napari.run()


def fill_screen(viewer: Any, frame: Any) -> None:
    """Leave the canvas all the room that the docks can spare."""
    window = frame.parentWidget()
    room = window.screen().availableGeometry()
    width, height = map(min, (room.width(), room.height()), _LARGEST_WINDOW)
    viewer.window.set_geometry(room.x(), room.y(), width, height)
    frames = window.findChildren(type(frame))
    left = [d for d in frames if window.dockWidgetArea(d) == Qt.DockWidgetArea.LeftDockWidgetArea]
    widths = [frame.widget().sizeHint().width(), *[_SIDE_WIDTH] * len(left)]
    window.resizeDocks([frame, *left], widths, Qt.Orientation.Horizontal)


def _layers_of(path: Path) -> list[LayerData]:
    """The layers of a file, a saved result, or the longest series of numbered files in a folder."""
    if is_result(path):
        return saved_layers(path.absolute())
    if path.is_dir() and not is_image(path) and (files := find_images(path)):
        return file_layers([str(file) for file in max(sequences_among(files), key=len)])
    return file_layers(str(path))
