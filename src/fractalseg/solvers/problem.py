"""The problem that every solver minimises, and the duality gap that certifies a solution."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fractalseg.arrays import Floats
from fractalseg.compute.simd import Weights, unrolled
from fractalseg.compute.threads import bands, split, thread_map
from fractalseg.solvers.gap_kernels import gap_rows

_BAND_VALUES = 1 << 19  # values in a band; with fewer, waking a thread takes as long as the work


class Iterate(NamedTuple):
    """A primal point (row, channel, column) and a dual one (row, 2·channel, column).

    The dual holds each channel's horizontal component, then its vertical one. It may lie outside
    the feasible balls, and then stands for its projection on them. A solver may keep lines of its
    own after these.
    """

    primal: Floats
    dual: Floats


class Gap(NamedTuple):
    """The primal objective, and the two non-negative parts of its distance to the dual one."""

    objective: float
    misalignment: float  # r·|ADx| − <y, ADx>, one sum for each group of channels
    residual: float  # ½·|J(x − x₀) + A·D*y|² in the metric J⁻¹

    @property
    def normalised(self) -> float:
        """(primal − dual) / (|primal| + |dual|)."""
        gap = self.misalignment + self.residual
        return gap / (abs(self.objective) + abs(self.objective - gap)) if gap else 0.0


@dataclass(frozen=True)
class Problem:
    """Minimise  ½·Σ (x − x₀)ᵀ J (x − x₀) + constant + Σ_groups r·‖A·D·x‖₂,₁  over images x.

    D takes forward differences, zero across the last row and column. The channels form one group
    (`radius` has one entry) or a group each. Arrays are (row, channel, column), so that all that a
    kernel needs of a row is contiguous.
    """

    target: Floats  # x₀ less its mean: in float32 the gap stalls unless the mean is taken out
    mean: Floats
    metric: Floats  # J
    scale: Floats  # the diagonal of A
    radius: Floats  # r
    constant: float = 0.0

    @classmethod
    def around(
        cls, maps: Floats, metric: Floats, scale: Floats, radius: Floats, constant: float = 0.0
    ) -> "Problem":
        """The problem whose x₀ is `maps`, given as (channel, row, column)."""
        mean = maps.mean(axis=(1, 2), dtype=np.float64).astype(np.float32)
        target = np.empty((maps.shape[1], len(maps), maps.shape[2]), np.float32)
        np.subtract(maps.transpose(1, 0, 2), mean[:, None], out=target, casting="same_kind")
        return cls(target, mean, metric, scale, radius, constant)

    def maps(self, primal: Floats) -> Floats:
        """A primal point as a new (channel, row, column) array in the units of x₀."""
        return np.add(primal.transpose(1, 0, 2), self.mean[:, None, None], order="C")

    def start_from(self, start: Iterate | None) -> Iterate:
        """A copy of `start` that a solver may write to; x₀ and a zero dual when there is none."""
        rows, channels, columns = self.target.shape
        if start is None:
            return Iterate(self.target.copy(), np.zeros((rows, 2 * channels, columns), np.float32))
        return Iterate(start.primal.copy(), start.dual[:, : 2 * channels].copy())

    def projected(self, dual: Floats) -> Floats:
        """The nearest feasible dual point, as a new array."""
        rows, channels, columns = self.target.shape
        groups = dual[:, : 2 * channels].reshape(rows, len(self.radius), -1, columns)
        radius = single(self.radius)[:, None]
        length = np.sqrt(np.einsum("ygcx,ygcx->ygx", groups, groups))
        feasible = groups * (radius / np.maximum(length, radius))[:, :, None]
        return np.asarray(feasible.reshape(rows, -1, columns))

    def gap(self, point: Iterate) -> Gap:
        """Evaluate the primal and dual objectives at `point`."""
        rows, channels, columns = self.target.shape
        sums = np.zeros((rows, 4))
        arguments = *point, self.target, *self._gap_coefficients, sums
        thread_map(
            lambda band: gap_rows(*arguments, *band),
            solver_bands(rows, channels * columns),
        )
        fidelity, variation, misalignment, residual = sums.sum(axis=0).tolist()
        return Gap(fidelity + variation + self.constant, misalignment, residual)

    @cached_property
    def _gap_coefficients(self) -> tuple[Weights, Weights, Floats, Floats]:
        root = np.linalg.cholesky(self.metric)
        return (
            *unrolled(self.scale, self.radius),
            single(root.T),
            single(np.linalg.inv(root) * self.scale),
        )


def single(values: Floats) -> Floats:
    """A contiguous float32 copy: kernels are compiled for this one array type."""
    return np.array(values, np.float32, order="C")


def solver_bands(rows: int, width: int) -> list[tuple[int, int]]:
    """The bands of rows that threads share: one, or an even number, which suits two cores."""
    count = len(bands(rows, width, _BAND_VALUES))
    return split(rows, count if count == 1 else count + count % 2)
