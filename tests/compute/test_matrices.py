import numpy as np
import pytest
from numpy.testing import assert_allclose

from fractalseg.compute.matrices import covariance, whitening


@pytest.mark.parametrize("size", [0, 1e-15, 1, 1e15])
@pytest.mark.parametrize("n_features", [2, 14, 34])
def test_features_that_repeat_each_other_can_be_whitened(n_features, size):
    """Summed in float32, a million equal terms round to a matrix that is not positive."""
    gains = np.random.default_rng(n_features).uniform(0.5, 2, (n_features, 1))
    residuals = (size * gains * np.ones(1 << 19)).astype(np.float32)
    noise = covariance(residuals, 1 << 19)
    whiten = whitening(noise)
    assert_allclose(whiten @ noise @ whiten.T, np.eye(n_features), atol=1e-6)
    assert_allclose(noise, size**2 * gains * gains.T, rtol=1e-3, atol=1e-8)
