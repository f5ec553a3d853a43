"""ADMM's x-step: solve the screened Poisson equation (shift + D*D)·u = r for each channel.

Both solvers then add mixing·u to the primal. Either may in effect invert a slightly larger matrix
than that, which only adds a proximal term to ADMM. Arrays are (row, channel, column).
"""

from collections.abc import Callable

import numpy as np
from scipy import fft, fftpack

from fractalseg.arrays import Floats
from fractalseg.compute.jit import aligned_zeros
from fractalseg.compute.threads import bands, split, thread_count, thread_map
from fractalseg.solvers import admm_kernels as kernels
from fractalseg.solvers.problem import single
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
