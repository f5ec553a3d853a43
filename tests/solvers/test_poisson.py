import numpy as np
import pytest
from scipy import ndimage

from fractalseg.solvers.poisson import ExactStep, TwoGridStep


@pytest.mark.parametrize("shape", [(40, 1, 64), (37, 2, 51), (301, 2, 290)])
@pytest.mark.parametrize(("kind", "steps"), [(ExactStep, 12), (TwoGridStep, 25)])
def test_repeated_steps_solve_the_screened_poisson_equation(shape, kind, steps):
    _, channels, columns = shape
    wanted = np.random.default_rng(0).standard_normal(shape, np.float32)
    shifts, found = np.array([0.3, 0.02][:channels]), np.zeros(shape, np.float32)
    step = kind(*shape)
    step.prepare(shifts)

    def fill(band):
        error = wanted - found
        residual = shifts[:, None] * error - ndimage.laplace(error, mode="nearest", axes=(0, 2))
        step.residual[slice(*band)] = 0
        step.residual[slice(*band), :, :columns] = residual[slice(*band)]

    for _ in range(steps):
        step.apply(fill, np.eye(channels), found)
    assert np.abs(found - wanted).max() < 1e-3
