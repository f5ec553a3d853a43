"""The paper's own estimates for a region, and the figure that a table leads with."""

import numpy as np
import pytest
from skimage import data

import fractalseg as fs
from fractalseg.measures.summary import mean_over_slices
from fractalseg.report.wording import CORRECTED, MEAN_H, leading_figure
from fractalseg.solvers.fractal import regress


def test_the_means_are_those_of_the_unsmoothed_maps(image, truth):
    table = fs.measure(5 * image, truth, clean=False)
    v, h = regress(fs.log_leaders(5 * image, (1, 3), neighbourhood="tight"), (1, 3))
    for row in table.itertuples():
        assert row.mean_h == pytest.approx(h[truth == row.label].mean(), abs=1e-3)
        assert row.mean_v == pytest.approx(v[truth == row.label].mean(), abs=1e-3)


def test_the_interval_of_mean_h_covers_its_expectation():
    whole = np.ones((192, 192), int)
    rows = [fs.measure(fs.synthesize(192, 0.5, 1, whole, seed=k)[0], whole) for k in range(30)]
    means, lows, highs = np.array([MEAN_H.limits(row)[0] for row in rows]).T
    assert np.mean((lows < means.mean()) & (means.mean() < highs)) > 0.85
    assert np.mean(highs - means) < 3.5 * means.std()


def test_one_region_without_a_power_law_puts_mean_h_in_every_row(image, truth):
    assert leading_figure(fs.measure(image, truth)) == CORRECTED
    bricks = data.brick()[: len(image), : image.shape[1]] / 30
    table = fs.measure(np.where(truth == 1, bricks, image), truth)
    assert table["power_law"].tolist() == [False, True]
    assert leading_figure(table) == MEAN_H
    assert leading_figure(table.drop(columns="mean_h")) == CORRECTED  # as an earlier release saved


def test_only_slices_that_differ_narrow_the_interval():
    def half_width(estimates):
        mean, _, high = mean_over_slices(estimates[:, None] + [0, -0.1, 0.1])
        return high - mean

    independent = np.random.default_rng(0).normal(0.5, 0.05, 64)
    assert half_width(independent) < 0.02
    assert half_width(np.repeat(independent[:4], 16)) > 0.05
    assert half_width(np.full(64, 0.5)) == pytest.approx(0.1)
