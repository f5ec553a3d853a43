"""The paper's three problems, from log-leaders to the maps v and h."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fractalseg.arrays import Floats
from fractalseg.compute.filters import bin_mean
from fractalseg.solvers.driver import Progress
from fractalseg.solvers.problem import Problem
from fractalseg.solvers.regression import design_matrix, misfit, regress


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
