import csv
import errno
import json

import numpy as np
import pandas as pd
import pytest
import tifffile
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

import fractalseg as fs
from fractalseg.images.calibration import Calibration
from fractalseg.io.reading import read_image
from fractalseg.io.record import read_settings
from fractalseg.io.text import read_csv, write_csv


def edit(folder, change):
    content = json.loads((folder / "settings.json").read_text("utf-8"))
    change(content)
    (folder / "settings.json").write_text(json.dumps(content))


@pytest.mark.parametrize("frames", [(), (1,), (2,), (2, 1, 2)])
def test_a_result_comes_back_whole(image, tmp_path, frames):
    stack = np.broadcast_to(image[64:192, :128], (*frames, 128, 128))
    saved = fs.segment(stack, mask=stack > -3, pixel_size=(0.5, 0.25))
    loaded = fs.load(saved.save(tmp_path / "résultat 1"))
    for name in ("labels", "v", "h", "thumbnail"):
        assert_array_equal(getattr(loaded, name), getattr(saved, name), strict=True)
    for name in ("regions", "scaling"):
        assert_frame_equal(getattr(loaded, name), getattr(saved, name))
    for name in (
        "settings",
        "requested",
        "model",
        "gap",
        "iterations",
        "notes",
        "calibration",
        "axes",
    ):
        assert getattr(loaded, name) == getattr(saved, name)


@pytest.mark.parametrize(("unit", "written"), [("µm", "micron"), ("nm", "nm"), ("Å", "\\u00C5")])
def test_tiffs_carry_imagejs_calibration(image, tmp_path, unit, written):
    fs.segment(image, pixel_size=(0.5, 0.25), pixel_unit=unit).save(tmp_path)
    with tifffile.TiffFile(tmp_path / "labels.tif") as tiff:
        assert tiff.imagej_metadata["unit"] == written
        assert tiff.pages[0].resolution == (4, 2)
    assert read_image(tmp_path / "h.tif").calibration == Calibration(0.5, 0.25, unit)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda c: c.update(format_version=99, settings=None), "later version"),
        (lambda c: c["model"]["classifier"]["gaussians"].update(means=[[1.0]]), "do not match"),
        (lambda c: c["model"]["classifier"]["features"][0].update(version=7), "version 7"),
        (lambda c: c["settings"].update(lam=-1), "lam"),
        (lambda c: c.pop("model"), "model"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused(clean, tmp_path, change, cause):
    edit(clean.save(tmp_path), change)
    with pytest.raises(fs.InputError, match=cause):
        fs.load(tmp_path)


def test_a_missing_file_is_named(clean, tmp_path):
    (clean.save(tmp_path) / "v.tif").unlink()
    with pytest.raises(fs.InputError, match=r"v\.tif is missing"):
        fs.load(tmp_path)


def test_saved_settings_are_auto_again_unless_they_were_edited(clean, tmp_path):
    assert read_settings(clean.save(tmp_path)) == fs.Settings()
    edit(tmp_path, lambda content: content["settings"].update(lam=77, n_regions=3))
    assert read_settings(tmp_path) == fs.Settings(lam=77, n_regions=3)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_settings_written_by_hand(tmp_path, encoding):
    (tmp_path / "mine.json").write_text('{"n_regions": 3,\r\n "octaves": [2, 4]}', encoding)
    assert read_settings(tmp_path / "mine.json") == fs.Settings(n_regions=3, octaves=(2, 4))


def test_nothing_is_overwritten_unasked(clean, tmp_path):
    clean.save(tmp_path)
    with pytest.raises(fs.InputError, match="already holds"):
        clean.save(tmp_path)
    clean.save(tmp_path, overwrite=True)
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(fs.InputError, match=r"notes\.txt"):
        clean.save(tmp_path, overwrite=True)
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_full_disk_leaves_the_earlier_result_and_no_other(clean, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    clean.save(tmp_path / "old")
    monkeypatch.setattr("fractalseg.io.results.write_csv", full)
    for name in ("old", "new"):
        with pytest.raises(fs.InputError, match="No space left"):
            clean.save(tmp_path / name, overwrite=True)
    assert [entry.name for entry in tmp_path.iterdir()] == ["old"]
    assert_array_equal(fs.load(tmp_path / "old").labels, clean.labels)


def test_text_stays_text(tmp_path):
    names = ["=1+1.png", "+a", "-a", "@a", " =a", "\tx", "'quoted", 'a,"b"\n.png', "NA", "007", "é"]
    table = pd.DataFrame({"image": names, "hurst": -0.5})
    write_csv(table, tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.reader(file))[1:]
    assert not any(name.lstrip(" ").startswith(tuple("=+-@\t")) for name, _ in rows)
    assert {hurst for _, hurst in rows} == {"-0.5"}
    assert_frame_equal(read_csv(tmp_path / "t.csv"), table)


@pytest.mark.parametrize("depth", [30, 500, 100_000])
@pytest.mark.parametrize("start", ['{"lam":', '{"format_version": 1, "origin":'])
def test_deeply_nested_settings_are_refused(tmp_path, start, depth):
    (tmp_path / "deep.json").write_text(start + "[" * depth + "]" * depth + "}")
    with pytest.raises(fs.InputError, match="nests its brackets"):
        read_settings(tmp_path / "deep.json")
