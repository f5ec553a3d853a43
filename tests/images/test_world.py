import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pint import Unit

from fractalseg.images.calibration import Calibration, calibration_of, converted, is_length
from fractalseg.images.resampling import GridMap, resample_labels

UM, NM, PIXEL, SECOND = map(Unit, ("µm", "nm", "pixel", "s"))


def test_only_like_units_are_converted():
    moved = converted([7, 1, 2, 3], [SECOND, PIXEL, UM], [Unit("ms"), NM, NM])
    assert_allclose(moved, [7, 1000, 2, 3000])


@pytest.mark.parametrize(
    ("name", "answer"),
    [("µm", True), ("Å", True), ("inch", True), ("units", False), ("nan", False), ("(", False)],
)
def test_lengths_are_known_by_name(name, answer):
    assert is_length(name) is answer


def test_z_is_the_distance_between_planes_however_they_slide():
    steps = np.array([[2000, 0, 0], [5, 0.5, 0], [1, 0, 0.25]])
    assert calibration_of(steps, [NM, UM, UM], (1, 2), 0) == Calibration(0.5, 0.25, "µm", z=2)


def test_time_against_space_has_no_area():
    assert calibration_of(np.diag([2, 3]), [SECOND, UM], (0, 1), None) is None


def test_an_oblique_plane_cuts_a_volume():
    volume = np.arange(6 * 6 * 7).reshape(6, 6, 7)
    grid = GridMap((6, 7), np.array([[1.0, 0], [1, 0], [0, 1]]), np.zeros(3))
    assert_array_equal(resample_labels(volume, grid, "mask"), volume[range(6), range(6)])
