"""The window in a process of its own, under the conditions that crash plugins."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

# Numba finds no folder to cache in, as on a read-only install with no home, and its threading
# layer aborts if two parallel kernels ever overlap. The window is then closed during a run.
DEMO = """
import napari.layers
import numba.core.caching
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication

def read_only(self):
    raise PermissionError

locator = numba.core.caching._CacheLocator
writable, locator.ensure_cache_path = locator.ensure_cache_path, read_only
import fractalseg.gui.segment.dock
locator.ensure_cache_path = writable

def items_of(menu):
    for action in menu.actions():
        yield from items_of(action.menu()) if action.menu() else [action]

def watch():
    viewer = napari.current_viewer()
    if viewer is None or not viewer.layers:  # the window draws while the dock is loading
        return
    (dock,) = viewer.window.dock_widgets.values()
    viewer.layers["mixture truth"].visible = True
    viewer.layers["mixture truth"].refresh()
    if not dock.runner.busy:
        print(dock.status.text(), dock.tabs.table.model().rowCount())
        timer.stop()
        for item in items_of(viewer.window.plugins_menu):
            if item.text().startswith("Segment textures"):
                item.trigger()
                item.trigger()
                print("Docks after the Plugins menu was used:", len(viewer.window.dock_widgets))
        dock.form.fill(tol=1e-12)
        dock.button.native.click()
        QTimer.singleShot(500, viewer.close)

application = napari.qt.get_qapp()
timer = QTimer()
timer.timeout.connect(watch)
timer.start(100)
from fractalseg.cli import main
main(["demo"])
"""


def test_the_demo_with_no_cache_under_the_workqueue_layer():
    environment = os.environ | {"NUMBA_THREADING_LAYER": "workqueue", "PYTHONIOENCODING": "utf-8"}
    ran = subprocess.run(
        [sys.executable, "-c", DEMO],
        env=environment,
        capture_output=True,
        encoding="utf-8",
        timeout=300,
    )
    assert ran.returncode == 0, ran.stderr
    assert "Found 2 regions. Score against the ground truth: 9" in ran.stdout
    assert "Docks after the Plugins menu was used: 1" in ran.stdout
    assert "Traceback" not in ran.stderr


@pytest.mark.skipif(not shutil.which("xdotool"), reason="needs Xvfb and xdotool")
def test_random_actions_with_a_real_mouse():
    script = Path(__file__).with_name("random_user.py")
    display = ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1366x768x24"]
    ran = subprocess.run(
        [*display, sys.executable, script, "0", "40"], capture_output=True, text=True, timeout=600
    )
    assert (ran.returncode, "Traceback" in ran.stderr) == (0, False), ran.stdout + ran.stderr
