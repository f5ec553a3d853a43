"""Drive the real window on the samples, and save the pictures of the manual.

Usage: xvfb-run -s "-screen 0 1366x768x24" .venv/bin/python scripts/make_screenshots.py
"""

import argparse
import contextlib
import tempfile
from pathlib import Path

import napari
import numpy as np
from PIL import Image
from qtpy.QtCore import QEventLoop, QTimer
from skimage import data

from fractalseg.gui.controls import Fold
from fractalseg.gui.dock import PLUGIN


def wait(milliseconds):
    loop = QEventLoop()
    QTimer.singleShot(milliseconds, loop.quit)
    loop.exec()


class Window:
    """A viewer the size of a small laptop's screen."""

    def __init__(self, folder, theme):
        self.folder = folder
        self.viewer = napari.Viewer()
        self.viewer.theme = theme
        self.viewer.window.set_geometry(0, 0, 1366, 768)

    def dock(self, name):
        frame, dock = self.viewer.window.add_plugin_dock_widget(PLUGIN, name)
        wait(100)
        frame.raise_()
        return dock

    def finish(self, dock, button=None):
        if button is not None:
            button.native.click()
        wait(50)
        while dock.runner.busy:
            wait(20)

    def save(self, name):
        self.viewer.reset_view()
        wait(400)
        picture = Image.fromarray(self.viewer.window.screenshot(flash=False)).convert("RGB")
        picture.save(self.folder / f"{name}.jpg", quality=85, optimize=True, subsampling=0)


def segment(window):
    dock = window.dock("Segment textures")
    window.viewer.open_sample(PLUGIN, "mixture3")
    window.finish(dock, dock.button)
    window.save("segment")


def scribbles(window):
    dock = window.dock("Segment textures")
    window.viewer.open_sample(PLUGIN, "mixture3")
    window.finish(dock, dock.button)
    window.viewer.layers.remove("mixture3 truth")  # of three regions, where two are wanted here
    dock.findChild(Fold).button.click()
    dock.inputs.draw.native.click()
    strokes = np.zeros((512, 512), np.uint8)
    strokes[80:180, 130:136] = 1
    strokes[250:256, 100:400] = strokes[380:386, 330:440] = 2
    dock.inputs.scribbles.value.data = strokes
    window.finish(dock)
    dock.tabs.setCurrentWidget(dock.tabs.scaling)
    window.save("scribbles")


def synthesize(window):
    segmenter, dock = window.dock("Segment textures"), window.dock("Synthesize texture")
    dock.draw.native.click()
    layout = dock.drawn_layout
    for step in np.linspace(0, 1, 40):
        layout.paint((120 + 270 * step, 150 + 60 * np.sin(6 * step)), 1)
        layout.paint((260 + 130 * np.cos(5 * step), 370 + 60 * np.sin(5 * step)), 2)
    dock.regions[1].hurst.value, dock.regions[2].hurst.value = 0.8, 0.2
    window.finish(dock, dock.button)
    window.finish(segmenter, segmenter.button)
    window.save("synthesize")


def mix_and_tune(window):
    dock = window.dock("Mix textures")
    with tempfile.TemporaryDirectory() as folder:
        for number, texture in enumerate((data.gravel(), data.grass()), start=1):
            path = Path(folder, "textures", str(number), "1.png")
            path.parent.mkdir(parents=True)
            Image.fromarray(texture).save(path)
        dock.open_library(str(Path(folder, "textures")))
        window.finish(dock)
        window.finish(dock, dock.button)
    window.save("mix")
    tune = window.dock("Tune parameters")
    window.finish(tune, tune.button)
    window.save("tune")


def time_lapse(window):
    dock = window.dock("Segment textures")
    window.viewer.open_sample(PLUGIN, "wound")
    window.finish(dock, dock.button)
    window.save("time-lapse")
    batch = window.dock("Batch segment")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("wells").mkdir()
        for number, frame in enumerate(window.viewer.layers["wound"].data, start=1):
            Image.fromarray(frame).save(f"wells/B{number}.tif")
        Path("wells/B7.tif").touch()
        batch.source.line_edit.value, batch.out.line_edit.value = "wells", "results"
        window.finish(batch, batch.button)
    window.save("batch")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "docs" / "images")
    parser.add_argument("--theme", choices=["dark", "light"], default="dark")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    for walk in (segment, scribbles, synthesize, mix_and_tune, time_lapse):
        window = Window(options.out, options.theme)
        walk(window)
        window.viewer.close()
