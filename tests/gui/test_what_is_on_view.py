"""The engine is in sight, and nothing on view is stale, misnamed or jumping."""

import threading

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from qtpy.QtCore import QPoint, Qt
from qtpy.QtWidgets import QLineEdit

import fractalseg as fs
from fractalseg.gui.dock import PLUGIN
from fractalseg.gui.layers.outputs import View
from fractalseg.pipeline.arguments import make_document
from fractalseg.pipeline.history import History, Request


def is_in_sight(widget):
    return widget.visibleRegion().boundingRect() == widget.rect()


@pytest.fixture
def laptop(user, viewer, dock):
    viewer.window.show()
    viewer.window.resize(1366, 768)
    user.qtbot.wait(100)


def test_the_maps_and_the_gap_are_in_sight_as_they_form(user, viewer, dock, laptop):
    maps = dock.tabs.maps
    dock.tabs.setCurrentWidget(dock.tabs.scaling)
    user.start_endless(dock)
    h, gap = maps.pictures["h"].values, maps.gap.text()
    user.until(lambda: maps.pictures["h"].values is not h and maps.gap.text() != gap)
    assert all(map(is_in_sight, [*maps.pictures.values(), maps.convergence]))
    assert viewer.layers[-1].name == "a regions"
    user.finish(dock, dock.button)


def test_coarse_grids_and_frames_are_sketched(image):
    steps = list(fs.segment_iter(np.tile(image, (2, 2))))
    shapes = [step.sketch[1].shape for step in steps if step.sketch is not None]
    assert len(set(shapes)) > 1
    assert shapes == sorted(shapes)
    *steps, last = fs.segment_iter(np.stack([image] * 2), jobs=1)
    assert_array_equal([step.sketch[1] for step in steps if step.sketch], last.result.h)


def test_side_by_side_and_back(user, viewer, dock):
    viewer.layers["a"].scale = (2, 2)
    user.finish(dock, dock.button)
    dock.view.choice.value = View.SIDE_BY_SIDE
    user.paint(dock, 2, (20, 120))
    assert len(dock.tabs.maps.convergence.curve.yData) > 1
    names = ("a", "a v", "a h", "a regions beside")
    places = [viewer.layers[name].translate // (512, 576) for name in names]
    assert_array_equal(places, [(0, 0), (0, 1), (1, 0), (1, 1)])
    assert_array_equal(viewer.layers[names[-1]].data, dock.result.labels)
    dock.view.choice.value = View.REGIONS
    assert names[-1] not in viewer.layers
    assert not any(layer.translate.any() for layer in viewer.layers)


def test_a_movies_names_rows_and_plot(user, viewer, dock):
    viewer.layers.clear()
    viewer.open_sample(PLUGIN, "wound")
    truth = viewer.layers["wound truth"].data
    dock.form.fill(maps=False)
    user.finish(dock, dock.button)
    whole = dock.result.labels
    dock.regions.renamed.emit(wound := int(whole[0, 190, 190]), "wound")
    assert dock.regions.rows[wound].share.text().startswith("mean ")
    viewer.dims.set_current_step(0, last := len(truth) - 1)
    assert dock.tabs.time.plot.marker.value() == last
    dock.inputs.slices.value = False
    user.finish(dock, dock.button)
    assert (dock.result.started_from, dock.result.names) == ("model", {wound: "wound"})
    assert np.mean(dock.result.labels == whole[last]) > 0.98
    assert "mean" not in dock.regions.rows[wound].share.text()


def test_names_follow_their_regions_when_a_click_renumbers_them(user, viewer, dock):
    image, _ = fs.synthesize(256, (0.2, 0.5, 0.8), 1, "blobs")
    viewer.add_image(image, name="b")
    dock.form.fill(n_regions=2, maps=False)
    user.finish(dock, dock.button)
    smoothest = dock.result.labels == 2
    dock.regions.renamed.emit(2, "smooth")
    dock.form.controls["n_regions"].value = 3
    user.finish(dock)
    assert dock.result.names == {np.bincount(dock.result.labels[smoothest]).argmax(): "smooth"}
    assert dock.result.names == {3: "smooth"}


def test_a_stroke_on_a_movie_redraws_its_own_frame_first(image):
    movie, settings = np.stack([image] * 3), fs.Settings(maps=False)
    history, strokes = History(), np.zeros(movie.shape, np.uint8)
    request = Request(
        settings, lambda settings, _: make_document(movie, settings), 0, lambda: strokes
    )
    list(history.run(request, threading.Event()))
    before = history.result.labels
    strokes[2, 15:25, 100:140] = 2
    updates = (
        one for one in history.run(request, threading.Event()) if one.step.labels is not None
    )
    first = next(updates).step
    assert first.result is None
    assert_array_equal(first.labels[:2], before[:2])
    assert (before[2, 20, 120], first.labels[2, 20, 120]) == (1, 2)


def test_weights_a_score_and_a_colour_bar_stay_with_their_image(user, viewer, dock, image, truth):
    viewer.add_labels(truth, name="a truth")
    dock.form.sliders["lam"].number.value = 0.5
    assert "Score" in user.finish(dock, dock.button)
    dock.view.choice.value = View.SIDE_BY_SIDE
    bars = [viewer.layers[name].colorbar for name in ("a v", "a h")]
    assert [bar.position for bar in bars if bar.visible] == ["top_right", "bottom_left"]
    dock.view.choice.value = View.H
    assert [bar.visible for bar in bars] == [False, True]
    h = viewer.layers["a h"]
    assert (h.colorbar.visible, h.name_overlay.visible) == (True, True)
    user.click(dock.button)
    viewer.add_image(image, name="b")  # during a run
    assert "Score" not in user.finish(dock)
    assert (dock.settings().lam, dock.tabs.maps.pictures["h"].values) == ("auto", None)
    assert (h.colorbar.visible, h.name_overlay.visible) == (False, False)
    dock.inputs.image.value = viewer.layers["a"]
    assert (dock.settings().lam, "Score" in dock.status.text()) == (0.5, True)


def test_the_papers_preset_goes_on_to_the_next_image(viewer, dock, image):
    dock.form.preset.value = "Paper"
    dock.form.sliders["lam"].number.value = 0.5
    viewer.add_image(image, name="b")
    assert dock.settings() == fs.Settings.paper()


def test_an_opened_result_leaves_the_next_image_alone(user, viewer, dock, image, tmp_path):
    np.save(tmp_path / "a.npy", image)
    saved = fs.segment(tmp_path / "a.npy", lam=0.5, wavelet="db2", maps=False, pixel_size=0.05)
    viewer.layers.clear()
    dock.files.open_saved(saved.save(tmp_path / "out"))
    user.finish(dock)
    assert dock.settings().lam == 0.5
    zoom = viewer.scene.camera.zoom
    viewer.add_image(np.tile(image, (2, 2)), name="b")
    user.finish(dock)
    assert dock.settings() == fs.Settings(tol="auto")
    assert viewer.layers.extent.units is not None
    assert viewer.scene.camera.zoom == pytest.approx(zoom / 2, rel=0.05)


def test_going_from_the_pixel_size_to_the_frame_step(user, viewer, dock, image, laptop):
    viewer.add_image(np.stack([image] * 2))
    pixel, step = dock.inputs.scales.pixel.native, dock.inputs.scales.step.native
    pixel.setText("2 µm")
    step.setFocus()
    pixel.editingFinished.emit()  # as it does on losing the focus
    assert (dock.focusWidget(), dock.work.typed) == (step, ("2 µm", ""))


def test_nothing_jumps_or_is_clipped_on_a_laptop(user, viewer, dock, image, laptop):
    lam, alpha = dock.form.sliders.values()
    top = lam.handle.mapTo(dock, QPoint()).y()
    dock.say(*["A long note."] * 9)
    user.qtbot.wait(50)
    assert lam.handle.mapTo(dock, QPoint()).y() == top
    dock.say(*["A line."] * 3)
    user.qtbot.wait(50)
    assert is_in_sight(dock.status)

    middle, left = lam.handle.rect().center(), Qt.MouseButton.LeftButton
    user.qtbot.mousePress(lam.handle, left, pos=middle)
    user.qtbot.mouseMove(lam.handle, middle + QPoint(40, 0))
    user.qtbot.mouseRelease(lam.handle, left, pos=middle + QPoint(40, 0))
    assert 1.2 < lam.number.value < 2.5
    for _ in range(3):  # at an end the slider is centred again, and so reaches any weight
        lam.handle.setValue(lam.handle.maximum())
    assert lam.number.value == 1000

    alpha.number.value = 1000
    field = alpha.number.native.findChild(QLineEdit)
    assert field.fontMetrics().horizontalAdvance(field.text()) < field.width() - 4
    viewer.add_image(np.stack([image] * 3))
    dock.form.fill(maps=False)
    user.finish(dock, dock.button)
    user.qtbot.wait(50)
    share = dock.regions.rows[1].share
    assert share.sizeHint().width() <= share.width()
    assert dock.tabs.time.plot.height() >= 120
    assert all(map(is_in_sight, [dock.tabs.time.plot, dock.files.save.native]))
