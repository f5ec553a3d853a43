"""Run any of the five solvers on a `Problem` until its duality gap is small."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from fractalseg.arrays import Floats
from fractalseg.solvers.admm import Admm
from fractalseg.solvers.first_order import ForwardBackward, PrimalDual
from fractalseg.solvers.problem import Gap, Iterate, Problem, single

# Pixel updates between two reports, so that a caller can pause or cancel at any image size.
_WORK_PER_REPORT = 1 << 27
# The level lines that become region outlines settle long before the gap is small.
_DENOISING_ITERATIONS = 20


class Method(Protocol):
    """What `minimise` needs of a solver."""

    def batch(self, done: int) -> int: ...
    def advance(self, iterations: int) -> None: ...
    def adapt(self, gap: Gap) -> None: ...
    def point(self) -> Iterate: ...


METHODS: dict[str, Callable[[Problem, Iterate | None], Method]] = {
    "dfb": partial(ForwardBackward, inertial=False),
    "fista": partial(ForwardBackward, inertial=True),
    "pd": partial(PrimalDual, accelerated=False),
    "acpd": partial(PrimalDual, accelerated=True),
    "admm": Admm,
}


@dataclass(frozen=True)
class Progress:
    """Where a solver stands. `point` is the solver's own memory: it changes once that resumes."""

    problem: Problem
    point: Iterate
    iteration: int
    gap: float
    converged: bool

    def maps(self) -> Floats:
        """A copy of the solution so far, as (channel, row, column)."""
        return self.problem.maps(self.point.primal)

    def start_for(self, problem: Problem) -> Iterate:
        """This point as the start of a problem with other weights.

        The dual is rescaled to keep A·D*y. Left large under a large α, its rounding errors alone
        would hold the gap above the tolerance.
        """
        dual = self.problem.projected(self.point.dual)
        dual *= single(np.repeat(self.problem.scale / problem.scale, 2))[:, None]
        return Iterate(self.point.primal, problem.projected(dual))


def minimise(
    problem: Problem, solver: str, tol: float, max_iter: int, start: Iterate | None = None
) -> Iterator[Progress]:
    """Yield progress until the normalised gap is under `tol`, or after `max_iter` iterations."""
    method = METHODS[solver](problem, start)
    del start  # it may be the last reference to a whole earlier solution
    longest = max(1, _WORK_PER_REPORT // problem.target.size)
    done, converged = 0, False
    while done < max_iter and not converged:
        iterations = min(method.batch(done), longest, max_iter - done)
        method.advance(iterations)
        done += iterations
        point = method.point()
        gap = problem.gap(point)
        converged = gap.normalised < tol
        yield Progress(problem, point, done, gap.normalised, converged)
        if not converged:
            method.adapt(gap)


def denoise(maps: Floats, weight: float) -> Floats:
    """Approach the minimiser of ½·|x − maps|² + weight·TV(x), for (map, row, column) arrays.

    All the maps share their edges.
    """
    count = len(maps)
    problem = Problem.around(maps, np.eye(count), np.ones(count), np.array([weight]))
    method = Admm(problem, None)
    for done in range(0, _DENOISING_ITERATIONS, 5):
        if done:
            method.adapt(problem.gap(method.point()))
        method.advance(5)
    return problem.maps(method.point().primal)
