"""The fine half of a two-grid cycle for (shift + D*D)·u = r. Arrays are (row, channel, column).

A Jacobi step from 0, a correction that is solved on 2×2 cells and interpolated, and a second
Jacobi step. `shifts` is a tuple with a value for each channel.
"""

import numpy as np

from fractalseg.arrays import Floats
from fractalseg.compute.jit import inlined, kernel
from fractalseg.compute.simd import (
    LANES,
    Vector,
    Weights,
    load,
    shifted,
    shuffle,
    store,
    vector,
    vectors,
)

NEAR, FAR = np.float32(0.75), np.float32(0.25)  # the weights of two cells in linear interpolation
JACOBI = np.float32(0.8)  # which damps the finest ripples best
FOUR = np.float32(4)

_evens, _odds = shuffle(range(0, 2 * LANES, 2)), shuffle(range(1, 2 * LANES, 2))
# From cells that start one to the left: the cell that each pixel lies in, and the next nearest.
_own_cells = shuffle(1 + lane // 2 for lane in range(LANES))
_next_cells = shuffle(lane // 2 + 2 * (lane % 2) for lane in range(LANES))


@inlined
def _jacobi(
    lines: Floats, rows: tuple[int, int, int], c: int, j: int, weight: np.float32
) -> Vector:
    """A Jacobi step less its right-hand side, on the middle row. Neighbours repeat at the ends."""
    above, row, below = rows
    here = load(lines, (row, c, j), 0)
    left = load(lines, (row, c, j - 1), 0) if j else shifted(lines[row, c, 0], here)
    right = load(lines, (row, c, j + 1), here)
    around = left + right + load(lines, (above, c, j), 0) + load(lines, (below, c, j), 0)
    return (1 - JACOBI) * here + weight * around


@kernel
def restrict_rows(r: Floats, shifts: Weights, out: Floats, start: int, stop: int) -> None:
    """What the first Jacobi step leaves of r, gathered on the coarse rows start..stop."""
    rows, _, width = r.shape
    cells = (width + 1) // 2
    left = np.empty((4, len(shifts), width), np.float32)  # of the last four rows
    gathered = np.zeros(width + 3 + 2 * LANES, np.float32)  # those rows blended, from index 1
    for cell in range(start, stop):
        for c in range(len(shifts)):
            weight = JACOBI / (FOUR + shifts[c])
            for k in range(2 * cell + (1 if cell > start else -1), 2 * cell + 3):
                # With an odd number of rows, the last cell has one row only.
                i, share = min(max(k, 0), rows - 1), np.float32(k < rows or rows % 2 == 0)
                around = max(i - 1, 0), i, min(i + 1, rows - 1)
                for j in range(0, width, LANES):
                    store(left, (k & 3, c, j), share * _jacobi(r, around, c, j, weight))
            first, second, after, before = (
                2 * cell & 3,
                2 * cell + 1 & 3,
                2 * cell + 2 & 3,
                2 * cell + 3 & 3,
            )
            for j in range(0, width, LANES):
                inner = load(left, (first, c, j), 0) + load(left, (second, c, j), 0)
                outer = load(left, (before, c, j), 0) + load(left, (after, c, j), 0)
                store(gathered, (j + 1,), NEAR * inner + FAR * outer)
            gathered[0] = gathered[1]
            gathered[width + 1] = gathered[width] * (1 - width % 2)
            for j in range(0, cells, LANES):
                low, high = load(gathered, (2 * j,), 0), load(gathered, (2 * j + LANES,), 0)
                blend = FAR * _evens(low, high) + NEAR * _odds(low, high)
                low, high = load(gathered, (2 * j + 2,), 0), load(gathered, (2 * j + 2 + LANES,), 0)
                store(out, (cell, c, j), blend + NEAR * _evens(low, high) + FAR * _odds(low, high))
            for j in range(cells, out.shape[2], LANES):  # `out` may be padded for the DCT
                store(out, (cell, c, j), vector(0))


@kernel
def correct_rows(
    r: Floats,
    shifts: Weights,
    coarse: Floats,
    mixing: Floats,
    primal: Floats,
    start: int,
    stop: int,
) -> None:
    """primal += mixing·u on the rows start..stop, where u is the cycle's answer from `coarse`."""
    rows, _, width = r.shape
    channels, cells = len(shifts), (width + 1) // 2
    guess = np.empty((4, channels, width), np.float32)  # u before the second step, on the last rows
    blend = np.zeros(cells + 2 + LANES, np.float32)  # two coarse rows blended, from index 1
    steps = vectors(channels)
    for i in range(start, stop):
        for k in range(i + (1 if i > start else -1), i + 2):
            row = min(max(k, 0), rows - 1)
            near, far = row // 2, min(max(row // 2 + 2 * (row & 1) - 1, 0), len(coarse) - 1)
            for c in range(channels):
                weight = JACOBI / (FOUR + shifts[c])
                for j in range(0, cells, LANES):
                    both = NEAR * load(coarse, (near, c, j), 0) + FAR * load(coarse, (far, c, j), 0)
                    store(blend, (j + 1,), both)
                blend[0], blend[cells + 1] = blend[1], blend[cells]
                for j in range(0, width, LANES):
                    some = load(blend, (j // 2,), 0)
                    smooth = NEAR * _own_cells(some, some) + FAR * _next_cells(some, some)
                    store(guess, (k & 3, c, j), smooth + weight * load(r, (row, c, j), 0))
        for j in range(0, width, LANES):
            for c in range(channels):
                weight = JACOBI / (FOUR + shifts[c])
                steps[c] = _jacobi(guess, (i + 3 & 3, i & 3, i + 1 & 3), c, j, weight)
                steps[c] += weight * load(r, (i, c, j), 0)
            for c in range(channels):
                x = load(primal, (i, c, j), 0)
                for d in range(channels):
                    x += mixing[c, d] * steps[d]
                store(primal, (i, c, j), x)
