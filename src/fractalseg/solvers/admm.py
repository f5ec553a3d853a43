"""ADMM, the default solver.

Two ways to solve (shift + D*D)·u = r for each channel, and add mixing·u to the primal.

Either may stand for a larger matrix than that, which only adds a proximal term to ADMM.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft, fftpack

from fractalseg.arrays import Floats
from fractalseg.compute.jit import aligned_copy, aligned_zeros
from fractalseg.compute.threads import bands, split, thread_count, thread_map
from fractalseg.solvers import admm_kernels as kernels
from fractalseg.solvers.problem import Gap, Iterate, Problem, single
from fractalseg.solvers.two_grid_kernels import correct_rows, restrict_rows

COLUMN_BLOCK = 64  # threads share the columns in multiples of this, a whole number of vectors
Band = tuple[int, int]


class ExactStep:
    """A DCT along the rows, padded to a fast length, and a tridiagonal system down each column."""

    def __init__(self, rows: int, channels: int, columns: int) -> None:
        self.length = fft.next_fast_len(columns, real=True)
        self.residual = aligned_zeros(rows, channels, self.length)
        self.bands = bands(rows, channels * self.length)
        self._pivots = aligned_zeros(rows, channels * self.length)

    def prepare(self, shifts: Floats) -> None:
        along_rows = 4 * np.sin(np.pi * np.arange(self.length) / (2 * self.length)) ** 2
        kernels.factorise(single(shifts[:, None] + along_rows).ravel(), self._pivots)

    def apply(self, fill: Callable[[Band], None], mixing: Floats, primal: Floats) -> None:
        """`fill` writes a band of `residual`."""
        scaled = single(mixing / (2 * self.length))  # the DCTs are unnormalised
        self.solve(
            fill,
            lambda band: kernels.add_mixed(
                primal[slice(*band)], self.residual[slice(*band)], scaled
            ),
        )

    def solve(self, fill: Callable[[Band], None], use: Callable[[Band], None]) -> None:
        """Each band is filled, and then used, while it is still in the processor's cache."""
        values = self.residual.reshape(len(self._pivots), -1)
        width = values.shape[1]
        spans = split(-(-width // COLUMN_BLOCK), min(thread_count(), len(self.bands)))
        columns = [(a * COLUMN_BLOCK, min(b * COLUMN_BLOCK, width)) for a, b in spans]

        def forward(band: Band) -> None:
            fill(band)
            self._transform(band, 2)

        def backward(band: Band) -> None:
            self._transform(band, 3)
            use(band)

        thread_map(forward, self.bands)
        thread_map(lambda span: kernels.solve_columns(values, self._pivots, *span), columns)
        thread_map(backward, self.bands)

    def _transform(self, band: Band, kind: int) -> None:
        rows = self.residual[slice(*band)]
        transformed = fftpack.dct(rows, kind, overwrite_x=True)
        if not np.may_share_memory(transformed, rows):
            rows[:] = transformed


class TwoGridStep:
    """The exact step on a quarter of the pixels, between two Jacobi steps on all of them.

    The DCT is half of an exact iteration. This takes a tenth more iterations, and far cheaper ones.
    """

    def __init__(self, rows: int, channels: int, columns: int) -> None:
        self.residual = aligned_zeros(rows, channels, columns)
        self.bands = _even(rows, bands(rows, channels * columns))
        self._coarse = ExactStep((rows + 1) // 2, channels, (columns + 1) // 2)
        self._coarse.bands = _even((rows + 1) // 2, self._coarse.bands)

    def prepare(self, shifts: Floats) -> None:
        self._shifts = single(shifts)
        self._coarse.prepare(4 * shifts)

    def apply(self, fill: Callable[[Band], None], mixing: Floats, primal: Floats) -> None:
        fine, coarse = (self.residual, self._shifts), self._coarse.residual
        scale = np.float32(1 / (2 * self._coarse.length))
        thread_map(fill, self.bands)
        self._coarse.solve(lambda band: restrict_rows(*fine, coarse, *band), lambda band: None)
        thread_map(
            lambda band: correct_rows(*fine, coarse, scale, single(mixing), primal, *band),
            self.bands,
        )


def _even(rows: int, spans: list[Band]) -> list[Band]:
    """An even number of bands, so that two cores end together."""
    return split(rows, len(spans) + len(spans) % 2)


RELAXATION = 1.8
FIRST_RHO = 120  # in radii over the data's spread
WARM_RHO = 0.4  # of that, from a good start
BALANCE = 0.7  # misalignment over residual, when ρ is at its best
TOLERATED = 1.6  # how far from that balance ρ is left alone
DAMPING = 0.3
MAX_ADAPTATIONS = 60  # the proof of convergence needs ρ to settle
TWO_GRID_PIXELS = 1 << 16  # on fewer, its further steps cost more than they save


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
        self._primal = aligned_copy(problem.target if start is None else start.primal)
        self._state = aligned_zeros(rows, 2 * channels + len(problem.radius), columns)
        self._state[:, 2 * channels :] = 1
        if start is not None:
            self._state[:, : 2 * channels] = start.dual[:, : 2 * channels]
        is_large = (
            start is not None and rows * columns >= TWO_GRID_PIXELS and min(rows, columns) > 8
        )
        self._x_step = (TwoGridStep if is_large else ExactStep)(rows, channels, columns)
        self._bands = self._x_step.bands
        self._seams = {top: self._state[top - 1].copy() for top, _ in self._bands}
        self._scratch = {top: kernels.scratch(self._primal) for top, _ in self._bands}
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
        self._gain = single(rho * problem.scale)
        self._radius = single(problem.radius)
        unit = 1 / (np.sqrt(rho) * problem.scale)
        shifts, rotation = np.linalg.eigh(problem.metric * np.outer(unit, unit))
        mixing = unit[:, None] * rotation
        self._from_error = single(mixing.T @ problem.metric)
        self._from_adjoint = single(mixing.T * problem.scale)
        self._mixing = mixing
        self._x_step.prepare(shifts)

    def _residual(self, band: tuple[int, int]) -> None:
        top, bottom = band
        self._scratch[top].fill(0)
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
