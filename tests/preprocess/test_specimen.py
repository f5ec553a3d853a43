"""What is not the specimen is left out, and nothing else is."""

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont
from skimage import data

import fractalseg as fs
from fractalseg.preprocess.specimen import not_specimen


@pytest.fixture(scope="module")
def picture(image):
    return np.uint8((128 + 26 * image).clip(10, 245))


def stamped(picture, ink, size):
    canvas = Image.fromarray(picture)
    pen, font = ImageDraw.Draw(canvas), ImageFont.load_default(size)
    pen.text((8, 8), "t = 12:30 min", ink, font)
    pen.text((205, 226 - size), "50 um", ink, font)
    pen.rectangle((195, 236, 275, 240), ink)
    return np.asarray(canvas)


@pytest.mark.parametrize(("ink", "size"), [(255, 14), (255, 22), (0, 18)])
def test_a_scale_bar_and_a_time_stamp(picture, ink, size):
    marked = stamped(picture, ink, size)
    result, control = fs.segment(marked, maps=False), fs.segment(picture, maps=False)
    assert np.mean(result.labels[marked == ink] == 0) > 0.9
    assert np.mean(result.labels == 0) < 0.13
    assert result.regions["hurst"].tolist() == pytest.approx(control.regions["hurst"], abs=0.03)
    assert "scale bar or text" in result.notes[0]
    assert fs.segment(marked, specimen_only=False, maps=False).labels.all()


@pytest.mark.parametrize("radius", [120, 150])
def test_a_noisy_dark_surround(picture, truth, radius):
    inside = np.hypot(*np.mgrid[-128:128, -144:144]) < radius
    dark = np.random.default_rng(0).poisson(6, picture.shape)
    result = fs.segment(np.where(inside, picture, dark), maps=False)
    assert np.mean(result.labels[~inside] == 0) > 0.98
    assert np.mean((result.labels == truth)[inside]) > 0.95
    assert "dark surround" in result.notes[0]
    whole = fs.measure(np.where(inside, picture, dark), 1 + inside)
    assert whole["area"].tolist() == [np.sum(~inside), np.sum(inside)]


@pytest.mark.parametrize(("panel", "ink"), [(0, 255), (255, 0), (70, 230)])
def test_a_data_bar_with_no_tags(picture, truth, panel, ink):
    bar = Image.new("L", (288, 40), panel)
    ImageDraw.Draw(bar).text((6, 4), "HV 15.00 kV   mag 5000 x\nWD 10.1 mm   det ETD", ink)
    result = fs.segment(np.vstack([picture, bar]), maps=False)
    assert not result.labels[256:].any()
    assert np.mean(result.labels[:256] == truth) > 0.98
    assert "data bar from row 256" in result.notes[0]


@pytest.mark.parametrize(
    "name", ["brick", "grass", "gravel", "moon", "camera", "coins", "cell", "immunohistochemistry"]
)
def test_an_ordinary_picture_is_left_whole(name):
    picture = getattr(data, name)().astype(float)
    grey = picture.mean(axis=2) if picture.ndim == 3 else picture
    for variant in (grey, np.minimum(grey, np.quantile(grey, 0.98))):
        assert not_specimen(variant) is None


def test_a_bright_specimen_on_a_dark_ground_is_no_field_of_view(image, truth):
    assert not_specimen(np.where(truth == 2, 200 + 20 * image, 10 + image).astype(float)) is None
