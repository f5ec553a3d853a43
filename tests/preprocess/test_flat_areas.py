"""Black and white are part of the specimen. Only padding is left out."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage

import fractalseg as fs
from fractalseg.preprocess.plane import Kept, prepare

ROWS, COLUMNS = np.mgrid[:256, :320]
NOISE = np.random.default_rng(0).normal(size=ROWS.shape)
RAGGED = ndimage.gaussian_filter(NOISE, 6)


def segment(image, **options):
    return fs.segment(image, maps=False, **options)


PADDING = {
    "frame": (abs(ROWS - 128) > 110) | (abs(COLUMNS - 160) > 130),
    "strip": COLUMNS > 290,
    "rotated": abs(ROWS - 128) + abs(COLUMNS - 160) > 190,
    "missing tile": (ROWS < 100) & (COLUMNS > 200),
    "frayed": 30 + 8 * (NOISE[0, COLUMNS // 8] > 0) > ROWS,
}
SPECIMEN = {
    "between cells": RAGGED > 0,
    "around a ball": np.hypot(ROWS - 128, COLUMNS - 160) > 70,
    "around one speck": np.hypot(ROWS - 128, COLUMNS - 160) > 15,
    "straight wound": abs(COLUMNS - 160) < 40,
    "inner square": (abs(ROWS - 128) < 40) & (abs(COLUMNS - 160) < 40),
}


@pytest.mark.parametrize("level", [0, 255])
@pytest.mark.parametrize("name", PADDING | SPECIMEN)
def test_padding_is_told_from_the_specimen(name, level):
    is_flat = (PADDING | SPECIMEN)[name]
    plane = prepare(np.where(is_flat, level, np.rint(120 + 20 * NOISE)), None, True)
    assert np.mean(~plane.labelled) == pytest.approx(is_flat.mean() * (name in PADDING), abs=0.005)
    assert plane.valid[is_flat].mean() < 0.1


def fluorescence(share, seed=0):
    """Bright cells on a ground that the camera has clipped to black, and where they lie."""
    random = np.random.default_rng(seed)
    relief = ndimage.gaussian_filter(random.normal(size=ROWS.shape), 7)
    is_cell = relief > np.quantile(relief, 1 - share)
    return np.uint8(is_cell * random.normal(110, 20, ROWS.shape).clip(20)), is_cell


@pytest.mark.parametrize("start", ["click", "strokes"])
def test_a_black_ground_counts_in_the_fractions_of_every_image(start, tmp_path):
    image, is_cell = fluorescence(0.3)
    strokes = (1 + is_cell) * (ROWS % 64 < 3) if start == "strokes" else None
    result = segment(image, scribbles=strokes)
    cells = np.bincount(result.labels[is_cell]).argmax()
    assert result.labels.all()
    assert np.mean((result.labels == cells) == is_cell) > 0.95
    model = fs.Model.load(result.model.save(tmp_path / "a.model"))
    for share in (0.03, 0.93):
        labels = segment(fluorescence(share, 1)[0], model=model).labels
        assert labels.all()
        assert np.mean(labels == cells) == pytest.approx(share, abs=0.03)


def test_a_black_frame_and_a_black_tile_get_the_label_of_the_ground():
    image, is_cell = fluorescence(0.3)
    model = fs.teach([(image, (1 + is_cell) * (ROWS % 64 < 3))])
    wide = np.hstack([image * (np.hypot(ROWS - 128, COLUMNS - 130) < 120), 0 * image, 0 * image])
    labels = segment(np.stack([wide, 0 * wide]), model=model, tile=256).labels
    assert_array_equal(labels[0, :, 320:], 1)
    assert_array_equal(labels[1], 1)


def test_a_model_of_an_earlier_format_leaves_large_flat_areas_out(image, clean):
    saturated = np.where(SPECIMEN["inner square"][:, :288], image.max(), image)
    earlier = segment(saturated, model=replace(clean.model, kept=Kept(0)))
    assert_array_equal(earlier.labels == 0, SPECIMEN["inner square"][:, :288])
    assert segment(saturated, model=clean.model).labels.all()


def test_a_stroke_makes_a_region_of_padding_but_one_that_slips_does_not(image):
    padded = np.where(COLUMNS[:, :288] > 230, -9, image)
    before, strokes = segment(padded), np.zeros(image.shape, np.uint8)
    strokes[10:14, 170:234] = before.labels[10, 200]
    assert not segment(padded, scribbles=strokes, previous=before).labels[:, 231:].any()
    strokes[100:160, 260:264] = 3
    after = segment(padded, scribbles=strokes, previous=before)
    assert np.mean((after.labels == 3) == (padded == -9)) > 0.98


def test_painted_spots_are_no_hot_pixels_here_or_on_the_next_image():
    centres = np.zeros(ROWS.shape, bool)
    centres[40::90, 50::110] = True
    is_spot = ndimage.binary_dilation(centres, iterations=2)
    image = 100 + 10 * NOISE + 2000 * ndimage.gaussian_filter(1.0 * is_spot, 0.5)
    strokes = np.where(is_spot & (ROWS < 50), 2, abs(ROWS - 85) < 2)
    assert not prepare(image.copy(), None, True).valid[is_spot].any()
    result = segment(image, scribbles=strokes)
    assert result.regions["objects"][1] == 9
    assert segment(image[::-1], model=result.model).regions["objects"][1] == 9


def test_the_summary_says_how_much_was_left_out(image, tmp_path):
    warnings = []
    for width in (28, 3):
        folder = segment(np.pad(image, width, constant_values=-9)).save(tmp_path / str(width))
        warnings.append(pd.read_csv(folder / "summary.csv", keep_default_na=False)["warning"][0])
    assert "31 %" in warnings[0]
    assert not warnings[1]
