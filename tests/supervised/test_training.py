"""Strokes teach a model, which labels other images."""

import json
import pickle
import zipfile

import numpy as np
import pytest
from scipy import ndimage

import fractalseg as fs

ROWS, COLUMNS = np.mgrid[:256, :288]


@pytest.fixture(scope="module")
def strokes(truth):
    strokes = np.zeros_like(truth)
    strokes[20:25, 30:250] = strokes[230:235, 60:120] = 1
    strokes[126:131, 90:200] = 2
    return strokes


def noise(seed):
    return ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=ROWS.shape), 1) * 3.5


def by_brightness(truth, seed=0):
    """One label on two levels, with the other label's level between them."""
    return noise(seed) + np.where(truth == 2, 0, np.where(COLUMNS < 144, -3, 3))


@pytest.fixture(scope="module")
def taught(truth, strokes):
    return fs.segment(by_brightness(truth), scribbles=strokes, names={2: "=wound"}, maps=False)


def test_a_rule_that_is_not_linear(taught, truth):
    assert np.mean(taught.labels == truth) > 0.95
    assert taught.regions["name"].tolist() == ["", "=wound"]


def test_any_channel_may_tell_unless_appearance_is_off(truth, strokes):
    image = np.stack([1000 * noise(0), 1000 * noise(1), noise(2) + 2.0 * truth, 1000 * noise(3)])
    for appearance, is_right in (("auto", True), ("off", False)):
        result = fs.segment(
            image, scribbles=strokes, channel_axis=0, appearance=appearance, maps=False
        )
        assert (np.mean(result.labels == truth) > 0.93) == is_right


def test_confidence_is_lowest_on_the_errors(taught, clean, truth):
    for result in (taught, clean):
        assert 0 <= result.confidence.min() < result.confidence.max() <= 1
        doubtful = result.confidence <= np.quantile(result.confidence, 0.1)
        assert doubtful[result.labels != truth].mean() > 0.5


@pytest.fixture(scope="module")
def model(truth, strokes):
    examples = [(by_brightness(truth, 1), strokes), (40 * by_brightness(truth, 2) + 900, strokes)]
    return fs.teach(examples, names={1: "cells"})


def test_a_model_serves_other_gains_stacks_and_tiles(model, truth, tmp_path):
    loaded = fs.Model.load(model.save(tmp_path / "a.model"))
    assert loaded == model
    image = 7 * by_brightness(truth, 3) + 50
    whole = fs.segment(image, model=loaded, maps=False)
    assert np.mean(whole.labels == truth) > 0.95
    assert (whole.notes, whole.regions["name"][0]) == ((), "cells")
    pieces = fs.segment(np.stack([image] * 2), model=loaded, tile=256, maps=False)
    assert np.mean(pieces.labels == whole.labels) > 0.99


def test_each_image_may_teach_one_label(image, truth, strokes):
    model = fs.teach(
        [(image, strokes * (strokes == 1)), (image[:, ::-1], strokes * (strokes == 2))]
    )
    assert np.mean(fs.segment(image[::-1], model=model, maps=False).labels == truth[::-1]) > 0.95


def test_a_frame_with_one_region_left_keeps_its_label(image, strokes):
    model = fs.teach([(image, strokes)])
    for hurst, label in ((0.3, 1), (0.7, 2)):
        result = fs.segment(fs.synthesize((192, 192), hurst, 1)[0], model=model, maps=False)
        assert np.mean(result.labels == label) > 0.95


def test_an_image_unlike_the_examples_gets_a_warning(model):
    stripes = np.sin(COLUMNS / 1.5) + 0.05 * noise(0)
    assert "unlike any" in fs.segment(stripes, model=model, maps=False).notes[0]


def rewritten(file, change):
    with zipfile.ZipFile(file) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    change(members)
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def later(members):
    members["model.json"] = json.dumps(json.loads(members["model.json"]) | {"format_version": 9})


def looping(members):
    name = "view1.fine.children.npy"
    members[name] = members[name][:-4] + bytes(4)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (later, "later version"),
        (looping, "lead nowhere"),
        (lambda m: m.pop("weights.npy"), "weights is missing"),
        (lambda m: m.update({"weights.npy": pickle.dumps([1])}), "not a whole model"),
        (
            lambda m: m.update({"weights.npy": m["weights.npy"][:-8] + bytes(7) + b"?"}),
            "saved with",
        ),
        (lambda m: m.pop("model.json"), "holds no model.json"),
    ],
)
def test_a_model_is_checked_when_it_is_loaded(model, tmp_path, change, cause):
    rewritten(model.save(tmp_path / "a.model"), change)
    with pytest.raises(fs.InputError, match=cause):
        fs.Model.load(tmp_path / "a.model")


def test_a_model_replaces_only_a_model(model, tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(fs.InputError, match="not a model"):
        model.save(tmp_path / "notes", overwrite=True)
    with pytest.raises(fs.InputError, match="already holds"):
        model.save(model.save(tmp_path / "a"))


@pytest.mark.parametrize(
    ("names", "cause"), [({5: "a"}, "label 5"), ({1: "a\nb"}, "line break"), (["a"], "a dict")]
)
def test_bad_names(clean, names, cause):
    with pytest.raises(fs.InputError, match=cause):
        clean.named(names)
