"""Pair rows with columns. SciPy's optimisers take a fifth of a second to import."""

from itertools import permutations

import numpy as np

from fractalseg.arrays import Array

_FEW = 5  # so few that every pairing can be tried


def best_pairs(gains: Array) -> tuple[Array, Array]:
    """The rows, rising, and their columns, for the highest sum."""
    if len(gains) <= gains.shape[1] <= _FEW:
        rows = np.arange(len(gains))
        pairings = np.array(list(permutations(range(gains.shape[1]), len(gains))))
        return rows, pairings[gains[rows, pairings].sum(axis=1).argmax()]
    from scipy.optimize import linear_sum_assignment

    rows, columns = linear_sum_assignment(gains, maximize=True)
    return rows, columns
