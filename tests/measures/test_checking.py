"""Fractions that are corrected from answered points."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import fractalseg as fs
from fractalseg.pipeline.result import strata_of


def answered(points, truth):
    place = [points[name] for name in ("frame", "y", "x") if name in points]
    return points.assign(truth=truth[tuple(place)])


@pytest.fixture(scope="module")
def points(clean, truth):
    return answered(fs.check_points(clean, 100), truth)


def test_points_are_a_fair_sample_from_the_top(clean):
    many, few = fs.check_points(clean, 400, seed=3), fs.check_points(clean, 40, seed=3)
    assert list(few) == ["y", "x", "truth", "regions_id"]
    assert few["truth"].isna().all()
    assert_frame_equal(many[:40], few)
    assert not many.duplicated(["y", "x"]).any()
    assert not few.equals(fs.check_points(clean, 40, seed=4))
    is_doubtful = clean.confidence <= np.quantile(clean.confidence, 0.3)
    for some in (few, many):
        assert is_doubtful[some["y"], some["x"]].mean() == pytest.approx(0.6 / 1.3, abs=0.06)


@pytest.mark.parametrize(("shift", "count"), [(6, 50), (70, 100)])
def test_the_interval_covers_however_wrong_the_regions_are(clean, truth, shift, count):
    other = np.maximum(truth, np.roll(truth, shift, axis=1))
    strata, true = strata_of(clean), np.mean(other == 2)
    tables = [strata.fractions(answered(strata.points(count, seed), other)) for seed in range(150)]
    rows = pd.concat(tables).query("label == 2")
    assert np.mean((rows["checked_low"] < true) & (true < rows["checked_high"])) >= 0.92
    assert rows["checked_fraction"].mean() == pytest.approx(true, abs=0.01)
    plain_count = 2 * 1.96 * np.sqrt(true * (1 - true) / count)
    assert (rows["checked_high"] - rows["checked_low"]).mean() < plain_count


def test_the_table_of_fractions(clean, points):
    table = fs.checked_fractions(clean.named({2: "cells"}), points)
    assert (
        " ".join(table)
        == "label name area_fraction checked_fraction checked_low checked_high points"
    )
    assert table["name"].tolist() == ["", "cells"]
    assert_allclose(table["area_fraction"], clean.regions["area_fraction"])
    assert table["checked_fraction"].sum() == pytest.approx(1)
    assert table["points"].tolist() == [np.sum(points["truth"] == k) for k in (1, 2)]
    assert_frame_equal(
        fs.checked_fractions(clean.named({2: "cells"}), pd.concat([points] * 2)), table
    )
    one = fs.checked_fractions(clean, points[:1])
    assert (one["checked_high"] - one["checked_low"] > 0.5).all()


def test_a_spreadsheet_with_names_and_skipped_points(clean, points, tmp_path):
    named = clean.named({1: "Rough"})
    cells = points["truth"].map({1: " rough", 2: "2"}).where(points.index < 60, "")
    sheet = points.assign(truth=cells, remark="a, b").sort_values("x").rename(columns=str.upper)
    sheet.to_csv(tmp_path / "a.csv", sep=";", encoding="cp1252")
    expected = fs.checked_fractions(named, points[:60])
    assert_frame_equal(fs.checked_fractions(named, tmp_path / "a.csv"), expected)
    assert_frame_equal(fs.checked_fractions(named, sheet), expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"truth": 3}, "truth is 3, but the regions are 1, 2"),
        ({"truth": 0}, "leave the cell empty"),
        ({"truth": 1.5}, "truth is 1.5"),
        ({"truth": "cells"}, "truth is cells"),
        ({"truth": None}, "No point has an answer"),
        ({"y": -1}, "y = -1"),
        ({"x": 288}, "from 0 to 287"),
        ({"x": np.nan}, "x = nan"),
        ({"y": 5, "x": 5}, "two different answers"),
    ],
)
def test_wrong_points_are_refused(clean, points, change, message):
    with pytest.raises(fs.InputError, match=message):
        fs.checked_fractions(clean, points.assign(**change))


def test_other_wrong_arguments(clean, points, tmp_path):
    holed = replace(clean, labels=clean.labels * (np.arange(288) > 99))
    for call, message in [
        (lambda: fs.check_points(clean, 0), "number of points"),
        (lambda: fs.check_points(clean, 9, seed=-1), "seed"),
        (lambda: fs.check_points(clean.labels), "result is a ndarray"),
        (lambda: fs.checked_fractions(clean, points[["y", "truth"]]), "column called x"),
        (lambda: fs.checked_fractions(clean, tmp_path / "none.csv"), "Cannot read"),
        (lambda: fs.checked_fractions(holed, points), "other regions"),
        (lambda: fs.checked_fractions(holed, points[["y", "x", "truth"]]), "not analysed"),
    ]:
        with pytest.raises(fs.InputError, match=message):
            call()
    assert (fs.check_points(holed, 300)["x"] > 99).all()


def test_answers_are_saved_and_a_correction_drops_them(image, clean, points, tmp_path):
    checked = clean.checked(points).named({1: "rough"})
    loaded = fs.load(checked.save(tmp_path / "a"))
    assert_frame_equal(loaded.checked_fractions, checked.checked_fractions)
    assert_frame_equal(loaded.check_points, points, check_dtype=False)
    saved = pd.read_csv(tmp_path / "a/checked_fractions.csv")
    assert_allclose(saved["checked_low"], checked.checked_fractions["checked_low"])

    dab = np.zeros(image.shape, np.uint8)
    dab[10:14, 10:40] = 2
    corrected = fs.segment(image, scribbles=dab, previous=loaded, maps=False)
    assert corrected.checked_fractions is None
    assert replace(loaded, labels=corrected.labels).check_points is None
    with pytest.raises(fs.InputError, match="other regions"):
        corrected.checked(points)
    corrected.save(tmp_path / "a", overwrite=True)
    assert not list((tmp_path / "a").glob("check*"))


def test_a_tiled_stack_on_disk(image, truth, clean, tmp_path):
    frames, truths = np.stack([image, image[::-1]]), np.stack([truth, np.ones_like(truth)])
    result = fs.segment(frames, model=clean.model, tile=256, out=tmp_path / "a", maps=False)
    points = fs.check_points(result, 200)
    in_memory = fs.segment(frames, model=clean.model, tile=256, maps=False)
    assert_frame_equal(fs.check_points(in_memory, 200), points)
    row = fs.checked_fractions(result, answered(points, truths)).iloc[1]
    assert row["checked_low"] < np.mean(truths == 2) < row["checked_high"] < row["area_fraction"]
