"""What is read from layers, and where results are put."""

import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from numpy.testing import assert_allclose, assert_array_equal

import fractalseg as fs
from fractalseg.gui.dock import Dock
from fractalseg.gui.layers.files import add_layers, source_layers
from fractalseg.images.calibration import Calibration
from fractalseg.io.reading import read_image

MOVED = {
    "scale": (0.5, 2),
    "translate": (30, -7),
    "rotate": 25,
    "affine": [[1, 0.2, 4], [0, 1, 9], [0, 0, 1]],
}


def test_outputs_lie_exactly_over_their_source(user, viewer, image):
    source = viewer.add_image(image, name="a", units="µm", **MOVED)
    dock = user.open()
    for _ in range(2):
        user.finish(dock, dock.button)
        for layer in viewer.layers:
            assert_allclose(
                layer.data_to_world((200, 31)), source.data_to_world((200, 31)), atol=1e-4
            )
            assert layer.units == source.units
        source.translate = (1, 2)
    assert dock.result.calibration.pixel_area == pytest.approx(1)


def test_a_rolled_view_is_segmented_as_it_is_shown(user, viewer, image, clean):
    viewer.add_image(np.stack([image[::-1], image], axis=1), name="a")
    viewer.dims.order = (1, 0, 2)
    viewer.dims.set_current_step(1, 1)
    dock = user.open()
    user.finish(dock, dock.button)
    assert viewer.layers["a regions"].data.shape == (256, 2, 288)
    assert np.mean(viewer.layers["a regions"].data[:, 1] == clean.labels) > 0.98
    dock.inputs.slices.value = False
    user.finish(dock, dock.button)
    assert_array_equal(viewer.layers["a regions"].data, clean.labels[:, None])
    assert_allclose(viewer.layers["a regions"].translate, (0, 1, 0))


def test_a_dock_finds_its_viewer_behind_a_proxy_that_does_not_unwrap(viewer, qtbot):
    class Opaque:
        def __hash__(self):
            return hash(viewer)

    dock = Dock(Opaque(), "Run", "")
    qtbot.addWidget(dock)
    assert dock.viewer is viewer


def test_a_dock_keeps_to_its_own_viewer_when_another_is_current(user, viewer, monkeypatch):
    monkeypatch.setattr("fractalseg.gui.dock.current_viewer", ViewerModel)
    assert user.open().viewer is viewer


def test_a_stack_gives_curves_and_one_slice_stays_on_its_slice(user, viewer, image, clean):
    source = viewer.add_image(np.stack([image[::-1], image, image]), name="a", scale=(5, 1, 1))
    dock = user.open()
    assert not dock.form.live.enabled
    user.finish(dock, dock.button)
    assert viewer.layers["a regions"].data.shape == (3, 256, 288)
    assert dock.tabs.tabText(dock.tabs.currentIndex()) == "Time"
    dock.tabs.time.column.value = "area"
    areas = dock.tabs.time.plot.listDataItems()[1].yData
    assert_array_equal(areas, (viewer.layers["a regions"].data == 2).sum(axis=(1, 2)))
    dock.inputs.slices.value = False
    viewer.dims.set_current_step(0, 2)
    user.finish(dock, dock.button)
    assert_array_equal(viewer.layers["a regions"].data, [clean.labels])
    assert_allclose(
        viewer.layers["a regions"].data_to_world((0, 3, 4)), source.data_to_world((2, 3, 4))
    )


def test_multiscale_uses_full_resolution_unless_a_level_is_picked(user, viewer, image, clean):
    viewer.add_image([image, image[::2, ::2]], name="a", multiscale=True)
    dock = user.open()
    user.finish(dock, dock.button)
    assert_array_equal(viewer.layers["a regions"].data, clean.labels)
    dock.inputs.level.value = 1
    user.finish(dock, dock.button)
    assert viewer.layers["a regions"].data.shape == (128, 144)
    assert_allclose(viewer.layers["a regions"].data_to_world((0, 10)), (0.5, 20.5))


def test_a_colour_channel(user, viewer, image):
    green = np.clip(128 + 28 * image, 0, 255).astype(np.uint8)
    viewer.add_image(np.dstack([green[::-1], green, 0 * green]), name="a")
    dock = user.open()
    dock.inputs.channel.value = 1
    user.finish(dock, dock.button)
    assert_array_equal(viewer.layers["a regions"].data, fs.segment(green).labels)


@pytest.mark.parametrize("kind", ["shapes", "labels"])
def test_a_mask_is_matched_through_world_coordinates(user, viewer, image, kind):
    viewer.add_image(image, name="a", scale=(2, 2), translate=(100, 0))
    if kind == "shapes":
        mask = viewer.add_shapes([[140, 60], [500, 460]], shape_type="rectangle")
    else:
        mask = viewer.add_labels(np.pad(np.ones((361, 401), np.uint8), ((140, 150), (60, 150))))
    dock = user.open()
    dock.inputs.mask.value = mask
    user.finish(dock, dock.button)
    rows, columns = np.nonzero(viewer.layers["a regions"].data)
    assert_allclose(
        [rows.min(), rows.max(), columns.min(), columns.max()], [20, 200, 30, 230], atol=1
    )


def test_a_mask_on_one_frame_serves_all_and_a_short_one_is_refused(user, viewer, image):
    viewer.add_image(np.stack([image] * 2), name="a")
    drawn = np.zeros((2, *image.shape), np.uint8)
    drawn[1, 50:] = 1
    dock = user.open()
    dock.inputs.mask.value = viewer.add_labels(drawn)
    for all_frames in (True, False):
        dock.inputs.slices.value = all_frames
        user.finish(dock, dock.button)
        assert_array_equal(viewer.layers["a regions"].data[0] > 0, drawn[1])
    dock.inputs.mask.value = viewer.add_labels(np.ones((100, 100), np.uint8), name="short")
    assert "“short” has shape (100, 100)" in user.finish(dock)


def test_the_pixel_size_comes_from_the_file(user, viewer, image, tmp_path):
    metadata = {"axes": "TCYX", "unit": "um"}
    stack = np.stack([[image, -image]] * 3)
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, resolution=(4, 4), metadata=metadata)
    add_layers(viewer, source_layers(read_image(tmp_path / "a.tif"), "a"))
    assert_array_equal(viewer.layers["a 1"].data, stack[:, 1])
    assert_allclose(viewer.layers["a 1"].scale, (1, 0.25, 0.25))
    viewer.layers.clear()
    viewer.open(tmp_path / "a.tif", plugin="napari")
    dock = user.open()
    dock.inputs.slices.value = False
    user.finish(dock, dock.button)
    assert dock.result.calibration == Calibration(0.25, 0.25, "µm")


def test_a_result_too_large_for_memory_is_shown_from_disk(user, viewer, dock, image, monkeypatch):
    monkeypatch.setattr("fractalseg.pipeline.inputs.MEMORY_PIXELS", 1000)
    monkeypatch.setattr("fractalseg.gui.layers.outputs._LARGEST_TEXTURE", 200)
    viewer.add_image(np.stack([image] * 2), name="b")
    for _ in range(2):
        assert "Found 2" in user.finish(dock, dock.button)
    assert_array_equal(viewer.layers["b regions"].data[0], dock.result.labels[...])
