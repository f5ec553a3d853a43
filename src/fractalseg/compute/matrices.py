"""Small matrices: covariances that can always be factorised, projections, and assignment."""

from itertools import permutations

import numpy as np

from fractalseg.arrays import Array, Floats

_RIDGE = 1e-5  # of the mean variance
_CHUNK = 1 << 14  # columns that are widened to float64 at a time
_FEW = 5  # up to this many columns, every pairing is tried


def covariance(residuals: Floats, count: int) -> Floats:
    """The covariance of (feature, ...) residuals, `count` of which are not masked to zero.

    It is positive definite on any processor, even where features repeat each other, as on stripes:
    the sums are in float64, whose rounding is a million times smaller than the ridge.
    """
    rows = residuals.reshape(len(residuals), -1)
    product = np.zeros((len(rows), len(rows)))
    for start in range(0, rows.shape[1], _CHUNK):
        chunk = rows[:, start : start + _CHUNK].astype(np.float64)
        product += chunk @ chunk.T
    product /= max(count, 1)
    return np.asarray(product + np.eye(len(rows)) * (_RIDGE * product.diagonal().mean() + 1e-9))


def whitening(noise: Floats) -> Floats:
    """The matrix that turns a `covariance` into the identity."""
    return np.asarray(np.linalg.inv(np.linalg.cholesky(noise)))


def project(directions: Floats, features: Floats) -> Floats:
    """Apply a matrix to the feature vector of every cell."""
    flat = directions.astype(np.float32) @ features.reshape(len(features), -1)
    return flat.reshape(len(directions), *features.shape[1:])


def best_pairs(gains: Array) -> tuple[Array, Array]:
    """Pair rows with columns for the highest sum. Returns the rows, rising, and their columns."""
    # Every click gets here, and importing scipy.optimize would add 0.2 s to each command.
    if len(gains) <= gains.shape[1] <= _FEW:
        rows = np.arange(len(gains))
        pairings = np.array(list(permutations(range(gains.shape[1]), len(gains))))
        return rows, pairings[gains[rows, pairings].sum(axis=1).argmax()]
    from scipy.optimize import linear_sum_assignment

    rows, columns = linear_sum_assignment(gains, maximize=True)
    return rows, columns
