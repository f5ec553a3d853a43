"""What earlier releases saved opens whole, and their models go on labelling as they did."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from PIL import Image

import fractalseg as fs
from fractalseg.batch.folders import Outcome, run_folder
from fractalseg.batch.naming import plan
from fractalseg.batch.template import Template
from fractalseg.compute.workers import Workers
from fractalseg.features.appearance import sets_for
from fractalseg.features.sets import (
    BRIGHTNESS,
    COARSE_ENERGIES,
    DIRECTIONS,
    FINE_ENERGIES,
    RELATIVE_ENERGIES,
    channel_ratios_of,
)
from fractalseg.images.calibration import Calibration
from fractalseg.pipeline.arguments import make_document
from fractalseg.pipeline.pieces import Pieces
from fractalseg.pipeline.update import update

FIXTURES = Path(__file__).parents[1] / "fixtures"
FORMAT_1 = FIXTURES / "format-1"
RESULTS = [
    pytest.param(file.parent, id=f"{file.parent.parent.name}-{file.parent.name}")
    for file in sorted(FIXTURES.glob("*/*/settings.json"))
]


@pytest.mark.parametrize("folder", RESULTS)
def test_a_saved_result_opens_and_can_be_saved_again(folder, tmp_path):
    result = fs.load(folder)
    labels = result.labels[...]
    assert labels.shape == result.v.shape == result.h.shape
    areas = result.regions.groupby("label")["area"].sum()
    assert areas.tolist() == [np.sum(labels == label) for label in areas.index]
    again = fs.load(result.save(tmp_path))
    assert_array_equal(again.labels[...], labels)
    assert_frame_equal(again.regions, result.regions)
    assert (again.model, again.requested, again.notes) == (
        result.model,
        result.requested,
        result.notes,
    )


@pytest.mark.parametrize("folder", RESULTS)
def test_a_saved_model_labels_as_it_did(folder):
    unseen = folder.parent / "unseen"
    labels = fs.segment(unseen / f"{folder.name}.png", model=fs.load(folder).model).labels
    then = np.array(Image.open(unseen / f"{folder.name}_labels.png"))
    assert np.mean(labels == then) > 0.999  # processors round differently


def test_format_1_keeps_its_details():
    stack, faint = fs.load(FORMAT_1 / "stack"), fs.load(FORMAT_1 / "faint")
    assert (stack.axes, stack.calibration) == ("TYX", Calibration(0.5, 0.5, "µm"))
    assert (stack.requested.lam, stack.settings.solver) == ("auto", "admm")
    assert [note.kind for note in faint.notes] == ["doubt"]


@pytest.mark.parametrize("octaves", [(1, 3), (2, 3)])
def test_the_features_of_format_1_keep_their_values(octaves):
    pinned = np.load(FORMAT_1 / "features.npz")
    piece = Pieces.of(make_document(pinned["image"], octaves=octaves)).only
    for name, features in (("fine", FINE_ENERGIES), ("coarse", COARSE_ENERGIES)):
        then = pinned["{}_{}_{}".format(name, *octaves)]
        assert_allclose(piece.features.cells([features]).features, then, atol=1e-4)
        assert features.count(octaves) == len(then)
    if octaves == (1, 3):
        assert_allclose(piece.cascade.fit.regression, pinned["regression"], atol=1e-4)


def test_format_2_keeps_its_details():
    taught, movie = (fs.load(FIXTURES / "format-2" / name) for name in ("taught", "movie"))
    assert fs.Model.load(FIXTURES / "format-2/taught.model") == taught.model
    assert (taught.names, taught.strokes[12, 20]) == ({1: "=é", 2: "b"}, 2)
    assert (movie.frame_interval, movie.background.shape) == (0.5, (112, 112))
    assert movie.objects["area"].min() >= movie.settings.min_area == 30


def test_the_features_of_format_2_keep_their_values():
    pinned = np.load(FIXTURES / "format-2/features.npz")
    features = Pieces.of(make_document(pinned["image"])).only.features
    appearance = features.appearance(
        tuple(one for one in sets_for(features.channels, "auto") if one != DIRECTIONS)
    )
    now = {
        "fine": appearance.fine,
        "wide": appearance.wide,
        "tints": features.cells([COARSE_ENERGIES, channel_ratios_of(3), BRIGHTNESS]).features,
        "relative": features.cells([RELATIVE_ENERGIES]).features,
    }
    for name, values in now.items():
        assert_allclose(values, pinned[name], atol=2e-3, err_msg=name)


def test_format_3_keeps_its_details():
    taught, checked = (fs.load(FIXTURES / "format-3" / name) for name in ("taught", "checked"))
    assert fs.Model.load(FIXTURES / "format-3/taught.model") == taught.model
    assert (taught.started_from, taught.stroke_order[12, 20]) == ("strokes", 1)
    assert taught.first_model not in (None, taught.model)
    assert taught.model.taught_on.pixel_size == (0.5, 0.5)
    assert (checked.is_masked, checked.settings.split) == (True, (2,))
    assert checked.model.classifier.network is not None
    assert checked.object_labels.max() == len(checked.objects)
    assert checked.check_points["truth"].count() == 20


def test_format_4_keeps_its_details():
    taught, cut = (fs.load(FIXTURES / "format-4" / name) for name in ("taught", "brightness"))
    assert fs.Model.load(FIXTURES / "format-4/taught.model") == taught.model
    assert [edit.kind for edit in taught.document.edits] == ["paint", "stroke"]
    assert (taught.settings.min_area, cut.settings.brightness) == ({1: 30, 2: 5}, (60, 140))
    assert not taught.labels[:, :9].any()


@pytest.mark.parametrize("name", ["taught", "brightness", "clicked"])
def test_a_result_of_format_4_holds_all_that_it_was_computed_from(name):
    saved = fs.load(FIXTURES / "format-4" / name)
    *_, last = update(saved.document)
    assert np.mean(last.result.labels == saved.labels) > 0.95  # the method may be improved


def rerun(out, settings, pixel_size=2.0):
    template = Template(settings, reading={"pixel_size": pixel_size})
    reports = run_folder(plan([FORMAT_1 / "fine.png"], out), out, template, Workers())
    return next(report for report in reports if isinstance(report, Outcome))


def test_a_batch_of_format_1_resumes_only_if_nothing_has_changed(tmp_path):
    shutil.copytree(FORMAT_1 / "fine", tmp_path / "fine")
    assert rerun(tmp_path, fs.Settings()).status == "kept"
    assert rerun(tmp_path, fs.Settings(), pixel_size=3.0).status == "failed"


@pytest.mark.parametrize("from_format_1", [False, True])
def test_a_resumed_batch_notices_a_changed_default(tmp_path, from_format_1):
    class LaterSettings(fs.Settings):
        wavelet: str = "db2"

    if from_format_1:
        shutil.copytree(FORMAT_1 / "fine", tmp_path / "fine")
    assert rerun(tmp_path, fs.Settings()).status != "failed"
    assert "wavelet was 'sym3'" in rerun(tmp_path, LaterSettings()).messages[0]
