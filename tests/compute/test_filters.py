import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from fractalseg.compute.filters import bin_mean, box_mean, dilate, interpolate

planes = st.builds(
    lambda height, width: np.random.default_rng(0).random((height, width), np.float32),
    st.integers(1, 40),
    st.integers(1, 40),
)


@given(planes, st.integers(1, 9))
def test_box_mean_matches_scipy(plane, size):
    assert_allclose(
        box_mean(plane, size), ndimage.uniform_filter(plane, size, mode="mirror"), atol=1e-5
    )


@given(planes, st.integers(1, 14))
def test_dilate_matches_scipy(plane, radius):
    assert_array_equal(
        dilate(plane, radius), ndimage.maximum_filter(plane, 2 * radius + 1, mode="nearest")
    )


@given(planes, st.integers(1, 9))
def test_bin_mean_moves_the_last_cells_back_inside(plane, size):
    for (row, column), mean in np.ndenumerate(bin_mean(plane, size)):
        cell = plane[: (row + 1) * size, : (column + 1) * size][-size:, -size:]
        assert_allclose(mean, cell.mean(), atol=1e-5)


def test_interpolation_undoes_binning_of_a_ramp_with_no_shift():
    ramp = np.add.outer(np.arange(32.0), 2 * np.arange(48.0))
    assert_allclose(
        interpolate(bin_mean(ramp, 4), 4, ramp.shape)[2:-2, 2:-2], ramp[2:-2, 2:-2], 1e-5
    )
