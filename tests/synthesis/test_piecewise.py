import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from fractalseg import InputError, synthesize
from fractalseg.synthesis import LAYOUTS
from fractalseg.synthesis.layouts import named_layout


def test_the_default_is_the_papers_first_configuration():
    image, truth = synthesize()
    assert (image.dtype, truth.dtype) == (np.float32, np.uint8)
    x, y = np.meshgrid(*[np.linspace(-20, 20, 512)] * 2)
    assert_array_equal(truth, 1 + (np.sqrt(3) * x**2 + 5 * y**2 < 500))
    assert_allclose([image[truth == label].var() for label in (1, 2)], [0.6, 0.7], atol=0.03)


def test_a_configuration_sets_hurst_and_variance():
    named = synthesize((32, 32), configuration="IV")[0]
    assert_array_equal(named, synthesize((32, 32), (0.5, 0.6), (0.6, 0.65))[0])


def test_the_seed_decides_the_image():
    first, again, other = (synthesize((40, 50), layout="blobs", seed=seed) for seed in (1, 1, 2))
    assert_array_equal(first, again)
    assert (first[0] != other[0]).all()
    assert (first[1] != other[1]).any()


@pytest.mark.parametrize("name", LAYOUTS)
@pytest.mark.parametrize("n_regions", [1, 2, 3, 7, 12, 20])
@pytest.mark.parametrize("shape", [(96, 96), (41, 203)])
def test_every_region_has_a_fair_share(name, n_regions, shape):
    labels = named_layout(name, shape, n_regions, seed=n_regions)
    areas = np.bincount(labels.ravel())
    assert (labels.shape, len(areas), areas[0]) == (shape, n_regions + 1, 0)
    assert areas[1:].min() > 0.3 * labels.size / n_regions


def test_two_regions_of_ellipses_are_several_ellipses():
    assert ndimage.label(named_layout("ellipses", (64, 64), 2, 0) == 2)[1] == 3


def test_a_drawing_gives_the_shape_and_its_values_rise_with_the_regions():
    drawing = np.repeat([[700, 0, 5]], 60, axis=1).repeat(50, axis=0)
    image, truth = synthesize(hurst=0.4, variance=(1, 4, 16), layout=drawing)
    assert_array_equal(truth[0, ::60], [3, 1, 2])
    assert_allclose([image[truth == label].var() for label in (1, 2, 3)], [1, 4, 16], rtol=0.15)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"hurst": (0.5, 1)}, "between 0 and 1"),
        ({"hurst": np.nan}, "between 0 and 1"),
        ({"hurst": ()}, "must be a number"),
        ({"hurst": (0.2, 0.4, 0.6), "variance": (1, 2)}, "variance has 2 values for 3"),
        ({"variance": 0}, "positive"),
        ({"shape": (0, 5)}, "0×5"),
        ({"shape": (10**6, 10**6)}, "at most"),
        ({"shape": (8.5, 8)}, "whole numbers"),
        ({"shape": (2, 2)}, "too few"),
        ({"layout": "star"}, "blobs"),
        ({"layout": np.eye(4) / 2}, "whole numbers"),
        ({"layout": np.zeros((4, 4))}, "for 1 region"),
        ({"layout": np.zeros((2, 4, 4))}, "3-D"),
        ({"field": "white"}, "exact"),
        ({"seed": -1}, "seed"),
        ({"configuration": "VII"}, "I, II"),
    ],
)
def test_bad_input_names_its_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        synthesize(**options)
