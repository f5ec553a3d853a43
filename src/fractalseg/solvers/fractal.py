"""The paper's three problems, from log-leaders to the maps v and h.

The least-squares line through each pixel's log-leaders: log₂ L_j ≈ v + j·h.

Run any solver until its duality gap is small.

Vector total-variation denoising: the same engine with J = A = I.

Start each solve close to its answer: from a coarser grid, or from the solve before.

The public way to solve one problem.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from fractalseg.arrays import Floats, real_array
from fractalseg.compute.filters import bin_mean, interpolate
from fractalseg.compute.generators import last
from fractalseg.errors import InputError
from fractalseg.settings import Settings
from fractalseg.solvers.admm import Admm
from fractalseg.solvers.first_order import ForwardBackward, PrimalDual
from fractalseg.solvers.problem import Gap, Iterate, Problem, single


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


# Pixel updates between two reports, so that a caller can pause or cancel at any image size.
_WORK_PER_REPORT = 1 << 27


class Method(Protocol):
    """What the driver needs of a solver."""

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


@dataclass(frozen=True)
class FractalFit:
    """Log-leaders, ready to be fitted with v + j·h under any λ and α."""

    logs: Floats
    octaves: tuple[int, int]
    penalty: str
    cell: int = 1

    @cached_property
    def regression(self) -> Floats:
        """v and h at each pixel with no smoothing."""
        return regress(self.logs, self.octaves)

    @property
    def metric(self) -> Floats:
        """The paper's J."""
        design = design_matrix(self.octaves)
        return design.T @ design

    def binned(self, cell: int) -> "FractalFit":
        """Nearly the same problems on cell×cell means, where λ counts `cell` times less."""
        return FractalFit(bin_mean(self.logs, cell), self.octaves, self.penalty, self.cell * cell)

    def problem(self, lam: float, alpha: float) -> Problem:
        """λ·TV(h) for rof, λ·(TV(v) + α·TV(h)) for joint, λ·‖[Dv; α·Dh]‖₂,₁ for coupled."""
        scale, radius = {
            "rof": ([1.0], [lam]),
            "joint": ([1.0, 1.0], [lam, lam * alpha]),
            "coupled": ([1.0, alpha], [lam]),
        }[self.penalty]
        return replace(self._data_term, scale=np.array(scale), radius=np.array(radius) / self.cell)

    def maps(self, progress: Progress) -> Floats:
        """A copy of v and h, stacked. The rof problem leaves v as the regression gave it."""
        solved = progress.maps()
        return solved if len(solved) == 2 else np.stack([self.regression[0], solved[0]])

    @property
    def shape(self) -> tuple[int, ...]:
        return self.logs.shape[1:]

    @cached_property
    def _data_term(self) -> Problem:
        one = np.ones(1)
        if self.penalty == "rof":
            return Problem.around(self.regression[1:], np.eye(1), one, one)
        constant = misfit(self.logs, self.octaves)
        return Problem.around(self.regression, self.metric, np.ones(2), one, constant)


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


_PAPER = Settings.paper()
_LARGEST_LOG = 1e6  # far beyond log₂ of any float, and safe to square


@dataclass(frozen=True)
class Solution:
    """The maps, and how close to the optimum they are certified to be."""

    v: Floats
    h: Floats
    gap: float
    iterations: int
    converged: bool


def solve(
    leaders: Any,
    octaves: tuple[int, int] = _PAPER.octaves,
    penalty: str = _PAPER.penalty,
    lam: float = float(_PAPER.lam),
    alpha: float = float(_PAPER.alpha),
    solver: str = "auto",
    tol: float = _PAPER.tolerance,
    max_iter: int = _PAPER.max_iter,
) -> Solution:
    """Estimate v and h under total variation from `log_leaders`, shaped (octave, y, x).

    The arguments mean what the fields of `Settings` do, and default to the paper's.
    """
    checked = Settings(
        octaves=octaves,
        penalty=penalty,
        lam=lam,
        alpha=alpha,
        solver=solver,
        tol=tol,
        max_iter=max_iter,
    )
    if checked.lam == "auto" or checked.alpha == "auto":
        raise InputError("solve needs numbers for lam and alpha; segment can choose them.")
    fit = FractalFit(_checked_logs(leaders, checked.octaves), checked.octaves, checked.penalty)
    _, end = last(Cascade(fit).solve(checked))
    v, h = fit.maps(end)
    return Solution(v, h, end.gap, end.iteration, end.converged)


def _checked_logs(leaders: Any, octaves: tuple[int, int]) -> Floats:
    logs, count = np.asarray(real_array(leaders, "array of leaders")), octaves[1] - octaves[0] + 1
    if logs.ndim != 3 or len(logs) != count or not logs.size:
        raise InputError(
            f"Octaves {octaves} need leaders of shape ({count}, height, width), not {logs.shape}. "
            "Give solve the same octaves as log_leaders."
        )
    if not -_LARGEST_LOG < float(logs.min()) <= float(logs.max()) < _LARGEST_LOG:
        raise InputError("The leaders must be finite logarithms, as log_leaders gives them.")
    return np.ascontiguousarray(logs, np.float32)
