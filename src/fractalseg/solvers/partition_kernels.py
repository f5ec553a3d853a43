"""Primal-dual sweeps of the partition. Arrays are (row, class, column)."""

import numpy as np

from fractalseg.arrays import Floats
from fractalseg.compute.jit import inlined, kernel

ZERO, ONE, TWO = np.float32(0), np.float32(1), np.float32(2)
# Their product is 1/8, the most that the gradient's norm allows.
PRIMAL_STEP, DUAL_STEP = np.float32(0.25), np.float32(0.5)
_NEWTON_STEPS = 3  # exact where up to four classes share a cell


@inlined
def _ascend(here: Floats, below: Floats, bound: Floats, across: Floats, down: Floats) -> None:
    """`here` has its last value twice, and `across` a zero before its first."""
    right, out = here[1:], across[1:]
    for j in range(len(down)):
        x = out[j] + DUAL_STEP * (right[j] - here[j])
        y = down[j] + DUAL_STEP * (below[j] - here[j])
        shrink = bound[j] / max(np.sqrt(x * x + y * y), bound[j])
        out[j], down[j] = x * shrink, y * shrink


@inlined
def _descend(
    share: Floats, cost: Floats, across: Floats, down: Floats, above: Floats, out: Floats
) -> None:
    right = across[1:]
    for j in range(len(out)):
        out[j] = share[j] + PRIMAL_STEP * (right[j] - across[j] + down[j] - above[j] - cost[j])


@inlined
def _simplex_level(moved: Floats, level: Floats, total: Floats, count: Floats) -> None:
    """The level at which what stands above it sums to 1, by Newton's method from below."""
    level[:] = np.float32(-1e30)
    for k in range(len(moved)):
        line = moved[k]
        for j in range(len(level)):
            level[j] = max(level[j], line[j] - ONE)
    for _ in range(_NEWTON_STEPS):
        total[:] = -ONE
        count[:] = ZERO
        for k in range(len(moved)):
            line = moved[k]
            for j in range(len(level)):
                total[j] += max(line[j] - level[j], ZERO)
                count[j] += ONE if line[j] > level[j] else ZERO
        for j in range(len(level)):
            level[j] += total[j] / max(count[j], ONE)


@inlined
def _settle(moved: Floats, level: Floats, share: Floats, ahead: Floats) -> None:
    for j in range(len(share)):
        new = min(max(moved[j] - level[j], ZERO), ONE)
        ahead[j], share[j] = TWO * new - share[j], new
    ahead[-1] = ahead[-2]


@kernel
def sweep(
    costs: Floats, bound: Floats, shares: Floats, across: Floats, down: Floats, iterations: int
) -> None:
    """Advance `shares` and the dual. A lone class stands for two, and is only kept in 0 to 1."""
    rows, count, width = shares.shape
    ahead = np.empty((rows, count, width + 1), np.float32)
    moved = np.empty((count, width), np.float32)
    lines = np.zeros((4, width), np.float32)
    level, nothing = lines[0], lines[1]
    for i in range(rows):
        for k in range(count):
            _settle(shares[i, k], nothing, shares[i, k], ahead[i, k])
    for _ in range(iterations):
        for i in range(rows):
            for k in range(count):
                _ascend(
                    ahead[i, k], ahead[min(i + 1, rows - 1), k], bound[i], across[i, k], down[i, k]
                )
                above = down[i - 1, k] if i else nothing
                _descend(shares[i, k], costs[i, k], across[i, k], down[i, k], above, moved[k])
            if count > 1:
                _simplex_level(moved, level, lines[2], lines[3])
            for k in range(count):
                _settle(moved[k], level, shares[i, k], ahead[i, k])
