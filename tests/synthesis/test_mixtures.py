import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import zscore

from fractalseg import InputError, mix

FIRST, SECOND = np.random.default_rng(0).random((2, 40, 60))


def test_textures_are_cropped_about_their_centres_and_then_standardised():
    wide = np.pad(FIRST * 1e20, ((0, 0), (5, 5)))
    tall_rgb = np.dstack([np.pad(SECOND + 3e7, ((8, 8), (0, 0)))] * 3)
    image, truth = mix([wide, tall_rgb])
    assert (image.dtype, truth.dtype, truth[0, 0], truth[20, 30]) == (np.float32, np.uint8, 1, 2)
    assert_allclose(
        image, np.where(truth == 1, zscore(FIRST, None), zscore(SECOND, None)), atol=1e-5
    )


def test_the_size_comes_from_the_shape_or_the_drawing():
    assert mix([FIRST, SECOND], "blobs", shape=(30, 20))[0].shape == (30, 20)
    assert_array_equal(mix([FIRST, SECOND], 9 * np.eye(10))[1], 1 + np.eye(10))


def test_a_missing_pixel_does_not_spread():
    holed = FIRST.copy()
    holed[0, 0] = np.nan
    assert np.isnan(mix([holed, SECOND])[0]).sum() == 1


@pytest.mark.parametrize(
    ("textures", "options", "cause"),
    [
        ([], {}, "no texture"),
        ([FIRST, np.ones((40, 60))], {}, "Texture 2 is blank"),
        ([FIRST, np.stack([SECOND] * 2)], {}, "Texture 2 is a stack"),
        ([FIRST[0], SECOND], {}, "Texture 1: .*two axes"),
        ([FIRST, SECOND], {"shape": (41, 60)}, "cannot cover"),
        ([FIRST], {"layout": np.eye(9)}, "2 region.*1 texture"),
    ],
)
def test_bad_input_names_its_cause(textures, options, cause):
    with pytest.raises(InputError, match=cause):
        mix(textures, **options)
