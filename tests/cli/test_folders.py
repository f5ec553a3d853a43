import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import mrcfile
import numpy as np
import pandas as pd
import pytest
import tifffile
from pandas.testing import assert_frame_equal
from PIL import Image

import fractalseg as fs
from fractalseg.io.text import read_csv


def picture(seed):
    image, _ = fs.synthesize((96, 96), (0.2, 0.8), 1, seed=seed)
    return np.clip(128 + 30 * image, 0, 255).astype(np.uint8)


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "in"
    (folder / "day 2").mkdir(parents=True)
    for seed, name in enumerate(
        ["a.png", "a.TIF", "=1+1.png", "day 2/é [red].bmp", "regions.csv.png"]
    ):
        Image.fromarray(picture(seed)).save(folder / name)
    (folder / "Thumbs.db").write_bytes(b"litter")
    return folder


def stamps(out):
    return {file: file.stat().st_mtime_ns for file in out.glob("*/labels.tif")}


def test_one_bad_file_is_named_and_the_rest_go_on(run, folder):
    (folder / "broken.png").write_bytes((folder / "a.png").read_bytes()[:500])
    tifffile.imwrite(folder / "stack.tif", np.stack([picture(8), picture(9)]))
    ran = run("segment", folder, "-o", "out")
    assert ran.status == 1
    assert "Error: broken.png" in ran.err
    assert "6 segmented, 0 already done, 1 failed" in ran.out
    counts = read_csv(Path("out/regions.csv")).groupby("image").size().to_dict()
    names = ["a.png", "a.TIF", "=1+1.png", "day 2/é [red].bmp", "regions.csv.png"]
    assert counts == {**dict.fromkeys(names, 2), "stack.tif": 4}
    assert "'=1+1.png" in Path("out/regions.csv").read_text("utf-8")


def test_a_rerun_resumes_and_ignores_its_own_results(run, folder):
    out = folder / "results"
    run("segment", folder, "-o", out)
    shutil.rmtree(out / "=1+1")
    before = stamps(out)
    Image.fromarray(picture(7)).save(folder / "a.bmp")
    assert "2 segmented, 4 already done, 0 failed" in run("segment", folder, "-o", out).out
    assert before.items() < stamps(out).items()
    assert len(read_csv(out / "regions.csv")) == 12


def test_other_settings_or_pixels_are_neither_reused_nor_overwritten(run, folder):
    run("segment", folder, "-o", "out")
    before = stamps(Path("out"))
    ran = run("segment", folder, "-o", "out", "--lam", 2)
    assert ran.status == 1
    assert ran.err.count("other settings") == 5
    Image.fromarray(picture(7)).save(folder / "a.png")
    assert run("segment", folder, "-o", "out").err.count("another image") == 1
    assert stamps(Path("out")) == before
    assert run("segment", folder, "-o", "out", "--lam", 2, "--overwrite").status == 0
    assert fs.load("out/a").settings.lam == 2


def test_files_of_one_name_in_two_folders_stay_apart(run, folder):
    Image.fromarray(picture(7)).save(folder / "day 2" / "a.png")
    assert run("segment", folder / "a.png", folder / "day 2" / "a.png", "-o", "out").status == 0
    assert set(read_csv(Path("out/regions.csv"))["image"]) == {"in/a.png", "day 2/a.png"}


def test_files_in_folders_of_one_name_stay_apart(run):
    paths = [Path(day, "well", "a.npy") for day in ("mon", "tue")]
    for path in paths:
        path.parent.mkdir(parents=True)
        np.save(path, picture(1))
    assert run("segment", "mon/well", "tue/well", "-o", "out").status == 0
    assert set(read_csv(Path("out/regions.csv"))["image"]) == {path.as_posix() for path in paths}


@pytest.mark.skipif(sys.platform == "win32", reason="paths of over 260 characters")
def test_long_names_in_any_script_get_a_folder(run):
    (deep := Path("in", "細胞" * 30)).mkdir(parents=True)
    np.save(deep / ("画像" * 30), picture(1))
    assert run("segment", "in", "-o", "out").status == 0
    assert len(read_csv(Path("out/regions.csv"))) == 2


@pytest.mark.parametrize("flags", [("--mask", "absent.png"), ("--tile", 5), ("-o", "x" * 300)])
def test_what_would_fail_for_every_file_is_said_once(run, folder, flags):
    ran = run("segment", folder, "-o", "out", *flags)
    assert (ran.status, ran.err.count("Error: ")) == (2, 1)


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
def test_ctrl_c_in_a_terminal_stops_local_processes_quietly(tmp_path, image):
    for number in range(24):
        np.save(tmp_path / f"{number}.npy", image)
    program = (
        "from fractalseg import cli; from fractalseg.batch import folders; "
        "folders._FILES_FOR_PROCESSES = 16; cli.run()"
    )
    command = [sys.executable, "-c", program, "segment", ".", "-o", "out", "--jobs", "2"]
    with subprocess.Popen(
        command, cwd=tmp_path, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        assert "1/24" in process.stderr.readline()
        os.killpg(process.pid, signal.SIGINT)
        assert "Traceback" not in process.stderr.read()  # ends once no worker holds the pipe
    assert process.returncode == 130


def test_someone_elses_table_is_not_overwritten(run, folder):
    (folder / "regions.csv").write_text("my,own\n1,2\n")
    assert run("segment", folder, "-o", folder).status == 2
    assert (folder / "regions.csv").read_text() == "my,own\n1,2\n"


def test_many_files_use_local_processes(run, tmp_path, monkeypatch):
    monkeypatch.setattr("fractalseg.batch.folders._FILES_FOR_PROCESSES", 16)
    for seed in range(16):
        np.save(tmp_path / f"{seed}.npy", picture(seed))
    assert "16 segmented" in run("segment", tmp_path, "-o", "out", "--jobs", 2).out
    assert np.array_equal(fs.load("out/11").labels, fs.segment(picture(11)).labels)


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_an_interrupted_run_leaves_whole_results_and_resumes(run, tmp_path, image, name):
    for number in range(12):
        np.save(tmp_path / f"{number}.npy", image)
    command = [sys.executable, "-m", "fractalseg", "segment", ".", "-o", "out"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        assert "1/12" in process.stderr.readline()
        process.send_signal(getattr(signal, name))
        assert "Traceback" not in process.stderr.read()
    assert process.returncode != 0
    whole = [fs.load(path) for path in Path("out").glob("[0-9]*")]
    assert 0 < len(whole) < 12
    assert f"{len(whole)} already done, 0 failed" in run("segment", ".", "-o", "out").out
    assert not list(Path("out").glob(".*"))


def gap_and_cells(folder, hursts):
    """A quiet gap among loud cells, whose Ĥ passes theirs."""
    Path(folder).mkdir()
    for number, hurst in hursts.items():
        frame, truth = fs.synthesize(160, (0.5, hurst), (9, 1), seed=number)
        np.save(f"{folder}/frame_{number}.npy", frame)
    return truth


def test_numbered_files_are_one_time_lapse(run):
    truth = gap_and_cells("in", {1: 0.3, 2: 0.4, 10: 0.7})
    np.save("in/mask.npy", truth.astype(float) + np.random.default_rng(0).normal(size=truth.shape))
    ran = run("segment", "in", "-o", "out", "--sequence", "--frame-interval", 60, "--movie")
    assert (
        ran.status,
        "jump from frame_1.npy" in ran.err or "jump from frame_2.npy" in ran.err,
    ) == (0, True)
    result = fs.load("out/frame_#")
    assert fs.score(result.labels, np.stack([truth] * 3)) > 0.95
    assert result.regions.groupby("time")["hurst"].sum().is_monotonic_increasing
    assert Path("out/frame_#/outlines.mp4").exists()
    assert set(read_csv(Path("out/objects.csv"))["image"]) == {"frame_#.npy", "mask.npy"}


def test_labels_that_differ_in_meaning_are_reported_and_one_model_mends_them(run):
    truth = gap_and_cells("in", {1: 0.3, 2: 0.35, 3: 0.7})
    assert "not mean the same in frame_3.npy" in run("segment", "in", "-o", "own").err
    for folder in ("own/frame_1", "own/frame_3"):
        fs.load(folder).save(folder, overwrite=True)
    assert "has learned both" in run("segment", "in", "-o", "own", "--learn").err
    assert "Warning" not in run("segment", "in", "-o", "one", "--one-model").err
    labels = np.stack([fs.load(f"one/frame_{number}").labels for number in (1, 2, 3)])
    assert fs.score(labels, np.stack([truth] * 3)) > 0.95
    assert "3 already done" in run("segment", "in", "-o", "one", "--one-model").out


def test_a_resumed_batch_gathers_a_table_that_a_spreadsheet_has_saved(run):
    gap_and_cells("in", {1: 0.3, 2: 0.35})
    run("segment", "in", "-o", "out", "--pixel-size", 0.5, "--no-maps")
    before = read_csv(Path("out/regions.csv"))
    for file in (Path("out/regions.csv"), Path("out/frame_1/regions.csv")):
        read_csv(file).to_csv(file, sep=";", decimal=",", encoding="utf-16", index=False)
    assert run("segment", "in", "-o", "out", "--pixel-size", 0.5, "--no-maps").status == 0
    assert_frame_equal(read_csv(Path("out/regions.csv")), before)


def test_side_files_neither_take_an_images_folder_nor_fail_the_run(run):
    Path("in").mkdir()
    tifffile.imwrite("in/a.tif", picture(0))
    with mrcfile.new("in/a.mrc") as file:
        file.set_data(picture(1))
    skipped = ["a_Probabilities.h5", "a.avi", "a.tif.raw", "logo.gif", "log.hdf5"]
    for name in ("a.h5", *skipped):
        Path("in", name).write_bytes(b"\x89HDF\r\n\x1a\n" + bytes(64))
    ran = run("segment", "in", "-o", "out", "--no-maps")
    assert ran.status == 0
    assert [name for name in skipped if f"Note: {name} is skipped" not in ran.err] == []
    assert fs.load("out/a").image.files[0].endswith("a.tif")
    assert sorted(path.name for path in Path("out").glob("*/")) == ["a", "a_mrc"]
    assert run("segment", "in", "in/logo.gif", "-o", "out", "--no-maps").status == 1
    Path("in/b.avi").write_bytes(b"cut short")
    assert run("segment", "in", "-o", "out", "--no-maps").status == 1


def test_overwriting_leaves_no_stale_table(run):
    Path("in").mkdir()
    for frames, has_rates in [([picture(k) for k in range(4)], True), (picture(0), False)]:
        np.save("in/a.npy", frames)
        run("segment", "in", "-o", "out", "--no-maps", "--overwrite")
        assert [Path(f"out/{at}rates.csv").exists() for at in ("", "a/")] == [has_rates] * 2
    Path("out/rates.csv").write_text("image,my rate\na,1\n")
    assert "not a batch's summary" in run("segment", "in", "-o", "out", "--overwrite").err


def test_other_processes_import_nothing_from_the_current_folder(tmp_path):
    for name in ("random", "socket", "signal"):
        (tmp_path / f"{name}.py").write_text("open('imported', 'w')")
    script = """if True:
        import multiprocessing, sys
        from fractalseg.cli import app
        from fractalseg.compute import compiling

        compiling.FIRST, compiling.LATER = [("solvers.two_grid_kernels",)], [()]
        compiling._are_cached = lambda name: [False]
        compiling.compile_all()
        app.main = lambda: None
        app.run()
        worker = multiprocessing.get_context("spawn").Process(target=int)
        worker.start()
        worker.join()
        sys.exit(compiling._helpers[0].returncode or worker.exitcode)
    """
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/main.py").write_text(f"if __name__ == '__main__': exec({script!r})")
    subprocess.run([sys.executable, "bin/main.py"], cwd=tmp_path, check=True)
    assert not (tmp_path / "imported").exists()


def test_outlines_and_sizes_are_written_for_each_image_and_added_later(run, tmp_path, image):
    (tmp_path / "in").mkdir()
    for name in "ab":
        np.save(tmp_path / "in" / name, image)
    command = ["segment", "in", "-o", "out", "--no-maps"]
    command += ["--min-area", "1=30", "--min-area", "2=90", "--outlines"]
    assert "2 segmented" in run(*command, "qupath").out
    assert "2 already done" in run(*command, "imagej").out
    result = fs.load("out/b")
    assert result.settings.min_area == {1: 30, 2: 90}
    for name in ("outlines.geojson", "outlines.zip"):
        assert fs.measure(image, f"out/b/{name}")["area"].equals(result.regions["area"])
    assert (
        pd.read_csv("out/size_distribution.csv")["image"].tolist() == ["a.npy"] * 2 + ["b.npy"] * 2
    )
    assert "qupath or imagej" in run(*command, "svg").err
