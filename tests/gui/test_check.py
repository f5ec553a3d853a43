"""The Check tab: answering points, and keeping the answers."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from qtpy.QtWidgets import QFileDialog

import fractalseg as fs
from fractalseg.gui.layers.outputs import View


def begin(user, dock):
    dock.tabs.setCurrentWidget(dock.check)
    user.finish(dock)
    dock.check.start.native.click()
    user.until(lambda: dock.check.place)
    return dock.check


def answer(user, check, truth, count):
    for _ in range(count):
        check.choices[int(truth[check.place[-2:]])].click()
    user.until(lambda: not check.runner.busy)


@pytest.fixture
def check(user, dock):
    dock.form.fill(maps=False)
    user.finish(dock, dock.button)
    return begin(user, dock)


def test_answers_give_the_fractions_of_python_and_the_canvas_comes_back(
    user, viewer, dock, check, truth
):
    regions, zoomed = viewer.layers["a regions"], viewer.scene.camera.zoom
    assert not regions.visible
    answer(user, check, truth, 3)
    skipped = check.place
    check.skip.native.click()
    check.choices[1].click()
    check.back.native.click()
    check.back.native.click()
    assert check.place == skipped
    assert_allclose(viewer.scene.camera.center[-2:], skipped, atol=1e-3)
    check.skip.native.click()
    answer(user, check, truth, 8)
    points = fs.check_points(dock.result, 12)
    points["truth"] = np.where(points.index == 3, np.nan, truth[points["y"], points["x"]])
    wanted = dock.result.checked(points).checked_fractions
    assert_frame_equal(check.fractions, wanted)
    assert f"{wanted['checked_high'][0]:.1%}" in check.numbers.text()
    check.start.native.click()
    assert regions.visible
    assert "a cross-hair" not in viewer.layers
    assert viewer.scene.camera.zoom != zoomed


def test_answers_outlast_a_new_run_and_are_set_aside_aloud_by_a_stroke(user, dock, check, truth):
    answer(user, check, truth, 4)
    user.finish(dock, dock.button)
    assert len(dock.result.check_points) == 4
    other = 3 - int(dock.result.labels[20, 120])
    assert "check of 4 points" in user.paint(dock, other, (20, 120))
    assert dock.result.check_points is None
    assert not check.is_checking
    assert "check of" not in user.finish(dock, dock.regions.undo)
    assert len(dock.result.check_points) == 4


def test_a_stack_is_checked_saved_and_taken_up_again(
    user, viewer, image, truth, tmp_path, monkeypatch
):
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(tmp_path))
    tifffile.imwrite(tmp_path / "b.tif", np.stack([image] * 2))
    viewer.open(tmp_path / "b.tif")
    dock = user.open()
    dock.form.fill(maps=False)
    dock.inputs.slices.value = True
    user.finish(dock, dock.button)
    user.finish(dock, dock.files.save)
    check, frames = begin(user, dock), set()
    for _ in range(8):
        assert viewer.dims.current_step[0] == check.place[0]
        frames.add(check.place[0])
        answer(user, check, truth, 1)
    assert (frames, dock.files.save.text) == ({0, 1}, "Save •")
    following, given = check.place, dock.result.check_points
    user.finish(dock, dock.files.save)
    viewer.layers.clear()
    dock.files.open_saved(tmp_path / "b")
    user.finish(dock)
    assert_array_equal(dock.result.check_points["truth"], given["truth"])
    assert begin(user, dock).place == following


def test_the_image_without_its_background_stays_on_view(user, viewer, image):
    empty = 60 + 10 * np.random.default_rng(0).random(image.shape)
    layer, background = viewer.add_image((image + 20) * empty, name="a"), viewer.add_image(empty)
    dock = user.open()
    dock.inputs.image.value, dock.inputs.background.value = layer, background
    dock.form.fill(maps=False)
    user.finish(dock, dock.button)
    dock.view.choice.value = View.CORRECTED
    begin(user, dock)
    assert viewer.layers["a corrected"].visible
    assert not viewer.layers["a regions"].visible
