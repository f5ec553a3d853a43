"""Ĥ through a camera."""

import numpy as np
import pytest
from scipy import fft, ndimage
from skimage import data

import fractalseg as fs
from fractalseg.report.wording import headline, readable

WHOLE = np.ones((384, 384), int)


def surface(hurst, seed):
    radii = np.hypot(fft.fftfreq(512)[:, None], fft.rfftfreq(512))
    radii[0, 0] = np.inf
    noise = fft.rfft2(np.random.default_rng(seed).normal(size=(512, 512)))
    relief = fft.irfft2(noise * radii ** (-hurst - 1))[:384, :384]
    return relief / relief.std()


@pytest.mark.parametrize(("blur", "noise"), [(0, 0), (1, 0), (0, 0.05), (1.5, 0.02)])
def test_blur_and_noise_are_found_and_taken_out(blur, noise):
    rows = []
    for seed, hurst in enumerate([0.2, 0.5, 0.8] * 4):
        grain = noise * np.random.default_rng([1, seed]).normal(size=WHOLE.shape)
        image = 40 * (ndimage.gaussian_filter(surface(hurst, seed), blur) + grain)
        row = fs.measure(image, WHOLE, integration=0).iloc[0]
        is_covered = row["hurst_corrected_low"] < hurst < row["hurst_corrected_high"]
        rows.append((row["hurst_corrected"] - hurst, is_covered, *row[["blur", "noise"]]))
        assert row["power_law"]
    error, covered, found_blur, found_noise = np.mean(rows, axis=0)
    assert abs(error) < 0.025
    assert covered > 0.8
    assert found_blur == pytest.approx(blur, abs=0.1)
    assert found_noise == pytest.approx(40 * noise, abs=0.4)


@pytest.mark.parametrize("field", ["band-limited", "exact"])
def test_our_own_fields(field):
    image, truth = fs.synthesize(384, (0.2, 0.8), 1, field=field)
    table = fs.measure(image, truth)
    assert table["hurst_corrected"].tolist() == pytest.approx([0.2, 0.8], abs=0.03)
    assert table["power_law"].all()
    assert ("finer than a pixel" in table["note"][0]) == (field == "exact")


def test_the_row_names_the_cause_and_the_display_leads_with_the_corrected_value():
    image, _ = fs.synthesize(384, 0.4, 1, WHOLE, field="surface", blur=1, bit_depth=12)
    assert (image.min(), image.max()) == (0, 4095)
    table = fs.measure(image, WHOLE)
    assert table["hurst"][0] > 1.7
    assert table["hurst_corrected"][0] == pytest.approx(1.4, abs=0.05)
    assert "too high, probably from blur of about 1.0 px" in table["note"][0]
    assert headline(table, 1)[1].startswith(f"Ĥ {table['hurst_corrected'][0]:.2f} ± ")
    image, _ = fs.synthesize(384, 0.8, 1, WHOLE, field="surface", noise=0.08)
    assert "too low, probably from noise" in fs.measure(image, WHOLE)["note"][0]


def test_a_regular_pattern_is_no_power_law():
    table = fs.measure(data.brick(), np.ones((512, 512), int))
    assert not table["power_law"][0]
    assert table["note"][0] == "no power law"
    assert readable(table)["Mean h (95 %)"][0].startswith(f"{table['mean_h'][0]:.3f} ± ")
    _, figure, remark = headline(table, 1)
    assert figure.startswith(f"Mean h {table['mean_h'][0]:.2f} ± ")
    assert "details of 2 to 8 px" in remark


@pytest.mark.parametrize("seed", range(3))
def test_noise_alone_has_no_corrected_hurst(seed):
    table = fs.measure(np.random.default_rng(seed).normal(size=WHOLE.shape), WHOLE)
    assert table.filter(like="hurst_corrected").isna().all(axis=None)
    assert (table["note"][0], table["power_law"][0]) == ("only noise, so no Ĥ", False)


def test_a_fit_that_ends_on_a_bound_is_no_estimate():
    noise = np.random.default_rng(0).normal(size=WHOLE.shape)
    grain = ndimage.gaussian_filter(noise, 1) - ndimage.gaussian_filter(noise, 2)
    table = fs.measure(grain, WHOLE)
    assert table.filter(like="hurst_corrected").isna().all(axis=None)
    assert np.isfinite(table["mean_h"][0])


@pytest.mark.parametrize("share", [0.002, 0.02, 0.1])
def test_scattered_missing_pixels_keep_every_octave_and_widen_the_interval(share):
    image, _ = fs.synthesize(384, 0.3, 1, WHOLE)
    holed = np.where(np.random.default_rng(0).random(image.shape) < share, np.nan, image)
    whole, row = fs.measure(image, WHOLE).iloc[0], fs.measure(holed, WHOLE).iloc[0]
    assert "octaves" not in row["note"]
    assert abs(row["hurst"] - whole["hurst"]) < 0.003 + 0.5 * share
    assert row["hurst_low"] < 0.3 < row["hurst_high"]
    assert row["hurst_corrected_low"] < 0.3 < row["hurst_corrected_high"]


def test_a_loud_core_is_no_slope():
    image, _ = fs.synthesize(384, 0.5, 1, WHOLE)
    loudness = 1 + 3 * np.exp(-np.square(np.hypot(*np.mgrid[-192:192, -192:192]) / 70))
    row = fs.measure(image * loudness, np.pad(WHOLE[:200, :200], 92)).iloc[0]
    assert row["hurst_low"] < 0.5 < row["hurst"] - 0.03
    assert row["hurst_corrected"] == pytest.approx(0.5, abs=0.04)


@pytest.mark.parametrize(
    "camera", [{"blur": -1}, {"noise": np.nan}, {"bit_depth": 0}, {"blur": "a"}]
)
def test_an_impossible_camera_is_named(camera):
    with pytest.raises(fs.InputError, match=next(iter(camera))):
        fs.synthesize(64, **camera)
