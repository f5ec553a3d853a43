import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import ndimage

import fractalseg as fs
from fractalseg.features.wavelets import cascade, wavelet_details
from fractalseg.solvers.fractal import misfit, regress

NOISE = np.random.default_rng(0).standard_normal((96, 128)).astype(np.float32)


@pytest.mark.parametrize("wavelet", ["haar", "db2", "sym3", "db6", "coif2"])
def test_an_impulse_answers_with_the_cascade_centred_on_it(wavelet):
    impulse = np.zeros((257, 257), np.float32)
    impulse[128, 128] = 1
    for octave, details in enumerate(wavelet_details(impulse, wavelet, 4), start=1):
        # Orthonormal filters, L¹-normalised, keep 4^−j of the energy in each band.
        assert_allclose(np.square(details).sum(axis=(1, 2)), 4.0**-octave, rtol=1e-4)
        assert_allclose(
            np.abs(details[2]).max(), np.abs(cascade(wavelet, octave)[1]).max() ** 2, 1e-4
        )
        for band in details:
            assert_allclose(ndimage.center_of_mass(band**2), 128, atol=0.501)


@pytest.mark.parametrize(
    ("neighbourhood", "side"), [("tight", lambda j: 3), ("dyadic", lambda j: 3 * 2**j + 1)]
)
def test_leaders_are_the_maximum_over_finer_octaves_and_a_window(neighbourhood, side):
    peak, expected = 0, []
    for octave, details in enumerate(wavelet_details(NOISE, "sym3", 4), start=1):
        peak = np.maximum(peak, 2**octave * np.abs(details).max(axis=0))
        expected.append(np.log2(ndimage.maximum_filter(peak, side(octave))))
    logs = fs.log_leaders(NOISE, (2, 4), neighbourhood=neighbourhood)
    assert_allclose(logs, expected[1:], atol=1e-4)


@given(st.integers(16, 70), st.integers(16, 70), st.floats(-20, 20), st.floats(-5, 5))
def test_any_size_gain_and_offset(height, width, log_gain, offset):
    crop = NOISE[:height, :width].astype(np.float64)
    logs = fs.log_leaders((crop + offset) * 2**log_gain)
    assert logs.shape == (4, height, width)
    assert_allclose(logs - log_gain, fs.log_leaders(crop), atol=1e-3)


def test_each_order_of_integration_adds_one_to_the_slope():
    smooth = ndimage.gaussian_filter(NOISE, 2)
    slopes = [
        regress(fs.log_leaders(smooth, (1, 3), integration=k), (1, 3))[1].mean() for k in (1, 2)
    ]
    assert slopes[1] - slopes[0] == pytest.approx(1, abs=0.02)


def test_a_flat_patch_stays_finite():
    image = NOISE.copy()
    image[:, :80] = 3
    assert fs.log_leaders(image, (1, 2), neighbourhood="tight").min() > -8


def test_regression_matches_polyfit():
    logs = np.random.default_rng(1).standard_normal((4, 5, 6))
    (h, v), residuals, *_ = np.polyfit(range(2, 6), logs.reshape(4, -1), 1, full=True)
    assert_allclose(regress(logs, (2, 5)).reshape(2, -1), [v, h])
    assert misfit(logs, (2, 5)) == pytest.approx(residuals.sum() / 2)
