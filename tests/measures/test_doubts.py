"""A number that may mislead is mended, or says so in its own row."""

import numpy as np
import pandas as pd
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

import fractalseg as fs
from fractalseg.measures.doubts import find_surround
from fractalseg.measures.rates import rates
from fractalseg.report.wording import rate_lines

Y, X = np.indices((200, 240)) - np.array([99.5, 119.5])[:, None, None]


def rate_of(areas, analysed=10_000):
    areas = np.array(areas, float)
    table = pd.DataFrame(
        {"frame": np.tile(np.arange(len(areas)), 2), "area": [*areas, *analysed - areas]}
    )
    return rates(table.assign(label=np.repeat([1, 2], len(areas))), "TYX")


@pytest.mark.parametrize(
    ("areas", "remark"),
    [
        ([4000, 3000, 2000, 1000, *[60] * 6], "stands still"),
        ([4000, 3000, 2000, 1000, 0, 0, 0], ""),
        ([*[5000] * 4, 4000, 3000, 2000, *[1500] * 4], "stands still"),
        ([9000, 8000, 7000, 6000, 9900, 4000, 3000, 2000, 1000], "1 frame unlike"),
        ([9000, 8000, 7000, 6000, 5000, 4000, 3000, 2000, 9900], "1 frame unlike"),
        ([100, 8000, 7000, 6000, 5000, 4000, 3000, 2000, 1000], "1 frame unlike"),
        ([9500, 8500, 7500, 100, 100, 4500, 3500, 2500, 1500, 500], "2 frames unlike"),
    ],
)
def test_a_rate_is_fitted_only_where_the_line_holds(areas, remark):
    table = rate_of(areas)
    assert table["rate"].tolist() == pytest.approx([-1000, 1000], rel=0.03)
    assert remark in table["note"][0]
    assert table["note"][1]
    assert remark in rate_lines(table)[0]


@pytest.mark.parametrize(
    ("areas", "remark"),
    [([5000] * 5 + [900] * 5, "one jump"), (5000 - 90 * (np.arange(12) - 5) ** 2, "not steady")],
)
def test_a_course_that_is_no_line_says_so(areas, remark):
    assert remark in rate_of(areas)["note"][0]


@pytest.mark.parametrize("memory", [0, 1])
@pytest.mark.parametrize("count", [6, 12, 40])
def test_an_ordinary_course_seldom_gets_a_note(memory, count):
    noise = np.random.default_rng(0).normal(0, 80, (60, count))
    courses = 7000 - 4000 * np.arange(count) / count + (noise.cumsum(axis=1) if memory else noise)
    assert np.mean([bool(rate_of(areas)["note"][0]) for areas in courses]) <= 0.1


@pytest.mark.parametrize("areas", [[3000] * 6, 3000 * (1 - np.arange(6) / 40)])
def test_a_shrinking_field_closes_no_wound(areas):
    row = rate_of(areas, 10_000 * (1 - np.arange(6) / 40)).iloc[0]
    assert row["rate_low"] - 1e-6 <= 0 <= row["rate_high"] + 1e-6
    assert "analysed area changes by 12%" in row["note"]


def sheet(is_bare, seed=0):
    random = np.random.default_rng(seed)
    cells = 80 * ndimage.gaussian_filter(random.normal(size=is_bare.shape), 1.3)
    return 120 + cells * ~is_bare + random.normal(0, 3, is_bare.shape)


@pytest.mark.parametrize(
    "spoil",
    [lambda frame: frame - 110, lambda frame: 3 * frame, lambda f: ndimage.gaussian_filter(f, 2)],
    ids=["dark", "flash", "out of focus"],
)
def test_a_frame_that_is_unlike_the_rest_is_marked(spoil, tmp_path):
    frames = [0.9**k * sheet(abs(X[:96]) < 60 - 5 * k, k) for k in range(6)]  # these bleach
    model = fs.segment(frames[0], maps=False).model
    assert not fs.segment(np.stack(frames), model=model, maps=False).notes
    frames[4] = spoil(frames[4] / 0.9**4)
    result = fs.segment(np.stack(frames), model=model, maps=False)
    marked = result.regions[result.regions["note"].str.contains("unlike the rest")]
    assert set(marked["frame"]) == {4}
    assert abs(result.rates["rate"][0]) == pytest.approx(960, rel=0.05)
    assert "rates: 4." in pd.read_csv(result.save(tmp_path) / "summary.csv")["warning"][0]


def width_of(is_bare):
    return fs.measure(sheet(is_bare), 2 - is_bare).set_index("label")["width"][1]


@pytest.mark.parametrize(
    "is_bare",
    [
        (abs(X) < 20) | (abs(Y) < 20),
        (abs(X - Y) < 20) | (abs(X + Y) < 20),
        (abs(X) < 25) | (Y < -70),
        (abs(X) < 25) | ((abs(Y) < 20) & (X > 0)),
        abs(abs(X) - (-0.7 * Y).clip(0)) < 15,
        (abs(abs(X) - 55) < 15) | ((abs(Y) < 8) & (abs(X) < 55)),
    ],
    ids=["cross", "slanted cross", "bare margin", "branch", "fork", "joined pair"],
)
def test_only_a_band_has_a_width(is_bare):
    assert np.isnan(width_of(is_bare))


@pytest.mark.parametrize(
    "is_bare",
    [
        abs(X - 0.5 * Y) < 20 * np.hypot(1, 0.5),
        abs(X - 1.2 * Y) < 20 * np.hypot(1, 1.2),
        abs(X) < 20 + 0.14 * Y,
        abs(X - 10 * np.sin(Y / 16)) < 20 + 10 * np.sin(Y / 8),
        (abs(X) < 20) & (np.hypot(X, Y + 100) > 10),
    ],
    ids=["slanted", "diagonal", "tapering", "ragged", "island at its end"],
)
def test_an_untidy_band_keeps_its_width(is_bare):
    assert width_of(is_bare) == pytest.approx(40, rel=0.08)


PORES = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=X.shape), 3) > 0.07


@pytest.mark.parametrize(
    "body", [np.hypot(X, Y) < 90, abs(X) < 80, np.maximum(abs(X), abs(Y)) < 75]
)
def test_air_around_a_porous_body_is_doubted(body):
    assert find_surround(np.uint8(1 + (body & ~PORES))) == 1
    assert find_surround(np.uint8(1 + body)) is None
    assert find_surround(np.uint8(body * (2 - PORES))) is None


def test_the_doubt_of_a_surround_reaches_the_result_and_a_mask_settles_it():
    core = np.hypot(X, Y) < 90
    image = 60 + 80 * (core & ~PORES) + np.random.default_rng(0).normal(0, 8, core.shape)
    (note,) = fs.segment(image, brightness=[100], maps=False).notes
    assert (note.kind, "give a mask" in note) == ("doubt", True)
    assert not fs.segment(image, brightness=[100], mask=core, maps=False).notes
    assert find_surround(np.uint8(2 - PORES)) is None


def test_a_mask_that_leaves_nothing_out_is_doubted_even_when_reloaded(image, truth, tmp_path):
    result = fs.load(fs.segment(image, mask=truth, maps=False).save(tmp_path))
    for one in (result, fs.segment(image, previous=result, lam=2, maps=False)):
        assert [note.kind for note in one.notes if "leaves nothing out" in note] == ["doubt"]


@pytest.mark.parametrize("name", ["inverted.tif", "palette.tif", "palette.png", "plain.png"])
def test_a_mask_whose_white_is_zero_says_which_part_is_analysed(image, truth, tmp_path, name):
    inside, path = np.uint8(truth == 2), tmp_path / name
    picture = Image.fromarray(inside)
    if "palette" in name:
        picture.putpalette([255, 255, 255, 0, 0, 0])
    picture.save(path)
    if "inverted" in name:
        tifffile.imwrite(path, inside, photometric="miniswhite")
    result = fs.segment(image, mask=path, brightness=[0], maps=False)
    assert np.array_equal(result.labels > 0, inside)
    assert any("white as 0" in note for note in result.notes) == (name != "plain.png")


def test_a_mask_on_its_side_names_the_orientation(image, truth):
    with pytest.raises(fs.InputError, match="EXIF orientation"):
        fs.segment(image, mask=truth.T)
