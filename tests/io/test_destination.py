"""A result takes its place without harming anything that is not its own."""

import errno
import threading

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fractalseg as fs
from fractalseg.batch.folders import Outcome, run_folder
from fractalseg.batch.naming import plan
from fractalseg.batch.template import Template
from fractalseg.compute.workers import Workers


def batch(folder, **options):
    out = folder / "out"
    return run_folder(plan([folder], out), out, Template(fs.Settings()), Workers(1), **options)


def statuses(reports):
    return [report.status for report in reports if isinstance(report, Outcome)]


@pytest.mark.parametrize(
    ("name", "kept_as"), [("notes.txt", "notes.txt"), ("regions.csv", "regions (kept).csv")]
)
def test_a_file_put_in_the_folder_during_a_run_stays(image, clean, tmp_path, name, kept_as):
    steps = fs.segment_iter(image, out=tmp_path / "out")
    next(steps)
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / name).write_text("mine")
    list(steps)
    assert (tmp_path / "out" / kept_as).read_text() == "mine"
    assert_array_equal(fs.load(tmp_path / "out").labels, clean.labels)
    assert [entry.name for entry in tmp_path.iterdir()] == ["out"]


def test_a_file_saved_anew_during_an_overwrite_stays(image, tmp_path):
    np.save(tmp_path / "a.npy", image)
    list(batch(tmp_path))
    reports = batch(tmp_path, overwrite=True)
    next(reports)
    (tmp_path / "out/a/regions.csv").write_text("mine")
    assert statuses(reports) == ["done"]
    assert [file.read_text() for file in tmp_path.glob("out/a/*kept*")] == ["mine"]


def test_a_second_run_into_one_folder_is_refused(image, clean, tmp_path):
    steps = fs.segment_iter(image, out=tmp_path / "out")
    next(steps)
    with pytest.raises(fs.InputError, match="Another run is writing"):
        clean.save(tmp_path / "out")
    list(steps)
    assert_array_equal(fs.load(tmp_path / "out").labels, clean.labels)


def test_a_second_batch_waits_for_the_first(image, clean, tmp_path):
    np.save(tmp_path / "a.npy", image)
    first, second = batch(tmp_path), batch(tmp_path)
    next(first)
    assert next(second).stage == "waiting"
    assert (statuses(first), statuses(second)) == (["done"], ["kept"])
    assert_array_equal(fs.load(tmp_path / "out/a").labels, clean.labels)


def test_two_batches_share_the_files(image, tmp_path):
    for name in "abcd":
        np.save(tmp_path / name, image[:96, :96])
    ends = []
    threads = [
        threading.Thread(target=lambda reports: ends.extend(statuses(reports)), args=[reports])
        for reports in (batch(tmp_path), batch(tmp_path))
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert sorted(ends) == ["done"] * 4 + ["kept"] * 4
    assert sorted(entry.name for entry in (tmp_path / "out").iterdir()) == [
        *"abcd",
        "folder.index.json",
        "folder.template.json",
        "objects.csv",
        "regions.csv",
        "size_distribution.csv",
        "summary.csv",
    ]


@pytest.mark.parametrize("name", ["v.tif", "labels.tif", "thumbnail.png"])
def test_a_result_that_was_cut_short_is_made_again(image, tmp_path, name):
    np.save(tmp_path / "a.npy", image)
    list(batch(tmp_path))
    file = tmp_path / "out/a" / name
    file.write_bytes(file.read_bytes()[:400])
    assert statuses(batch(tmp_path)) == ["done"]
    assert fs.load(tmp_path / "out/a").v.shape == image.shape


def test_litter_blocks_no_overwrite(clean, tmp_path):
    clean.save(tmp_path)
    for name in ("._labels.tif", ".DS_Store", "desktop.ini"):
        (tmp_path / name).write_text("")
    assert fs.load(clean.save(tmp_path, overwrite=True)).model == clean.model


def test_a_file_held_open_is_not_a_full_disk(clean, tmp_path, monkeypatch):
    def held(*_):
        raise PermissionError(errno.EACCES, "Access is denied")

    clean.save(tmp_path / "a")
    monkeypatch.setattr("pathlib.Path.rename", held)
    with pytest.raises(fs.InputError, match="has it open") as raised:
        clean.save(tmp_path / "a", overwrite=True)
    assert "space" not in str(raised.value)
    assert fs.load(tmp_path / "a").model == clean.model


def test_a_folder_with_a_users_hidden_file_is_passed_over(image, tmp_path):
    np.save(tmp_path / "a", image[:96, :96])
    (tmp_path / "out" / "a").mkdir(parents=True)
    (tmp_path / "out" / "a" / ".keep").touch()
    assert statuses(batch(tmp_path)) == ["done"]
    assert [entry.name for entry in (tmp_path / "out" / "a").iterdir()] == [".keep"]
