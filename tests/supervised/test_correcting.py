"""A stroke of a label only ever gives pixels to that label, and can be taken back."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fractalseg as fs

pytestmark = pytest.mark.simulation

ROWS, COLUMNS = np.mgrid[:320, :384]
NEAR, FAR = np.hypot(ROWS - 75, COLUMNS - 80) < 48, np.hypot(ROWS - 240, COLUMNS - 100) < 50
LAYOUT = np.where(NEAR | FAR, 3, 1 + (COLUMNS > 250))
# A stroke covers 3 % of its disc. It takes only a part, as the other disc teaches the opposite.
MENDED = 0.25
FORMAT_2 = Path(__file__).parents[1] / "fixtures" / "format-2"


def scene(seed):
    """Two textures side by side, and two discs of a third, which one click gives to the first."""
    return fs.synthesize(LAYOUT.shape, (0.2, 0.8, 0.5), (1, 6, 1.5), LAYOUT, seed=seed)[0]


def drawn(*strokes):
    """Strokes from (label, row, first column), each 5 × 40 pixels."""
    pixels = np.zeros(LAYOUT.shape, np.uint8)
    for label, row, column in strokes:
        pixels[row : row + 5, column : column + 40] = label
    return pixels


FIRST = (1, 20, 170), (1, 160, 30), (1, 290, 180), (1, 235, 80), (2, 60, 300), (2, 250, 310)
ON_NEAR, ON_FAR = (2, 72, 60), (2, 255, 80)


def segment(image, **options):
    return fs.segment(image, **{"maps": False} | options)


@pytest.fixture(scope="module")
def discs():
    return scene(9)


@pytest.fixture(scope="module")
def clicked(discs):
    return segment(discs, names={1: "rough"})


@pytest.fixture(scope="module", params=["click", "strokes", "model"])
def start(request, discs, clicked):
    """A first result, and the strokes that it has."""
    if request.param == "click":
        return clicked, ()
    if request.param == "strokes":
        return segment(discs, scribbles=drawn(*FIRST)), FIRST
    return segment(discs, model=fs.teach([(scene(3), drawn(*FIRST))])), ()


def test_a_stroke_mends_its_patch_and_gives_pixels_to_no_other_label(discs, start):
    before, strokes = start
    after = segment(discs, scribbles=drawn(*strokes, ON_NEAR), previous=before)
    assert np.mean(before.labels[NEAR] == 2) < 0.1
    assert np.mean(after.labels[NEAR] == 2) > MENDED
    changed = after.labels != before.labels
    assert set(after.labels[changed]) == {2}
    assert changed[LAYOUT != 3].mean() < 0.01


def test_a_correction_keeps_the_names_the_weights_and_the_maps(discs):
    before = fs.segment(discs, names={1: "rough"})
    after = fs.segment(discs, scribbles=drawn(ON_NEAR), previous=before)
    assert (after.settings.lam, after.names) == (before.settings.lam, {1: "rough"})
    assert after.requested.lam == "auto"
    assert after.h is before.h


def test_a_stroke_on_ordinary_texture_stays_where_it_is(discs, clicked):
    after = segment(discs, scribbles=drawn((2, 160, 30)), previous=clicked)
    assert (after.labels[160:165, 30:70] == 2).all()
    assert np.mean(after.labels != clicked.labels) < 0.02


def test_a_model_with_strokes_is_corrected_by_the_same_rule(discs, clicked):
    applied = segment(discs, model=clicked.model)
    assert_array_equal(
        segment(discs, model=clicked.model, scribbles=drawn(ON_NEAR)).labels,
        segment(discs, previous=applied, scribbles=drawn(ON_NEAR)).labels,
    )


def test_erasing_any_stroke_is_as_if_it_had_never_been_drawn(discs, start):
    before, strokes = start

    def corrected(result, *more):
        return segment(discs, scribbles=drawn(*strokes, *more), previous=result)

    stray, near = (2, 160, 150), corrected(before, ON_NEAR)
    assert_array_equal(corrected(near).labels, before.labels)
    all_three = corrected(
        corrected(corrected(before, stray), stray, ON_NEAR), stray, ON_NEAR, ON_FAR
    )
    without = corrected(all_three, ON_NEAR, ON_FAR)
    assert_array_equal(without.labels, corrected(near, ON_NEAR, ON_FAR).labels)
    assert without.names == before.names


def test_erasing_a_first_stroke_teaches_again(discs):
    wrong = segment(discs, scribbles=drawn(*FIRST, (2, 160, 150)))
    right = segment(discs, scribbles=drawn(*FIRST))
    assert_array_equal(segment(discs, scribbles=drawn(*FIRST), previous=wrong).labels, right.labels)


def test_a_new_label_takes_its_patch_and_can_be_repainted(discs, clicked):
    third = segment(discs, scribbles=drawn((3, 72, 60)), previous=clicked, names={3: "disc"})
    assert np.mean(third.labels[NEAR] == 3) > MENDED
    assert (third.model.labels, third.names) == ((1, 2, 3), {1: "rough", 3: "disc"})
    repainted = segment(discs, scribbles=drawn(ON_NEAR), previous=third)
    assert (repainted.model.labels, repainted.names) == ((1, 2), {1: "rough"})
    assert_array_equal(
        repainted.labels, segment(discs, scribbles=drawn(ON_NEAR), previous=clicked).labels
    )


def test_smoothing_acts_on_corrected_regions_and_can_be_taken_back(discs, clicked):
    after, lam = segment(discs, scribbles=drawn(ON_NEAR), previous=clicked), clicked.settings.lam
    rough = segment(discs, previous=after, lam=lam / 30)
    assert len(rough.objects) > len(after.objects)
    assert rough.requested.lam == lam / 30
    assert_array_equal(segment(discs, previous=rough, lam=lam).labels, after.labels)


def test_a_saved_result_is_corrected_and_erased_as_one_in_memory(discs, start, tmp_path):
    before, strokes = start
    near = segment(discs, scribbles=drawn(*strokes, ON_NEAR), previous=before)
    both = segment(discs, scribbles=drawn(*strokes, ON_NEAR, ON_FAR), previous=near)
    for copy in (fs.load(near.save(tmp_path / "near")), pickle.loads(pickle.dumps(near))):
        assert_array_equal(
            segment(discs, scribbles=both.strokes, previous=copy).labels, both.labels
        )
    saved = fs.load(both.save(tmp_path / "both"))
    assert_array_equal(segment(discs, previous=saved).labels, both.labels)
    assert_array_equal(segment(discs, scribbles=near.strokes, previous=saved).labels, near.labels)


def test_a_result_of_format_2_takes_a_correction_and_gives_it_back():
    image = fs.synthesize(112, (0.4, 0.6), 1, "blobs", seed=0)
    image = image[0][..., None] * [1, 0.8, 0.9] + image[1][..., None] * [0.4, 0, -0.3]
    image, saved = np.uint8((128 + 30 * image).clip(1, 255)), fs.load(FORMAT_2 / "taught")
    assert_array_equal(segment(image, previous=saved).labels, saved.labels)
    more = saved.strokes.copy()
    more[64:76, 40:70] = 3
    after = segment(image, scribbles=more, previous=saved)
    assert set(after.labels[after.labels != saved.labels]) == {3}
    assert np.sum(after.labels == 3) > np.sum(more == 3)
    back = segment(image, scribbles=saved.strokes, previous=after)
    assert np.mean(back.labels == saved.labels) > 0.97


def test_another_mask_is_as_if_it_had_been_there_from_the_start(discs, clicked):
    masked = segment(discs, previous=clicked, mask=ROWS > 100)
    assert_array_equal(masked.labels, segment(discs, mask=ROWS > 100).labels)
    assert_array_equal(segment(discs, previous=masked, mask=ROWS >= 0).labels, clicked.labels)


@pytest.mark.parametrize("configuration", ["III", "VI"])
def test_faint_textures_survive_a_correction_here_and_in_their_model(configuration):
    image, truth = fs.synthesize(configuration=configuration, seed=1)
    before, stroke = segment(image), np.zeros_like(truth)
    stroke[250:255, 120:180] = before.labels[256, 256]
    after = segment(image, scribbles=stroke, previous=before)
    assert fs.score(after.labels, truth) > fs.score(before.labels, truth) - 0.01 > 0.93
    other, truth = fs.synthesize(configuration=configuration, seed=2)
    assert fs.score(segment(other, model=after.model).labels, truth) > 0.9


def test_faint_textures_that_were_corrected_away_have_no_say_in_the_model():
    image, _ = fs.synthesize(configuration="III", seed=1)
    result, strokes = segment(image), np.zeros(image.shape, np.uint8)
    inner = result.labels[256, 256]
    for turn in range(2):
        strokes[10 : 110 + 5 * turn] = inner
        result = segment(image, scribbles=strokes.copy(), previous=result)
        assert (result.model.classifier.voter is None) == bool(turn)


@pytest.mark.parametrize("option", [{"brightness": "auto"}, {"background": np.ones((160, 160))}])
def test_a_new_click_keeps_the_numbers_of_the_corrected_regions(option):
    image, truth = fs.synthesize(160, (0.3, 0.7), 1, seed=0)
    if "brightness" in option:  # which by itself would number the darker region first
        image = image + 3 * (truth == 1)
    clicked = segment(image)
    corrected = segment(image, scribbles=truth * (clicked.labels != truth), previous=clicked)
    assert np.mean(segment(image, previous=corrected, **option).labels == truth) > 0.85


@pytest.mark.parametrize("spacing", [{"z_spacing": 2}, {"frame_interval": 60}])
def test_a_correction_keeps_the_mask_and_the_scales(discs, spacing, tmp_path):
    stack, strokes = np.stack([discs, discs]), np.stack([drawn(), drawn(ON_NEAR)])
    before = segment(stack, mask=COLUMNS < 330, pixel_size=0.5, **spacing)
    after = segment(stack, scribbles=strokes, previous=fs.load(before.save(tmp_path / "a")))
    assert_array_equal(after.labels > 0, before.labels > 0)
    for name in ("axes", "calibration", "frame_interval"):
        assert getattr(after, name) == getattr(before, name)
    assert segment(stack, previous=before, pixel_size=3).calibration.x == 3


def test_correcting_a_taught_image_adds_to_its_strokes(discs):
    model = fs.teach([(discs, drawn(*FIRST))])
    after = segment(discs, scribbles=drawn((1, 100, 200)), previous=segment(discs, model=model))
    (first,), kept = model.classifier.examples.values(), after.model.classifier.examples.values()
    assert any(np.array_equal(example.fine, first.fine) for example in kept)
    assert np.mean(segment(scene(4), model=after.model).labels == 1 + (LAYOUT == 2)) > 0.95


def test_strokes_on_the_same_image_twice_teach_together(discs):
    strokes = drawn(*FIRST)
    model = fs.teach([(discs, strokes * (strokes == label)) for label in (1, 2)])
    assert np.mean(segment(scene(4), model=model).labels == 1 + (LAYOUT == 2)) > 0.95


@pytest.mark.parametrize("options", [{}, {"tile": 256}])
def test_a_stroke_on_one_frame_follows_the_rule_on_all(discs, options):
    stack, strokes = np.stack([scene(1), discs]), np.stack([drawn(), drawn(ON_NEAR)])
    before = segment(stack, **options)
    after = segment(stack, scribbles=strokes, previous=before, **options)
    assert np.mean(before.labels[1][NEAR] == 2) < 0.1 < MENDED < np.mean(after.labels[1][NEAR] == 2)
    changed = after.labels != before.labels
    assert set(after.labels[changed]) == {2}
    assert changed[:, LAYOUT != 3].mean() < 0.01
    erased = segment(stack, scribbles=0 * strokes, previous=after, **options)
    assert_array_equal(erased.labels, before.labels)


def test_a_result_too_large_for_memory_is_replayed_on_disk(discs, tmp_path, monkeypatch):
    monkeypatch.setattr("fractalseg.pipeline.inputs.MEMORY_PIXELS", 1000)
    results = [segment(discs, tile=256, out=tmp_path / "0")]
    for strokes in (drawn(ON_NEAR), drawn(ON_NEAR, ON_FAR), drawn(ON_NEAR)):
        out = tmp_path / str(len(results))
        results.append(segment(discs, scribbles=strokes, previous=results[-1], tile=256, out=out))
    assert np.mean(results[1].labels[...][NEAR] == 2) > MENDED
    assert_array_equal(results[3].labels[...], results[1].labels[...])


def test_the_result_of_other_pixels_is_refused(discs, clicked):
    with pytest.raises(fs.InputError, match="another image"):
        segment(scene(1), previous=clicked)
    with pytest.raises(fs.InputError, match="previous result has shape"):
        segment(discs[:100], previous=clicked)
    movie = segment(np.stack([discs, discs]))
    with pytest.raises(fs.InputError, match="another image"):
        segment(np.stack([discs, scene(1)]), previous=movie)
    old_movie = fs.load(FORMAT_2 / "movie")
    with pytest.raises(fs.InputError, match="another image"):
        segment(np.random.default_rng(0).integers(1, 255, (3, 112, 112)), previous=old_movie)


def test_a_background_that_is_chosen_after_a_stroke_counts():
    rows, columns = np.mgrid[:160, :160]
    truth = np.stack(
        [
            1 + (np.hypot(rows - 80 - 45 * np.sin(k), columns - 80 - 45 * np.cos(k)) < 30)
            for k in range(5)
        ]
    )
    pattern = 10 * fs.synthesize(160, (0.2, 0.8), 1, "rectangle", seed=99)[0]
    movie = pattern + [
        fs.synthesize(hurst=(0.8, 0.2), variance=1, layout=layout, seed=k)[0]
        for k, layout in enumerate(truth)
    ]
    stroke = np.zeros(movie.shape, np.uint8)
    stroke[0, 78:83, 110:140] = 2
    wrong = segment(movie, scribbles=stroke, previous=segment(movie))
    right = segment(movie, previous=wrong, background=pattern)
    assert np.mean(wrong.labels == truth) < 0.8
    assert np.mean(right.labels == truth) > 0.95


def test_slices_still_help_each_other_after_a_stroke(discs):
    volume = np.stack([scene(1), discs, scene(2)])
    strokes = np.stack([drawn(), drawn(ON_NEAR), drawn()])
    before = segment(volume, axes="ZYX")
    helped = segment(volume, axes="ZYX", scribbles=strokes, previous=before)
    alone = segment(volume, axes="ZYX", previous=helped, across_slices=False)

    def disagreement(result):
        return np.abs(np.diff(result.confidence, axis=0)).mean()

    assert disagreement(helped) < 0.7 * disagreement(alone)
