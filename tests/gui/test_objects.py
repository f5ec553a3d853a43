"""Touching objects: the switch in a region's row, their layer, and their sizes."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fractalseg as fs
from fractalseg.gui.layers.outputs import View, object_numbers
from fractalseg.gui.tabs.plots import SizeHistogram

ROWS, COLUMNS = np.mgrid[:160, :200]
DISCS = np.any([np.hypot(ROWS - 80, COLUMNS - x) < 34 for x in (70, 130)], axis=0)
IMAGE = np.random.default_rng(0).normal(size=DISCS.shape) * (1 + 5 * DISCS)


@pytest.fixture
def dock(user, viewer):
    viewer.add_image(IMAGE, name="a")
    dock = user.open()
    dock.form.fill(n_regions=2, maps=False)
    return dock


def settle(user, dock):
    user.finish(dock)
    user.until(lambda: not dock.view.numbering.busy)


def test_the_switch_splits_objects_without_segmenting(user, viewer, dock, monkeypatch):
    user.finish(dock, dock.button)
    labels, inner = dock.result.labels, int(dock.result.labels[80, 70])
    dock.view.choice.value = View.OBJECTS
    settle(user, dock)
    layer = viewer.layers["a objects"]
    assert layer.data[80, 70] == layer.data[80, 130]

    monkeypatch.setattr("fractalseg.pipeline.passes.draw", None)
    dock.form.live.value = False
    dock.regions.rows[inner].split.click()
    settle(user, dock)
    assert dock.result.labels is labels
    assert layer.data[80, 70] != layer.data[80, 130]
    assert_array_equal(layer.data, dock.result.object_labels)
    areas = layer.features.set_index("index")["area"]
    assert_array_equal(areas.sort_index().iloc[1:], np.bincount(layer.data.ravel())[1:])
    sizes = fs.size_distribution(dock.result.objects).set_index("label").loc[inner]
    assert sizes["count"] == 2
    assert f">{sizes['d50']:.3g}<" in dock.tabs.distribution.text()
    assert "Left out: 1 that the border cuts" in dock.tabs.distribution.text()
    dock.view.choice.value = View.REGIONS
    assert not layer.visible


def test_the_switch_outlasts_a_stroke_and_its_undoing(user, viewer, dock):
    user.finish(dock, dock.button)
    first, inner = dock.result.labels, int(dock.result.labels[80, 70])
    user.paint(dock, inner, (15, 15))
    dock.regions.rows[inner].split.click()
    user.finish(dock)
    user.finish(dock, dock.regions.undo)
    assert dock.result.labels is first
    assert dock.result.settings.split == (inner,)
    viewer.add_image(IMAGE[::-1], name="b")
    assert not dock.regions.rows[inner].split.isChecked()


def test_paint_outside_the_mask_makes_no_object(user, viewer, dock):
    dock.inputs.mask.value = viewer.add_labels((COLUMNS > 20).astype(np.uint8))
    user.finish(dock, dock.button)
    first, regions = dock.result.labels, viewer.layers["a regions"]
    regions.paint((10, 6), 1)
    regions.paint((10, 180), int(first[80, 70]))
    user.finish(dock)
    assert dock.result.labels[10, 180] == first[80, 70]
    assert not dock.result.labels[:, :20].any()
    assert_array_equal(regions.data, dock.result.labels)
    assert dock.result.object_labels.max() == len(dock.result.objects)


def test_objects_on_disk_are_drawn_lazily(tmp_path):
    result = fs.segment(IMAGE, n_regions=2, maps=False, split=[1, 2], out=tmp_path / "out")
    for own in (result, result.named({1: "a"})):  # as they were saved, and computed again
        assert_array_equal(object_numbers(own)[::2, 5:], np.asarray(result.object_labels)[::2, 5:])


def test_the_histogram_counts_the_objects_beyond_its_axis(viewer, qtbot):
    labels = np.zeros((200, 200), np.uint8)
    labels[10:14, 10:190] = np.arange(180) % 8 < 4
    labels[50:150, 50:150] = 1
    qtbot.addWidget(histogram := SizeHistogram(viewer))
    histogram.show_objects(fs.measure_objects(np.resize(IMAGE, labels.shape), labels))
    assert histogram.getAxis("bottom").labelText == "Diameter (px); 1 larger"
