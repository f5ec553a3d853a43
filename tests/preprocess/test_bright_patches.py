"""Cleaning tells a small texture of extreme brightness from a sensor's defects."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fractalseg as fs
from fractalseg.preprocess.plane import prepare

ROWS, COLUMNS = np.mgrid[:512, :512]


def square(side, top=100, left=200):
    return (abs(ROWS - top - side / 2 + 0.5) < side / 2) & (
        abs(COLUMNS - left - side / 2 + 0.5) < side / 2
    )


PATCHES = {
    **{f"side {side}": square(side) for side in (16, 24, 40, 64, 72, 128)},
    "corner": square(64, 0, 0),
    "disc": np.hypot(ROWS - 300, COLUMNS - 90) < 30,
    "strip": (abs(ROWS - 50) < 5) & (COLUMNS > 100),
    "several": square(40) | square(20, 400, 30) | square(32, 300, 300),
}


@pytest.fixture(scope="module")
def texture():
    return fs.synthesize((512, 512), 0.5, 1, seed=3)[0].astype(float)


@pytest.mark.parametrize("patch", PATCHES.values(), ids=PATCHES)
@pytest.mark.parametrize(("gain", "level"), [(1, 100), (1, -100), (20, 1e4), (1, 30), (10, 40)])
def test_a_textured_patch_is_kept(texture, patch, gain, level):
    image = np.where(patch, gain * texture + level, texture)
    cleaned, raw = (prepare(image.copy(), None, clean) for clean in (True, False))
    assert cleaned.valid.all()
    assert np.mean((cleaned.values == raw.values)[patch]) > 0.99


def test_a_bright_and_a_dark_patch_are_kept_together(texture):
    image = texture + 100 * square(64) - 500 * square(32, 300, 300)
    assert prepare(image, None, True).valid.all()


@pytest.mark.parametrize("level", [1e4, -1e4])
def test_defects_beside_a_patch_and_in_it_are_still_repaired(texture, level):
    defects = square(3, 120, 220) | square(5, 400, 400) | square(10, 20, 20)
    defects |= (COLUMNS == 30) | ((abs(ROWS - 450) < 2) & (COLUMNS < 300))
    image = texture + 100 * square(64) + level * defects
    plane = prepare(image, None, True)
    assert_array_equal(plane.valid, ~defects)
    assert np.abs(plane.values).max() * plane.contrast < 110


def test_a_line_through_a_patch_is_still_repaired(texture):
    line = COLUMNS == 230
    plane = prepare(texture + 100 * square(64) + 1e4 * line, None, True)
    assert_array_equal(plane.valid, ~line)


@pytest.mark.parametrize("level", [100, -100])
def test_a_patch_has_its_own_hurst_exponent(texture, level):
    patch = square(64)
    rough = fs.synthesize((512, 512), 0.2, 1, seed=4)[0]
    image = np.where(patch, rough + level, texture)
    away_from_the_step = ~square(128, 68, 168) + 2 * square(40, 112, 212)
    table = fs.measure(image, away_from_the_step, hurst_octaves=(1, 3))
    assert table["hurst"].tolist() == pytest.approx([0.5, 0.2], abs=0.15)
