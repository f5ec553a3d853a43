"""What people do without thinking: scroll, undo, duplicate, close."""

import gc
import weakref

import numpy as np
from napari.layers import Layer
from numpy.testing import assert_array_equal
from qtpy.QtCore import QPoint, QPointF, Qt
from qtpy.QtGui import QWheelEvent
from qtpy.QtWidgets import QAbstractSpinBox, QApplication, QComboBox, QSlider

from fractalseg.gui.controls import Fold


def test_the_wheel_changes_no_setting(viewer, dock):
    viewer.window.show()
    before, spot = dock.settings(), QPointF(5, 5)
    keys = (Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier)
    for kind in (QComboBox, QAbstractSpinBox, QSlider):
        for control in dock.findChildren(kind):
            turn = (QPoint(), QPoint(0, -120), *keys, Qt.ScrollPhase.NoScrollPhase, False)
            QApplication.sendEvent(control, QWheelEvent(spot, spot, *turn))
    assert dock.settings() == before


def test_an_opened_fold_comes_into_view(user, viewer, dock):
    viewer.window.resize(1200, 700)
    viewer.window.show()
    for fold in dock.findChildren(Fold):
        fold.click()
    last = dock.form.controls["max_iter"].native
    user.qtbot.waitUntil(lambda: not last.visibleRegion().isEmpty())


def test_scribbling_from_the_first_stroke_to_undo(user, viewer, dock):
    viewer.layers["a"].scale = (2, 2)
    user.finish(dock, dock.button)
    dock.regions.rows[2].brush.click()
    strokes = viewer.layers.selection.active
    assert (dock.inputs.strokes.value, strokes.mode) == (strokes, "paint")
    shown = [viewer.layers["a regions"].data.copy()]
    with strokes.block_history():  # as the mouse does it, with no full refresh
        strokes.paint((20, 144), 2, refresh=False)
    user.finish(dock)
    assert viewer.layers["a regions"].data[20, 144] == 2
    user.finish(dock, dock.regions.undo)
    assert_array_equal(viewer.layers["a regions"].data, shown[0])
    for place, label in (((20, 144), 2), ((230, 40), 3)):
        strokes.paint(place, label)
        user.finish(dock)
        shown.append(viewer.layers["a regions"].data.copy())
        assert (shown[-2][place], shown[-1][place]) == (1, label)
    assert list(dock.regions.rows) == [1, 2, 3]
    assert "strokes set" in dock.form.controls["n_regions"].tooltip
    for earlier in shown[-2::-1]:
        user.finish(dock, dock.regions.undo)
        assert_array_equal(viewer.layers["a regions"].data, earlier)
    assert dock.form.controls["n_regions"].enabled


def test_a_duplicate_of_an_output_is_the_users(user, viewer, dock):
    user.finish(dock, dock.button)
    for name in ("a h", "a regions"):
        viewer.add_layer(Layer.create(*viewer.layers[name].as_layer_data_tuple()))
        viewer.layers.remove(name)
    copies = {layer: layer.data for layer in viewer.layers[-2:]}
    user.finish(dock, dock.button)
    assert dock.inputs.image.value.name == "a"
    assert all(layer.data is data for layer, data in copies.items())
    assert list(copies)[-1] in dock.inputs.mask.choices


def test_the_table_is_not_taken_for_that_of_another_image(user, viewer, dock, image):
    user.finish(dock, dock.button)
    viewer.add_image(image, name="b")
    assert (dock.tabs.table.model().rowCount(), dock.files.export.enabled) == (0, False)
    dock.inputs.image.value = viewer.layers["a"]
    assert dock.tabs.table.model().rowCount() == 2


def test_a_note_on_a_region_is_shown_under_the_table(user, viewer, dock, truth):
    labels = truth.copy()
    labels[:3, :3] = 5
    dock.tabs.measured.value = viewer.add_labels(labels)
    user.finish(dock, dock.tabs.measure)
    assert "Label 5: " in dock.tabs.notes.text()


def test_a_stack_in_3d_with_the_mouse_on_the_canvas(user, viewer, dock, image):
    viewer.add_image(np.stack([[image[96:160, :128]] * 2] * 2))
    viewer.dims.ndisplay, viewer.mouse_over_canvas = 3, True
    assert "Found" in user.finish(dock, dock.button)


def test_a_closed_dock_stops_following_and_lets_go_of_its_result(user, viewer, image):
    viewer.add_image(image, name="a")
    dock = user.open()
    user.finish(dock, dock.button)
    labels = weakref.ref(dock.result.labels)
    viewer.window.remove_dock_widget(dock)
    viewer.layers["a"].data = image[::-1]
    user.qtbot.wait(10)
    assert not dock.runner.busy
    del dock
    gc.collect()
    assert labels() is None
