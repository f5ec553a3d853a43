"""Covariances that can always be factorised, and small matrices applied to whole images."""

import numpy as np

from fractalseg.arrays import Floats


def covariance(residuals: Floats, count: int) -> Floats:
    """The covariance of (feature, ...) residuals, `count` of which are not masked to zero."""
    rows = residuals.reshape(len(residuals), -1)
    product = (rows @ rows.T).astype(np.float64) / max(count, 1)
    # The ridge keeps it invertible when features repeat each other, as on stripes.
    return np.asarray(product + np.eye(len(rows)) * (1e-5 * product.diagonal().mean() + 1e-9))


def whitening(noise: Floats) -> Floats:
    """The matrix that turns a `covariance` into the identity."""
    return np.asarray(np.linalg.inv(np.linalg.cholesky(noise)))


def project(directions: Floats, features: Floats) -> Floats:
    """Apply a matrix to the feature vector of every cell."""
    flat = directions.astype(np.float32) @ features.reshape(len(features), -1)
    return flat.reshape(len(directions), *features.shape[1:])
