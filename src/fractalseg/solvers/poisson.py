"""ADMM's x-step: solve the screened Poisson equation (shift + D*D)·u = r for each channel.

Both solvers then add mixing·u to the primal. Either may in effect invert a slightly larger matrix
than that, which only adds a proximal term to ADMM. Arrays are (row, channel, column).
"""

from collections.abc import Callable

import numpy as np
from scipy import fft

from fractalseg.arrays import Floats
from fractalseg.compute.jit import aligned_zeros
from fractalseg.compute.threads import split, thread_count, thread_map
from fractalseg.solvers import admm_kernels as kernels
from fractalseg.solvers.problem import single, solver_bands
from fractalseg.solvers.two_grid_kernels import correct_rows, restrict_rows

COLUMN_BLOCK = 64  # threads share the columns in multiples of this, a whole number of vectors
TWO_GRID_PIXELS = 1 << 14  # on fewer pixels, the exact step is quicker
Band = tuple[int, int]


class ExactStep:
    """A DCT along the rows, padded to a fast length, and a tridiagonal system down each column."""

    def __init__(self, rows: int, channels: int, columns: int) -> None:
        self.length = fft.next_fast_len(columns, real=True)
        self.residual = aligned_zeros(rows, channels, self.length)
        self.bands = solver_bands(rows, channels * self.length)
        self._pivots = aligned_zeros(rows, channels * self.length)
        width = channels * self.length
        spans = split(-(-width // COLUMN_BLOCK), min(thread_count(), len(self.bands)))
        self._columns = [(a * COLUMN_BLOCK, min(b * COLUMN_BLOCK, width)) for a, b in spans]

    def prepare(self, shifts: Floats) -> None:
        along_rows = 4 * np.sin(np.pi * np.arange(self.length) / (2 * self.length)) ** 2
        kernels.factorise(single(shifts[:, None] + along_rows).ravel(), self._pivots)

    def apply(self, fill: Callable[[Band], None], mixing: Floats, primal: Floats) -> None:
        """Add mixing·u to `primal`. `fill` writes a band of `residual`."""
        scaled = single(mixing / (2 * self.length))  # the DCTs are unnormalised
        values = self.residual.reshape(len(self._pivots), -1)

        def forward(band: Band) -> None:
            fill(band)
            self._transform(band, 2)

        def backward(band: Band) -> None:
            self._transform(band, 3)
            kernels.add_mixed(primal[slice(*band)], self.residual[slice(*band)], scaled)

        thread_map(forward, self.bands)
        thread_map(lambda span: kernels.solve_columns(values, self._pivots, *span), self._columns)
        thread_map(backward, self.bands)

    def _transform(self, band: Band, kind: int) -> None:
        rows = self.residual[slice(*band)]
        transformed = fft.dct(rows, kind, overwrite_x=True)
        if not np.may_share_memory(transformed, rows):
            rows[:] = transformed


class TwoGridStep:
    """An approximate step: a solve on 2×2 cells, between two Jacobi steps on all the pixels.

    The DCT takes most of the time of an exact iteration. With this step ADMM needs about a tenth
    more iterations, but each is far cheaper.
    """

    def __init__(self, rows: int, channels: int, columns: int) -> None:
        self.residual = aligned_zeros(rows, channels, columns)
        self.bands = solver_bands(rows, channels * columns)
        self._correction = aligned_zeros((rows + 1) // 2, channels, (columns + 1) // 2)
        self._coarse = quickest_step(*self._correction.shape)

    def prepare(self, shifts: Floats) -> None:
        self._shifts = tuple(single(shifts))
        self._coarse.prepare(4 * shifts)

    def apply(self, fill: Callable[[Band], None], mixing: Floats, primal: Floats) -> None:
        fine, correction = (self.residual, self._shifts), self._correction

        def restrict(band: Band) -> None:
            restrict_rows(*fine, self._coarse.residual, *band)
            correction[slice(*band)] = 0

        mixing = single(mixing)
        thread_map(fill, self.bands)
        self._coarse.apply(restrict, np.eye(len(mixing)), correction)
        thread_map(lambda band: correct_rows(*fine, correction, mixing, primal, *band), self.bands)


def quickest_step(rows: int, channels: int, columns: int) -> "ExactStep | TwoGridStep":
    """The step to use on a grid of this size, once a start is close to the solution."""
    is_large = rows * columns >= TWO_GRID_PIXELS and min(rows, columns) > 8
    return (TwoGridStep if is_large else ExactStep)(rows, channels, columns)
