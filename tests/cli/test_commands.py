from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

import fractalseg as fs


def test_synthesize_then_segment(run):
    assert (
        run("synthesize", "-o", "a.tif", "--shape", 200, 256, "--hurst", 0.2, "--hurst", 0.8).status
        == 0
    )
    ran = run("segment", "a.tif", "-o", "out")
    assert (ran.status, ran.err) == (0, "")
    result = fs.load("out/a")
    assert f"{result.regions['hurst'][1]:.3f}" in ran.out
    assert str(Path("out/a/overview.png")) in ran.out
    assert np.mean(result.labels == tifffile.imread("a_truth.tif")) > 0.97
    assert "exists" in run("synthesize", "-o", "a.tif").err


def test_flags_become_settings(run, image):
    np.save("a.npy", image)
    flags = "--paper --solver admm --regions 3 --lam 5 --octaves 1 4 --clean --pixel-size 2"
    assert run("segment", "a.npy", "-o", "out", *flags.split()).status == 0
    result = fs.load("out/a")
    assert result.requested == fs.Settings.paper(
        solver="admm", n_regions=3, lam=5, octaves=(1, 4), clean=True
    )
    assert result.calibration.x == 2


def test_settings_repeat_a_run_and_like_applies_its_model(run, image):
    np.save("a.npy", image)
    np.save("b.npy", fs.synthesize((200, 200), 0.7, 1)[0])
    run("segment", "a.npy", "-o", "first", "--no-refine", "--alpha", 2)
    run("segment", "a.npy", "-o", "again", "--settings", "first/a/settings.json")
    assert_array_equal(fs.load("again/a").h, fs.load("first/a").h)
    run("segment", "b.npy", "-o", "like", "--like", "first/a")
    assert np.mean(fs.load("like/b").labels == 2) > 0.97


def test_a_mask_and_coloured_scribbles_come_from_files(run, image, truth):
    np.save("a.npy", image)
    inside = np.ones(image.shape, bool)
    inside[:20] = False
    tifffile.imwrite("mask.tif", 255 * inside.astype(np.uint8))
    strokes = np.zeros((*image.shape, 3), np.uint8)
    strokes[126:130, 80:200], strokes[230:234, 20:260] = (255, 0, 0), (0, 255, 0)
    Image.fromarray(strokes).save("strokes.png")
    run("segment", "a.npy", "-o", "out", "--mask", "mask.tif", "--scribbles", "strokes.png")
    assert np.mean(fs.load("out/a").labels == (3 - truth) * inside) > 0.97


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        ("segment missing.png -o out", 1, "missing.png"),
        ("segment . -o out", 2, "No images"),
        ("segment a.png -o out --regions 40", 2, "n_regions cannot be"),
        ("segment a.png -o out --settings none.json", 2, "none.json"),
        ("segment a.png -o out --jobs 0", 2, "jobs"),
        ("synthesize -o a.tif --hurst 3", 2, "hurst"),
        ("synthesize -o a.png", 2, ".tif"),
    ],
)
def test_bad_input_is_a_message_and_a_status(run, arguments, status, cause):
    ran = run(*arguments.split())
    assert ran.status == status
    assert cause in ran.err


def test_without_a_display_the_demo_runs_here_and_gui_says_why_not(run, monkeypatch):
    monkeypatch.setattr("sys.platform", "linux")
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    ran = run("demo")
    assert ran.status == 0
    assert "Mean h (95 %)" in ran.out
    assert "details of 2 to 8 px" in ran.out
    assert Path(ran.out.split("Overview picture: ")[1].strip()).is_file()
    assert "no display" in run("gui").err


def test_teach_then_label_a_folder(run, image, truth, tmp_path):
    strokes = np.zeros_like(truth)
    strokes[20:25, 30:250], strokes[126:131, 90:200] = 1, 2
    (tmp_path / "in").mkdir()
    for name, array in {
        "a": image,
        "s": strokes,
        "in/b": image[::-1],
        "in/c": image[:, ::-1],
    }.items():
        np.save(name, array)
    assert run("teach", "a.npy", "s.npy", "-o", "m.model", "--name", "2=a=b").status == 0
    assert (
        run("segment", "in", "-o", "out", "--like", "m.model", "--name", "1=µ", "--no-maps").status
        == 0
    )
    result = fs.load("out/b")
    assert (result.names, result.h) == ({1: "µ", 2: "a=b"}, None)
    assert np.mean(result.labels == truth[::-1]) > 0.97
    assert (
        "2 already done"
        in run("segment", "in", "-o", "out", "--like", "m.model", "--name", "1=µ", "--no-maps").out
    )
    assert "1 image(s) and 0" in run("teach", "a.npy", "-o", "n.model").err
    assert "--name cannot be" in run("segment", "a.npy", "-o", "x", "--name", "wound").err
