"""What labs really have gives the same regions as a clean image."""

import dask.array as da
import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal
from scipy import ndimage

import fractalseg as fs

Y, X = np.mgrid[:256, :288] / 256


def rgba(grey, alpha=255):
    level = np.clip(128 + 28 * grey, 0, 255)
    return np.dstack([level, level, level, np.broadcast_to(alpha, grey.shape)]).astype(np.uint8)


def spiked(image, pairs):
    hot = np.random.default_rng(0).random(image.shape) < 2e-3
    return np.where(hot | (pairs & np.roll(hot, 1, axis=1)), 1e4, image)


SAME = {
    "uint8": lambda i: rgba(i)[..., 0],
    "big-endian int16": lambda i: (1000 * i).astype(">i2"),
    "float16": lambda i: i.astype(np.float16),
    "strided": lambda i: np.asfortranarray(i.repeat(2, axis=1))[:, ::2],
    "dask": lambda i: da.from_array(i, 100),
    "zarr": lambda i: zarr.array(i),
    "tiny gain": lambda i: i * np.float32(1e-25),
    "huge gain": lambda i: i * np.float32(1e25),
    "high level": lambda i: (3e7 + 20 * i.astype(float)).astype(np.int32),
    "inverted": lambda i: -i,
    "added ramp": lambda i: i + 20 * X + 10 * Y * Y,
    "multiplied ramp": lambda i: (i + 8) * (0.5 + X),
    "vignetting": lambda i: (i + 8) * (1.3 - (X - 0.5) ** 2 - (Y - 0.5) ** 2),
    "RGB": lambda i: rgba(i)[..., :3],
    "RGBA": rgba,
    "hot pixels": lambda i: spiked(i, False),
    "hot pairs": lambda i: spiked(i, True),
}


@pytest.mark.parametrize("change", SAME.values(), ids=SAME)
def test_the_regions_stay_the_same(image, clean, change):
    result = fs.segment(change(image))
    assert np.mean(result.labels == clean.labels) > 0.99
    assert result.regions["hurst"].tolist() == pytest.approx(
        clean.regions["hurst"].tolist(), abs=0.03
    )


@pytest.fixture(scope="module")
def subtle():
    """Configuration I in 8 bits, and its labels: any artefact is plainer than its two textures."""
    picture = rgba(fs.synthesize(seed=11)[0])[..., 0]
    return picture, fs.segment(picture).labels


@pytest.mark.parametrize(
    ("kind", "level"), [("column", 255), ("column", 0), ("row", 4095), ("clumps", 4095)]
)
def test_a_sensors_defects_capture_no_region(subtle, kind, level):
    picture, labels = subtle[0].astype(np.uint16), subtle[1]
    seeds = np.random.default_rng(1).random(picture.shape) < 3e-4
    clumps = ndimage.maximum_filter(seeds, 3)
    picture[{"column": np.s_[:, 100], "row": np.s_[100], "clumps": clumps}[kind]] = level
    assert np.mean(fs.segment(picture).labels == labels) > 0.99


def test_a_bool_image(image, truth):
    assert fs.score(fs.segment(image > 0).labels, truth) > 0.9


def test_a_chosen_channel(image, clean):
    noise = np.random.default_rng(0).standard_normal(image.shape) * 50
    assert_array_equal(fs.segment(np.dstack([noise, image, noise]), channel=1).labels, clean.labels)
    assert_array_equal(
        fs.segment(np.stack([noise, image]), channel_axis=0, channel=1).labels, clean.labels
    )


@pytest.mark.parametrize("kind", ["nan", "inf", "transparent", "mask"])
def test_missing_pixels_are_labelled_0_and_do_not_spread(image, clean, kind):
    missing = np.hypot(X - 0.3, Y - 0.3) < 0.15
    missing |= np.random.default_rng(0).random(image.shape) < 0.003
    if kind == "mask":
        result = fs.segment(np.where(missing, 1e9, image), mask=~missing)
    elif kind == "transparent":
        result = fs.segment(rgba(image, 255 * ~missing))
    else:
        result = fs.segment(np.where(missing, float(kind), image))
    assert_array_equal(result.labels == 0, missing)
    assert_array_equal(np.isnan(result.h), missing)
    assert np.mean((result.labels == clean.labels)[~missing]) > 0.985


@pytest.mark.parametrize("level", [0, -9, 1e4])
@pytest.mark.parametrize("width", [3, 60])
def test_padding_captures_no_region(image, clean, level, width):
    result = fs.segment(np.pad(image, width, constant_values=level))
    assert np.mean(result.labels[width:-width, width:-width] == clean.labels) > 0.985
    assert np.count_nonzero(result.labels) == image.size
    assert "flat areas" in result.notes[0]


@pytest.mark.parametrize("side", [20, 70])
def test_a_saturated_patch_captures_no_region(image, clean, side):
    saturated = rgba(image)[..., 0]
    saturated[4 : 4 + side, 4 : 4 + side] = 255
    result = fs.segment(saturated)
    assert result.labels[12, 12] == 1
    assert np.mean((result.labels == clean.labels)[saturated < 255]) > 0.985
    assert any("saturated" in note for note in result.notes) == (side == 70)


def test_a_flat_area_can_be_a_region(image, truth):
    assert fs.score(fs.segment(image * (truth == 2), clean=False).labels, truth) > 0.97


def test_a_background_that_is_flat_by_rounding_is_kept(image, truth):
    weight = ndimage.gaussian_filter((truth == 2) * 1.0, 2)
    result = fs.segment(np.rint(100 + 3 * X + 20 * image * weight).astype(np.uint8))
    assert result.labels.all()
    assert fs.score(result.labels, truth) > 0.93


def test_the_edge_of_a_mask_makes_no_texture():
    single, _ = fs.synthesize((320, 320), 0.5, 1)
    inside = np.hypot(*(np.mgrid[:320, :320] - 160)) < 130
    result = fs.segment(np.where(inside, single + 100, 0), mask=inside, n_regions="auto")
    assert result.regions["hurst"].tolist() == pytest.approx([0.5], abs=0.05)


def test_a_small_image_uses_fewer_octaves_and_says_so(image):
    result = fs.segment(image[:40, :200], fs.Settings.paper(solver="auto"))
    assert result.settings.octaves == (2, 3)
    assert "too small for octaves 2 to 5" in result.notes[0]


@pytest.mark.parametrize("shape", [(16, 16), (17, 300), (300, 19), (33, 47)])
@pytest.mark.parametrize("n_regions", [1, 2, 12, "auto"])
def test_small_and_thin_images_run(image, shape, n_regions):
    result = fs.segment(np.resize(image, shape), n_regions=n_regions)
    assert np.unique(result.labels).tolist() == result.regions["label"].tolist()
    assert result.regions["area"].sum() == result.labels.size


@pytest.mark.parametrize(
    "pattern",
    [
        X,
        np.sin(90 * X),
        (np.arange(256)[:, None] + np.arange(288)) % 2,
        X > 0.5,
        (X == 0.5) & (Y == 0.5),
    ],
    ids=["ramp", "stripes", "checks", "step", "dot"],
)
def test_patterns_with_no_randomness_run(pattern):
    result = fs.segment(pattern)
    assert result.labels.any()
    assert np.isfinite(result.h[result.labels > 0]).all()


@pytest.mark.parametrize(
    ("array", "options", "cause"),
    [
        (np.ones((64, 64)), {}, "constant"),
        (np.full((64, 64), np.nan), {}, "0 pixels"),
        (X[:8], {}, "too small"),
        (np.empty((0, 64)), {}, "empty"),
        (X, {"mask": np.ones((5, 5))}, "mask has shape"),
        (X, {"mask": [[1, 2], [1]]}, "not a rectangular array"),
        (X, {"pixel_size": 1, "pixel_unit": 3}, "pixel_unit cannot be"),
        (X, {"pixel_size": 1e-200}, "positive number"),
        (X, {"out": 3}, "path cannot be"),
        (X, {"scheduler": 3}, "Give its address"),
        (X, {"mask": X > 9}, "masked out"),
        (da.zeros((10**5, 10**5), chunks=10**4), {}, "too large for a result in memory"),
        (np.broadcast_to(0, (10**6, 64)), {}, "too large"),
    ],
)
def test_what_cannot_work_names_its_cause(array, options, cause):
    with pytest.raises(fs.InputError, match=cause):
        fs.segment(array, **options)
