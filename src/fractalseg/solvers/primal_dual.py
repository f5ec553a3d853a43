"""Chambolle and Pock's primal-dual method: PD, and AcPD accelerated by strong convexity."""

import numpy as np

from fractalseg.arrays import Floats
from fractalseg.solvers.first_order import (
    DIFFERENCE_NORM_SQUARED,
    STEP_MARGIN,
    FirstOrder,
    Schedule,
    descend,
)
from fractalseg.solvers.problem import Iterate, Problem


class PrimalDual(FirstOrder):
    """With μ the least eigenvalue of J, repeat

        x  ← prox_δΦ(x − δ·A·D*ȳ) = (I + δJ)⁻¹·(x − δ·A·D*ȳ + δ·J·x₀)
        y′ ← projection of (y + ν·A·D·x)
        ϑ  ← (1 + 2μδ)^(−1/2),   δ ← ϑ·δ,   ν ← ν/ϑ,   ȳ ← y′ + ϑ·(y′ − y)

    It converges if δ·ν·‖D‖²·‖A‖² < 1. Without acceleration ϑ = 1.
    """

    def __init__(self, problem: Problem, start: Iterate | None, *, accelerated: bool) -> None:
        self._convexity = float(np.linalg.eigvalsh(problem.metric)[0]) if accelerated else 0.0
        norm = float(np.sqrt(DIFFERENCE_NORM_SQUARED) * problem.scale.max())
        self._delta = self._nu = STEP_MARGIN / norm
        point = problem.start_from(start)
        pulls, pushes = prox_coefficients(problem, np.array([self._delta]))
        descend(problem, point, pulls[0], pushes[0])
        super().__init__(problem, point)

    def _schedule(self, iterations: int) -> Schedule:
        steps = []
        for _ in range(iterations):
            theta = (1 + 2 * self._convexity * self._delta) ** -0.5
            steps.append((self._nu, theta, self._delta * theta))
            self._delta *= theta
            self._nu /= theta
        nus, thetas, deltas = np.array(steps).T
        gains = np.outer(nus, self._problem.scale)
        return Schedule(gains, thetas, *prox_coefficients(self._problem, deltas))


def prox_coefficients(problem: Problem, deltas: Floats) -> tuple[Floats, Floats]:
    """For each step δ, the matrices of  prox_δΦ(x − δ·A·g) = x + pull·(x₀ − x) − push·g."""
    steps = deltas[:, None, None]
    resolvent = steps * np.linalg.inv(np.eye(len(problem.metric)) + steps * problem.metric)
    return resolvent @ problem.metric, resolvent * problem.scale
