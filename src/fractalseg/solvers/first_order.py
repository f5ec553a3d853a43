"""The paper's four solvers.

`ForwardBackward` works on the dual problem: DFB, or FISTA with inertia. `PrimalDual` is Chambolle
and Pock's method: PD, or AcPD when it is accelerated. Both only compute a schedule of step sizes,
which `FirstOrder` runs with one kernel.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from fractalseg.arrays import Floats
from fractalseg.compute.jit import aligned_copy
from fractalseg.compute.threads import split, thread_count, thread_map
from fractalseg.solvers.first_order_kernels import scratch, sweep
from fractalseg.solvers.problem import Gap, Iterate, Problem

DIFFERENCE_NORM_SQUARED = 8  # a bound on ‖D‖²
STEP_MARGIN = 0.99  # of the largest step that converges
SWEEP_DEPTH = 16  # iterations between two exchanges of rows
INERTIA = 4  # the paper's b
# FISTA's maps are small differences of large dual values, and its inertia carries each rounding
# error on for about as many iterations as have been run. So it goes on in float64 after these.
SINGLE_ITERATIONS = 2048
_MIN_BAND_PIXELS = 1 << 15


class Schedule(NamedTuple):
    """The coefficients of `sweep`, with a leading axis for the iteration."""

    gains: Floats
    thetas: Floats
    pulls: Floats
    pushes: Floats


class FirstOrder(ABC):
    """Runs a schedule on every core.

    Each thread owns a band of rows and a copy of SWEEP_DEPTH rows on either side. An iteration
    reaches one row further, so the band itself is exact and the number of threads changes nothing.
    """

    def __init__(self, problem: Problem, start: Iterate) -> None:
        self._problem = problem
        self._share(start)

    def _share(self, start: Iterate) -> None:
        """Give each thread its band of `start`, whose precision the iterations then have."""
        self._whole = start
        rows, _, columns = self._problem.target.shape
        parts = min(thread_count(), rows // (4 * SWEEP_DEPTH), rows * columns // _MIN_BAND_PIXELS)
        self._bands = [_Band(self._problem, start, *span) for span in split(rows, parts)]

    @abstractmethod
    def _schedule(self, iterations: int) -> Schedule:
        """The steps of the next iterations."""

    def batch(self, done: int) -> int:
        """Iterations to run before the next gap, which costs as much as several of them."""
        return SWEEP_DEPTH * min(1 + done // (32 * SWEEP_DEPTH), 16)

    def advance(self, iterations: int) -> None:
        """Run this many iterations."""
        for done in range(0, iterations, SWEEP_DEPTH):
            self._run(self._schedule(min(SWEEP_DEPTH, iterations - done)))

    def adapt(self, gap: Gap) -> None:  # noqa: B027
        """The steps are fixed by the method."""

    def point(self) -> Iterate:
        """The current iterate, valid until the next call of `advance`."""
        thread_map(lambda band: band.write_to(self._whole), self._bands)
        return self._whole

    def _run(self, schedule: Schedule) -> None:
        steps = _like(self._whole.primal, self._problem.radius, *schedule)
        thread_map(lambda band: _sweep(band.point, band.target, steps), self._bands)
        for upper, lower in zip(self._bands, self._bands[1:], strict=False):
            for above, below in zip(upper.point, lower.point, strict=True):
                above[-SWEEP_DEPTH:] = below[SWEEP_DEPTH : 2 * SWEEP_DEPTH]
                below[:SWEEP_DEPTH] = above[-2 * SWEEP_DEPTH : -SWEEP_DEPTH]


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

    def advance(self, iterations: int) -> None:
        if self._inertial and self._done >= SINGLE_ITERATIONS and self._whole.primal.itemsize == 4:
            self._share(Iterate(*(part.astype(np.float64) for part in super().point())))
        super().advance(iterations)

    def point(self) -> Iterate:
        """y, and x(y). They are rounded to float32 only after x has been computed from y."""
        point = super().point()
        if not self._inertial:
            return point
        point = self._matching(self._problem, self._problem.start_from(point))
        return Iterate(*(part.astype(np.float32, copy=False) for part in point))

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


class _Band:
    def __init__(self, problem: Problem, start: Iterate, top: int, bottom: int) -> None:
        first = max(top - SWEEP_DEPTH, 0)
        held = slice(first, bottom + SWEEP_DEPTH)
        self.point = Iterate(*(aligned_copy(part[held], part.dtype) for part in start))
        self.target = aligned_copy(problem.target[held], start.primal.dtype)
        self._rows, self._own = slice(top, bottom), slice(top - first, bottom - first)

    def write_to(self, whole: Iterate) -> None:
        for part, mine in zip(whole, self.point, strict=True):
            part[self._rows] = mine[self._own]


def descend(problem: Problem, point: Iterate, pull: Floats, push: Floats) -> None:
    """Project y, then x += pull·(x₀ − x) − push·D*y, in place."""
    still = Schedule(np.zeros((1, len(pull))), np.zeros(1), pull[None], push[None])
    target, *steps = _like(point.primal, problem.target, problem.radius, *still)
    _sweep(point, target, steps)


def _like(values: Floats, *parts: Floats) -> list[Floats]:
    """The parts as contiguous arrays with the precision of `values`."""
    return [np.ascontiguousarray(part, values.dtype) for part in parts]


def _sweep(point: Iterate, target: Floats, steps: list[Floats]) -> None:
    arrays = [*point, target, *steps, *scratch(target, len(steps[-1]))]
    sweep(*arrays)
