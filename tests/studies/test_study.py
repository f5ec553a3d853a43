"""From saved results to the values of replicates, and the notes on what drops out."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fractalseg as fs
from fractalseg.batch.folders import run_folder
from fractalseg.batch.naming import plan
from fractalseg.batch.template import Template
from fractalseg.compute.workers import Workers
from fractalseg.io.review_marks import accept, exclude
from fractalseg.notes import Note, NoteKind
from fractalseg.studies.report import render_report
from fractalseg.studies.study import list_choices

SHORT, FULL = "{condition}_{replicate}", "{condition}_w{replicate}_{time}h_f{field}"


def values_of(study):
    return {(r.condition, r.replicate, r.time): r.value for r in study.replicates.itertuples()}


def told(study, *words):
    return any(all(word in note for word in words) for note in study.notes)


def test_fields_do_not_raise_n(write):
    out = write({"b/w1_f1": 0.1, "b/w1_f2": 0.2, "b/w1_f3": 0.6, "b/w2_f1": 0.5, "a/w1_f1": 0})
    study = fs.study(out, pattern="{condition}/w{replicate}_f{field}", label="Wound", control="b")
    assert list(study.replicates)[:5] == ["condition", "replicate", "time", "value", "images"]
    assert_allclose(study.replicates[["value", "images"]], [[0.3, 3], [0.5, 1], [0, 1]])
    assert study.conditions["condition"].tolist() == ["b", "a"]
    assert_allclose(study.conditions[["n", "mean"]], [[2, 0.4], [1, 0]])
    assert told(study, "a has only one replicate")
    assert told(study, "a has no replicate 2")


def test_closure_pairs_each_field_with_its_own_first_image(write):
    fractions = {"a_w1_0h_f1": 0.5, "a_w1_0h_f2": 0.25, "a_w1_6h_f1": 0.25, "a_w1_6h_f2": 0.125}
    fractions |= {"a_w2_0h_f1": 0.5, "a_w2_0h_f2": 0.125, "a_w2_6h_f1": 0.125}
    fractions |= {"a_w3_6h_f1": 0.5, "a_w4_0h_f1": 0, "a_w4_6h_f1": 0.5}
    study = fs.study(write(fractions), pattern=FULL, label=2, measure="closure")
    assert values_of(study) == {
        ("a", "1", 0): 0,
        ("a", "1", 6): 50,
        ("a", "2", 0): 0,
        ("a", "2", 6): 75,
    }
    assert (study.label, study.unit, study.time_unit) == ("wound", "%", "h")
    assert told(study, "replicate 3", "first image, at 0 h, is missing", "a_w3_6h_f1")
    assert told(study, "replicate 4", "first area is 0")
    assert told(study, "replicate 2", "fewer than 2 fields at 6 h")
    assert not told(study, "are equal")


def test_a_region_that_grows_is_doubted_as_a_wound(write):
    out = write({"a_w1_0h_f1": 0.5, "a_w1_6h_f1": 0.25})
    for label, is_doubted in ((1, True), (2, False)):
        study = fs.study(out, pattern=FULL, label=label, measure="closure")
        assert told(study, "grows") == is_doubted


def test_one_grey_level_is_one_model_whatever_the_textures(tmp_path):
    is_bright, mask = np.indices((96, 96))[1] < 30, np.indices((96, 96))[0] < 70
    for number in range(4):
        grain = np.where(is_bright == number % 2, 1 + number, 8)
        image = 50 + 100 * is_bright + grain * np.random.default_rng(number).normal(size=(96, 96))
        image[20:50, 50:80] = 0
        options = {"brightness": [100.5], "mask": mask, "maps": False}
        result = fs.segment(image, out=tmp_path / f"out/a_{number}", **options)
        # Its picture shows the image, and not the texture that fills what is left out.
        assert not result.thumbnail[20:50, 50:80].any()
        assert np.corrcoef(result.thumbnail[70:].ravel(), image[70:].ravel())[0, 1] > 0.99
    study = fs.study(tmp_path / "out", pattern=SHORT, label=2)
    assert_allclose(study.replicates["value"], 30 / 96)
    assert not told(study, "models")
    page = (study.save(tmp_path / "study") / "report.html").read_text("utf-8")
    assert "cut at the grey level 100.5" in page
    assert "by their texture" not in page


def test_nothing_drops_out_in_silence(write, plain):
    names = ["a_1", "a_01", "a_2", "a_3", "a_4", "a_5", "a_6", "stray"]
    out = write(dict(zip(names, [0.2, 0.4, 0.5, 0.9, 0.9, 0.9, 0.9, 0.9], strict=True)))
    exclude(out / "a_3", "out of focus")
    (out / "a_4/regions.csv").unlink()
    (out / "a_5/settings.json").write_text("{")
    (out / "a_6/regions.csv").write_text("label,area,area_fraction\n1,0,0\n2,0,0")
    accept(out / "a_2", 3 - plain.labels)
    study = fs.study(out, pattern=SHORT, label="wound")
    assert_allclose(study.replicates["value"], [0.3, 0.5])
    assert told(study, "a_3", "out of focus")
    assert told(study, "a_4 is left out", "regions.csv")
    assert told(study, "a_5 is left out", "settings.json")
    assert told(study, "a_6", "no value")
    assert told(study, "stray", "no match")
    assert told(study, "Doubled", "a_01", "a_1")
    assert told(study, "a_2", "changed since they were accepted")
    assert list_choices(out)[:2] == (
        ["a_01", "a_1", "a_2", "a_3", "a_4", "a_6", "stray"],
        ["cells", "wound"],
    )


def test_warnings_and_corrections_of_a_batch_reach_the_study(small, tmp_path, out):
    (tmp_path / "in").mkdir()
    for name in ("a_1", "a_2"):
        np.save(tmp_path / "in" / name, small)
    entries = plan([tmp_path / "in"], out)
    list(run_folder(entries, out, Template(fs.Settings(maps=False)), Workers(1)))
    doubt = Note(NoteKind.DOUBT, "The regions are a guess.")
    replace(fs.load(out / "a_2"), notes=(doubt,)).save(out / "a_2", overwrite=True)
    study = fs.study(out, pattern=SHORT, label=1)
    assert told(study, "a_1.npy, a_2.npy are copies of one file")
    assert told(study, "a_2.npy", doubt)
    assert "Corrected: 1" in render_report(study, b"")


def test_times_in_several_units_are_brought_to_one(write):
    out = write({"a_0": 0.1, "a_30min": 0.2, "a_1h": 0.3, "a_2h": 0.4})
    study = fs.study(out, pattern="{condition}_{time}", label=2)
    assert (study.replicates["time"].tolist(), study.time_unit) == ([0, 0.5, 1, 2], "h")
    with pytest.raises(fs.InputError, match="a_3 has a time with no unit"):
        fs.study(write({"a_3": 0.5}), pattern="{condition}_{time}", label=2)


def test_dates_are_counted_from_the_first(write):
    out = write({"a_31-01-2024": 0.1, "a_02-02-2024": 0.2})
    study = fs.study(out, pattern="{condition}_{time}", label=2)
    assert (values_of(study), study.time_unit) == ({("a", "1", 0): 0.1, ("a", "1", 2): 0.2}, "d")


def test_a_time_lapse_brings_its_own_times(small, plain, out):
    movie = np.stack([small, small[::-1], np.zeros_like(small)])
    for replicate, interval in ((1, 7200), (2, 7203)):
        result = fs.segment(movie, model=plain.model, frame_interval=interval, maps=False)
        result.save(out / f"a_{replicate}")
    expected = result.regions.query("label == 2")["area_fraction"][:2]
    study = fs.study(out, pattern=SHORT, label="wound")
    assert_allclose(study.conditions[["time", "n"]], [[0, 2], [2, 2]])
    assert_allclose(study.conditions["mean"], expected)
    assert told(study, "no value", "a_1 at 4 h")
    assert told(study, "nearly agree")
    study = fs.study(out, pattern=SHORT, label="wound", average_frames=True)
    assert_allclose(study.conditions[["n", "mean"]], [[2, expected.mean()]])
    study = fs.study(out, pattern="{condition}_{time}", label="wound")
    assert told(study, "frames were averaged: a_1, a_2")


def test_a_volume_is_one_value(small, plain, out):
    volume = np.stack([small, small[::-1]])
    result = fs.segment(volume, model=plain.model, pixel_size=2, z_spacing=5, maps=False)
    result.save(out / "a_1")
    study = fs.study(out, pattern=SHORT, label=2, measure="volume")
    assert_allclose(study.replicates["value"], [20 * np.sum(result.labels == 2)])
    assert study.unit == "µm³"
    plain.save(out / "a_2")
    with pytest.raises(fs.InputError, match="a_1 is a volume and a_2 is not"):
        fs.study(out, pattern=SHORT, label=2)


def test_sizes_are_in_real_units(small, plain, out):
    for name, size, unit in (("a_1", 0.5, "µm"), ("a_2", 500, "nm")):
        result = fs.segment(small, model=plain.model, pixel_size=size, pixel_unit=unit, maps=False)
        result.save(out / name)
    study = fs.study(out, pattern=SHORT, label=2, measure="area")
    assert_allclose(study.replicates["value"], 0.25 * np.sum(result.labels == 2))
    assert study.unit == "µm²"
    study = fs.study(out, pattern=SHORT, label=2, measure="d50")
    d50 = fs.size_distribution(result.objects).set_index("label")["d50"][2]
    assert_allclose(study.replicates["value"], [d50 / 1000] * 2)
    plain.save(out / "a_3")
    with pytest.raises(fs.InputError, match=r"most are in µm, but not a_3 \(px\)"):
        fs.study(out, pattern=SHORT, label=2, measure="area")
    assert len(fs.study(out, pattern=SHORT, label=2).replicates) == 3


def test_a_fraction_of_another_part_of_the_image_is_noted(write, small, plain):
    out = write({"a_1": 0.2, "a_2": 0.3})
    mask = np.indices(small.shape)[0] < 48
    fs.segment(small, model=plain.model, mask=mask, maps=False).save(out / "a_3")
    assert told(fs.study(out, pattern=SHORT, label=2), "was analysed", "a_3 (50%)")


def test_labels_that_mean_something_else_are_refused(write, plain):
    out = write({"a_1": 0.2, "a_2": 0.3})
    model = replace(plain.model, labels=plain.model.labels[::-1])
    tables = {
        name: getattr(plain, name).assign(label=3 - getattr(plain, name)["label"])
        for name in ("regions", "scaling", "objects")
    }
    swapped = replace(plain, labels=3 - plain.labels, model=model, **tables)
    swapped.save(out / "a_3")
    with pytest.raises(fs.InputError, match="not mean the same in a_3 as in a_1"):
        fs.study(out, pattern=SHORT, label="wound")
    accept(out / "a_3")
    assert told(fs.study(out, pattern=SHORT, label="wound"), "another texture in a_3")

    swapped.named({1: "wound", 2: "cells"}).save(out / "a_3", overwrite=True)
    study = fs.study(out, pattern=SHORT, label="wound")
    assert_allclose(study.replicates["value"], [0.2, 0.3, np.mean(plain.labels == 2)])
    assert not told(study, "another texture")
    with pytest.raises(fs.InputError, match="label 2 is “wound” in a_2 and “cells” in a_3"):
        fs.study(out, pattern=SHORT, label=2)

    plain.named({2: "gas"}).save(out / "a_3", overwrite=True)
    with pytest.raises(fs.InputError, match="no region is “wound” in a_3"):
        fs.study(out, pattern=SHORT, label="wound")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pattern": None}, "pattern {condition}_{replicate} may fit"),
        ({"pattern": "{condition}-{replicate}"}, "No image is left"),
        ({"pattern": "a_{replicate}"}, "a_1: no condition"),
        ({"sheet": "absent.csv"}, "Cannot read the sheet"),
        ({"label": None}, r"1 \(cells\), 2 \(wound\)"),
        ({"label": 3}, "No region is called “3”"),
        ({"measure": "note"}, "Choose from fraction, closure, d50, hurst"),
        ({"measure": "width"}, "no value of width"),
        ({"measure": "closure"}, "two times"),
        ({"control": "c"}, "not among the conditions that have a value: a, b"),
    ],
)
def test_a_study_that_cannot_work_says_why(write, changes, message):
    out = write({"a_1": 0.2, "b_2": 0.3})
    with pytest.raises(fs.InputError, match=message):
        fs.study(out, **{"pattern": SHORT, "label": 2, **changes})


def test_a_folder_of_images_is_not_one_of_results(tmp_path):
    with pytest.raises(fs.InputError, match="Segment the images first"):
        fs.study(tmp_path, pattern=SHORT, label=1)


def test_the_function_stays_callable_and_leaves_matplotlib_unloaded():
    script = (
        "import sys, fractalseg as fs, fractalseg.studies.study, fractalseg.cli.study;"
        "print(callable(fs.study), 'matplotlib' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "True False\n"
