import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from qtpy.QtCore import QPointF, Qt
from qtpy.QtWidgets import QFileDialog
from skimage import data

import fractalseg as fs
from fractalseg.gui.tune_dock import quick_best
from fractalseg.tuning import GridSearch


def test_synthesize_a_configuration(user, viewer):
    dock = user.open("Synthesize texture")
    dock.configuration.value, dock.sides.value, dock.seed.value = "VI", (100, 120), 4
    user.finish(dock, dock.button)
    image, truth = fs.synthesize((100, 120), configuration="VI", seed=4)
    assert_allclose(viewer.layers["synthetic"].data, image, atol=1e-6)
    assert_array_equal(viewer.layers["synthetic truth"].data, truth)


def test_draw_synthesize_segment_and_score(user, viewer):
    dock, segmenter = user.open("Synthesize texture"), user.open()
    dock.sides.value = (256, 256)
    user.click(dock.draw)
    viewer.layers["layout"].paint((70, 70), 4)
    viewer.layers["layout"].paint((180, 180), 9)
    user.finish(dock)
    assert (dock.count.value, dock.count.enabled) == (3, False)
    dock.regions[1].hurst.value, dock.regions[2].hurst.value = 0.9, 0.1
    user.finish(dock, dock.button)
    status = user.finish(segmenter, segmenter.button)
    score = fs.score(viewer.layers["synthetic regions"].data, viewer.layers["layout"].data)
    assert score > 0.95
    assert f"Found 3 regions. Score against the ground truth: {score:.1%}" in status


def test_mix_from_a_library_a_file_and_a_layer(user, viewer, tmp_path, monkeypatch):
    textures = [data.brick()[:128], data.grass()[:128], data.gravel()[:128]]
    for name, texture in zip(["umd/1/a.png", "umd/2/b.png", "c.png"], textures, strict=True):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(texture).save(tmp_path / name)
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(tmp_path / "umd"))
    dock = user.open("Mix textures")
    assert "Texture 1 has no file" in user.finish(dock, dock.button)
    assert "2 classes" in user.finish(dock, dock.folder)
    dock.count.value = 4
    dock.pickers[2].origin.value, dock.pickers[2].file.value = "a file", tmp_path / "c.png"
    dock.pickers[3].origin.value = viewer.add_image(textures[0].T.reshape(128, -1))
    user.finish(dock, dock.button)
    assert_array_equal(viewer.layers["mixture"].data, fs.mix([*textures, viewer.layers[0].data])[0])


def test_a_click_on_the_heat_map_applies_its_cell(user, viewer, image, truth, monkeypatch):
    monkeypatch.setattr("fractalseg.gui.tune_dock.PAPER_LAMS", (0.3, 3))
    monkeypatch.setattr("fractalseg.gui.tune_dock.PAPER_ALPHAS", (1, 2, 4))
    viewer.window.show()
    viewer.add_image(image, name="a")
    viewer.add_labels(truth, name="a truth")
    dock = user.open("Tune parameters")
    dock.penalty.value = "joint"
    user.open().form.fill(solver="dfb")
    dock.parent().raise_()
    assert "Best" in user.finish(dock, dock.button)
    user.qtbot.wait(200)
    plot = dock.heat_map
    where = plot.mapFromScene(plot.getViewBox().mapViewToScene(QPointF(1.5, 2.5)))
    user.qtbot.mouseClick(plot.viewport(), Qt.MouseButton.LeftButton, pos=where)
    segmenter = user.open()
    user.finish(segmenter)
    used = segmenter.result.settings
    assert (used.lam, used.alpha, used.penalty, used.refine) == (3, 4, "joint", False)
    assert abs(fs.score(segmenter.result.labels, truth) - plot.grid.scores[1, 2]) < 0.005
    assert used.method == "admm"
    dock.penalty.value = "rof"
    assert (plot.grid, "Best" in dock.status.text()) == (None, False)


def test_among_cells_that_tie_the_lightest_is_offered():
    scores = np.array([[0.9, 0.971, 0.972], [0.97, 0.973, 0.974], [np.nan] * 3])
    assert quick_best(GridSearch((1, 10, 100), (0.1, 3, 1000), scores, fs.Settings())) == (0, 1)


def test_a_search_can_be_cancelled(user, dock):
    tune = user.open("Tune parameters")
    user.click(tune.button)
    user.until(lambda: tune.heat_map.grid)
    assert "Cancelled" in user.finish(tune, tune.button)
    assert np.isnan(tune.heat_map.grid.scores).any()
    user.viewer.add_image(np.eye(64))
    assert tune.heat_map.grid is None


def test_a_folder_takes_the_last_model(user, dock, tmp_path):
    np.save(tmp_path / "smooth.npy", fs.synthesize((128, 128), 0.7, 1)[0])
    (tmp_path / "bad.png").write_text("no picture")
    user.finish(dock, dock.button)
    batch = user.open("Batch segment")
    assert (batch.button.enabled, batch.model.value) == (False, "the last result's")
    batch.source.value, batch.out.value = tmp_path, tmp_path / "out"
    assert "1 segmented, 0 already done, 1 failed" in user.finish(batch, batch.button)
    assert "bad.png" in batch.review.sheet.reviews[0].failure
    assert np.mean(fs.load(tmp_path / "out" / "smooth").labels == 2) > 0.98
    assert "1 already done" in user.finish(batch, batch.button)
