"""Teaching and correcting in the dock."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from qtpy.QtWidgets import QFileDialog

import fractalseg as fs
from fractalseg.gui.layers.outputs import View


@pytest.fixture
def paint(user, viewer, dock):
    def paint(label, row, columns):
        dock.regions.rows[label].brush.click()
        layer = viewer.layers.selection.active
        with layer.block_history():
            for column in columns:
                layer.paint((row, column), layer.selected_label)
        return user.finish(dock)

    return paint


@pytest.fixture
def exported(user, dock, tmp_path, monkeypatch):
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(tmp_path))
    return lambda: user.finish(dock, dock.files.export).removeprefix("Saved in ")


def test_strokes_alone_give_regions(viewer, dock, paint, truth):
    assert "another row" in paint(1, 128, range(100, 190))
    assert not dock.status.styleSheet()
    paint(2, 20, range(100, 190))
    assert np.mean(viewer.layers["a regions"].data == 3 - truth) > 0.96
    assert viewer.layers.selection.active.mode == "paint"


def test_what_is_exported_is_what_was_on_view(user, viewer, dock, paint, exported):
    user.finish(dock, dock.button)
    paint(2, 20, range(100, 140))
    paint(1, 128, range(100, 120))
    dock.regions.rows[2].name.setText("=<b>cells</b>")
    dock.regions.rows[2].name.editingFinished.emit()
    regions = viewer.layers["a regions"]
    shown = regions.data.copy()
    assert "=<b>cells</b>" in regions.get_status((20, 120), world=True)["coordinates"]
    user.finish(dock, dock.button)  # which keeps the corrections
    saved = fs.load(exported())
    assert_array_equal(saved.labels, shown)
    assert_array_equal(saved.strokes, viewer.layers["a strokes"].data)
    assert saved.regions["name"].tolist() == ["", "=<b>cells</b>"]


def test_smoothing_after_a_correction_can_be_taken_back(user, viewer, dock, paint):
    user.finish(dock, dock.button)
    paint(2, 20, range(100, 140))
    shown, lam = dock.result.labels, dock.result.settings.lam
    for value, is_same in ((lam * 30, False), (lam, True)):
        dock.form.sliders["lam"].number.value = value
        user.finish(dock)
        assert np.array_equal(dock.result.labels, shown) == is_same
        assert dock.result.labels[20, 120] == 2


def test_painting_on_the_regions_reaches_the_table_and_the_export(user, viewer, dock, exported):
    user.finish(dock, dock.button)
    before = dock.regions.rows[2].share.text()
    viewer.layers["a regions"].brush_size = 60
    viewer.layers["a regions"].paint((30, 30), 2)
    user.finish(dock)
    assert dock.regions.rows[2].share.text() != before
    saved = fs.load(exported())
    assert f"{saved.regions['area_fraction'][1]:.1%}" == dock.regions.rows[2].share.text()


def test_the_tables_of_another_layer_are_the_ones_exported(user, viewer, dock, truth, exported):
    user.finish(dock, dock.button)
    dock.tabs.measured.value = viewer.add_labels(truth * 7)
    user.finish(dock, dock.tabs.measure)
    with open(f"{exported()}/regions.csv", encoding="utf-8") as file:  # noqa: PTH123
        assert [line.split(",")[0] for line in file][1:] == ["7", "14"]


def test_strokes_and_masks_stay_with_their_image(user, viewer, dock, paint, image, clean):
    user.finish(dock, dock.button)
    paint(2, 20, range(100, 140))
    dock.inputs.mask.value = viewer.add_labels(np.uint8(image > -2), name="mask")
    user.finish(dock)
    assert dock.result.labels[20, 100:140].max() == 2
    viewer.add_image(image, name="b")
    assert (dock.inputs.strokes.value, dock.inputs.mask.value) == (None, None)
    user.finish(dock, dock.button)
    assert_array_equal(dock.result.labels, clean.labels)
    dock.inputs.image.value = viewer.layers["a"]
    assert (dock.inputs.strokes.value.name, dock.inputs.mask.value.name) == ("a strokes", "mask")


def test_choosing_none_is_followed(user, viewer, dock, paint, image, clean, truth):
    dock.inputs.mask.value = viewer.add_labels(np.uint8(image > -2), name="mask")
    dock.inputs.truth.value = viewer.add_labels(truth)
    user.finish(dock, dock.button)
    paint(2, 20, range(100, 140))
    for choice in (dock.inputs.strokes, dock.inputs.mask, dock.inputs.truth):
        choice.native.setCurrentIndex(0)
        status = user.finish(dock)
    assert_array_equal(dock.result.labels, clean.labels)
    assert "Score" not in status


def test_doubt_lies_along_the_outlines(user, viewer, dock, truth):
    user.finish(dock, dock.button)
    dock.regions.doubt.value = True
    doubt, wrong = viewer.layers["a doubt"].data, dock.result.labels != truth
    assert doubt[wrong].mean() > 3 * doubt[~wrong].mean()
    dock.regions.doubt.value = False
    assert "a doubt" not in viewer.layers


def test_a_map_on_view_has_a_colour_bar_and_its_weight(user, viewer, dock):
    viewer.window.show()
    user.finish(dock, dock.button)
    alpha = dock.form.sliders["alpha"].slider.native
    dock.view.choice.value = View("h")
    layer = viewer.layers["a h"]
    assert (layer.visible, layer.colorbar.visible, alpha.isVisible()) == (True, True, True)
    before = layer.data
    dock.form.sliders["alpha"].number.value = 30
    user.finish(dock)
    assert layer.visible
    assert layer.data.std() < before.std()


def test_two_images_teach_one_model(user, viewer, dock, paint, image, tmp_path, monkeypatch):
    paint(1, 128, range(100, 190))
    paint(2, 20, range(100, 190))
    viewer.add_image(image[::-1] * 3, name="b")
    dock.runs.reuse.value = True
    paint(2, 240, range(100, 150))
    file = str(tmp_path / "two.model")
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (file, ""))
    user.click(dock.files.save_model)
    assert len(fs.Model.load(file).classifier.examples) == 2
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (file, ""))
    viewer.add_image(image[:, ::-1], name="c")
    user.click(dock.runs.load_model)
    user.finish(dock, dock.button)
    assert_array_equal(
        dock.result.labels, fs.segment(image[:, ::-1], model=fs.Model.load(file)).labels
    )


def test_layers_can_be_the_channels_of_one_image(user, viewer, dock, paint, truth):
    noise = np.random.default_rng(0).normal(size=(2, *truth.shape))
    viewer.layers["a"].data = noise[0]
    stain = viewer.add_image(noise[1] / 50 + 0.05 * truth, name="stain")
    dock.inputs.image.value = viewer.layers["a"]
    dock.inputs.channels.value = [stain]
    paint(2, 128, range(100, 190))
    paint(1, 20, range(100, 190))
    assert np.mean(dock.result.labels == truth) > 0.97
