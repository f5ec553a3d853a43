"""A result keeps all that was asked for, and going on from it changes only what is asked anew."""

import shutil
import zipfile
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fractalseg as fs
from fractalseg.pipeline import editing
from fractalseg.settings import Stage

FIXTURES = Path(__file__).parents[1] / "fixtures"


def segment(image, **options):
    return fs.segment(image, **{"maps": False} | options)


@pytest.fixture(scope="module")
def small():
    return fs.synthesize((96, 128), (0.3, 0.7), 1, seed=1)[0]


def test_every_setting_names_its_stage():
    assert set(fs.Settings().read_by(*Stage)) == set(fs.Settings.model_fields)


def test_a_new_pixel_size_keeps_a_volume_and_the_distance_of_its_slices(small):
    stack = np.stack([small] * 2)
    first = segment(stack, pixel_size=0.5, z_spacing=2)
    after = segment(stack, previous=first, pixel_size=250, pixel_unit="nm")
    assert (after.axes, after.calibration.z) == ("ZYX", pytest.approx(2000))
    assert segment(stack, previous=after, frame_interval=3).axes == "TYX"


def test_a_name_keeps_the_doubt_and_a_stroke_drops_it():
    noise = np.random.default_rng(0).normal(size=(96, 96))
    named = segment(noise, previous=segment(noise), names={1: "a"})
    assert "doubt" in [note.kind for note in named.notes]
    assert not segment(noise, previous=named, scribbles=np.eye(96, dtype=int)).notes


def test_a_check_counts_whenever_its_labels_do(small, tmp_path):
    first = segment(small)
    checked = first.checked(fs.check_points(first, 10).assign(truth=1))
    assert len(segment(small, previous=checked, split=[2], names={1: "a"}).check_points) == 10
    strokes = np.zeros_like(first.labels)
    strokes[5:9, 5:30] = 3
    stroked = fs.load(segment(small, previous=checked, scribbles=strokes).save(tmp_path))
    assert stroked.check_points is None
    assert len(segment(small, previous=stroked, scribbles=0 * strokes).checked_fractions) == 2


def test_a_results_model_repeats_it_and_a_stack_reports_its_guess(small):
    model = segment(small).model
    tuned = segment(small, model=model, lam=model.settings.lam / 50)
    assert_array_equal(segment(small, model=tuned.model).labels, tuned.labels)
    assert segment(small, model=model).model == model
    plane, stack = (segment(one, guess=30).settings.guess for one in (small, np.stack([small] * 2)))
    assert plane == stack < 30


def test_erasing_the_newest_stroke_replays_at_most_one_other(small, tmp_path):
    result, strokes = segment(small), np.zeros(small.shape, np.uint8)
    for row in range(5, 50, 10):
        strokes[row, 10:30] = 2
        result = segment(small, previous=result, scribbles=strokes)
    strokes[45, 10] = 0
    for previous in (result, fs.load(result.save(tmp_path))):
        with mock.patch.object(editing, "learn_strokes", wraps=editing.learn_strokes) as learn:
            segment(small, previous=previous, scribbles=strokes)
        assert learn.call_count == 2


def test_paint_outlasts_strokes_smoothing_and_tidying(small):
    painted = segment(small)
    painted.labels[3:6, 3:6], painted.labels[80:85, 3:8] = 2, 0
    strokes = np.zeros(small.shape, np.uint8)
    strokes[4, 4], strokes[10:14, 10:40] = 1, 1
    stroked = segment(small, previous=painted, scribbles=strokes)
    last = segment(small, previous=stroked, lam=stroked.settings.lam * 3, min_area=50)
    assert_array_equal(last.labels[3:6, 3:6], [[2, 2, 2], [2, 1, 2], [2, 2, 2]])
    assert not last.labels[80:85, 3:8].any()
    assert "edited" in [note.kind for note in last.notes]


def test_an_image_without_a_file_is_saved_with_its_result(small, tmp_path):
    stack = np.stack([small, small + 1, small + 2])
    result = segment(stack, frames="1:", pixel_size=2)
    again = fs.load(fs.load(result.save(tmp_path / "a")).save(tmp_path / "b"))
    assert_array_equal(again.open_image().read((1,)), stack[2])
    stack[1] = 0  # it is no longer the result's image
    assert fs.load(result.save(tmp_path / "c")).open_image() is None
    np.save(tmp_path / "file.npy", small)
    assert not (segment(tmp_path / "file.npy").save(tmp_path / "d") / "document_image.npy").exists()


@pytest.mark.parametrize("lacking", ["document.json", "0.npy", None])
def test_a_damaged_document_is_named(small, tmp_path, lacking):
    file = segment(small, mask=small > -2).save(tmp_path) / "document.npz"
    with zipfile.ZipFile(file) as archive:
        members = {name: archive.read(name) for name in archive.namelist() if name != lacking}
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content if lacking else content[:20])
    with pytest.raises(fs.InputError, match=r"document\.npz"):
        fs.load(tmp_path)


def coloured():
    image, truth = fs.synthesize(112, (0.4, 0.6), 1, "blobs", seed=0)
    image = image[..., None] * [1, 0.8, 0.9] + truth[..., None] * [0.4, 0, -0.3]
    return np.uint8((128 + 30 * image).clip(1, 255))


@pytest.mark.parametrize("name", ["format-2/taught", "format-3/taught"])
def test_old_regions_stand_to_the_pixel_and_come_back(name, tmp_path):
    image, old = coloured(), fs.load(FIXTURES / name)
    more = old.strokes.copy()
    more[64:76, 40:70] = 3
    stroked = fs.load(segment(image, previous=old, scribbles=more).save(tmp_path / "a"))
    assert_array_equal(segment(image, previous=stroked, scribbles=old.strokes).labels, old.labels)
    rough = fs.load(segment(image, previous=old, lam=old.settings.lam / 30).save(tmp_path / "b"))
    assert_array_equal(segment(image, previous=rough, lam=old.requested.lam).labels, old.labels)


def test_old_paint_is_not_left_out_in_silence(tmp_path):
    folder = shutil.copytree(FIXTURES / "format-3/taught", tmp_path / "old")
    text = (folder / "settings.json").read_text("utf-8")
    edited = text.replace('"notes": []', '"notes": [{"kind": "edited", "text": "By hand."}]')
    (folder / "settings.json").write_text(edited, "utf-8")
    old = fs.load(folder)
    assert segment(coloured(), previous=old, names={1: "a"}).notes == ("By hand.",)
    assert "painted on them by hand" in segment(coloured(), previous=old, lam=1).notes[0]


def test_the_keys_that_a_base_is_saved_with_stay_the_same():
    document = fs.load(FIXTURES / "format-3/taught").document
    document = replace(document, settings=document.settings.replace(lam=2))
    assert [document.key(stage) for stage in (Stage.FIT, Stage.DRAW)] == [
        "02d20e846c9a7e72",
        "51c79b46b6e237da",
    ]
