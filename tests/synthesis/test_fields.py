import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import fft

from fractalseg import synthesize
from fractalseg.synthesis import FIELDS
from fractalseg.synthesis.fields import unit_spectrum


def paper_covariance(y, x, hurst):
    def power(dy, dx):
        return np.hypot(y + dy, x + dx) ** (2 * hurst)

    neighbours = power(1, 0) + power(-1, 0) + power(0, 1) + power(0, -1)
    return (neighbours - 3 * power(0, 0) - power(1, -1) / 2 - power(-1, 1) / 2) / (4 - 2**hurst)


@pytest.mark.parametrize("hurst", [0.1, 0.3, 0.5, 0.75, 0.8, 0.9, 0.99])
@pytest.mark.parametrize("shape", [(64, 64), (7, 101), (1, 2)])
def test_exact_field_has_the_papers_covariance_at_every_lag(shape, hurst):
    covariance = fft.irfft2(*unit_spectrum(shape, hurst, "exact"))
    y, x = np.ogrid[: shape[0], 1 - shape[1] : shape[1]]
    assert_allclose(covariance[y, x], paper_covariance(y, x, hurst), atol=1e-8)


@pytest.mark.parametrize("hurst", [0.1, 0.5, 0.9])
def test_exact_images_have_the_papers_variogram(hurst):
    images = np.array(
        [synthesize((48, 48), hurst, 2, field="exact", seed=seed)[0] for seed in range(30)]
    )
    for dy, dx in [(0, 1), (1, 0), (1, 1), (1, -1), (0, 4)]:
        steps = (images - np.roll(images, (dy, dx), axis=(1, 2)))[:, 4:-4, 4:-4]
        assert np.mean(steps**2) == pytest.approx(4 * (1 - paper_covariance(dy, dx, hurst)), 0.04)


def test_band_limited_correlations():
    image = synthesize((400, 400), 0.5, 1)[0]
    lags = [(0, 0), (0, 1), (1, 1), (1, -1)]
    measured = [np.mean(image * np.roll(image, lag, axis=(0, 1))) for lag in lags]
    assert_allclose(measured, [1, 0.32, 0.13, 0.40], atol=0.015)


@pytest.mark.parametrize("field", FIELDS)
def test_opposite_borders_are_not_neighbours(field):
    image = synthesize((401, 401), 0.8, 1, field=field)[0]
    if field == "surface":  # whose far parts are all related
        image = np.diff(image, axis=0)[:, 1:] + np.diff(image, axis=1)[1:]
    for plane in (image, image.T):
        assert np.corrcoef(plane[0], plane[1])[0, 1] > 0.3
        assert abs(np.corrcoef(plane[0], plane[-1])[0, 1]) < 0.2


def test_variance_is_right_on_average_and_not_forced():
    powers = [np.mean(synthesize((8, 8), 0.5, 3, seed=seed)[0] ** 2) for seed in range(60)]
    assert np.mean(powers) == pytest.approx(3, rel=0.1)
    assert np.std(powers) > 0.3
