"""Objects, their sizes, and their change over time and depth."""

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import ndimage
from skimage import measure

import fractalseg as fs
from fractalseg.measures.geometry.runs import Runs

SIDE = 300
Y, X = np.mgrid[:SIDE, :SIDE] - (SIDE - 1) / 2
NOISE = np.random.default_rng(0).normal(size=Y.shape)


def inner(inside, **options):
    table = fs.measure_objects(NOISE, 1 + inside, **options)
    return table[table["label"] == 2].iloc[0]


def turned(degrees, y=Y, x=X):
    sine, cosine = np.sin(np.radians(degrees)), np.cos(np.radians(degrees))
    return y * cosine - x * sine, y * sine + x * cosine


@given(st.integers(0, 1000), st.sampled_from([(1, 9, 7), (4, 6, 5), (1, 1, 8), (3, 5, 1)]))
def test_runs_connect_as_scikit_image_does(seed, shape):
    labels = np.random.default_rng(seed).integers(0, 5, shape)
    runs = Runs.of(labels, list(np.ndindex(shape[0])))
    expected = np.bincount(measure.label(labels).ravel())[1:]
    assert sorted(runs.areas[runs.labels[runs.first_runs] > 0]) == sorted(expected)
    assert_array_equal(runs.paint(runs.labels), labels)


@pytest.mark.parametrize("radius", [14, 31.3, 120])
@pytest.mark.parametrize("pixel", [(0.5, 0.5), (0.5, 0.8)])
def test_a_disc(radius, pixel):
    row = inner(np.hypot((Y - 3.2) * pixel[0], (X + 0.3) * pixel[1]) < radius / 2, pixel_size=pixel)
    assert row["calibrated_perimeter"] == pytest.approx(np.pi * radius, rel=0.02)
    assert row["calibrated_equivalent_diameter"] == pytest.approx(radius, rel=0.015)
    assert row["calibrated_width"] == pytest.approx(radius, abs=0.6)
    assert [row["y"], row["x"]] == pytest.approx([152.7, 149.2], abs=0.2)
    assert not row["touches_border"]
    assert np.isnan(row["hurst"]) == (radius < 20)


@pytest.mark.parametrize("degrees", [0, 3, 8, 14, 22.5, 30, 45, 63, 90, 120])
@pytest.mark.parametrize("pixel", [(1, 1), (1, 1.6)])
def test_a_straight_edge_and_a_band(degrees, pixel):
    across, _ = turned(degrees, Y * pixel[0], X * pixel[1])
    steps = np.abs(turned(degrees, np.eye(2)[0], np.eye(2)[1])[1]) + 1e-12
    length = min(SIDE * np.array(pixel) / steps)
    regions = fs.measure(NOISE, 1 + (across > 0.01), pixel_size=pixel)
    assert_allclose(regions["calibrated_interface_2"], [length, 0], rtol=0.02)
    assert regions["width"].isna().all()
    for width in (40, 120):
        row = inner(np.abs(across - 0.01) < width / 2, pixel_size=pixel)
        assert row["calibrated_width"] == pytest.approx(width, rel=0.03)
        assert row["touches_border"]


@pytest.mark.parametrize("degrees", [0, 17, 45, 80])
def test_a_bar_that_crosses_nothing(degrees):
    across, along = turned(degrees)
    assert inner((np.abs(across) < 15) & (np.abs(along) < 100))["width"] == pytest.approx(
        30, rel=0.03
    )


def test_masked_edges_are_no_perimeter_and_a_background_is():
    disc = np.hypot(Y, X) < 60
    for half in (inner(disc, mask=X > 0), fs.measure_objects(NOISE, (1 + disc) * (X > 0)).iloc[1]):
        assert half["perimeter"] == pytest.approx(60 * np.pi, rel=0.02)
        assert half["touches_border"]
    (alone,) = fs.measure_objects(NOISE, disc).itertuples()
    assert (alone.perimeter, alone.touches_border) == (pytest.approx(120 * np.pi, rel=0.02), False)


def test_contacts_between_objects_leave_their_background_alone():
    def disc(y, x):
        return np.hypot(Y - y, X - x) < 20

    pair = np.select([disc(0, -90), disc(0, 0), disc(0, 39)], [1, 2, 3])
    cluster = np.select([disc(0, 0), disc(0, 39), disc(34, 19.5)], [1, 2, 3])
    for labels in (pair, cluster, pair * (pair > 1)):
        table = fs.measure_objects(NOISE, labels)
        assert_allclose(table["perimeter"], 40 * np.pi, rtol=0.03)
        assert not table["touches_border"].any()
    # One frame does not decide otherwise than the rest, and a mask settles it.
    halves = (1 + (X > 0)) * disc(0, 0)
    stack = fs.measure_objects(np.stack([NOISE, NOISE]), np.stack([pair, halves]))
    assert stack["perimeter"].iloc[-1] == pytest.approx(40 + 20 * np.pi, rel=0.03)
    assert_allclose(fs.measure_objects(NOISE, halves)["perimeter"], 40, rtol=0.03)
    assert fs.measure_objects(NOISE, pair, mask=pair > 0)["perimeter"].iloc[0] == 0


def test_each_object_has_its_own_hurst_and_tiles_change_nothing():
    rows, columns = np.mgrid[:520, :600]
    layout = (
        1
        + (np.hypot(rows - 250, columns - 250) < 90)
        + 2 * (np.hypot(rows - 400, columns - 490) < 80)
    )
    image, _ = fs.synthesize(hurst=(0.5, 0.2, 0.8), variance=1, layout=layout)
    labels = np.minimum(layout, 2)
    labels[254:258, 510:514] = 2
    whole = fs.measure_objects(image, labels)
    assert_allclose(whole["hurst"], [0.5, 0.2, np.nan, 0.8], atol=0.07)
    assert_frame_equal(fs.measure_objects(image, labels, tile=256), whole, atol=2e-3)
    assert fs.measure(image, labels)["objects"].tolist() == [1, 3]


@pytest.mark.parametrize("options", [{}, {"tile": 256}, {"tile": 256, "out": "out"}])
def test_min_area_removes_specks_and_fills_holes(image, tmp_path, monkeypatch, options):
    monkeypatch.chdir(tmp_path)
    rough = fs.segment(image, lam=0.3, maps=False)
    tidy = fs.segment(image, model=rough.model, min_area=400, maps=False, **options)
    assert rough.objects["area"].min() < 20
    assert tidy.objects["area"].min() >= 400
    assert np.bincount(measure.label(tidy.labels[...]).ravel())[1:].min() >= 400
    assert tidy.regions["area"].tolist() == np.bincount(tidy.labels[...].ravel())[1:].tolist()
    saved = fs.load(tidy.save("again"))
    assert_frame_equal(saved.objects, tidy.objects)
    back = fs.segment(image, previous=saved, min_area=0, maps=False)
    assert np.mean(back.labels == rough.labels) > 0.99


def test_a_speck_under_a_stroke_stays(image, clean):
    dab = np.zeros(image.shape, np.uint8)
    dab[10:14, 10:14] = 2
    assert fs.segment(image, scribbles=dab, previous=clean, min_area=9000).labels[12, 12] == 2


@pytest.fixture(scope="module")
def closing():
    across, _ = turned(70)
    layouts = [1 + (np.abs(across) < 80 - 6 * t) for t in range(8)]
    movie = [
        fs.synthesize(hurst=(0.2, 0.8), variance=(1, 3), layout=k, seed=t)[0]
        for t, k in enumerate(layouts)
    ]
    return np.array(movie), fs.segment(
        np.array(movie), pixel_size=0.5, frame_interval=600, maps=False
    )


def test_the_speed_of_a_front(closing):
    rates = closing[1].rates.query("label == 2").set_index("measure")
    assert rates.loc["front speed", "rate"] == pytest.approx(3 / 600, rel=0.05)
    assert rates.loc["area", "rate"] == pytest.approx(
        -6 * 150 / np.sin(np.radians(70)) / 600, rel=0.05
    )
    assert rates["unit"].tolist() == ["µm²/s", "µm/s", "µm/s"]
    assert (rates["rate_low"] < rates["rate"]).all()
    assert closing[1].rates.query("label == 1")["measure"].tolist() == ["area"]


def test_a_movie_with_outlines(closing, tmp_path):
    path = fs.save_movie(*closing, tmp_path / "a.mp4")
    with av.open(str(path)) as movie:
        frames = [frame.to_ndarray(format="rgb24").astype(int) for frame in movie.decode(video=0)]
    labels = closing[1].labels[-1]
    outline = (ndimage.maximum_filter(labels, 3) != labels).repeat(2, 0).repeat(2, 1)
    coloured = np.ptp(frames[-1][: 2 * SIDE], axis=2)
    assert len(frames) == 8
    assert coloured[outline].mean() > 5 * coloured[~outline].mean()
    with pytest.raises(fs.InputError, match="exists"):
        fs.save_movie(*closing, path)


def test_a_volume_keeps_the_poles_that_slices_lose():
    depths = (np.arange(27) - 13) * 4
    sphere = (
        np.sqrt(depths[:, None, None] ** 2 + Y[70:-70, 70:-70] ** 2 + X[70:-70, 70:-70] ** 2) < 48
    )
    fields = [
        [fs.synthesize(160, h, v, seed=z + 99 * k)[0] for z in range(27)]
        for k, (h, v) in enumerate([(0.5, 0.6), (0.65, 0.8)])
    ]
    stack = np.where(sphere, fields[1], fields[0])
    result = fs.segment(stack, pixel_size=0.5, z_spacing=2, maps=False, min_area=30)
    alone = fs.segment(stack, axes="ZYX", across_slices=False, maps=False)
    poles = np.abs(np.abs(depths) - 42) < 3
    found = [np.mean((one.labels == 2)[poles][sphere[poles]]) for one in (result, alone)]
    assert found[0] > found[1] + 0.15
    ball = result.objects.query("label == 2").nlargest(1, "volume").iloc[0]
    assert ball["calibrated_equivalent_diameter"] == pytest.approx(48, rel=0.06)
    assert (ball["z"], ball["touches_border"]) == (pytest.approx(13, abs=0.5), False)
    fractions = result.regions.groupby("label")["volume_fraction"].first()
    assert_allclose(fractions, [np.mean(result.labels == k) for k in (1, 2)])
