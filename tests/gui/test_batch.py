"""A folder is run, corrected and taught again, and no correction is lost on the way."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fractalseg as fs
from fractalseg.gui.batch_dock import SAVED, SHARED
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
    return [batch.results.item(k).text().splitlines()[0] for k in range(batch.results.count())]


def pick(user, batch, name):
    """Click a result, and wait until it is open."""
    batch.results.itemClicked.emit(batch.results.item([row[0] for row in rows(batch)].index(name)))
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
    assert [row[0] for row in rows(batch)[:1]] + sorted(rows(batch)[1:]) == [
        "c", "a.npy: corrected", "b.npy: corrected",
    ]  # fmt: skip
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
def test_the_whole_loop_with_a_real_mouse(images):
    script = Path(__file__).with_name("folder_user.py")
    display = ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1366x768x24"]
    ran = subprocess.run(
        [*display, sys.executable, script], capture_output=True, text=True, timeout=600
    )
    assert "0 failed. 2 corrected" in ran.stdout, ran.stderr
    assert "Traceback" not in ran.stderr
    assert [fs.load(f"out/{name}").labels[64, 144] for name in "abc"] == [3, 3, 3]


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
