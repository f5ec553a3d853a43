"""The public way to solve one problem."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fractalseg.arrays import Floats
from fractalseg.compute.generators import last
from fractalseg.errors import InputError
from fractalseg.images.checks import real_array
from fractalseg.settings import Settings
from fractalseg.solvers.cascade import Cascade
from fractalseg.solvers.fractal import FractalFit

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
