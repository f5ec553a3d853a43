"""A folder is run, corrected and taught again, and no correction is lost on the way."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from qtpy.QtCore import Qt

import fractalseg as fs
from fractalseg.cli import main
from fractalseg.gui.batch.contact_sheet import state_of
from fractalseg.gui.batch.dock import SAVED, SHARED
from fractalseg.gui.segment.dock import SegmentDock
from fractalseg.io.text import read_csv

BANDS = 1 + np.indices((128, 288))[1] // 96


def scene(seed):
    kinds = enumerate([(0.2, 0.2), (0.5, 2), (0.8, 30)])
    fields = [fs.synthesize(BANDS.shape, *kind, seed=9 * seed + k)[0] for k, kind in kinds]
    return np.choose(BANDS - 1, fields)


@pytest.fixture
def images(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    for seed, name in enumerate("abc"):
        np.save(f"in/{name}.npy", scene(seed))


@pytest.fixture
def batch(user, images):
    batch = user.open("Batch segment")
    batch.source.line_edit.value, batch.out.line_edit.value, batch.maps.value = "in", "out", False
    return batch


def rows(batch):
    return [f"{one.image}: {state_of(one)}" for one in batch.review.sheet.reviews]


def pick(user, batch, name):
    """Open a result to correct it, and wait until it is open."""
    sheet = batch.review.sheet
    sheet.setCurrentRow([row[0] for row in rows(batch)].index(name))
    user.qtbot.keyClick(sheet, Qt.Key.Key_Return)
    segment = batch.sibling(SegmentDock)
    user.until(lambda: f"{name} regions" in user.viewer.layers and not segment.runner.busy)
    return segment


def add_middle_region(user, segment):
    segment.regions.picked.emit(3)
    for y in range(20, 108, 20):
        segment.inputs.strokes.value.data_setitem((np.full(70, y), np.arange(110, 180)), 3)
    user.until(lambda: segment.runner.busy)


def run(user, batch, button):
    user.click(button)
    user.until(lambda: "failed" in batch.status.text() and not batch.runner.busy)
    return batch.status.text()


def test_correct_two_results_and_let_the_rest_learn(user, viewer, batch):
    assert not batch.learn.enabled
    run(user, batch, batch.button)
    add_middle_region(user, segment := pick(user, batch, "a"))
    # The next click comes before the correction has even been computed.
    assert pick(user, batch, "b") is segment
    assert {layer.name[0] for layer in viewer.layers} == {"b"}
    assert len(viewer.window.dock_widgets) == 2
    corrected = fs.load("out/a")
    assert fs.score(corrected.labels, BANDS) > 0.9
    table = read_csv(Path("out/regions.csv")).query("image == 'a.npy'")
    assert table["area"].tolist() == corrected.regions["area"].tolist()
    user.until(lambda: "a.npy: corrected" in rows(batch))

    assert batch.model.value == SHARED
    assert "2 already done, 0 failed. 1 corrected" in run(user, batch, batch.button)
    add_middle_region(user, pick(user, batch, "b"))
    assert "1 segmented, 0 already done, 0 failed. 2 corrected" in run(user, batch, batch.learn)
    assert np.mean(fs.load("out/c").labels == corrected.labels) > 0.9
    assert rows(batch)[0].startswith("c")
    assert sorted(rows(batch)[1:]) == ["a.npy: corrected", "b.npy: corrected"]
    assert (len(viewer.layers), batch.model.value) == (0, SAVED)

    assert "1 already done, 0 failed" in run(user, batch, batch.button)
    batch.overwrite.value = True
    assert "1 segmented" in run(user, batch, batch.button)
    assert fs.score(fs.load("out/c").labels, BANDS) > 0.9
    assert_array_equal(fs.load("out/a").labels, corrected.labels)


def test_a_typed_pixel_size_and_the_last_model_hold_through_a_review(user, viewer, batch):
    viewer.add_image(scene(5), name="first")
    segment = user.open()
    segment.inputs.scales.pixel.value = "250 nm"
    segment.inputs.scales.pixel.native.editingFinished.emit()
    user.finish(segment, segment.button)
    assert "3 segmented" in run(user, batch, batch.button)
    assert fs.load("out/b").model == fs.Model.load("out/folder.model")
    table = read_csv(Path("out/regions.csv"))
    assert_array_equal(table["calibrated_area"], table["area"] * 250**2)
    add_middle_region(user, pick(user, batch, "a"))
    assert "2 already done, 0 failed. 1 corrected" in run(user, batch, batch.button)
    assert "2 segmented, 0 already done, 0 failed" in run(user, batch, batch.learn)
    assert set(read_csv(Path("out/regions.csv"))["area_unit"]) == {"nm²"}
    assert "first" in viewer.layers


def test_the_preview_leaves_the_canvas_with_its_dock(user, viewer, batch):
    viewer.window.show()
    segment = user.open()
    run(user, batch, batch.button)
    batch.parent().raise_()
    batch.review.sheet.setCurrentRow(1)
    user.until(lambda: len(viewer.layers) == 2)
    segment.parent().raise_()
    user.qtbot.waitUntil(lambda: not len(viewer.layers))
    assert len(rows(batch)) == 3


def test_looking_at_a_result_is_no_correction(user, batch):
    run(user, batch, batch.button)
    for name in "aba":
        pick(user, batch, name)
    user.click(batch.learn)
    user.until(lambda: "has been corrected yet" in batch.status.text())
    assert len(rows(batch)) == 3
    batch.out.line_edit.value = "other"
    run(user, batch, batch.button)
    assert len(rows(batch)) == 3


@pytest.mark.skipif(not shutil.which("xdotool"), reason="needs Xvfb and xdotool")
def test_from_the_folder_to_the_report_with_a_real_mouse(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    names = ["ctrl_1", "ctrl_2", "drug_1", "drug_2", "drug_3"]
    for seed, name in enumerate(names):
        np.save(f"in/{name}.npy", scene(seed))
    script = Path(__file__).with_name("folder_user.py")
    display = ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1366x768x24"]
    ran = subprocess.run(
        [*display, sys.executable, script], capture_output=True, text=True, timeout=600
    )
    assert "0 failed. 2 corrected" in ran.stdout, ran.stderr
    assert "Traceback" not in ran.stderr
    assert [fs.load(f"out/{name}").labels[64, 144] for name in names] == [3] * 5
    conditions = pd.read_csv("out/study/conditions.csv")
    assert conditions[["condition", "n"]].to_numpy().tolist() == [["ctrl", 2], ["drug", 2]]
    assert "a bubble" in Path("out/study/report.html").read_text("utf-8")


def test_another_images_pixel_size_does_not_reach_the_folder(user, viewer, images):
    sized = viewer.add_image(scene(5))
    segment = user.open()
    user.enter(segment.inputs.scales.pixel, "250 nm")
    segment.inputs.image.value = viewer.add_image(scene(6))
    batch = user.open("Batch segment")
    segment.inputs.image.value = sized
    batch.refresh()
    assert (segment.inputs.scales.texts[0], batch.scales.texts[0]) == ("250 nm", "")
    user.enter(segment.inputs.scales.pixel, "300 nm")
    assert batch.scales.texts[0] == "300 nm"


def segment_on_the_command_line(*flags):
    with pytest.raises(SystemExit) as stopped:
        main(["segment", "in", "-o", "out", "--no-maps", *flags])
    assert not stopped.value.code


def test_existing_results_open_without_a_run_and_resume_without_retyping(user, images):
    segment_on_the_command_line("--one-model", "--regions", "3", "--pixel-size", "2")
    batch = user.open("Batch segment")
    batch.out.line_edit.value = "out"
    sheet = batch.review.sheet
    user.until(lambda: len(sheet.pictures) == 3)
    assert (batch.model.value, batch.maps.value) == (SAVED, False)
    shares = {one.image: one.regions[1].fraction for one in sheet.reviews}
    assert shares["a.npy"] == fs.load("out/a").regions["area_fraction"][0]
    assert "0 segmented, 3 already done, 0 failed" in run(user, batch, batch.button)


def test_keys_step_accept_and_exclude_while_the_canvas_follows(user, viewer, batch):
    run(user, batch, batch.button)
    sheet, press = batch.review.sheet, user.qtbot.keyClick
    first, second, third = (one.image for one in sheet.reviews)
    press(sheet, Qt.Key.Key_Right)
    user.until(lambda: first in viewer.layers)
    assert_array_equal(viewer.layers["outlines"].data, fs.load(f"out/{first[0]}").labels)
    press(sheet, Qt.Key.Key_A)
    press(sheet, Qt.Key.Key_X)
    user.enter(batch.review.reason, "=blurred")
    user.until(lambda: third in viewer.layers and sheet.reviews[1].mark)
    assert (len(viewer.layers), len(viewer.window.dock_widgets)) == (2, 1)
    summary = read_csv(Path("out/summary.csv")).groupby("image").first()
    assert summary["review"][[first, second, third]].tolist() == ["accepted", "excluded", ""]
    assert summary["review_reason"][second] == "=blurred"
    press(sheet, Qt.Key.Key_Left)
    press(sheet, Qt.Key.Key_U)
    user.until(lambda: sheet.reviews[1].mark is None)
    assert "excluded" not in Path("out/summary.csv").read_text("utf-8")


def test_what_learning_has_moved_is_listed_and_can_be_taken_back(user, batch):
    run(user, batch, batch.button)
    before = fs.load("out/c").labels
    add_middle_region(user, pick(user, batch, "a"))
    assert "region 3 from 0.0% to " in run(user, batch, batch.learn)
    sheet = batch.review.sheet
    assert ["→" in sheet.caption(one) for one in sheet.reviews] == [True, True, False]
    assert "2 segmented" in run(user, batch, batch.unlearn)
    assert_array_equal(fs.load("out/c").labels, before)
    assert (fs.load("out/a").labels.max(), batch.unlearn.enabled) == (3, False)


def test_a_drawn_mask_holds_for_every_image_and_for_the_command_line(user, viewer, batch):
    viewer.add_image(scene(0))
    batch.mask.value = viewer.add_shapes([[(-1, -1), (63.2, 300)]], shape_type="rectangle")
    batch.out.line_edit.value = "in/out"
    assert "3 segmented" in run(user, batch, batch.button)
    labels = fs.load("in/out/b").labels
    assert (labels[:63].all(), labels[65:].any()) == (True, False)
    with pytest.raises(SystemExit) as stopped:
        main(["segment", "in", "-o", "in/out"])
    assert not stopped.value.code
    assert read_csv(Path("in/out/summary.csv"))["image"].nunique() == 3
