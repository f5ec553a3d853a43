"""What the paper's four solvers share: a schedule of steps, swept over bands of rows."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from fractalseg.arrays import Floats
from fractalseg.compute.memory import aligned_copy
from fractalseg.compute.threads import split, thread_count, thread_map
from fractalseg.solvers.first_order_kernels import scratch, sweep
from fractalseg.solvers.problem import Gap, Iterate, Problem, single

DIFFERENCE_NORM_SQUARED = 8  # a bound on ‖D‖²
STEP_MARGIN = 0.99  # of the largest step that converges
SWEEP_DEPTH = 16  # iterations between two exchanges of rows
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
        self._whole = start
        rows, _, columns = problem.target.shape
        parts = min(thread_count(), rows // (4 * SWEEP_DEPTH), rows * columns // _MIN_BAND_PIXELS)
        self._bands = [_Band(problem, start, *span) for span in split(rows, parts)]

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
        steps = [single(part) for part in (self._problem.radius, *schedule)]
        thread_map(lambda band: _sweep(band.point, band.target, steps), self._bands)
        for upper, lower in zip(self._bands, self._bands[1:], strict=False):
            for above, below in zip(upper.point, lower.point, strict=True):
                above[-SWEEP_DEPTH:] = below[SWEEP_DEPTH : 2 * SWEEP_DEPTH]
                below[:SWEEP_DEPTH] = above[-2 * SWEEP_DEPTH : -SWEEP_DEPTH]


class _Band:
    def __init__(self, problem: Problem, start: Iterate, top: int, bottom: int) -> None:
        first = max(top - SWEEP_DEPTH, 0)
        held = slice(first, bottom + SWEEP_DEPTH)
        self.point = Iterate(aligned_copy(start.primal[held]), aligned_copy(start.dual[held]))
        self.target = aligned_copy(problem.target[held])
        self._rows, self._own = slice(top, bottom), slice(top - first, bottom - first)

    def write_to(self, whole: Iterate) -> None:
        for part, mine in zip(whole, self.point, strict=True):
            part[self._rows] = mine[self._own]


def descend(problem: Problem, point: Iterate, pull: Floats, push: Floats) -> None:
    """Project y, then x += pull·(x₀ − x) − push·D*y, in place."""
    still = Schedule(np.zeros((1, len(pull))), np.zeros(1), pull[None], push[None])
    _sweep(point, problem.target, [single(part) for part in (problem.radius, *still)])


def _sweep(point: Iterate, target: Floats, steps: list[Floats]) -> None:
    arrays = [*point, target, *steps, *scratch(target, len(steps[-1]))]
    sweep(*arrays)
