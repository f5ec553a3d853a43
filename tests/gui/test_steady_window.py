"""On a laptop's screen nothing moves under the mouse, and nothing is out of sight."""

import time

import numpy as np
import pytest
from qtpy.QtCore import QPoint
from qtpy.QtWidgets import QFileDialog

import fractalseg as fs
from fractalseg.gui.dock import PLUGIN
from fractalseg.pipeline import drafts as drafts_module


@pytest.fixture
def laptop(user, viewer, dock):
    viewer.window.show()
    viewer.window.resize(1366, 768)
    user.qtbot.wait(100)
    return dock


def test_no_control_moves_and_the_whole_status_can_be_read(user, viewer, laptop):
    dock = laptop

    def places():
        user.qtbot.wait(100)
        buttons = [dock.button.native, dock.regions.rows[2].brush, dock.files.open.native]
        assert all(button.visibleRegion().contains(button.rect().center()) for button in buttons)
        return [part.mapToGlobal(QPoint()) for part in (*buttons, dock.tabs)]

    before = places()
    viewer.add_image(np.random.default_rng(0).normal(size=(128, 128)), name="b")
    assert places() == before
    user.finish(dock, dock.button)
    assert dock.guesses.pictures.isVisible()
    assert places() == before
    dock.say(*["A warning that takes up a line of the box."] * 7)
    assert places() == before
    assert dock.status.visibleRegion().boundingRect().height() >= dock.status.heightForWidth(
        dock.status.width()
    )
    dock.form.brightness.switch.value = True
    user.finish(dock)
    user.until(dock.histogram.isVisible)
    assert places() == before


def test_a_changed_method_is_told_and_can_be_reset(user, viewer, dock, image):
    assert not dock.form.reset.enabled
    dock.form.controls["wavelet"].value, dock.form.controls["min_area"].value = "db2", 40
    viewer.add_image(image, name="b")
    assert "Wavelet: db2; Smallest object: 40" in dock.status.text()
    assert "2 changed" in dock._method.text()
    user.click(dock.form.reset)
    assert dock.settings() == fs.Settings(tol="auto")
    assert "changed" not in dock._method.text()


def test_one_region_gets_its_own_smallest_object_and_its_outlines_leave(
    user, dock, tmp_path, monkeypatch
):
    dock.form.fill(maps=False)
    user.finish(dock, dock.button)
    dock.form.smallest.region.value, dock.form.controls["min_area"].value = 2, 300
    user.finish(dock)
    assert dock.result.settings.min_area == {2: 300}
    dock.form.smallest.region.value = 1
    assert dock.form.controls["min_area"].value == 0
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "a"), ""))
    for action, suffix in zip(dock.files.export_menu.actions(), ["geojson", "zip"], strict=True):
        action.trigger()
        user.until(lambda suffix=suffix: f"a.{suffix}" in dock.status.text())
        table = fs.measure(dock.result.open_image(), tmp_path / f"a.{suffix}")
        assert table["area"].equals(dock.result.regions["area"])


def test_the_work_on_a_deleted_image_is_offered_only_for_a_while(
    user, viewer, dock, drafts, monkeypatch
):
    user.paint(dock, 1, (20, 120))
    viewer.layers.clear()
    user.until(lambda: "deleted" in dock.recovery.text.text())
    later = time.time() + drafts_module.GRACE_SECONDS + 1
    monkeypatch.setattr(drafts_module.time, "time", lambda: later)
    user.until(dock.recovery.isHidden)
    assert not list(drafts.iterdir())


def test_closing_the_viewer_is_not_deleting_its_images(user, viewer, dock, drafts):
    user.paint(dock, 1, (20, 120))
    viewer.close()
    user.qtbot.wait(400)
    assert [draft.is_of_deleted for draft in drafts_module.DraftFolder.left_in(drafts)] == [False]


def test_the_menu_and_a_program_open_the_same_dock(user, viewer, dock):
    from napari._app_model import get_app_model

    get_app_model().commands.execute_command(f"{PLUGIN}.segment").result()
    assert list(viewer.window.dock_widgets.values()) == [dock]
