"""Feret's diameters, circularity, orientation, mean intensity, and the least area of each label."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from skimage.measure import regionprops

import fractalseg as fs


def noise(shape, seed=0):
    return np.random.default_rng(seed).normal(50, 9, shape)


def blobs(shape, seed, size=2.5):
    return np.uint8(1 + (ndimage.gaussian_filter(noise(shape, seed), size) > 50.4))


@pytest.mark.parametrize("pixel", [(1, 1), (0.5, 0.5), (0.5, 1)])
@pytest.mark.parametrize("degrees", [0, 20, 90, 135])
def test_an_ellipse_and_a_bar(pixel, degrees):
    y, x = np.meshgrid(*(np.arange(-50, 50, side) + 0.3 for side in pixel), indexing="ij")
    along, across = (turned := (x - 1j * y) * np.exp(-1j * np.radians(degrees))).real, turned.imag
    shapes = np.hypot(along / 2, across) < 20, np.maximum(abs(along) / 4, abs(across)) < 10
    for inside, ferets, circularity in zip(
        shapes, [(80, 40), (82.5, 20)], [0.84, 0.503], strict=True
    ):
        row = fs.measure_objects(noise(x.shape), inside, pixel_size=pixel).iloc[0]
        assert (row.calibrated_feret_max, row.calibrated_feret_min) == pytest.approx(ferets, abs=1)
        assert row.circularity == pytest.approx(circularity, abs=0.025)
        assert (row.orientation + 1) % 180 == pytest.approx(degrees + 1, abs=0.7)


def test_a_disc_has_no_axis_and_a_cut_object_no_circularity():
    y, x = np.indices((61, 90))
    table = fs.measure_objects(noise(y.shape), (np.hypot(y - 30, x - 30) < 20) | (x > 80))
    assert table["circularity"].tolist() == pytest.approx([np.nan, 1], abs=0.02, nan_ok=True)
    assert table["orientation"].tolist() == pytest.approx([90, np.nan], nan_ok=True)


@given(st.integers(0, 10**6), st.sampled_from([0.6, 2.5]))
def test_they_agree_with_scikit_image(seed, size):
    image, labels = noise((40, 48), seed + 1), blobs((40, 48), seed, size)
    table = fs.measure_objects(image, labels)
    for row, peer in zip(
        table.itertuples(), regionprops(fs.label_objects(labels), image), strict=True
    ):
        # scikit-image first fills the convex hull with whole pixels, which can only add to it.
        assert -1e-9 < peer.feret_diameter_max - row.feret_max < 1
        assert row.mean_intensity == pytest.approx(peer.intensity_mean)
        if not np.isnan(row.orientation):
            assert np.cos(2 * (np.radians(row.orientation - 90) - peer.orientation)) > 0.9999
        angles = np.exp(1j * np.linspace(0, np.pi, 720))
        sides = np.add.outer(peer.coords @ [1, 1j], [0.5, -0.5, 0.5j, -0.5j]).ravel()
        narrowest = np.ptp(np.outer(angles, sides).real, axis=1).min()
        assert row.feret_min == pytest.approx(narrowest, abs=0.1)


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((70, 80), {"split": [2]}),
        ((300, 80), {"tile": 256}),
        ((3, 40, 50), {}),
        ((3, 40, 50), {"z_spacing": 1}),
    ],
)
def test_brightness_is_that_of_the_image_itself_on_every_path(shape, options, tmp_path):
    image = 150.0 * blobs(shape, 0) + noise(shape)
    image = image.clip(0, 340)  # the bright phase is saturated, and is filled in for the analysis
    result = fs.load(fs.segment(image, brightness=[275], maps=False, **options).save(tmp_path))
    numbers, table = result.object_labels, result.objects
    for frame, rows in table.groupby("frame") if "frame" in table else [(..., table)]:
        means = ndimage.mean(image[frame], numbers[frame], rows["object"])
        assert_allclose(rows["mean_intensity"], means)
    first = (0,) * (len(shape) - 2)
    assert result.regions["mean_intensity"][0] == pytest.approx(
        image[first][result.labels[first] == 1].mean()
    )
    saved = pd.read_csv(tmp_path / "size_distribution.csv")
    assert_allclose(saved["d50"], fs.size_distribution(table)["d50"])


def test_each_label_has_its_own_smallest_object(tmp_path):
    labels = np.ones((80, 90), np.uint8)
    labels[10:50, 10:50] = labels[60:66, 10:16] = labels[55:75, 50:70] = 2
    labels[20:25, 20:25] = labels[60:70, 55:65] = 1
    image = 100 * labels + noise(labels.shape)

    def areas(min_area):
        result = fs.segment(image, brightness=[200], lam=0.01, min_area=min_area, maps=False)
        result = fs.load(result.save(tmp_path, overwrite=True))
        assert result.requested == fs.Settings(
            brightness=[200], lam=0.01, min_area=min_area, maps=False
        )
        return [
            result.objects.query(f"label == {k}")["area"].nsmallest(9).tolist()[:-1] for k in (1, 2)
        ]

    assert areas(0) == [[25, 100], [36, 300]]
    assert areas({2: 50}) == [[25, 100], [300]]
    assert areas({1: 200}) == [[], [36, 400]]
    assert areas("1=30, 2=350") == [[], []]  # the ring goes, and its hole joins the rest
    with pytest.raises(fs.InputError, match="min_area names label 3"):
        areas({3: 50})


@pytest.mark.parametrize("value", [{0: 5}, {1: -5}, {1: True}, {"a": 5}, "1=5,1=6", "5,1=6"])
def test_bad_areas_are_refused(value):
    with pytest.raises(fs.InputError, match="min_area cannot be"):
        fs.Settings(min_area=value)


@pytest.mark.parametrize("min_area", [150, {1: 150}])
@pytest.mark.parametrize("shape", [(160, 180), (6, 50, 60)])
def test_splitting_leaves_nothing_smaller(min_area, shape):
    image = 100 * blobs(shape, 3, 3 if len(shape) == 2 else 1.5) + noise(shape)
    options = {"brightness": [200], "min_area": min_area, "z_spacing": 1, "maps": False}
    whole, result = (fs.segment(image, split=split, **options) for split in ([], [1]))
    sizes = result.objects.query("label == 1")["area" if len(shape) == 2 else "volume"]
    assert sizes.min() >= 150
    assert len(result.objects) > len(whole.objects)
    numbers = fs.label_objects(result.labels, [1], z_spacing=1, min_area=min_area)
    assert_array_equal(numbers, result.object_labels)
    assert numbers.max() == len(result.objects)
