"""Moving bubbles behind a strong fixed texture."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

import fractalseg as fs

ROWS, COLUMNS = np.mgrid[:256, :256]
GAS = np.array(
    [np.hypot(ROWS - 128 - 68 * np.sin(t), COLUMNS - 128 - 68 * np.cos(t)) < 42 for t in range(9)]
)
SCENE = np.array(
    [
        fs.synthesize(hurst=(0.2, 0.8), variance=(1, 3), layout=g, seed=t)[0]
        for t, g in enumerate(GAS)
    ]
)
PATTERN = fs.synthesize(256, (0.1, 0.9), (1, 3), "blobs", seed=77)[0]
REFERENCE = 100 * np.exp(0.4 * PATTERN)
MOVIE = REFERENCE * (1 + 0.03 * SCENE)


def overlap(result, gas=GAS):
    return max(
        np.sum(gas & (result.labels == k)) / np.sum(gas | (result.labels == k)) for k in (1, 2)
    )


def test_the_median_uncovers_the_bubbles_and_follows_the_model(tmp_path):
    result = fs.segment(MOVIE, background="median", maps=False)
    assert overlap(fs.segment(MOVIE, maps=False)) < 0.3
    assert overlap(result) > 0.9
    saved = fs.load(result.save(tmp_path / "out"))
    assert_allclose(tifffile.imread(tmp_path / "out/background.tif"), np.median(MOVIE, axis=0))
    assert_array_equal(saved.background, result.background)
    model = fs.Model.load(saved.model.save(tmp_path / "a.model"))
    assert_array_equal(fs.segment(MOVIE[3], model=model, maps=False).labels, result.labels[3])
    with pytest.raises(fs.InputError, match="model's background"):
        fs.segment(MOVIE[3, :200], model=model)
    assert fs.segment(MOVIE[3, :200], model=model, background="none", maps=False).background is None


def test_a_reference_in_a_file_serves_every_colour(tmp_path):
    tifffile.imwrite(tmp_path / "empty.tif", REFERENCE)
    coloured = MOVIE[0, ..., None] * [1, 0.8, 0.5]
    assert (
        overlap(fs.segment(coloured, background=tmp_path / "empty.tif", maps=False), GAS[0]) > 0.9
    )


def test_a_signed_background_is_subtracted():
    result = fs.segment(20 * PATTERN + SCENE[0], background=20 * PATTERN, maps=False)
    assert overlap(result, GAS[0]) > 0.9


@pytest.mark.parametrize(
    ("background", "cause"), [("median", "3 frames"), ("mean", "neither"), (PATTERN[:99], "shape")]
)
def test_an_unusable_background_is_named(background, cause):
    with pytest.raises(fs.InputError, match=cause):
        fs.segment(MOVIE[0], background=background)
