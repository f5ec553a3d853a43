import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import fractalseg as fs


def test_hurst_is_unbiased_and_its_interval_covers():
    errors, covered = [], []
    for seed in range(25):
        true = np.array([0.2, 0.8] if seed % 2 else [0.65, 0.35])
        image, truth = fs.synthesize((320, 320), hurst=true, variance=1, seed=seed)
        table = fs.measure(image, truth)
        errors += list(table["hurst"] - true)
        covered += list((table["hurst_low"] < true) & (true < table["hurst_high"]))
        assert (table["hurst_high"] - table["hurst_low"] < 0.15).all()
    assert abs(np.mean(errors)) < 0.01
    assert np.mean(covered) >= 0.88


def test_variance_and_areas_are_in_the_images_units(image, truth):
    table = fs.measure(5 * image + 9, truth, pixel_size=(0.5, 2.5), pixel_unit="mm")
    assert_allclose(table["variance"], [25 * image[truth == k].var() for k in (1, 2)], rtol=1e-4)
    assert table["area"].tolist() == [np.sum(truth == k) for k in (1, 2)]
    assert_allclose(table["calibrated_area"], 1.25 * table["area"])
    assert set(table["area_unit"]) == {"mm²"}
    assert table["area_fraction"].sum() == pytest.approx(1)


def test_measure_repeats_the_table_of_a_result(image, clean):
    assert_frame_equal(fs.measure(image, clean.labels), clean.regions)


def test_any_labels_are_measured_and_thin_ones_say_so(image):
    labels = np.zeros(image.shape, np.int64)
    labels[:40], labels[100:105], labels[200, 200] = 7, 100_000, 3
    table = fs.measure(image, labels).set_index("label")
    assert table["area"].to_dict() == {3: 1, 7: 40 * 288, 100_000: 5 * 288}
    assert np.isnan(table.loc[3, "hurst"])
    assert "too small" in table.loc[3, "note"]
    assert "thin" in table.loc[100_000, "note"]
    assert table.loc[7, "hurst"] == pytest.approx(0.3, abs=0.1)


def test_no_labels_give_an_empty_table(image):
    table = fs.measure(image, np.zeros(image.shape, bool))
    assert table.empty
    assert "hurst" in table


def test_r_squared_falls_when_there_is_no_power_law(image, clean):
    stripes = 0.2 * image + np.sin(np.arange(image.shape[1]) * 2 * np.pi / 11)
    assert fs.measure(stripes, np.ones(image.shape, int))["r_squared"][0] < 0.9
    assert clean.regions["r_squared"].min() > 0.98


@pytest.mark.parametrize(("offset", "gain"), [(5, 1), (100, 1), (-1000, 1), (0, 0.02)])
@pytest.mark.parametrize("wavelet", ["sym3", "db6"])
def test_the_step_around_a_small_patch_does_not_move_its_hurst(offset, gain, wavelet):
    inside = np.pad(np.ones((56, 56), bool), (60, 76))
    around, patch = (fs.synthesize(192, h, 1, seed=k)[0] for k, h in enumerate([0.3, 0.8]))
    plain = fs.measure(np.where(inside, patch, around), 1 + inside, wavelet=wavelet)
    image = np.where(inside, gain * patch + offset, around)
    for table in (fs.measure, fs.measure_objects):
        assert_allclose(
            table(image, 1 + inside, wavelet=wavelet)["hurst"], plain["hurst"], atol=0.08
        )
    assert plain["hurst_low"][1] < 0.8 < plain["hurst_high"][1]
