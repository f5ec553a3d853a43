"""Regions by grey value alone are a model like any other."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from scipy import ndimage
from skimage.filters import threshold_multiotsu

import fractalseg as fs
from fractalseg.cli.app import main
from fractalseg.unsupervised.brightness import otsu_cuts


def phases(seed, shares=(0.3, 0.7), noise=8):
    """Three phases of grey 50, 120 and 190, in 8 bits."""
    random = np.random.default_rng(seed)
    relief = ndimage.gaussian_filter(random.normal(size=(128, 300)), 5)
    levels = 50 + 70 * np.searchsorted(np.quantile(relief, shares), relief)
    return np.uint8((levels + random.normal(0, noise, relief.shape)).clip(0, 255))


def segment(image, **options):
    return fs.segment(image, maps=False, **options)


@pytest.mark.parametrize("cuts", [[120], 85.5, "155, 85", np.array([0.5, 85, 300])])
def test_given_values_cut_exactly_and_darkest_first(cuts):
    image = phases(0)
    result = segment(image, brightness=cuts)
    used = result.settings.brightness
    assert_array_equal(result.labels, 1 + np.digitize(image, used, right=True))
    assert result.settings.n_regions == len(used) + 1


@pytest.mark.parametrize("count", [2, 3, 4])
def test_auto_parts_the_pixels_as_otsu_does(count):
    grey = phases(1, noise=20).ravel()
    ours = np.digitize(grey, otsu_cuts(grey.astype(float), count))
    theirs = np.digitize(grey, threshold_multiotsu(grey, count), right=True)
    assert np.mean(ours == theirs) > 0.99


def test_a_stack_and_its_tiles_have_one_set_of_values():
    stack = np.stack([phases(2), phases(3, (0.99, 0.999)), phases(4, (0.01, 0.02))])
    result = segment(stack, brightness="auto", n_regions=3, tile=256)
    assert result.settings.brightness == pytest.approx((85, 155), abs=8)
    assert_array_equal(result.labels, 1 + np.digitize(stack, result.settings.brightness))


def test_it_is_saved_applied_moved_and_corrected(tmp_path):
    image, other = phases(5), phases(6)
    saved = fs.load(fs.segment(image, brightness=[85.5]).save(tmp_path / "a"))
    assert np.isfinite(saved.h).all()
    assert_array_equal(segment(other, model=saved.model).labels, 1 + (other > 85.5))
    assert_array_equal(segment(image, previous=saved, brightness=150).labels, 1 + (image > 150))
    strokes = np.uint8(3) * (image > 170) * (np.arange(128)[:, None] % 40 < 4)
    after = segment(image, previous=saved, scribbles=strokes)
    assert set(after.labels[after.labels != saved.labels]) == {3}
    assert np.mean(after.labels[image > 170] == 3) > 0.8
    assert_array_equal(segment(image, brightness=[85.5], scribbles=strokes).labels, after.labels)


def test_a_higher_lam_removes_the_specks_of_noise():
    image = phases(7, noise=22)
    plain = segment(image, brightness=[85])
    smooth = segment(image, brightness=[85], lam=2 * plain.settings.lam)
    assert len(smooth.objects) < len(plain.objects) / 5


def test_one_of_the_guesses_is_by_brightness():
    image = phases(8, (0.5, 1))
    wanted = segment(image, brightness="auto").labels
    assert any(np.array_equal(segment(image, guess=k).labels, wanted) for k in (2, 3, 4))


def test_a_folder_has_one_set_of_values(tmp_path):
    (tmp_path / "in").mkdir()
    for name, share in (("full", 0.4), ("empty", 0.9999)):
        tifffile.imwrite(tmp_path / "in" / f"{name}.tif", phases(9, (share, 1)))
    words = ["segment", tmp_path / "in", "-o", tmp_path / "out", "--brightness", "auto"]
    with pytest.raises(SystemExit, match="0"):
        main([*map(str, words), "--no-maps", "--jobs", "1"])
    full, empty = (fs.load(tmp_path / "out" / name) for name in ("full", "empty"))
    assert full.settings.brightness == empty.settings.brightness == pytest.approx((85,), abs=8)
    assert np.mean(empty.labels == 2) < 0.001


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"brightness": "dim"}, "takes numbers"),
        ({"brightness": True}, "takes numbers"),
        ({"brightness": [5, 5]}, "different values"),
        ({"brightness": []}, "different values"),
        ({"brightness": [np.nan]}, "finite"),
        ({"brightness": [5], "n_regions": 3}, "give 2 regions"),
        ({"brightness": "auto", "n_regions": 1}, "2 or more regions"),
        ({"brightness": "auto", "n_regions": 4}, "3 distinct grey"),
    ],
)
def test_what_cannot_work_names_its_cause(options, cause):
    with pytest.raises(fs.InputError, match=cause):
        segment(phases(0, noise=0), **options)
