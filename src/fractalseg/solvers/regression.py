"""The least-squares line through each pixel's log-leaders: log₂ L_j ≈ v + j·h."""

import numpy as np

from fractalseg.arrays import Floats


def design_matrix(octaves: tuple[int, int]) -> Floats:
    """A row (1, j) for each octave j. Its Gram matrix is the paper's J."""
    scales = np.arange(octaves[0], octaves[1] + 1, dtype=np.float64)
    return np.stack([np.ones_like(scales), scales], axis=1)


def regress(logs: Floats, octaves: tuple[int, int]) -> Floats:
    """The estimates (v, h) at each pixel, stacked on the first axis."""
    weights = np.linalg.pinv(design_matrix(octaves)).astype(logs.dtype)
    return np.asarray(np.einsum("cj,j...->c...", weights, logs))


def misfit(logs: Floats, octaves: tuple[int, int]) -> float:
    """Half the sum of squared residuals of the regression: the constant term of Φ."""
    orthogonal = np.linalg.svd(design_matrix(octaves))[0][:, 2:].astype(logs.dtype)
    residuals = (np.einsum("j,j...->...", direction, logs) for direction in orthogonal.T)
    return sum(float(np.square(residual).sum(dtype=np.float64)) for residual in residuals) / 2
