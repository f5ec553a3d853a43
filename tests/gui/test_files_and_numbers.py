"""From files to the numbers in a report, in the docks."""

import av
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QFileDialog

import fractalseg as fs
from fractalseg.gui.dock import PLUGIN
from fractalseg.gui.layers.outputs import View


def test_the_files_pixel_size_is_shown_and_can_be_overruled(user, viewer, image, tmp_path):
    Image.fromarray(np.uint8(128 + 25 * image)).save(tmp_path / "a.png")
    (tmp_path / "a.txt").write_text("[SemImageFile]\nDataSize=288x230\nPixelSize=50")
    dock = user.open()
    viewer.open(tmp_path / "a.png")
    pixel = dock.inputs.scales.pixel
    user.until(lambda: pixel.native.placeholderText() == "0.05 µm, from Hitachi's side file")
    assert "data bar from row 230" in user.finish(dock, dock.button)
    user.enter(pixel, "2,5 nm")
    user.finish(dock)
    assert str(dock.result.calibration) == "2.5 nm, from the user"
    user.enter(pixel, "4E-3 mm")
    user.finish(dock)
    assert str(dock.result.calibration) == "0.004 mm, from the user"
    user.enter(pixel, "1,250 nm")
    assert "Type 1250 or 1.250" in user.finish(dock)
    user.enter(pixel, "wide")
    assert "cannot be “wide”" in user.finish(dock)
    viewer.add_image(image, name="b")
    assert pixel.value == ""


def test_a_movie_from_its_file_to_its_curves_and_back(user, viewer, tmp_path, monkeypatch):
    viewer.open_sample(PLUGIN, "bubbles")
    with av.open(str(tmp_path / "flow.avi"), "w") as movie:
        stream = movie.add_stream("rawvideo", 500, height=288, width=256, pix_fmt="gray")
        for frame in viewer.layers["bubbles"].data:
            movie.mux(stream.encode(av.VideoFrame.from_ndarray(frame, format="gray")))
    gas = viewer.layers["bubbles truth"].data == 2
    viewer.layers.clear()
    viewer.open(tmp_path / "flow.avi", plugin=PLUGIN)
    dock = user.open()
    dock.form.fill(maps=False)
    dock.inputs.background.value = "median"
    user.finish(dock, dock.button)
    assert fs.score(dock.result.labels, gas) > 0.96
    assert dock.tabs.time.plot.getAxis("bottom").labelText == "Time (ms)"
    dock.tabs.time.column.value = "interface_1"
    expected = dock.result.regions.query("label == 2")["interface_1"]
    assert_array_equal(dock.tabs.time.plot.listDataItems()[1].yData, expected)
    dock.view.choice.value = View("corrected")
    corrected = np.asarray(viewer.layers["flow corrected"].data[3])
    assert corrected.std() < viewer.layers["flow"].data[3].std() / 3
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "o.mp4"), ""))
    assert "o.mp4" in user.finish(dock, dock.tabs.time.movie)
    user.enter(dock.inputs.scales.frames, "2::4")
    user.finish(dock)
    user.finish(dock, dock.button)
    assert dock.result.regions["time"].unique().tolist() == [0.004, 0.012, 0.02]


def test_objects_are_tidied_shown_and_copied(user, viewer, dock, monkeypatch):
    dock.form.fill(lam=0.3, alpha=2)
    user.finish(dock, dock.button)
    rough = dock.result
    monkeypatch.setattr("fractalseg.pipeline.passes.draw", None)
    dock.form.controls["min_area"].value = 200
    user.finish(dock)
    assert dock.result.objects["area"].min() >= 200 > rough.objects["area"].min()
    assert_array_equal(viewer.layers["a regions"].data, dock.result.labels)
    dock.form.controls["min_area"].value = 0
    user.finish(dock)
    assert_array_equal(viewer.layers["a regions"].data, rough.labels)

    table = dock.tabs.objects
    table.clicked.emit(table.model().index(2, 0))
    third = rough.objects.nlargest(3, "area").iloc[2]
    assert viewer.scene.camera.center[-2:] == pytest.approx((third["y"], third["x"]), abs=0.5)
    user.qtbot.keyClick(table, Qt.Key.Key_C, Qt.KeyboardModifier.ControlModifier)
    lines = QApplication.clipboard().text().splitlines()
    assert (lines[0].split("\t"), len(lines)) == (list(rough.objects), len(rough.objects) + 1)


def test_a_volume_plots_depth_and_shows_its_inside(user, viewer, image):
    viewer.add_image(np.stack([image] * 3), name="a")
    dock = user.open()
    dock.form.fill(maps=False)
    user.enter(dock.inputs.scales.pixel, "0.5")
    user.enter(dock.inputs.scales.step, "2 µm")
    user.finish(dock, dock.button)
    assert dock.tabs.tabText(dock.tabs.currentIndex()) == "Depth"
    assert dock.tabs.time.plot.getAxis("bottom").labelText == "Depth (µm)"
    regions = viewer.layers["a regions"]
    for ndisplay, alphas in ((3, [0, 1]), (2, [1, 1])):
        viewer.dims.ndisplay = ndisplay
        assert [regions.get_color(label)[3] for label in (1, 2)] == alphas


def test_a_saved_result_opens_and_is_corrected(user, viewer, image, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", image)
    strokes = np.zeros(image.shape, np.uint8)
    strokes[20:25, 30:250], strokes[126:131, 90:200] = 1, 2
    saved = fs.segment(tmp_path / "a.tif", scribbles=strokes, names={2: "wound"}, pixel_size=2)
    viewer.open(saved.save(tmp_path / "out") / "settings.json", plugin=PLUGIN)
    assert [layer.name for layer in viewer.layers] == ["out", "out regions", "out strokes"]
    dock = user.open()
    user.finish(dock)
    assert dock.regions.rows[2].name.text() == "wound"
    assert_array_equal(viewer.layers["out regions"].data, saved.labels)
    viewer.layers["out strokes"].paint((230, 40), 2)
    user.finish(dock)
    expected = fs.segment(image, scribbles=viewer.layers["out strokes"].data, previous=saved)
    assert_array_equal(dock.result.labels, expected.labels)
    assert dock.result.calibration == saved.calibration


def test_a_saved_result_brings_its_mask(user, viewer, image, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", image)
    saved = fs.segment(tmp_path / "a.tif", mask=np.indices(image.shape)[1] < 230, maps=False)
    viewer.open(saved.save(tmp_path / "out") / "settings.json", plugin=PLUGIN)
    dock = user.open()
    user.finish(dock)
    dock.regions.rows[2].brush.click()
    viewer.layers["out strokes"].paint((230, 40), 2)
    user.finish(dock)
    assert dock.result.labels[230, 40] == 2
    assert_array_equal(dock.result.labels > 0, saved.labels > 0)
    assert dock.result.first_model is not None


def test_a_batch_lists_the_doubtful_first_and_opens_them(user, viewer, image, tmp_path):
    np.save(tmp_path / "a.npy", image)
    np.save(tmp_path / "b.npy", fs.synthesize(200, (0.47, 0.53), 1)[0])
    batch = user.open("Batch segment")
    batch.source.value, batch.out.value, batch.maps.value = tmp_path, tmp_path / "out", False
    user.finish(batch, batch.button)
    results = [fs.load(tmp_path / "out" / name) for name in "ab"]
    assert results[0].model == results[1].model
    assert [one.image for one in batch.review.sheet.reviews] == ["b.npy", "a.npy"]
    batch.review.sheet.setCurrentRow(0)
    user.click(batch.review.correct)
    user.until(lambda: "b regions" in viewer.layers and user.open().result is not None)
    assert_array_equal(user.open().result.labels, results[1].labels)


def test_removing_layers_and_running_again(user, viewer, dock):
    viewer.window.show()
    for _ in range(2):
        user.finish(dock, dock.button)
        assert all(layer.visible for layer in viewer.layers)
        for name in ("a regions", "a h"):
            viewer.layers.remove(name)
        user.qtbot.wait(100)


def test_new_pixels_in_the_background_layer_are_noticed(user, viewer, image):
    layer, empty = viewer.add_image(image + 50), viewer.add_image(np.full(image.shape, 50.0))
    dock = user.open()
    dock.inputs.image.value, dock.inputs.background.value = layer, empty
    before = dock.inputs.state
    empty.data = empty.data + 5
    assert dock.inputs.state != before


def test_a_score_says_when_it_counts_unlabelled_pixels(user, viewer, image, truth):
    viewer.add_image(image, name="a")
    partial = viewer.add_labels(truth * (np.arange(truth.shape[1]) >= 40), name="a truth")
    dock = user.open()
    dock.form.fill(maps=False)
    assert "label 0 counts as a region" in user.finish(dock, dock.button)
    dock.inputs.mask.value = partial
    status = user.finish(dock, dock.button)
    assert "Score against the ground truth: 9" in status
    assert "label 0" not in status
