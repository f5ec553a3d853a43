"""Arguments as people write them."""

import inspect
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import fractalseg as fs
from fractalseg.io.record import read_settings
from fractalseg.keywords import SettingKeywords
from fractalseg.pipeline.arguments import make_document


def test_numpy_integers_are_whole_numbers(image, clean):
    result = fs.segment(image, model=clean.model, tile=np.int64(256), jobs=np.int64(2))
    assert np.mean(result.labels == clean.labels) > 0.99


def test_a_table_is_a_mask(image):
    assert_array_equal(fs.segment(image, mask=pd.DataFrame(image > -1)).labels > 0, image > -1)


def test_a_tilde_is_home_or_part_of_a_name(image, clean, tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    monkeypatch.chdir(tmp_path)
    tiled = fs.segment(image, model=clean.model, tile=256, out="~/tiled")
    assert_array_equal(fs.load("~/tiled").labels, tiled.labels)
    assert clean.save("~/whole") == tmp_path / "whole"
    np.save("~copy.npy", image)
    assert_array_equal(fs.segment("~copy.npy").labels, clean.labels)


def test_a_grid_takes_a_lone_number_but_no_auto(image, truth):
    grid = fs.grid_search(image, truth, lams=10, alphas=iter([1]), model=None)
    assert (grid.lam, grid.alpha, grid.scores.shape) == (10, 1, (1, 1))
    with pytest.raises(fs.InputError, match="lams cannot hold auto"):
        fs.grid_search(image, truth, lams=["auto"])


def test_three_values_of_h_need_no_variance():
    assert np.unique(fs.synthesize(64, hurst=(0.2, 0.5, 0.8))[1]).tolist() == [1, 2, 3]


def test_a_stack_says_once_that_it_did_not_converge(image):
    notes = fs.segment(np.stack([image, image**2]), max_iter=2).notes
    assert sum("did not converge" in note for note in notes) == 1


def test_a_blank_stack_is_refused_with_a_model_too(clean):
    with pytest.raises(fs.InputError, match="no texture"):
        fs.segment(np.zeros((2, 64, 64)), model=clean.model)


def test_a_saved_setting_that_was_edited_wrongly_is_named(clean, tmp_path):
    file = clean.save(tmp_path / "saved") / "settings.json"
    content = json.loads(file.read_bytes())
    content["settings"]["lam"] = -1
    file.write_text(json.dumps({**content, "format_version": 2.0}))
    with pytest.raises(fs.InputError, match=r"settings\.json: lam cannot be -1"):
        read_settings(file)


def test_public_functions_show_every_keyword_that_they_take():
    assert list(SettingKeywords.__annotations__) == list(fs.Settings.model_fields)
    shown = inspect.signature(fs.segment).parameters
    taken = {
        *inspect.signature(make_document).parameters,
        *inspect.signature(fs.segment_iter).parameters,
    }
    assert set(shown) == taken - {"changes"}
    assert (shown["guess"].annotation, shown["guess"].default) == (int, 1)
    for function in (getattr(fs, name) for name in fs.__all__):
        if inspect.isfunction(function):
            assert "**" not in str(inspect.signature(function)), function
