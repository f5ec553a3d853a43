"""Strokes give outlines to the pixel: small, thin and saturated things keep their size."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage

import fractalseg as fs

ROWS, COLUMNS = np.mgrid[:192, :288]


def segment(image, **options):
    return fs.segment(image, maps=False, **options)


def overlap(found, wanted):
    return np.sum(found & wanted) / np.sum(found | wanted)


def grains(seed, share=0.25):
    """Small bright grains on a dark ground, and where they lie."""
    random = np.random.default_rng(seed)
    relief = ndimage.gaussian_filter(random.normal(size=ROWS.shape), 2.5)
    is_grain = relief > np.quantile(relief, 1 - share)
    image = 70 + 80 * ndimage.gaussian_filter(1.0 * is_grain, 0.7)
    return image + random.normal(0, 6, ROWS.shape), is_grain


def strokes_inside(truth):
    """Lines across the picture that keep a pixel away from every outline."""
    is_inner = ndimage.minimum_filter(truth, 3) == ndimage.maximum_filter(truth, 3)
    return (truth * is_inner * (np.indices(truth.shape)[0] % 48 < 3)).astype(np.uint8)


@pytest.fixture(scope="module")
def taught():
    image, is_grain = grains(0)
    return image, is_grain, segment(image, scribbles=strokes_inside(1 + is_grain))


def test_small_grains_keep_their_area_and_their_number(taught):
    _, is_grain, result = taught
    assert overlap(result.labels == 2, is_grain) > 0.9
    assert result.regions["objects"][1] == pytest.approx(ndimage.label(is_grain)[1], rel=0.15)


@pytest.mark.parametrize(("share", "gain"), [(0.02, 1), (0.6, 1), (0.25, 30)])
def test_a_model_finds_them_at_another_share_or_gain(taught, share, gain, tmp_path):
    image, is_grain = grains(1, share)
    model = fs.Model.load(taught[2].model.save(tmp_path / "a.model"))
    assert overlap(segment(gain * image, model=model).labels == 2, is_grain) > 0.8


def test_tiles_of_a_stack_have_the_same_outlines(taught):
    image = np.tile(grains(2)[0], (2, 2))
    whole = segment(image, model=taught[2].model)
    pieces = segment(np.stack([image, image]), model=taught[2].model, tile=256)
    assert np.mean(pieces.labels == whole.labels) > 0.998


def test_a_correction_keeps_the_detail(taught):
    image, is_grain, before = taught
    strokes = before.strokes.copy()
    strokes[20:23][ndimage.binary_erosion(is_grain)[20:23]] = 2
    assert overlap(segment(image, scribbles=strokes, previous=before).labels == 2, is_grain) > 0.9


def test_a_stroke_can_overrule_the_brightness():
    image, is_grain = grains(3, 0.1)
    blemish = np.hypot(ROWS - 120, COLUMNS - 150) < 16
    image[blemish] = 150 + 25 * np.sin(2 * COLUMNS[blemish])
    before = segment(image, scribbles=strokes_inside(1 + is_grain) * ~blemish)
    strokes = np.where(blemish & (abs(ROWS - 120) < 3), 1, before.strokes)
    after = segment(image, scribbles=strokes, previous=before)
    assert np.mean(before.labels[blemish] == 2) > 0.8
    assert np.mean(after.labels[blemish] == 1) > 0.7


def test_a_step_from_dark_to_bright_has_no_rim_of_the_level_between():
    truth = np.where(COLUMNS < 90, 2, 1 + 2 * grains(4, 0.3)[1])
    image = ndimage.gaussian_filter(60.0 * truth, 1) + np.random.default_rng(0).normal(
        0, 4, ROWS.shape
    )
    labels = segment(image, scribbles=strokes_inside(truth)).labels
    assert np.mean(labels[:, 100:] == 2) < 0.02
    assert np.mean(labels == truth) > 0.96


def sheet(width, seed):
    """A sheet of cells with a bare band down the middle, of the same mean brightness."""
    random, is_bare = np.random.default_rng(seed), abs(COLUMNS - 143.5) < width / 2
    cells = 80 * ndimage.gaussian_filter(random.normal(size=ROWS.shape), 1.3)
    return 100 + cells * ~is_bare + random.normal(0, 3, ROWS.shape)


@pytest.fixture(scope="module")
def wound_model():
    strokes = np.zeros(ROWS.shape, np.uint8)
    strokes[20:170, 142:146] = 1
    strokes[20:170, 30:34] = strokes[20:170, 250:254] = 2
    return fs.teach([(sheet(110, 0), strokes)])


def test_a_model_of_a_wide_wound_finds_a_narrow_one(wound_model):
    labels = segment(sheet(24, 1), model=wound_model).labels
    assert np.sum(labels == 1) / len(labels) == pytest.approx(24, abs=5)


def test_flawless_strokes_leave_a_narrow_wound_to_the_pixels(wound_model):
    assert wound_model.classifier.pixels.share > 0.5  # from the weight alone it would be 0.35


def test_a_lower_lam_brings_out_a_narrower_one(wound_model):
    image, lam = sheet(10, 2), wound_model.settings.lam
    usual, lower = (segment(image, model=wound_model, lam=lam * f).labels for f in (3, 0.1))
    assert np.mean(usual[:, 142:146] == 1) < 0.2
    assert np.mean(lower[:, 142:146] == 1) > 0.7


def test_the_outlines_do_not_depend_on_the_threads(taught, monkeypatch):
    image, labels = np.tile(taught[0], (3, 1)), []
    for count in "13":
        monkeypatch.setenv("FRACTALSEG_THREADS", count)
        labels.append(segment(image, model=taught[2].model).labels)
    assert_array_equal(*labels)


@pytest.fixture(scope="module")
def lone_disc():
    is_disc = np.hypot(ROWS - 96, COLUMNS - 144) < 30
    image = fs.synthesize(ROWS.shape, (0.2, 0.9), (4, 1), 1 + is_disc, seed=2)[0]
    return image, is_disc, segment(image)


@pytest.mark.parametrize(("rows", "kept"), [(np.s_[57:61], 0.97), (np.s_[65:70], 0.75)])
def test_a_stroke_beside_a_small_region_or_across_its_outline_leaves_it(lone_disc, rows, kept):
    image, is_disc, before = lone_disc
    strokes = np.zeros_like(before.labels)
    strokes[rows, 130:158] = ground = before.labels[0, 0]
    after = segment(image, scribbles=strokes, previous=before)
    assert overlap(before.labels != ground, is_disc) > 0.8
    assert np.sum(after.labels != ground) > kept * np.sum(before.labels != ground)


def streaks(degrees, seed):
    noise = np.random.default_rng(seed).normal(size=(400, 400))
    turned = ndimage.rotate(ndimage.gaussian_filter(noise, (0.4, 1.5)), degrees, reshape=False)
    return turned[104:296, 56:344]


@pytest.mark.parametrize("has_strokes", [False, True])
def test_streaks_are_told_from_their_mirror_image(has_strokes, tmp_path):
    truth = 1 + (np.hypot(ROWS - 96, COLUMNS - 144) < 70)
    first, second = (np.where(truth == 1, streaks(35, k), streaks(-35, k + 1)) for k in (0, 2))
    result = segment(first, scribbles=strokes_inside(truth) if has_strokes else None)
    assert fs.score(result.labels, truth) > 0.97
    model = fs.Model.load(result.model.save(tmp_path / "a.model"))
    assert np.mean(segment(second, model=model).labels == result.labels) > 0.96
