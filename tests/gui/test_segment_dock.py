import time
from collections import OrderedDict

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QAbstractButton,
    QAbstractSpinBox,
    QCheckBox,
    QComboBox,
    QFileDialog,
    QSlider,
)

import fractalseg as fs
from fractalseg.features.pretrained.tokens import Tokens
from fractalseg.gui.dock import PLUGIN
from fractalseg.io.samples import SAMPLES

DOCKS = [
    "Segment textures",
    "Synthesize texture",
    "Mix textures",
    "Tune parameters",
    "Batch segment",
]


def test_one_click_gives_the_apis_result(user, viewer, dock, clean, truth):
    viewer.add_labels(truth, name="a truth")
    status = user.finish(dock, dock.button)
    assert f"{fs.score(clean.labels, truth):.1%}" in status
    regions = viewer.layers["a regions"]
    assert_array_equal(regions.data, clean.labels)
    assert_array_equal(viewer.layers["a h"].data, clean.h)
    assert [layer.name for layer in viewer.layers if layer.visible][:3] == ["a h", "a v", "a"]
    hurst = f"{clean.regions['hurst_corrected'][1]:.3f}"
    assert dock.tabs.table.text(1, "Ĥ (95 %)").startswith(hurst)
    assert hurst in regions.get_status((128, 144), world=True)["coordinates"]
    colour = dock.tabs.table.model().index(1, 0).data(Qt.ItemDataRole.BackgroundRole).getRgbF()
    assert colour[:3] == pytest.approx(regions.get_color(2)[:3], abs=0.01)
    assert dock.tabs.maps.convergence.curve.yData[-1] == pytest.approx(np.log10(clean.gap))
    assert (dock.form.sliders["lam"].number.value, dock.form.auto.value) == (
        clean.settings.lam,
        True,
    )


def test_layers_are_reused_and_keep_their_paint(user, viewer, dock):
    user.finish(dock, dock.button)
    first = viewer.layers["a regions"]
    first.name, viewer.layers["a"].name = "mine", "b"
    user.finish(dock, dock.button)
    assert len(viewer.layers) == 4
    first.paint((5, 5), 9)
    user.finish(dock)
    user.finish(dock, dock.button)
    assert (first.data[5, 5], dock.result.labels[5, 5], len(viewer.layers)) == (9, 9, 4)


def test_live_follows_the_last_slider_position_without_starting_over(
    user, viewer, dock, image, monkeypatch
):
    expected = fs.segment(image, lam=0.1, alpha=fs.segment(image).settings.alpha)
    user.finish(dock, dock.button)
    monkeypatch.setattr("fractalseg.features.plane_features.leader_logs", None)
    for lam in (5, 2, 1, 0.5, 0.1):
        dock.form.sliders["lam"].number.value = lam
    user.finish(dock)
    assert (dock.result.settings.lam, dock.form.auto.value) == (0.1, False)
    assert_array_equal(viewer.layers["a regions"].data, expected.labels)
    dock.form.live.value = False
    dock.form.sliders["lam"].number.value = 50
    assert not dock.runner.busy


def test_painting_scribbles_renumbers_the_regions(user, viewer, dock, truth):
    user.finish(dock, dock.button)
    dock.inputs.strokes.value = strokes = viewer.add_labels(np.zeros_like(truth))
    for column in range(90, 200, 5):
        strokes.paint((128, column), 3)
        strokes.paint((20, column), 6)
    user.finish(dock)
    assert np.mean(viewer.layers["a regions"].data == np.array([0, 6, 3])[truth]) > 0.97


def test_the_preset_is_the_papers(dock):
    dock.form.preset.value = "Paper"
    assert dock.settings() == fs.Settings.paper()
    dock.form.controls["penalty"].value = "rof"
    assert dock.form.preset.value == "Custom"
    assert dock.settings() == fs.Settings.paper(penalty="rof")
    assert "no α" in dock.form.sliders["alpha"].number.tooltip
    dock.form.preset.value = "Default"
    assert dock.settings() == fs.Settings(tol="auto")


def test_corrections_are_measured_and_exported(user, viewer, dock, image, tmp_path, monkeypatch):
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(tmp_path))
    user.finish(dock, dock.button)
    viewer.layers["a regions"].data[:60] = 3
    user.finish(dock, dock.tabs.measure)
    assert dock.tabs.table.text(2, "Area (px)") == f"{60 * 288:,}"
    for name in ("a", "a_2"):
        assert str(tmp_path / name) in user.finish(dock, dock.files.export)
    saved = fs.load(tmp_path / "a")
    assert_array_equal(saved.labels, viewer.layers["a regions"].data)
    assert saved.regions["area"].iloc[2] == 60 * 288


def test_the_last_model_labels_another_image(user, viewer, dock):
    user.finish(dock, dock.button)
    viewer.add_image(fs.synthesize((128, 128), 0.7, 1)[0], name="b")
    dock.runs.reuse.value = True
    user.finish(dock, dock.button)
    assert np.mean(viewer.layers["b regions"].data == 2) > 0.98


def test_bad_input_is_a_message_in_the_dock(user, viewer, dock):
    dock.form.controls["tol"].value = "soon"
    assert user.finish(dock, dock.button).startswith("tol cannot be 'soon'")
    dock.form.preset.value = "Default"
    viewer.add_image(np.ones((64, 64)))
    assert "constant" in user.finish(dock, dock.button)


def test_every_sample_opens_with_its_truth_and_count(user, viewer):
    dock = user.open()
    assert "Open an image" in dock.button.tooltip
    for key, sample in SAMPLES.items():
        viewer.open_sample(PLUGIN, key)
        assert dock.inputs.image.value.name == key
        assert (dock.inputs.truth.value is not None) == sample.truth_path.exists()
        assert dock.settings().n_regions == sample.n_regions
        viewer.layers.clear()
    assert not dock.button.enabled


@pytest.mark.parametrize("name", DOCKS)
def test_a_dock_fits_and_explains_its_controls(user, name):
    dock = user.open(name)
    content = dock.column.parentWidget()
    assert content.minimumSizeHint().width() <= 420
    assert content.minimumSizeHint().height() <= 800
    kinds = (QAbstractButton, QAbstractSpinBox, QComboBox, QSlider)
    for control in (child for kind in kinds for child in content.findChildren(kind)):
        owners = [control, control.parent(), control.parent().parent()]
        is_qts_own = control.metaObject().className() in ("QToolButton", "QLargeIntSpinBox")
        assert is_qts_own or any(owner.toolTip() for owner in owners), control
    assert all(box.text() for box in content.findChildren(QCheckBox))


def test_guesses_are_chosen_by_their_pictures_or_stepped_through(user, viewer, dock):
    image, _ = fs.synthesize(256, (0.2, 0.5, 0.8), (1, 1.5, 1), "blobs")
    viewer.add_image(image, name="b")
    assert not dock.another.enabled
    user.finish(dock, dock.button)
    first = dock.result.labels
    if not dock.guesses.is_offering:
        assert "Click the picture" in user.finish(dock, dock.another)
    assert dock.result.labels is first
    dock.guesses.buttons[2].click()
    assert "guess 2" in user.finish(dock)
    assert [k for k, button in dock.guesses.buttons.items() if button.isChecked()] == [2]
    assert fs.score(viewer.layers["b regions"].data, first) < 0.96
    assert any("back to the first" in user.finish(dock, dock.another) for _ in range(10))
    assert_array_equal(viewer.layers["b regions"].data, first)


def test_a_doubtful_click_offers_its_guesses_until_a_stroke(user, viewer, dock):
    viewer.add_image(np.random.default_rng(0).normal(size=(128, 128)), name="b")
    dock.form.fill(n_regions=2, maps=False)
    user.finish(dock, dock.button)
    assert not dock.guesses.pictures.isHidden()
    user.paint(dock, 2, (20, 120))
    assert dock.guesses.pictures.isHidden()


def test_strokes_are_answered_before_the_network_has_run(user, viewer, dock, truth, monkeypatch):
    said = []  # each status, and whether regions were on view then
    say = dock.say

    def listen(*lines, **options):
        said.append((lines[0], "a regions" in viewer.layers))
        say(*lines, **options)

    def is_answered():
        return any(line.startswith("Running the network") and is_shown for line, is_shown in said)

    def slowly(tokens, computing=Tokens.computing):
        """The window skips the steps that it is too busy for, so the network waits for it."""
        deadline = time.monotonic() + 10
        while not is_answered() and time.monotonic() < deadline:
            time.sleep(0.01)
            yield
        yield from computing(tokens)

    monkeypatch.setattr(dock, "say", listen)
    monkeypatch.setattr(Tokens, "computing", slowly)
    # Another test may have run the network on this image already.
    monkeypatch.setattr("fractalseg.features.pretrained.tokens._kept", OrderedDict())
    dock.form.fill(maps=False)
    dock.form.controls["pretrained"].native.click()
    dock.regions.rows[1].brush.click()
    dock.inputs.strokes.value.data[::32] = truth[::32]
    assert "Found 2 regions" in user.finish(dock, dock.button)
    assert is_answered(), said
    assert dock.result.model.settings.pretrained
    assert_array_equal(viewer.layers["a regions"].data, dock.result.labels)
