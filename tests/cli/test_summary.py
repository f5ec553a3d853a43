from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fractalseg as fs
from fractalseg.io.text import read_csv
from fractalseg.report.wording import rate_lines

FIXTURES = Path(__file__).parents[1] / "fixtures"


def field(layout, seed=0):
    """Label 1 is rough and weak, and label 2 is smooth and strong."""
    both = [fs.synthesize(layout.shape, h, v, seed=seed)[0] for h, v in ((0.2, 1), (0.8, 9))]
    return np.where(layout == 1, *both)


def band(half_width):
    return np.tile(1 + (np.abs(np.arange(160) - 79.5) < half_width), (160, 1))


def summary_of(result, folder):
    return read_csv(result.save(folder) / "summary.csv")


def test_a_plane_has_a_short_row_for_each_region(tmp_path):
    np.save(tmp_path / "a.npy", field(band(40)))
    result = fs.segment(tmp_path / "a.npy", pixel_size=0.3, maps=False).named({1: "=cells"})
    table = summary_of(result, tmp_path / "out")
    assert list(table)[:6] == ["image", "label", "name", "fraction", "area", "area_unit"]
    assert table[["image", "name", "area_unit", "objects"]].to_numpy().tolist() == [
        ["a.npy", "=cells", "µm²", 2],
        ["a.npy", "", "µm²", 1],
    ]
    assert table["area"].tolist() == pytest.approx(np.bincount(result.labels.ravel())[1:] * 0.09)
    assert table["fraction"].tolist() == pytest.approx([0.5, 0.5], abs=0.03)
    assert table["hurst_corrected"].tolist() == pytest.approx([0.2, 0.8], abs=0.15)
    assert "'=cells" in (tmp_path / "out/summary.csv").read_text("utf-8")


def test_checked_fractions_stand_beside_the_drawn_ones(tmp_path):
    result = fs.segment(field(band(40)), maps=False)
    points = fs.check_points(result, 200)
    points["truth"] = band(20)[points["y"], points["x"]]
    row = summary_of(result.checked(points), tmp_path / "out").iloc[1]
    assert row["checked_low"] < 0.25 < row["checked_high"] < row["fraction"]
    assert row["area_unit"] == "px²"


@pytest.mark.parametrize("axes", ["ZYX", "TZYX"])
def test_a_volume_has_one_row_for_each_region(tmp_path, axes):
    volume = np.array([field(band(40), seed) for seed in range(3)])
    volumes = volume if axes == "ZYX" else np.array([volume, volume])
    result = fs.segment(volumes, axes=axes, pixel_size=0.5, z_spacing=2, maps=False)
    table = summary_of(result, tmp_path / "out")
    voxels = np.bincount(result.labels.reshape(-1, *volume.shape)[0].ravel())[1:]
    assert table["volume"][:2].tolist() == pytest.approx(voxels * 0.5)
    assert set(table["volume_unit"]) == {"µm³"}
    assert table["label"].tolist() == [1, 2] * (len(axes) - 2)
    assert ("frame" in table, "area" in table) == ("T" in axes, False)


@pytest.fixture
def folder_run(tmp_path):
    (tmp_path / "in").mkdir()
    np.save(tmp_path / "in/open.npy", field(band(40)))
    np.save(tmp_path / "in/closed.npy", field(band(0), 1))
    model = fs.segment(field(band(40), 2), maps=False).named({1: "cells", 2: "wound"}).model
    model.save(tmp_path / "a.model")
    return tmp_path / "out"


def test_a_folder_has_a_row_for_a_region_that_an_image_lacks(run, folder_run):
    run("segment", "in", "-o", "out", "--like", "a.model", "--no-maps", "--pixel-size", "0.3")
    table = read_csv(folder_run / "summary.csv")
    assert table["image"].tolist() == ["closed.npy"] * 2 + ["open.npy"] * 2
    columns = ["name", "fraction", "area", "area_unit", "objects", "note"]
    assert table.loc[1, columns].tolist() == ["wound", 0, 0, "µm²", 0, "absent"]

    fs.load("out/open").named({1: "cells", 2: "gap"}).save("out/open", overwrite=True)
    after = read_csv(folder_run / "summary.csv")
    assert after["name"].tolist() == ["cells", "wound", "cells", "gap"]
    pd.testing.assert_frame_equal(after.drop(columns="name"), table.drop(columns="name"))


def test_a_summary_of_the_users_own_is_never_replaced(run, folder_run):
    folder_run.mkdir()
    (folder_run / "summary.csv").write_text(own := "image,label,my score\na,1,2\n")
    with pytest.warns(UserWarning, match="summary.csv is not a batch's table"):
        assert run("segment", "in", "-o", "out", "--like", "a.model", "--no-maps").status == 0
    assert (folder_run / "summary.csv").read_text() == own
    (folder_run / "open/summary.csv").write_text(own)
    with pytest.raises(fs.InputError, match="not a result's, such as summary"):
        fs.load("out/open").save("out/open", overwrite=True)


@pytest.mark.parametrize(
    "saved",
    sorted(f.parent for f in FIXTURES.glob("format-[12]/*/settings.json")),
    ids=lambda saved: f"{saved.parent.name}-{saved.name}",
)
def test_results_of_earlier_releases_get_a_summary_when_saved(saved, tmp_path):
    result = fs.load(saved)
    table = summary_of(result, tmp_path / "out")
    assert set(table["label"]) == set(result.model.labels)
    assert table["fraction"].mean() == pytest.approx(1 / len(result.model.labels))


def test_a_bridged_wound_says_why_it_has_no_width(tmp_path):
    layouts = np.array([band(50 - 4 * t) for t in range(7)])
    layouts[5:, 60:100] = 1
    movie = np.array([field(layout, t) for t, layout in enumerate(layouts)])
    result = fs.segment(movie, pixel_size=0.5, frame_interval=3600, maps=False)
    wound = summary_of(result, tmp_path / "out").query("label == 2")
    assert wound["time"].tolist() == [3600 * t for t in range(7)]
    assert wound["note"].str.contains("no longer one band").tolist() == [False] * 5 + [True] * 2

    rates = read_csv(tmp_path / "out/rates.csv")
    front = rates.query("measure == 'front speed'").iloc[0]
    assert (front["unit"], front["report_unit"]) == ("µm/s", "µm/h")
    assert front["report_rate"] == pytest.approx(2, rel=0.1)
    assert "5 of 7 frames" in front["note"]
    assert "µm/h (from the 5 of 7 frames" in rate_lines(rates)[-1]


def test_a_doubt_about_the_regions_stands_in_each_row(tmp_path):
    clear = fs.segment(field(band(40)), maps=False)
    assert summary_of(clear, tmp_path / "clear")["warning"].tolist() == ["", ""]
    plain = fs.segment(field(band(0)), maps=False)
    assert summary_of(plain, tmp_path / "plain")["warning"].str.contains("weak").all()
