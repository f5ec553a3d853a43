"""ADMM, the default solver of the problem in `problem.py`."""

import numpy as np

from fractalseg.arrays import Floats
from fractalseg.compute.jit import aligned_zeros
from fractalseg.compute.simd import unrolled
from fractalseg.solvers import admm_kernels as kernels
from fractalseg.solvers.poisson import ExactStep, quickest_step
from fractalseg.solvers.problem import Gap, Iterate, Problem, single

RELAXATION = 1.8  # γ
FIRST_RHO = 120  # the first ρ, in units of the radius over the data's standard deviation
WARM_RHO = 0.4  # the first ρ is multiplied by this when a start is given
BALANCE = 0.7  # the gap's misalignment divided by its residual, when ρ is at its best
TOLERATED = 1.6  # ρ is left alone while the balance is within this factor
DAMPING = 0.3  # ρ is multiplied by the imbalance to this power
MAX_ADAPTATIONS = 60  # the proof of convergence needs ρ to settle


class OwnedIterate(Iterate):
    """A start in ADMM's own layout. The solver works in its arrays, which saves a copy of them."""


def blank_iterate(problem: Problem) -> OwnedIterate:
    """Zeros for the primal and the dual, followed by each group's projection factor of 1."""
    rows, channels, columns = problem.target.shape
    state = aligned_zeros(rows, 2 * channels + len(problem.radius), columns)
    state[:, 2 * channels :] = 1
    return OwnedIterate(aligned_zeros(rows, channels, columns), state)


class Admm:
    """Split z = A·D·x, and repeat with relaxation γ:

        x ← argmin ½·|x − x₀|²_J + ρ/2·|A·D·x − z + y/ρ|²
        s ← y + ρ·z + γ·ρ·(A·D·x − z),   y ← projection of s on the balls,   z ← (s − y)/ρ

    It converges for any ρ > 0 and 0 < γ < 2. The x-step decouples the channels by diagonalising J
    and ρ·A² together. It solves for the change in x, so rounding errors shrink with the residual.
    """

    def __init__(self, problem: Problem, start: Iterate | None) -> None:
        self._problem = problem
        rows, channels, columns = problem.target.shape
        if isinstance(start, OwnedIterate):
            self._primal, self._state = start
        else:
            self._primal, self._state = blank_iterate(problem)
            self._primal[:] = problem.target if start is None else start.primal
            if start is not None:
                self._state[:, : 2 * channels] = start.dual[:, : 2 * channels]
        self._x_step = (ExactStep if start is None else quickest_step)(rows, channels, columns)
        self._bands = self._x_step.bands
        self._seams = {top: self._state[top - 1].copy() for top, _ in self._bands}
        self._scratch = {top: aligned_zeros(channels, columns) for top, _ in self._bands}
        # The first sweep only sets z: to 0 from cold, and to A·D·x from a feasible start.
        self._relaxation = np.float32(0 if start is None else 1)
        self._adaptations = 0
        self._set_rho(_first_rho(problem) * (1 if start is None else WARM_RHO))

    def batch(self, done: int) -> int:
        """Iterations to run before the next gap."""
        return 5 if done < (60 if self._primal.size > 1 << 21 else 200) else 10

    def advance(self, iterations: int) -> None:
        """Run this many iterations."""
        for _ in range(iterations):
            self._x_step.apply(self._residual, self._mixing, self._primal)
            self._copy_seams()
            self._relaxation = np.float32(RELAXATION)

    def point(self) -> Iterate:
        """The current iterate, valid until the next call of `advance`."""
        return Iterate(self._primal, self._state)

    def adapt(self, gap: Gap) -> None:
        """Move ρ so that the two parts of the gap fall together, which is when it falls fastest."""
        tiny = 1e-3 * (gap.misalignment + gap.residual) + 1e-30
        imbalance = (gap.misalignment + tiny) / (BALANCE * gap.residual + tiny)
        if 1 / TOLERATED < imbalance < TOLERATED or self._adaptations >= MAX_ADAPTATIONS:
            return
        self._adaptations += 1
        ratio = imbalance**DAMPING
        kernels.rescale_state(self._state, np.full(len(self._rho), ratio, np.float32))
        self._copy_seams()
        self._set_rho(self._rho * ratio)

    def _copy_seams(self) -> None:
        for top, seam in self._seams.items():
            seam[:] = self._state[top - 1]

    def _set_rho(self, rho: Floats) -> None:
        problem = self._problem
        self._rho = rho
        self._gain, self._radius = unrolled(rho * problem.scale, problem.radius)
        unit = 1 / (np.sqrt(rho) * problem.scale)
        shifts, rotation = np.linalg.eigh(problem.metric * np.outer(unit, unit))
        mixing = unit[:, None] * rotation
        self._from_error = single(mixing.T @ problem.metric)
        self._from_adjoint = single(mixing.T * problem.scale)
        self._mixing = mixing
        self._x_step.prepare(shifts)

    def _residual(self, band: tuple[int, int]) -> None:
        top, bottom = band
        kernels.residual_rows(
            self._primal,
            self._problem.target,
            self._state,
            self._seams[top],
            self._gain,
            self._radius,
            self._relaxation,
            self._from_error,
            self._from_adjoint,
            self._x_step.residual,
            top,
            bottom,
            self._scratch[top],
        )


def _first_rho(problem: Problem) -> Floats:
    """ρ for each group: its radius over the size of the differences that survive in it."""
    spread = problem.target[::4, :, ::4].std(axis=(0, 2), dtype=np.float64) + 1e-6
    sizes = np.linalg.norm((spread * problem.scale).reshape(len(problem.radius), -1), axis=1)
    # Beyond the ρ that flattens the whole image, the first steps only fill y with noise.
    flattening = problem.metric.diagonal() * (max(problem.target.shape) / problem.scale) ** 2
    most = flattening.reshape(len(problem.radius), -1).min(axis=1)
    return np.asarray(np.minimum(FIRST_RHO * problem.radius / sizes, most))
