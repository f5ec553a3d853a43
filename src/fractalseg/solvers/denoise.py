"""Vector total-variation denoising: the same engine with J = A = I."""

import numpy as np

from fractalseg.arrays import Floats
from fractalseg.solvers.admm import Admm
from fractalseg.solvers.problem import Problem

# The level lines that become region outlines settle long before the gap is small.
ITERATIONS = 20


def denoise(maps: Floats, weight: float) -> Floats:
    """Approach the minimiser of ½·|x − maps|² + weight·TV(x), with edges shared by all maps."""
    count = len(maps)
    problem = Problem.around(maps, np.eye(count), np.ones(count), np.array([weight]))
    method = Admm(problem, None)
    for done in range(0, ITERATIONS, 5):
        if done:
            method.adapt(problem.gap(method.point()))
        method.advance(5)
    return problem.maps(method.point().primal)
