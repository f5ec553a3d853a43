"""No work is lost: Save, the review of a batch, and the drafts of what is not saved."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from qtpy.QtWidgets import QFileDialog, QMessageBox

import fractalseg as fs
from fractalseg.gui.dock import PLUGIN
from fractalseg.gui.segment.dock import SegmentDock
from fractalseg.pipeline.drafts import DraftFolder


@pytest.fixture
def asked(tmp_path, monkeypatch):
    """Where each folder dialog has started. All are answered with `tmp_path`."""
    starts = []

    def answer(parent, title, start):
        starts.append(Path(start))
        return str(tmp_path)

    monkeypatch.setattr(QFileDialog, "getExistingDirectory", answer)
    return starts


def test_save_asks_once_beside_the_image_and_shows_what_is_unsaved(
    user, viewer, image, tmp_path, asked
):
    (tmp_path / "in").mkdir()
    tifffile.imwrite(tmp_path / "in" / "a.tif", image)
    viewer.open(tmp_path / "in" / "a.tif")
    dock, heard = user.open(), []
    dock.files.saved.connect(heard.append)
    user.click(dock.button)
    user.until(lambda: dock.files.save.enabled)  # the maps may still be forming
    user.finish(dock, dock.files.save)
    assert fs.load(tmp_path / "a").v is not None
    assert dock.files.save.text == "Save"
    dock.form.live.value = False
    user.paint(dock, 2, (20, 120))
    assert dock.files.save.text == "Save •"
    user.finish(dock, dock.files.save)
    assert fs.load(tmp_path / "a").labels[20, 120] == 2
    assert (dock.files.save.text, asked) == ("Save", [tmp_path / "in"])
    assert heard == [tmp_path / "a"] * 2


def test_a_save_that_fails_leaves_the_work_unsaved(user, dock, tmp_path, asked):
    user.finish(dock, dock.button)
    user.finish(dock, dock.files.save)
    before = fs.load(tmp_path / "a").labels
    (tmp_path / "a" / "notes.txt").write_text("mine")
    user.paint(dock, 2, (20, 120))
    assert "notes.txt" in user.finish(dock, dock.files.save)
    assert dock.files.save.text == "Save •"
    assert_array_equal(fs.load(tmp_path / "a").labels, before)


def test_one_slice_is_not_saved_over_its_stack(user, viewer, dock, image, tmp_path, asked):
    viewer.add_image(np.stack([image] * 2), name="b")
    dock.form.fill(maps=False)
    for all_frames in (True, False):
        dock.inputs.slices.value = all_frames
        user.finish(dock, dock.button)
        user.finish(dock, dock.files.save)
    assert [fs.load(tmp_path / name).labels.ndim for name in ("b", "b_2")] == [3, 2]


def test_a_reviewed_result_is_saved_in_its_place_and_makes_room(user, viewer, image, tmp_path):
    for name in "ab":
        np.save(tmp_path / f"{name}.npy", image)
        fs.segment(tmp_path / f"{name}.npy", maps=False).save(tmp_path / name)
    dock = SegmentDock(viewer)
    viewer.window.add_dock_widget(dock, name="a name of a program's own")
    assert SegmentDock.beside(user.open("Mix textures")) is dock
    untouched = (tmp_path / "b" / "labels.tif").stat().st_mtime_ns
    dock.files.review(tmp_path / "a")
    user.finish(dock)
    user.paint(dock, 2, (20, 120))
    user.until(lambda: dock.files.save.text == "Save" and not dock.runner.busy)
    assert fs.load(tmp_path / "a").labels[20, 120] == 2
    viewer.layers["a strokes"].paint((230, 40), 2)
    user.qtbot.wait(1)
    dock.files.review(tmp_path / "b")  # while that stroke is still being followed
    assert "Found" in user.finish(dock)
    assert fs.load(tmp_path / "a").labels[230, 40] == 2
    assert [layer.name for layer in viewer.layers] == ["b", "b regions"]
    dock.files.end_review(lambda: None)
    assert not viewer.layers
    assert (tmp_path / "b" / "labels.tif").stat().st_mtime_ns == untouched


def test_a_typed_pixel_size_changes_the_units_alone(user, viewer, dock, monkeypatch):
    user.finish(dock, dock.button)
    user.paint(dock, 2, (20, 120))
    user.enter(dock.inputs.scales.pixel, "2 µm")
    user.finish(dock, dock.regions.undo)
    assert dock.result.calibration.x == 2
    viewer.layers["a regions"].paint((230, 40), 2)
    user.finish(dock)
    edited = dock.result
    monkeypatch.setattr("fractalseg.pipeline.passes.draw", None)
    user.enter(dock.inputs.scales.pixel, "3 µm")
    user.finish(dock)
    assert dock.result.labels[230, 40] == 2
    assert_array_equal(viewer.layers["a regions"].data, edited.labels)
    assert_array_equal(dock.result.regions["calibrated_area"], 9 * edited.regions["area"])
    assert_array_equal(dock.result.regions["hurst"], edited.regions["hurst"])


@pytest.mark.parametrize("how", ["delete the layers", "close the dock", "both"])
def test_unsaved_work_can_be_had_back(user, viewer, dock, image, drafts, asked, how):
    dock.inputs.mask.value = viewer.add_labels(np.uint8(np.indices(image.shape)[1] > 9))
    user.enter(dock.inputs.scales.pixel, "2 µm")
    user.finish(dock, dock.button)
    user.paint(dock, 2, (20, 120))
    viewer.layers["a regions"].paint((230, 40), 2)
    user.finish(dock)
    dock.regions.renamed.emit(2, "cells")
    labels, strokes = dock.result.labels, viewer.layers["a strokes"].data
    dock.recovery.flush()
    assert not DraftFolder.left_in(drafts)  # it is still being worked on
    if how != "delete the layers":
        viewer.window.remove_dock_widget(dock)
    if how != "close the dock":
        viewer.layers.clear()
    dock = user.open()
    user.until(lambda: "Unsaved work on “a”" in dock.recovery.text.text())
    user.finish(dock, dock.recovery.restore)
    user.finish(dock)
    assert_array_equal(viewer.layers["a"].data, image)
    assert_array_equal(viewer.layers["a regions"].data, labels)
    assert_array_equal(dock.inputs.strokes.value.data, strokes)
    assert (dock.result.names, dock.result.calibration.x) == ({2: "cells"}, 2)
    assert (dock.recovery.isHidden(), dock.files.save.text) == (True, "Save •")
    user.finish(dock, dock.files.save)
    dock.recovery.flush()
    assert not list(drafts.iterdir())


def test_strokes_without_a_result_come_back_on_their_file(user, viewer, image, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", image, imagej=True, resolution=(4, 4))
    viewer.open(tmp_path / "a.tif")
    dock = user.open()
    user.paint(dock, 1, (20, 120))
    viewer.layers.clear()
    user.until(lambda: not dock.recovery.isHidden())
    (tmp_path / "a.tif").rename(tmp_path / "b.tif")
    assert "“a” was not found" in user.finish(dock, dock.recovery.restore)
    (tmp_path / "b.tif").rename(tmp_path / "a.tif")
    user.finish(dock, dock.recovery.restore)
    assert viewer.layers["a strokes"].data[20, 120] == 1


def test_a_damaged_draft_says_so_and_can_be_discarded(user, drafts, monkeypatch):
    (drafts / "x").mkdir()
    (drafts / "x" / "draft.json").write_text("{")
    dock = user.open()
    assert "damaged" in user.finish(dock, dock.recovery.restore)
    monkeypatch.setattr(QMessageBox, "question", lambda *_: QMessageBox.StandardButton.Yes)
    user.click(dock.recovery.discard)
    assert (dock.recovery.isHidden(), list(drafts.iterdir())) == (True, [])


def test_one_click_leaves_no_draft(user, viewer, drafts):
    dock = user.open()
    viewer.open_sample(PLUGIN, "tissue")  # which comes with strokes
    dock.form.fill(maps=False)
    user.finish(dock, dock.button)
    dock.recovery.flush()
    assert not list(drafts.iterdir())
