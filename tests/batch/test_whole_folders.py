"""A folder stays whole: no kill, second run or failed learning loses work or miscounts an image."""

import errno
import shutil
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

import fractalseg as fs
from fractalseg.batch.folders import run_folder
from fractalseg.batch.naming import plan
from fractalseg.batch.template import Template
from fractalseg.cli import main
from fractalseg.compute.generators import last
from fractalseg.compute.workers import Workers
from fractalseg.io import results
from fractalseg.io.gathered import gather
from fractalseg.io.text import read_csv

HALVES = 1 + (np.indices((64, 96))[1] >= 48)


class Killed(BaseException):
    pass


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def segment(capsys):
    def segment(*words, out="out"):
        with pytest.raises(SystemExit) as stopped:
            main(["segment", *map(str, words), "-o", out, "--jobs", "1"])
        return stopped.value.code or 0, "".join(capsys.readouterr())

    return segment


def write(folder, names, seed=0):
    Path(folder).mkdir(parents=True, exist_ok=True)
    for number, name in enumerate(names):
        image, _ = fs.synthesize(HALVES.shape, (0.2, 0.8), (1, 6), HALVES, seed=seed + number)
        np.save(f"{folder}/{name}.npy", image)


def corrected(name, label=3, row=10):
    previous = fs.load(f"out/{name}")
    strokes = (
        np.zeros(HALVES.shape, np.uint8) if previous.strokes is None else previous.strokes.copy()
    )
    strokes[row : row + 6, 5:30] = label
    return fs.segment(f"in/{name}.npy", previous=previous, scribbles=strokes, maps=False)


def images_in_the_summary():
    return pd.read_csv("out/summary.csv").query("label == 1")["image"].tolist()


def assert_tables_follow_from_the_results():
    """They equal those that are gathered from nothing."""
    tables = {
        name: Path(f"out/{name}.csv").read_bytes() for name in ("regions", "objects", "summary")
    }
    for name in ("folder.index.json", *(f"{name}.csv" for name in tables)):
        Path("out", name).unlink()
    gather(Path("out"))
    assert tables == {name: Path(f"out/{name}.csv").read_bytes() for name in tables}


@pytest.mark.parametrize("nth", range(1, 8))
def test_a_kill_at_any_rename_of_a_save_loses_no_correction(segment, monkeypatch, nth):
    write("in", "ab")
    segment("in", "--no-maps")
    corrected("a").save("out/a", overwrite=True)
    further, renames = corrected("a", 4, row=40), []

    def killing(real):
        def rename(path, target):
            if Path(target).name != "document.npz":
                renames.append(target)
            if len(renames) == nth:  # as a kill leaves it, with nothing cleared up
                shutil.copytree("out", "killed")
                raise Killed
            return real(path, target)

        return rename

    with monkeypatch.context() as patch:
        for name in ("rename", "replace"):
            patch.setattr(Path, name, killing(getattr(Path, name)))
        try:
            further.save("out/a", overwrite=True)
        except Killed:
            shutil.rmtree("out")
    if Path("killed").exists():
        Path("killed").rename("out")
    assert "1 already done, 0 failed. 1 corrected" in segment("in")[1]
    assert fs.load("out/a").strokes.max() == (3 if nth == 1 else 4)
    assert read_csv(Path("out/regions.csv")).query("image == 'a.npy'")["area"].tolist() == (
        fs.load("out/a").regions["area"].tolist()
    )
    assert_tables_follow_from_the_results()


def test_an_image_counts_once_however_it_is_reached_renamed_or_moved(segment):
    write("in/day1", "a")
    write("in/day2", "a", seed=5)
    segment("in/day1", "--no-maps")
    assert "1 segmented, 1 already done" in segment("in", "--no-maps")[1]
    assert segment("in/day2", "--no-maps")[0] == 0
    assert images_in_the_summary() == ["day1/a.npy", "day2/a.npy"]
    Path("in/day1/a.npy").rename("in/day1/b.npy")
    Path("in").rename("moved")
    assert "0 segmented, 2 already done" in segment("moved")[1]
    assert images_in_the_summary() == ["day1/b.npy", "day2/a.npy"]
    assert fs.load("out/a").open_image() is not None
    shutil.copytree("out/a", "out/a copy")
    with pytest.warns(UserWarning, match="results of the same image"):
        segment("moved")
    assert len(images_in_the_summary()) == 2


def test_the_tables_follow_as_results_come_go_and_change_their_columns(segment):
    write("in", "abc")
    segment("in", "--no-maps")
    write("more", "d", seed=9)
    segment("more", "--no-maps", "--pixel-size", 2)
    corrected("b").save("out/b", overwrite=True)
    assert "interface_3" in read_csv(Path("out/regions.csv"))
    assert_tables_follow_from_the_results()
    for name in "bd":
        shutil.rmtree(f"out/{name}")
    gather(Path("out"))
    assert not {"interface_3", "calibrated_area"} & set(read_csv(Path("out/regions.csv")))
    assert images_in_the_summary() == ["a.npy", "c.npy"]
    assert_tables_follow_from_the_results()


def test_one_more_image_does_not_open_the_other_results(segment, monkeypatch):
    write("in", "abc")
    segment("in", "--no-maps")
    write("in", "d", seed=9)
    opened, real = set(), Path.open
    monkeypatch.setattr(
        Path, "open", lambda path, *a, **k: opened.add(path.parent.name) or real(path, *a, **k)
    )
    assert "1 segmented, 3 already done" in segment("in", "--no-maps")[1]
    assert "d" in opened
    assert len(opened & set("abc")) <= 1  # to tell that the folder is no new one


def test_our_own_tables_read_as_the_careful_parser_reads_them():
    stack = np.stack(
        [fs.synthesize(HALVES.shape, (0.2, 0.8), 1, HALVES, seed=k)[0] for k in range(4)]
    )
    folder = fs.segment(
        stack, names={1: "=1", 2: "nan"}, pixel_size=2, frame_interval=3, maps=False
    ).save("a")
    for name in ("regions", "objects", "scaling", "rates", "summary"):
        assert results.read_as_written(folder, name) is not None
        assert_frame_equal(results.read_table(folder, name), read_csv(folder / f"{name}.csv"))


def test_columns_that_the_user_adds_are_kept(segment):
    write("in", "ab")
    segment("in", "--no-maps")
    typed = pd.read_csv("out/summary.csv").assign(Dose=["-5", "-5", "=high", "0,5"])
    typed[::-1].to_csv("out/summary.csv", index=False, sep=";", encoding="utf-16")
    pd.read_csv("out/regions.csv").assign(mine=1).to_csv("out/regions.csv", index=False)
    write("in", "c", seed=9)
    with pytest.warns(UserWarning, match=r"regions \(kept\)\.csv"):
        segment("in")
    corrected("a").save("out/a", overwrite=True)
    doses = pd.read_csv("out/summary.csv", keep_default_na=False)["Dose"].tolist()
    assert doses == ["-5", "-5", "", "'=high", "0,5", "", ""]
    assert "mine" in pd.read_csv("out/regions (kept).csv")


def test_a_folder_remembers_its_choices_only_for_its_own_images(segment):
    write("in", "ab")
    np.save("mask.npy", np.indices(HALVES.shape)[0] > 8)
    segment(
        "in", "--no-maps", "--one-model", "--mask", "mask.npy", "--pixel-size", 2, "--name", "1=x"
    )
    write("in", "c", seed=9)
    status, text = segment("in")
    assert (status, "1 segmented, 2 already done" in text, "choices that are saved" in text) == (
        0,
        True,
        True,
    )
    new = fs.load("out/c")
    assert (new.is_masked, new.calibration.x, new.names, new.v) == (True, 2, {1: "x"}, None)
    assert new.model == fs.load("out/a").model
    assert "0 already done, 3 failed" in segment("in", "--min-area", 9)[1]
    write("other", "z", seed=20)
    segment("other")
    assert (fs.load("out/z").is_masked, fs.load("out/z").calibration) == (False, None)
    assert "Already done" in segment("other")[1]


def test_two_runs_at_once_share_one_model():
    write("p", "ab")
    write("q", "uv", seed=30)

    def run(folder):
        entries, template = plan([Path(folder)], Path("out")), Template(fs.Settings(maps=False))
        last(run_folder(entries, Path("out"), template, Workers(1), one_model=True))

    threads = [threading.Thread(target=run, args=[folder]) for folder in "pq"]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert fs.load("out/a").model == fs.load("out/u").model == fs.Model.load("out/folder.model")
    assert len(images_in_the_summary()) == 4


def test_learning_that_fails_changes_no_model_and_a_withdrawn_correction_is_unlearned(segment):
    write("in", "abc")
    segment("in", "--no-maps", "--one-model")
    first, labels = fs.Model.load("out/folder.model"), fs.load("out/c").labels
    corrected("a").save("out/a", overwrite=True)
    assert segment("in", "--learn", "--pixel-size", 3)[0] == 1
    assert fs.Model.load("out/folder.model") == first

    assert "These moved most" in segment("in", "--learn")[1]
    assert segment("in", "--unlearn")[0] == 0
    assert_array_equal(fs.load("out/c").labels, labels)
    assert "nothing that could be taken back" in segment("in", "--unlearn")[1]

    segment("in", "--learn")
    corrected("b", 1, row=40).save("out/b", overwrite=True)  # which begins from the learned model
    shutil.rmtree("out/b")
    shutil.rmtree("out/a")
    assert "goes back to its first model" in segment("in", "--learn")[1]
    assert fs.Model.load("out/folder.model") == first
    assert_array_equal(fs.load("out/c").labels, labels)


def test_a_correction_whose_image_is_gone_is_named(segment):
    write("in", "abc")
    segment("in", "--no-maps", "--one-model")
    for name in "ab":
        corrected(name).save(f"out/{name}", overwrite=True)
    Path("in/a.npy").unlink()
    status, text = segment("in", "--learn")
    assert (status, "a.npy is gone" in text) == (0, True)


def test_the_result_of_a_retaken_image_is_its_correction(segment):
    write("in", "ab")
    segment("in", "--no-maps")
    corrected("b").save("out/b", overwrite=True)
    write("in", "ab", seed=20)
    fs.segment("in/a.npy", maps=False).save("out/a", overwrite=True)
    _, text = segment("in")
    assert "1 failed. 1 corrected" in text
    assert "b.npy: " in text and "corrected result of another image" in text  # noqa: PT018


def test_a_full_disk_stops_the_run_at_once(segment, monkeypatch):
    write("in", "abcdef")
    tries = []

    def fill(*_, **__):
        tries.append(1)
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(results, "write_tiff", fill)
    status, text = segment("in", "--no-maps")
    assert (status, text.count("No space"), len(tries) <= 2) == (2, 1, True)
