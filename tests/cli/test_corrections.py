"""A corrected result is saved in its place, is never replaced, and teaches the folder's model."""

import errno
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

import fractalseg as fs
from fractalseg.io.folder_index import origin_of
from fractalseg.io.gathered import gather
from fractalseg.io.text import read_csv

BANDS = 1 + np.indices((128, 288))[1] // 96
SEGMENT = ("segment", "in", "-o", "out", "--no-maps")


def scene(seed, bands=BANDS):
    kinds = [(0.2, 0.2), (0.5, 2), (0.8, 30)]
    fields = [
        fs.synthesize(bands.shape, h, v, seed=9 * seed + k)[0] for k, (h, v) in enumerate(kinds)
    ]
    return np.choose(bands - 1, fields)


@pytest.fixture
def batch(run):
    """Three textures in each image, of which the folder's model knows two."""
    Path("in").mkdir()
    for seed, name in enumerate("abc"):
        np.save(f"in/{name}.npy", scene(seed))
    assert run(*SEGMENT, "--one-model", "--regions", 2).status == 0


def corrected(name):
    """The result with a third region in the middle."""
    strokes = np.zeros(BANDS.shape, np.uint8)
    strokes[20:108:20, 110:180] = 3
    previous = fs.load(f"out/{name}")
    options = {"scribbles": strokes, "names": {3: "middle"}, "maps": False}
    return fs.segment(f"in/{name}.npy", previous=previous, **options)


def areas(image):
    table = read_csv(Path("out/regions.csv"))
    return table.loc[table["image"] == image, "area"].tolist()


def contents():
    return {file: file.read_bytes() for file in Path("out").rglob("*") if file.is_file()}


def test_a_correction_is_in_the_tables_and_outlives_any_rerun(run, batch):
    others, result = areas("b.npy"), corrected("a")
    result.save("out/a", overwrite=True)
    assert (areas("a.npy"), areas("b.npy")) == (result.regions["area"].tolist(), others)
    assert 3 in read_csv(Path("out/objects.csv"))["label"].tolist()
    ran = run(*SEGMENT, "--one-model", "--regions", 2)
    assert (ran.status, "2 already done, 0 failed. 1 corrected" in ran.out) == (0, True)
    ran = run(*SEGMENT, "--overwrite", "--pixel-size", 2)
    assert "not overwritten" in ran.err
    assert "keeps its own pixel size" in ran.err
    np.save("in/a.npy", scene(7))
    assert "corrected result of another image" in run(*SEGMENT, "--overwrite").err
    assert_array_equal(fs.load("out/a").labels, result.labels)


@pytest.mark.parametrize("is_damaged", [False, True])
def test_a_save_gives_the_tables_that_a_rerun_gathers(batch, is_damaged):
    if is_damaged:
        Path("out/regions.csv").write_text("image,label,area\na.npy,1,01.Apr\n")
    corrected("b").save("out/b", overwrite=True)
    files = [Path("out/regions.csv"), Path("out/objects.csv")]
    saved = [read_csv(file) for file in files]
    Path("out/folder.index.json").unlink()
    gather(Path("out"))
    for file, table in zip(files, saved, strict=True):
        assert_frame_equal(table, read_csv(file), check_like=True)


def test_the_rest_learn_from_the_corrections(run, batch):
    assert "has been corrected yet" in run(*SEGMENT, "--learn").err
    assert fs.score(fs.load("out/c").labels, BANDS) < 0.7
    result = corrected("a")
    result.save("out/a", overwrite=True)
    assert "2 segmented, 0 already done, 0 failed. 1 corrected" in run(*SEGMENT, "--learn").out
    assert_array_equal(fs.load("out/a").labels, result.labels)
    assert np.mean(fs.load("out/c").labels == result.labels) > 0.9
    assert fs.load("out/c").names == {3: "middle"}
    assert "2 already done" in run(*SEGMENT, "--learn").out
    np.save("in/d.npy", scene(3))
    assert "1 segmented, 2 already done" in run(*SEGMENT, "--one-model", "--regions", 2).out
    assert np.mean(fs.load("out/d").labels == result.labels) > 0.9

    fs.load("out/b").save("out/b", overwrite=True)  # accepted as it is
    assert "2 segmented, 0 already done, 0 failed. 2 corrected" in run(*SEGMENT, "--learn").out
    assert len(fs.Model.load("out/folder.model").classifier.examples) == 2


@pytest.mark.parametrize("flags", [("--pixel-size", 2), ("--min-area", 9), ("--tile", 256)])
def test_learning_replaces_only_the_model(run, batch, flags):
    corrected("a").save("out/a", overwrite=True)
    assert "0 segmented, 0 already done, 2 failed" in run(*SEGMENT, "--learn", *flags).out


def test_a_label_that_no_correction_shows_is_not_forgotten(run):
    Path("in").mkdir()
    np.save("in/a.npy", scene(0, BANDS.clip(1, 2)))
    np.save("in/b.npy", scene(1))
    fs.segment(scene(1), n_regions=3, maps=False).model.save("three.model")
    run(*SEGMENT, "--like", "three.model", "--min-area", 900)
    assert len(np.unique(fs.load("out/a").labels)) == 2
    fs.load("out/a").save("out/a", overwrite=True)
    assert run(*SEGMENT, "--learn", "--min-area", 900).status == 0
    assert fs.score(fs.load("out/b").labels, BANDS) > 0.9


def test_a_movie_teaches_from_the_frames_that_were_drawn_on(run):
    Path("in").mkdir()
    for seed, name in enumerate("ab"):
        np.save(f"in/{name}.npy", np.stack([scene(seed), scene(seed + 5)]))
    run(*SEGMENT, "--one-model", "--regions", 2)
    strokes = np.zeros((2, *BANDS.shape), np.uint8)
    strokes[1, 20:108:20, 110:180] = 3
    result = fs.segment("in/a.npy", previous=fs.load("out/a"), scribbles=strokes, maps=False)
    result.save("out/a", overwrite=True)
    assert run(*SEGMENT, "--learn").status == 0
    assert len(fs.Model.load("out/folder.model").classifier.examples) == 1
    assert fs.score(fs.load("out/b").labels, np.stack([BANDS] * 2)) > 0.9


def test_a_save_that_cannot_write_the_tables_changes_nothing(batch, monkeypatch):
    def open_unless_objects(path, mode="r", *rest, **options):
        if mode == "wb" and path.parent.name == "out" and next(tables) == "objects":
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(path, mode, *rest, **options)

    result, before = corrected("a"), contents()
    real, tables = Path.open, iter(["regions", "objects"])
    monkeypatch.setattr(Path, "open", open_unless_objects)
    with pytest.raises(fs.InputError, match=r"objects\.csv: No space"):
        result.save("out/a", overwrite=True)
    assert contents() == before


def test_another_images_result_is_no_correction(batch):
    fs.load("out/b").save("out/a", overwrite=True)
    assert not origin_of(Path("out/a"))
    assert areas("a.npy") == []


def test_a_result_that_was_copied_elsewhere_gathers_no_table(batch):
    shutil.copytree("out/a", "desk/a")
    corrected("a").save("desk/a", overwrite=True)
    assert [entry.name for entry in Path("desk").iterdir()] == ["a"]


def test_a_taught_model_keeps_what_it_knew(run):
    Path("in").mkdir()
    np.save("in/a.npy", scene(0, BANDS.clip(1, 2)))
    np.save("in/b.npy", scene(1))
    fs.teach([(scene(2), BANDS)], names={3: "smooth"}).save("three.model")
    run(*SEGMENT, "--like", "three.model")
    fs.load("out/a").save("out/a", overwrite=True)
    for _ in range(2):
        assert run(*SEGMENT, "--learn").status == 0
        assert len(fs.Model.load("out/folder.model").classifier.examples) == 2
    assert np.mean(fs.load("out/b").labels == BANDS) > 0.9
    assert fs.load("out/b").names == {3: "smooth"}
