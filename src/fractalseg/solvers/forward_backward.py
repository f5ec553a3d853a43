"""Forward-backward on the dual problem: DFB, and FISTA with inertia."""

import numpy as np

from fractalseg.solvers.first_order import (
    DIFFERENCE_NORM_SQUARED,
    STEP_MARGIN,
    FirstOrder,
    Schedule,
    descend,
)
from fractalseg.solvers.problem import Iterate, Problem

INERTIA = 4  # the paper's b


class ForwardBackward(FirstOrder):
    """With x(y) = x₀ − J⁻¹·A·D*y, repeat

        y′ ← projection of (ȳ + γ·A·D·x(ȳ)),   ȳ ← y′ + t/(t + 1 + b)·(y′ − y)

    It converges if γ·‖D‖²·‖A·J⁻¹·A‖ < 1. Without inertia ȳ = y′. The gradient is taken at ȳ, and
    the primal point reported is x(y).
    """

    def __init__(self, problem: Problem, start: Iterate | None, *, inertial: bool) -> None:
        self._inertial = inertial
        self._done = 0
        self._push = np.linalg.inv(problem.metric) * problem.scale
        curvature = np.linalg.norm(problem.scale[:, None] * self._push, 2)
        self._gain = STEP_MARGIN / (DIFFERENCE_NORM_SQUARED * curvature) * problem.scale
        primal, dual = self._matching(problem, problem.start_from(start))
        super().__init__(problem, Iterate(primal, np.tile(dual, (1, 1 + inertial, 1))))

    def point(self) -> Iterate:
        """y, and x(y)."""
        point = super().point()
        if not self._inertial:
            return point
        return self._matching(self._problem, self._problem.start_from(point))

    def _matching(self, problem: Problem, point: Iterate) -> Iterate:
        descend(problem, point, np.eye(len(self._push)), self._push)
        return point

    def _schedule(self, iterations: int) -> Schedule:
        t = np.arange(self._done, self._done + iterations)
        self._done += iterations
        return Schedule(
            gains=np.tile(self._gain, (iterations, 1)),
            thetas=self._inertial * t / (t + 1 + INERTIA),
            pulls=np.tile(np.eye(len(self._push)), (iterations, 1, 1)),
            pushes=np.tile(self._push, (iterations, 1, 1)),
        )
