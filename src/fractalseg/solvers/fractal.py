"""The paper's three problems, from log-leaders to the maps v and h.

At each pixel, log₂ L_j ≈ v + j·h over the octaves j. `FractalFit` turns that regression and a
penalty into a `Problem`. `Cascade` solves it from a good start: the solution on a coarser grid, or
the one for the weights before. Log-leaders are (octave, row, column) arrays.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fractalseg.arrays import Floats, real_array
from fractalseg.compute.filters import bin_mean, interpolate
from fractalseg.compute.generators import last
from fractalseg.errors import InputError
from fractalseg.settings import Settings
from fractalseg.solvers.admm import blank_iterate
from fractalseg.solvers.minimising import Progress, minimise
from fractalseg.solvers.problem import Iterate, Problem

COARSEST_CELLS = 160 * 160
COARSE_TOLERANCE = 1e-4  # a looser one would cost more iterations on the finer grid than it saves
COARSE_ITERATIONS = 150
SMALL_MOVE = 1.3  # after a larger change of a weight, a coarser grid is the better start
_PAPER = Settings.paper()
_MOST_PIXELS = 1 << 28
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
    """Estimate v and h from the leaders under total variation. The defaults are the paper's.

    With the coupled penalty, the maps minimise ½ Σⱼ ‖v + j·h − log₂ Lⱼ‖² + λ·‖[Dv; α·Dh]‖₂,₁.

    Parameters
    ----------
    leaders : array_like
        What `log_leaders` gave, as (octave, y, x).
    octaves, penalty, lam, alpha, solver, tol, max_iter
        As in `Settings`, but `lam` and `alpha` must be numbers.

    Returns
    -------
    Solution
        It has the maps `v` and `h`, the normalised duality `gap`, `iterations` and `converged`.
        With the penalty `rof`, `v` is the unsmoothed regression.

    References
    ----------
    B. Pascal, N. Pustelnik and P. Abry, "How Joint Fractal Features Estimation and Texture
    Segmentation can be cast into a Strongly Convex Optimization Problem?", arXiv:1910.05246, 2019.

    Examples
    --------
    >>> import fractalseg as fs
    >>> image, truth = fs.synthesize(128, hurst=(0.2, 0.8), variance=1)
    >>> solution = fs.solve(fs.log_leaders(image, (1, 3)), (1, 3), lam=3, alpha=1)
    >>> solution.converged, bool(solution.h[truth == 2].mean() > solution.h[truth == 1].mean())
    (True, True)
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
        problem = Problem.around(self.regression, self.metric, np.ones(2), one, constant)
        del vars(self)["regression"]  # the problem holds a copy, and it is quick to compute again
        return problem


class Cascade:
    """Solves one fit again and again as λ and α change, and keeps what makes a good start."""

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
            del start, coarser  # so that the coarser solution is freed while this grid is solved
            for coarser in steps:
                if fit is self._fits[0] or fit is self._fits[-1]:  # only these start a rerun
                    self._earlier[fit.cell] = coarser
                yield fit, coarser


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


def _start(problem: Problem, earlier: Progress | None, coarser: Progress | None) -> Iterate | None:
    if earlier and (coarser is None or _move(earlier.problem, problem) < np.log(SMALL_MOVE)):
        return earlier.start_for(problem)
    if coarser is None:
        return None
    rows, channels, columns = problem.target.shape
    start = blank_iterate(problem)
    coarse = coarser.point.primal, 2 * coarser.problem.projected(coarser.point.dual)
    for lines, fine in zip(coarse, start, strict=True):
        for line in range(lines.shape[1]):  # one at a time, to need no second copy of them all
            fine[:, line] = interpolate(lines[:, line], 2, (rows, columns))
    start.dual[:, : 2 * channels : 2, -1] = start.dual[-1, 1 : 2 * channels : 2] = 0
    return start


def _move(old: Problem, new: Problem) -> float:
    """The logarithm of the largest factor by which a weight has changed."""
    return float(np.abs(np.log([*(new.radius / old.radius), *(new.scale / old.scale)])).max())


def _checked_logs(leaders: Any, octaves: tuple[int, int]) -> Floats:
    logs, count = np.asarray(real_array(leaders, "array of leaders")), octaves[1] - octaves[0] + 1
    if logs.ndim != 3 or len(logs) != count or not logs.size:
        raise InputError(
            f"Octaves {octaves} need leaders of shape ({count}, height, width), not {logs.shape}. "
            "Give solve the same octaves as log_leaders."
        )
    if logs[0].size > _MOST_PIXELS:
        raise InputError(f"The solver holds at most {_MOST_PIXELS:,} pixels. Give a part of them.")
    if not -_LARGEST_LOG < float(logs.min()) <= float(logs.max()) < _LARGEST_LOG:
        raise InputError("The leaders must be finite logarithms, as log_leaders gives them.")
    return np.ascontiguousarray(logs, np.float32)
