"""Perimeters, widths and surfaces of known shapes, at every angle and pixel shape.

The unit is a pixel's longest side.
"""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fractalseg.images.calibration import Calibration
from fractalseg.measures.geometry.objects import Geometry
from fractalseg.measures.geometry.runs import Runs
from fractalseg.measures.sums import Sums
from fractalseg.settings import Settings

PIXELS = pytest.mark.parametrize("pixel", [(1, 1), (0.625, 1), (1, 0.5), (0.25, 1)])
ANGLES = [0, 1.5, 3, 8, 14.04, 26.57, 37, 45, 63.43, 76, 85, 90, 135]


def grid(spacing, side):
    axes = [(np.arange(int(side / step)) + 0.37) * step - side / 2 for step in spacing]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


def turned(pixel):
    return [grid(pixel, 116) @ [1j, 1] * np.exp(1j * np.radians(angle)) for angle in ANGLES]


def measured(inside, spacing):
    runs = Runs.of(1 + inside, list(np.ndindex(inside.shape[:-2])))
    size = Calibration(*spacing[-2:], "µm", spacing[0])
    geometry = Geometry(runs, np.array([2]), size, [], is_volume=inside.ndim == 3)
    (row,) = geometry.objects_table(Sums.joined([]), Settings()).itertuples()
    return row


@PIXELS
@pytest.mark.parametrize("radius", [8, 13.7, 50])
def test_a_disc(pixel, radius):
    row = measured(np.linalg.norm(grid(pixel, 116), axis=-1) < radius, pixel)
    assert row.calibrated_perimeter == pytest.approx(2 * np.pi * radius, rel=0.02)
    assert row.calibrated_width == pytest.approx(2 * radius, abs=1)


@PIXELS
def test_a_square(pixel):
    for plane in turned(pixel):
        row = measured(np.maximum(abs(plane.real), abs(plane.imag)) < 20, pixel)
        assert row.calibrated_perimeter == pytest.approx(160, rel=0.02)
        assert row.calibrated_width == pytest.approx(40, abs=1)


@PIXELS
@pytest.mark.parametrize("width", [1.05, 2, 8])
def test_a_fibre(pixel, width):
    for plane in turned(pixel):
        row = measured((abs(plane.imag) < width / 2) & (abs(plane.real) < 50), pixel)
        # Along the grid's own directions, the pixels cannot show every width.
        drawn = row.calibrated_area / 100
        assert row.calibrated_width == pytest.approx(drawn, abs=0.1)
        assert row.calibrated_perimeter == pytest.approx(200 + 2 * drawn, rel=0.02)


@pytest.mark.parametrize("pixels_a_row", [1, 2, 3])
def test_a_diagonal_whose_pixels_touch_at_corners(pixels_a_row):
    y, x = np.indices((128, 128))
    row = measured((x >= y) & (x < y + pixels_a_row) & (y > 20) & (y <= 100), (1, 1))
    assert row.width == pytest.approx(pixels_a_row / np.sqrt(2), abs=0.05)
    assert row.perimeter == pytest.approx(2 * (80 * np.sqrt(2) + row.width), rel=0.02)


@pytest.mark.parametrize(("shape", "perimeter"), [((1, 1), 4), ((3, 5), 16), ((20, 4), 48)])
def test_a_small_rectangle(shape, perimeter):
    row = measured(np.pad(np.ones(shape, bool), 2), (1, 1))
    assert (row.perimeter, row.width) == pytest.approx((perimeter, min(shape)))


@pytest.mark.parametrize("voxel", [(1, 1, 1), (1, 0.5, 0.5), (1, 0.25, 0.25)])
def test_surfaces(voxel):
    points = grid(voxel, 22)
    for radius in (5, 9.3):
        row = measured(np.linalg.norm(points, axis=-1) < radius, voxel)
        assert row.calibrated_surface_area == pytest.approx(4 * np.pi * radius**2, rel=0.03)
    box = measured((abs(points) < [2, 5, 8]).all(axis=-1), voxel)
    assert box.calibrated_surface_area == pytest.approx(2 * (40 + 64 + 160))
    tilted = points @ Rotation.from_rotvec([0.3, 0.5, 0.9]).as_matrix()
    cube = measured(abs(tilted).max(axis=-1) < 5, voxel)
    assert cube.calibrated_surface_area == pytest.approx(600, rel=0.08)
