"""Drive the real window on the samples, and save the pictures of the manual.

Usage: xvfb-run -s "-screen 0 1366x768x24" .venv/bin/python scripts/make_screenshots.py
"""

import argparse
import contextlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import napari
import numpy as np
from matplotlib.figure import Figure
from matplotlib.image import imread
from PIL import Image, ImageDraw, ImageFont
from qtpy.QtCore import QEventLoop, QTimer
from skimage import data, draw

import fractalseg as fs
from fractalseg.gui.dock import PLUGIN
from fractalseg.gui.launch import fill_screen
from fractalseg.gui.layers.outputs import View
from fractalseg.solvers.fractal import Cascade

# The animation leaves out napari's own panels and its status bar.
CANVAS_LEFT, STATUS_TOP, CAPTION_HEIGHT = 330, 742, 44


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

    def dock(self, name):
        frame, dock = self.viewer.window.add_plugin_dock_widget(PLUGIN, name)
        wait(100)
        fill_screen(self.viewer, frame)
        frame.raise_()
        return dock

    def finish(self, dock, button=None):
        if button is not None:
            button.native.click()
        wait(50)
        while dock.runner.busy:
            wait(20)

    def picture(self, *, keeps_view=False):
        if not keeps_view:
            self.viewer.reset_view()
        wait(400)
        return Image.fromarray(self.viewer.window.screenshot(flash=False)).convert("RGB")

    def save(self, name, picture=None):
        (picture or self.picture()).save(self.folder / f"{name}.jpg", quality=80, optimize=True)


class Animation:
    """Pictures of the canvas and the dock, each with a caption, a pointer and a duration."""

    def __init__(self, window):
        self.window, self.frames, self.durations = window, [], []
        self.font = ImageFont.truetype("DejaVuSans.ttf", 26)

    def add(self, caption, milliseconds, pointer=None):
        """`pointer` is a place on the screen."""
        main = self.window.viewer.window
        picture = Image.fromarray(main.screenshot(flash=False)).convert("RGB")
        pen = ImageDraw.Draw(picture)
        if pointer is not None:
            x, y = pointer.x() - main.geometry()[0], pointer.y() - main.geometry()[1]
            pen.ellipse((x - 13, y - 13, x + 13, y + 13), outline="yellow", width=4)
        pen.rectangle((0, 0, picture.width, CAPTION_HEIGHT), fill="black")
        pen.text((CANVAS_LEFT + 12, CAPTION_HEIGHT // 2), caption, font=self.font, anchor="lm")
        self.frames.append(picture.crop((CANVAS_LEFT, 0, picture.width, STATUS_TOP)))
        self.durations.append(milliseconds)

    def save(self, path):
        # With one palette and no dithering, a frame need only store the pixels that changed.
        sheet = Image.fromarray(np.vstack([np.array(self.frames[k]) for k in (0, -1)]))
        palette = sheet.quantize(255, Image.Quantize.FASTOCTREE, kmeans=2)
        first, *rest = (f.quantize(palette=palette, dither=Image.Dither.NONE) for f in self.frames)
        first.save(path, save_all=True, append_images=rest, duration=self.durations, loop=0)


def slowed(steps_of):
    """The maps form in a fraction of a second, which is too quick to watch."""

    def steps(*arguments):
        for step in steps_of(*arguments):
            time.sleep(0.4)
            yield step

    return steps


def middle_of(widget):
    return widget.mapToGlobal(widget.rect().center())


def click_and_stroke(window):
    dock, viewer, film = window.dock("Segment textures"), window.viewer, Animation(window)
    viewer.add_image(data.immunohistochemistry(), name="tissue")  # the sample, without its strokes
    window.picture()
    film.add("1. Click Segment", 1200, middle_of(dock.button.native))
    with mock.patch.object(Cascade, "solve", slowed(Cascade.solve)):
        dock.button.native.click()
        while dock.runner.busy:
            wait(500)
            film.add("2. The maps form, and the regions appear (slowed down)", 150)
    brown = int(dock.result.labels[100, 100])
    dock.regions.renamed.emit(brown, "stained")
    dock.regions.renamed.emit(3 - brown, "the rest")
    caption, brush = "3. Correct with a stroke", dock.regions.rows[3 - brown].brush
    brush.click()
    wait(400)
    film.add(caption, 1200, middle_of(brush))
    layer = dock.inputs.strokes.value
    with layer.block_history():
        for part in np.split(np.linspace((95, 329), (175, 370), 60), 6):  # along a gland's lumen
            for point in part:
                layer.paint(point, 3 - brown)
            film.add(caption, 120)
    window.finish(dock)
    wait(400)
    film.add("4. Read the fractions, sizes and Ĥ", 3000)
    film.save(window.folder / "click-and-stroke.gif")


def objects(window):
    dock = window.dock("Segment textures")
    random, layout = np.random.default_rng(0), np.ones((768, 768), np.uint8)
    for centre in np.mgrid[70:768:105, 70:768:105].reshape(2, -1).T:
        radius = random.uniform(28, 52)
        layout[draw.disk(centre + random.uniform(-20, 20, 2), radius, shape=layout.shape)] = 2
    image, _ = fs.synthesize(layout.shape, (0.8, 0.2), (1, 6), layout)
    window.viewer.add_image(image, name="particles")
    dock.inputs.scales.texts = ("0.4 µm", "")
    window.finish(dock, dock.button)
    inner = int(np.bincount(dock.result.labels[layout == 2]).argmax())
    dock.regions.renamed.emit(inner, "particles")
    dock.regions.rows[inner].split.click()
    window.finish(dock)
    dock.view.choice.value = View.OBJECTS
    while dock.view.numbering.busy:
        wait(20)
    dock.tabs.setCurrentIndex(2)
    window.save("objects")


def checking(window):
    """The sample's ground truth gives the answers."""
    dock = window.dock("Segment textures")
    window.viewer.open_sample(PLUGIN, "ellipse")
    window.finish(dock, dock.button)
    check, truth = dock.check, dock.inputs.truth.value.data
    dock.tabs.setCurrentWidget(check)
    window.finish(check, check.start)
    for _ in range(60):
        check.choices[int(truth[check.place])].click()
    window.finish(check)
    window.save("check", window.picture(keeps_view=True))


def guesses(window):
    dock = window.dock("Segment textures")
    window.viewer.add_image(data.immunohistochemistry(), name="tissue")
    window.finish(dock, dock.button)
    if not dock.guesses.is_offering:
        window.finish(dock, dock.another)
    window.save("guesses")


def side_by_side(window):
    dock = window.dock("Segment textures")
    window.viewer.open_sample(PLUGIN, "ellipse")
    window.finish(dock, dock.button)
    dock.view.choice.value = View.SIDE_BY_SIDE
    window.save("side-by-side")


def flow(window):
    dock = window.dock("Segment textures")
    window.viewer.open_sample(PLUGIN, "bubbles")
    dock.inputs.scales.step.value = "2 ms"
    window.finish(dock, dock.button)
    dock.regions.renamed.emit(1, "gas")
    dock.regions.renamed.emit(2, "liquid")
    window.save("flow")


def synthesize_and_tune(window):
    maker, dock = window.dock("Synthesize texture"), window.dock("Segment textures")
    maker.field.value, maker.blur.value, maker.noise.value = "surface", 1, 1
    maker.regions[0].hurst.value, maker.regions[1].hurst.value = 0.2, 0.7
    window.finish(maker, maker.button)
    window.finish(dock, dock.button)
    dock.view.choice.value = View("h")
    dock.tabs.setCurrentWidget(dock.tabs.scaling)
    window.save("scaling")
    window.viewer.layers.clear()
    window.viewer.open_sample(PLUGIN, "ellipse")
    tune = window.dock("Tune parameters")
    window.finish(tune, tune.button)
    window.save("tune")


def time_lapse(window):
    dock = window.dock("Segment textures")
    window.viewer.open_sample(PLUGIN, "wound")
    dock.inputs.scales.texts = ("1.3 µm", "2 h")
    window.finish(dock, dock.button)
    dock.regions.renamed.emit(int(dock.result.labels[0, 190, 190]), "wound")
    dock.tabs.time.column.value = "calibrated_width"
    window.save("time-lapse")
    batch = window.dock("Batch segment")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("wells").mkdir()
        for number, frame in enumerate(window.viewer.layers["wound"].data, start=1):
            Image.fromarray(frame).save(f"wells/B{number}.tif")
        Path("wells/B7.tif").touch()
        batch.source.line_edit.value, batch.out.line_edit.value = "wells", "results"
        window.finish(batch, batch.button)
        wait(2000)  # the contact sheet reads its pictures from the folder
        batch.say(*batch.status.text().splitlines()[:2])  # without the temporary folder's path
        window.save("batch")


def headline(window):
    """The README's picture: an image of the simulated assay, its outlines and the study."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for command in (
            "synthesize --study -o plate",
            "segment plate -o results --one-model --no-maps --name 2=wound",
            "study results --pattern {condition}_w{replicate}_{time}h --label 2 "
            "--measure closure --control ctrl",
        ):
            subprocess.run([sys.executable, "-m", "fractalseg", *command.split()], check=True)
        image, labels = imread("plate/ctrl_w1_12h.png"), fs.load("results/ctrl_w1_12h").labels
        study = imread("results/study/figure.png")
    widths = [picture.shape[1] / picture.shape[0] for picture in (image, image, study)]
    figure = Figure((3.4 * sum(widths), 3.9), layout="constrained")
    panels = figure.subplots(1, 3, width_ratios=widths)
    titles = ("A well (simulated)", "Its outlines, from one click", "The study of all wells")
    for panel, picture, title in zip(panels, (image, image, study), titles, strict=True):
        panel.imshow(picture, cmap="gray")
        panel.set_title(title)
        panel.axis("off")
    panels[1].contour(labels, [1.5], colors="orange")
    figure.savefig(window.folder / "headline.jpg", dpi=120)


WALKS = (
    headline,
    click_and_stroke,
    guesses,
    side_by_side,
    objects,
    checking,
    flow,
    time_lapse,
    synthesize_and_tune,
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "docs" / "images")
    parser.add_argument("--theme", choices=["dark", "light"], default="dark")
    parser.add_argument("--only", choices=[walk.__name__ for walk in WALKS])
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    for walk in (walk for walk in WALKS if options.only in (None, walk.__name__)):
        with tempfile.TemporaryDirectory() as os.environ["FRACTALSEG_DRAFTS"]:
            window = Window(options.out, options.theme)
            walk(window)
            window.viewer.close()
