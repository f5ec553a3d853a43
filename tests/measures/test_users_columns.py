"""Whatever users add to a table comes back as they wrote it, and never runs as a formula."""

import pandas as pd
import pytest
from PIL import Image

import fractalseg as fs


@pytest.fixture
def points(clean, truth):
    points = fs.check_points(clean, 30)
    return points.assign(truth=truth[points["y"], points["x"]])


def test_the_columns_of_check_points_survive_saving(clean, points, tmp_path):
    own = {
        "time": "10:32",
        "Area": "big",
        "=2+2": "-x",
        "Sample ID": "007",
        "dose": 0.5,
        "v": "1.10",
    }
    result = clean.checked(points.assign(**own, mixed=["=1+1", 5] * 15))
    text = (result.save(tmp_path) / "check_points.csv").read_text("utf-8-sig")
    assert ",=" not in text
    for table in (
        fs.load(tmp_path).check_points,
        clean.checked(tmp_path / "check_points.csv").check_points,
    ):
        assert table.iloc[0].tolist()[-7:] == [*own.values(), "=1+1"]
        assert [name.lower() for name in table][-7:-1] == [name.lower() for name in own]
    assert fs.load(tmp_path).checked_fractions.equals(result.checked_fractions)


def test_two_columns_of_one_name_are_refused_before_they_are_saved(clean, points):
    with pytest.raises(fs.InputError, match="two columns called note"):
        clean.checked(points.assign(note=1, Note=2))


def test_columns_added_to_the_regions_table_are_read_as_text(clean, tmp_path):
    own = {"time": "10:32", "area_checked": "yes", "fitness": "low", "sample": "007"}
    pd.read_csv(file := clean.save(tmp_path) / "regions.csv").assign(**own).to_csv(
        file, index=False
    )
    assert fs.load(tmp_path).regions.iloc[0][list(own)].to_dict() == own


@pytest.mark.parametrize("names", [{1: "10", 2: "2.50"}, {1: "1", 2: "NA"}, {1: "wound", 2: "1e3"}])
def test_names_that_look_like_numbers_are_answers(clean, points, names, tmp_path):
    result, right = clean.named(names), fs.checked_fractions(clean, points)["checked_fraction"]
    by_name = points.assign(truth=points["truth"].map(names))
    by_name.to_csv(tmp_path / "a.csv", index=False)
    for given in (points, by_name, tmp_path / "a.csv"):
        assert fs.checked_fractions(result, given)["checked_fraction"].equals(right)


def test_a_name_that_is_another_label_is_refused_as_an_answer(clean, points):
    result = clean.named({1: "2", 2: "1"})
    assert fs.checked_fractions(result, points)["points"].sum() == 30
    with pytest.raises(fs.InputError, match=r"several of the regions 1 \(2\), 2 \(1\)"):
        result.checked(points.astype({"truth": str}))


def test_a_name_is_drawn_or_left_out_but_never_shown_as_boxes(clean, tmp_path):
    first, second, unnamed, latin = (
        Image.open(clean.named({1: name}).save(tmp_path / str(k)) / "overview.png").tobytes()
        for k, name in enumerate(["伤口", "细胞", "", "wound"])
    )
    assert first != second or first == unnamed
    assert latin != unnamed
