"""Start each solve close to its answer: from a coarser grid, or from the solve before."""

from collections.abc import Iterator

import numpy as np

from fractalseg.compute.filters import interpolate
from fractalseg.settings import Settings
from fractalseg.solvers.driver import Progress, minimise
from fractalseg.solvers.fractal import FractalFit
from fractalseg.solvers.problem import Iterate, Problem

COARSEST_CELLS = 160 * 160
COARSE_TOLERANCE = 1e-4  # each iteration that is saved there costs more on the finer grid
COARSE_ITERATIONS = 150
SMALL_MOVE = 1.3  # after a larger change of a weight, a coarser grid is the better start


class Cascade:
    """Solves one fit for weight after weight."""

    def __init__(self, fit: FractalFit) -> None:
        self.fit = fit
        self._fits = [fit]
        self._earlier: dict[int, Progress] = {}

    def solve(self, settings: Settings) -> Iterator[tuple[FractalFit, Progress]]:
        """Yield the progress on ever finer grids, with the fit that it belongs to.

        The paper's solvers are left as published: they see the full grid alone.
        """
        while settings.method == "admm" and np.prod(self._fits[-1].shape) > COARSEST_CELLS:
            self._fits.append(self._fits[-1].binned(2))
        coarser = None
        for fit in reversed(self._fits):
            problem = fit.problem(float(settings.lam), float(settings.alpha))
            limits = (settings.tolerance, settings.max_iter)
            if fit is not self._fits[0]:
                limits = (max(COARSE_TOLERANCE, settings.tolerance), COARSE_ITERATIONS)
            start = _start(problem, self._earlier.pop(fit.cell, None), coarser)
            steps = minimise(problem, settings.method, *limits, start)
            del start, coarser  # the solver has its own copy, and a large image no room for both
            for coarser in steps:
                if fit is self._fits[0] or fit is self._fits[-1]:  # the rest would only take room
                    self._earlier[fit.cell] = coarser
                yield fit, coarser


def _start(problem: Problem, earlier: Progress | None, coarser: Progress | None) -> Iterate | None:
    if earlier and (coarser is None or _move(earlier.problem, problem) < np.log(SMALL_MOVE)):
        return earlier.start_for(problem)
    if coarser is None:
        return None
    rows, _, columns = problem.target.shape
    primal, dual = (
        interpolate(part.transpose(1, 0, 2), 2, (rows, columns)).transpose(1, 0, 2)
        for part in (coarser.point.primal, 2 * coarser.problem.projected(coarser.point.dual))
    )
    dual[:, ::2, -1] = dual[-1, 1::2] = 0
    return Iterate(primal, dual)


def _move(old: Problem, new: Problem) -> float:
    return float(np.abs(np.log([*(new.radius / old.radius), *(new.scale / old.scale)])).max())
