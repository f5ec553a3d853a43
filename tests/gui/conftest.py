import threading

import pytest
from qtpy.QtCore import Qt, QThreadPool

import fractalseg as fs
from fractalseg.gui.dock import PLUGIN

PATIENCE = 180_000  # ms; the first run compiles


class User:
    """Opens docks through the manifest, and clicks their real buttons."""

    def __init__(self, viewer, qtbot):
        self.viewer, self.qtbot = viewer, qtbot

    def open(self, name="Segment textures"):
        return self.viewer.window.add_plugin_dock_widget(PLUGIN, name)[1]

    def click(self, button):
        assert button.enabled
        self.qtbot.mouseClick(button.native, Qt.MouseButton.LeftButton)

    def until(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE)

    def finish(self, dock, button=None):
        if button is not None:
            self.click(button)
        self.qtbot.wait(10)
        self.until(lambda: not dock.runner.busy)
        return dock.status.text()

    def paint(self, dock, label, place):
        dock.regions.rows[label].brush.click()
        self.viewer.layers.selection.active.paint(place, label)
        return self.finish(dock)

    def enter(self, field, text):
        field.value = text
        self.qtbot.keyClick(field.native, Qt.Key.Key_Return)

    def start_endless(self, dock):
        """Start a run that would take hours, and wait until its maps are streaming."""
        dock.form.fill(solver="dfb", tol=1e-12, max_iter=10**9)
        self.click(dock.button)
        self.until(lambda: "iteration" in dock.status.text())


@pytest.fixture(autouse=True)
def drafts(tmp_path_factory, monkeypatch):
    """Unsaved work goes here, and not to the user's own folder."""
    monkeypatch.setenv("FRACTALSEG_DRAFTS", str(folder := tmp_path_factory.mktemp("drafts")))
    return folder


@pytest.fixture
def viewer(make_napari_viewer, qtbot):
    yield make_napari_viewer()
    qtbot.waitUntil(lambda: QThreadPool.globalInstance().activeThreadCount() == 0, timeout=30_000)
    assert not [thread for thread in threading.enumerate() if "fractalseg-task" in thread.name]


@pytest.fixture
def user(viewer, qtbot):
    return User(viewer, qtbot)


@pytest.fixture
def dock(user, viewer, image):
    """The Segment dock, with the layer "a"."""
    viewer.add_image(image, name="a")
    return user.open()


@pytest.fixture(scope="session")
def clean(image):
    """The result on `image` with the docks' defaults."""
    return fs.segment(image, tol="auto")
