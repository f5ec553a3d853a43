"""ADMM with an exact x-step."""

import numpy as np
from scipy import fft, fftpack

from fractalseg.arrays import Floats
from fractalseg.compute.memory import aligned_copy, aligned_zeros
from fractalseg.compute.threads import bands, split, thread_count, thread_map
from fractalseg.solvers import admm_kernels as kernels
from fractalseg.solvers.problem import Gap, Iterate, Problem, single

RELAXATION = 1.8
FIRST_RHO = 120  # in radii over the data's spread
BALANCE = 0.7  # misalignment over residual, when ρ is at its best
TOLERATED = 1.6  # how far from that balance ρ is left alone
DAMPING = 0.3
MAX_ADAPTATIONS = 60  # the proof of convergence needs ρ to settle
COLUMN_BLOCK = 64  # threads share the columns in multiples of this, a whole number of vectors


class Admm:
    """Split z = A·D·x, and repeat with relaxation γ:

        x ← argmin ½·|x − x₀|²_J + ρ/2·|A·D·x − z + y/ρ|²
        s ← y + ρ·z + γ·ρ·(A·D·x − z),   y ← projection of s on the balls,   z ← (s − y)/ρ

    It converges for any ρ > 0 and 0 < γ < 2. The x-step decouples the channels by diagonalising J
    and ρ·A² together, takes a DCT along the rows, and solves a tridiagonal system down each column.
    It solves for the change in x, so rounding errors shrink with the residual, and rows can be
    padded to a fast DCT length: padding only adds a proximal term.
    """

    def __init__(self, problem: Problem, start: Iterate | None) -> None:
        self._problem = problem
        rows, channels, columns = problem.target.shape
        self._primal = aligned_copy(problem.target if start is None else start.primal)
        self._state = aligned_zeros(rows, 2 * channels + len(problem.radius), columns)
        self._state[:, 2 * channels :] = 1
        if start is not None:
            self._state[:, : 2 * channels] = start.dual[:, : 2 * channels]
        padded = fft.next_fast_len(columns, real=True)
        self._spectrum = aligned_zeros(rows, channels, padded)
        self._pivots = aligned_zeros(rows, channels * padded)
        self._bands = bands(rows, channels * padded)
        self._seams = {top: self._state[top - 1].copy() for top, _ in self._bands}
        # The first sweep only sets z: to 0 from cold, and to A·D·x from a feasible start.
        self._relaxation = np.float32(0 if start is None else 1)
        self._adaptations = 0
        self._set_rho(_first_rho(problem))

    def batch(self, done: int) -> int:
        """Iterations to run before the next gap."""
        return 5 if done < 200 else 10

    def advance(self, iterations: int) -> None:
        """Run this many iterations."""
        values = self._spectrum.reshape(len(self._pivots), -1)
        width = values.shape[1]
        spans = split(-(-width // COLUMN_BLOCK), min(thread_count(), len(self._bands)))
        columns = [(a * COLUMN_BLOCK, min(b * COLUMN_BLOCK, width)) for a, b in spans]
        for _ in range(iterations):
            thread_map(self._residual, self._bands)
            thread_map(lambda span: kernels.solve_columns(values, self._pivots, *span), columns)
            thread_map(self._step, self._bands)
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
        for top, seam in self._seams.items():
            seam[:] = self._state[top - 1]
        self._set_rho(self._rho * ratio)

    def _set_rho(self, rho: Floats) -> None:
        problem = self._problem
        self._rho = rho
        self._gain = single(rho * problem.scale)
        self._radius = single(problem.radius)
        unit = 1 / (np.sqrt(rho) * problem.scale)
        shifts, rotation = np.linalg.eigh(problem.metric * np.outer(unit, unit))
        mixing = unit[:, None] * rotation
        length = self._spectrum.shape[2]
        self._from_error = single(mixing.T @ problem.metric)
        self._from_adjoint = single(mixing.T * problem.scale)
        self._mixing = single(mixing / (2 * length))  # the DCTs are unnormalised
        along_rows = 4 * np.sin(np.pi * np.arange(length) / (2 * length)) ** 2
        kernels.factorise(single(shifts[:, None] + along_rows).ravel(), self._pivots)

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
            self._spectrum,
            top,
            bottom,
            kernels.scratch(self._primal),
        )
        rows = self._spectrum[top:bottom]
        transformed = fftpack.dct(rows, 2, overwrite_x=True)
        if not np.may_share_memory(transformed, rows):
            rows[:] = transformed

    def _step(self, band: tuple[int, int]) -> None:
        top, bottom = band
        step = fftpack.dct(self._spectrum[top:bottom], 3, overwrite_x=True)
        kernels.add_mixed(self._primal[top:bottom], step, self._mixing)
        self._seams[top][:] = self._state[top - 1]


def _first_rho(problem: Problem) -> Floats:
    """ρ for each group: its radius over the size of the differences that survive in it."""
    spread = problem.target[::4, :, ::4].std(axis=(0, 2), dtype=np.float64) + 1e-6
    sizes = np.linalg.norm((spread * problem.scale).reshape(len(problem.radius), -1), axis=1)
    # Beyond the ρ that flattens the whole image, the first steps only fill y with noise.
    flattening = problem.metric.diagonal() * (max(problem.target.shape) / problem.scale) ** 2
    most = flattening.reshape(len(problem.radius), -1).min(axis=1)
    return np.asarray(np.minimum(FIRST_RHO * problem.radius / sizes, most))
