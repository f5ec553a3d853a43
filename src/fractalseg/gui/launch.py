"""Open napari with the Segment dock, for the command line."""

from pathlib import Path
from typing import Any

import dask.array as da
import napari
import numpy as np

from fractalseg.gui.dock import PLUGIN
from fractalseg.images.source import Source
from fractalseg.images.world import is_length
from fractalseg.io.reading import as_dask, read_image

_IN_MEMORY_BYTES = 1 << 28


def launch(image: Path | None = None, sample: str | None = None) -> None:
    """Show `image`, or open and segment a sample; returns when the window is closed."""
    source = None if image is None else read_image(image)  # a bad file needs no window
    viewer = napari.Viewer()
    _, dock = viewer.window.add_plugin_dock_widget(PLUGIN, "Segment textures")
    if image is not None and source is not None:
        add_source(viewer, source, image.stem)
        dock.say(*source.notes or [dock.status.text()])
    if sample is not None:
        viewer.open_sample(PLUGIN, sample)
        dock.tabs.setCurrentWidget(dock.tabs.convergence)
        dock.runner.changed.connect(lambda: _show_table_once(dock))
        dock.button.native.click()
    napari.run()


def add_source(viewer: Any, source: Source, name: str) -> None:
    """A layer for each channel, with the file's axes, pixel size and z spacing."""
    data = as_dask(source.data)
    held = dict(source.pinned)
    data = data[tuple(held.get(letter, slice(None)) for letter in source.axes)]
    axes = [letter for letter in source.axes if letter not in held]
    order = [letter for letter in f"C{source.frame_axes}YXS" if letter in axes]
    data = da.transpose(data, [axes.index(letter) for letter in order])
    is_colour = "S" in order and data.shape[-1] > 1
    if "S" in order and data.shape[-1] < 3:
        data = data[..., [0, 0, 0, 1] if is_colour else 0]  # napari has alpha only with RGB
    if data.nbytes <= _IN_MEMORY_BYTES:
        data = np.asarray(data)
    options: dict[str, Any] = {
        "rgb": is_colour,
        "axis_labels": [*source.frame_axes.lower(), "y", "x"],
    }
    if size := source.calibration:
        spacings = [size.z if letter == "Z" else None for letter in source.frame_axes]
        spacings += [size.y, size.x]
        options["scale"] = [spacing or 1 for spacing in spacings]
        if is_length(size.unit):
            options["units"] = [size.unit if spacing else "pixel" for spacing in spacings]
    planes = list(data) if "C" in order else [data]
    for channel, plane in enumerate(planes):
        viewer.add_image(plane, name=f"{name} {channel}" if len(planes) > 1 else name, **options)


def _show_table_once(dock: Any) -> None:
    if not dock.runner.busy and not dock.property("demo_shown"):
        dock.setProperty("demo_shown", True)
        dock.tabs.setCurrentIndex(0)
