"""The longest time that the window does not answer, during each thing that a user does.

Usage: xvfb-run -s "-screen 0 1366x768x24" python benchmarks/stalls.py [--profile]

The last column is the part of that stall that was spent in the plugin's own code and in what it
calls, napari's layers aside. With --profile, the commonest calls of each stall are listed.
"""

import os
import signal
import sys
import tempfile
import time
from collections import Counter
from itertools import pairwise
from pathlib import Path

import napari
import numpy as np
from common import print_heading, print_machine, print_row
from qtpy.QtCore import QEventLoop, QTimer

import fractalseg as fs
from fractalseg.gui.dock import PLUGIN
from fractalseg.gui.launch import fill_screen

OURS, NAPARI = (str(Path(package.__file__).parent) for package in (fs, napari))


def wait(milliseconds):
    loop = QEventLoop()
    QTimer.singleShot(milliseconds, loop.quit)
    loop.exec()


def where(frame):
    """Whose code is innermost on a stack, ours or napari's, and the calls that lead there."""
    calls = []
    while frame is not None:
        if (file := frame.f_code.co_filename).startswith((OURS, NAPARI)):
            calls.append((file.startswith(OURS), frame.f_code.co_name))
        frame = frame.f_back
    own = [name for is_ours, name in calls if is_ours][:3]
    outermost = [name for is_ours, name in calls if not is_ours][-1:]
    return bool(calls and calls[0][0]), " < ".join(own or outermost or ["Qt"])


def longest_stall(dock, action):
    """Its seconds, and a sample of `where` the window's thread was during it."""
    ticks, samples = [time.perf_counter()], []
    # By a signal, since a thread that looked at this one's frames would keep its painters alive.
    signal.signal(signal.SIGALRM, lambda _, at: samples.append((time.perf_counter(), where(at))))
    signal.setitimer(signal.ITIMER_REAL, 0.005, 0.005)
    timer = QTimer()
    timer.timeout.connect(lambda: ticks.append(time.perf_counter()))
    timer.start(5)
    action()
    wait(300)
    while dock.runner.busy:
        wait(50)
    wait(300)
    signal.setitimer(signal.ITIMER_REAL, 0)
    start, end = max(pairwise(ticks), key=lambda pair: pair[1] - pair[0])
    return end - start, [place for at, place in samples if start < at < end]


def measure(viewer, dock, name, image):
    viewer.layers.clear()
    viewer.add_image(image)
    wait(500)

    def stroke():
        dock.inputs.strokes.value.paint((*viewer.dims.current_step[:-2], 40, 40), 2)

    for title, action in (
        ("first click", dock.button.native.click),
        ("second click", dock.button.native.click),
        ("picking up the brush", lambda: dock.regions.rows[2].brush.click()),
        ("a stroke", stroke),
    ):
        seconds, places = longest_stall(dock, action)
        own = seconds * np.mean([is_ours for is_ours, _ in places] or [0])
        if name:
            print_row(f"{name}, {title}", f"{seconds:.2f}", f"{own:.2f}")
        if name and "--profile" in sys.argv:
            for (is_ours, calls), count in Counter(places).most_common(5):
                print(f"    {count / len(places):4.0%} {'ours' if is_ours else 'napari'}: {calls}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as os.environ["FRACTALSEG_DRAFTS"]:
        viewer = napari.Viewer()
        frame, dock = viewer.window.add_plugin_dock_widget(PLUGIN, "Segment textures")
        fill_screen(viewer, frame)
        plane = fs.synthesize(512)[0]
        measure(viewer, dock, "", plane[:256, :256])  # which loads the kernels
        print_machine()
        print_heading("Longest stall", "Seconds", "Of them ours")
        measure(viewer, dock, "512²", plane)
        measure(viewer, dock, "2048²", np.tile(plane, (4, 4)))
        measure(viewer, dock, "6 frames of 512²", np.stack([plane] * 6))
        viewer.close()
