"""A channel is never alpha in silence, and true alpha stays alpha."""

import dask.array as da
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

import fractalseg as fs
from fractalseg.images.axes import GUESSED_ALPHA
from fractalseg.images.source import open_source
from fractalseg.io.reading import read_image

COUNTS = np.random.default_rng(0).poisson(1, (40, 50, 4)).astype(np.uint8)
SIGNED = np.random.default_rng(1).normal(0, 50, (40, 50, 4))


@pytest.mark.parametrize("count", [2, 4])
@pytest.mark.parametrize("axis", [-1, 2])
@pytest.mark.parametrize("wrap", [np.asarray, open_source], ids=["array", "already guessed"])
def test_a_named_channel_axis_has_no_alpha(count, axis, wrap):
    data = COUNTS[..., :count]
    for channel in range(count):
        source = open_source(wrap(data), channel_axis=axis, channel=channel)
        assert_array_equal(source.read(), data[..., channel])
        assert source.notes == ()
    assert_array_equal(open_source(wrap(data), channel_axis=axis).read(), data.mean(axis=-1))


@pytest.mark.parametrize("count", [2, 4])
@pytest.mark.parametrize("dtype", ["i2", "f8"])
@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_a_plane_with_negative_values_is_a_channel(count, dtype, wrap):
    data = SIGNED[..., :count].astype(dtype)
    assert_array_equal(open_source(wrap(data), channel=0).read(), data[..., 0])
    assert_array_equal(open_source(wrap(data[None])).read((0,)), data.mean(axis=-1))


@pytest.mark.parametrize("count", [2, 4])
@pytest.mark.parametrize("wrap", [np.asarray, da.from_array, lambda data: data / 255])
def test_a_guess_is_told_once(count, wrap):
    source = open_source(open_source(wrap(COUNTS[..., :count])), channel=0)
    assert_array_equal(np.isnan(source.read()), COUNTS[..., count - 1] == 0)
    assert source.notes == (GUESSED_ALPHA,)


def test_a_guess_is_told_unless_it_can_lose_nothing():
    assert open_source(COUNTS + 1).notes == (GUESSED_ALPHA,)
    assert open_source(np.dstack([COUNTS[..., :3], np.full((40, 50), 255)])).notes == ()


@pytest.mark.parametrize("suffix", [".npy", ".tif"])
def test_a_guess_about_a_file_reaches_the_result(image, tmp_path, suffix):
    pair, path = np.dstack([image, image > -1]), tmp_path / f"a{suffix}"
    (np.save if suffix == ".npy" else tifffile.imwrite)(path, pair)
    assert GUESSED_ALPHA in fs.segment(path).notes
    named = fs.segment(path, channel_axis=-1, channel=0)
    assert named.labels.all()
    assert GUESSED_ALPHA not in named.notes


@pytest.mark.parametrize("count", [2, 4])
@pytest.mark.parametrize("options", [{}, {"channel_axis": -1}])
def test_declared_alpha_needs_no_note(tmp_path, count, options):
    data = COUNTS[..., :count]
    Image.fromarray(data).save(tmp_path / "a.png")
    photometric = "rgb" if count == 4 else "minisblack"
    tifffile.imwrite(tmp_path / "a.tif", data, photometric=photometric, extrasamples=["unassalpha"])
    files = (read_image(tmp_path / name) for name in ("a.png", "a.tif"))
    for declared in (*files, open_source(data, axes="YXS")):
        source = open_source(declared, channel=0, **options)
        assert_array_equal(source.read(), np.where(data[..., -1] > 0, data[..., 0], np.nan))
        assert source.notes == ()


def test_asking_for_the_guessed_alpha_says_how_to_get_it():
    with pytest.raises(fs.InputError, match=r"no channel 3.*channel_axis=-1"):
        open_source(COUNTS, channel=3)
