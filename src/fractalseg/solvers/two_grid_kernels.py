"""The fine half of a two-grid cycle for (shift + D*D)·u = r. Arrays are (row, channel, column).

A Jacobi step from 0, a correction that is solved on 2×2 cells and interpolated, and a second
Jacobi step.
"""

import numpy as np

from fractalseg.arrays import Floats
from fractalseg.compute.jit import inlined, kernel

ZERO, FOUR, NEAR, FAR = np.float32(0), np.float32(4), np.float32(0.75), np.float32(0.25)
JACOBI = np.float32(0.8)  # which damps the finest ripples best


@inlined
def _stencil(
    out: Floats, centre: np.float32, side: np.float32, above: Floats, here: Floats, below: Floats
) -> None:
    """centre·here + side·(its four neighbours), which repeat at the ends."""
    inner, last = out[1:], len(here) - 1
    up, down, middle, right = above[1:], below[1:], here[1:], here[2:]
    for j in range(last - 1):
        inner[j] = centre * middle[j] + side * (up[j] + down[j] + here[j] + right[j])
    for j, beside in ((0, 1), (last, last - 1)):
        out[j] = centre * here[j] + side * (above[j] + below[j] + here[j] + here[beside])


@kernel
def restrict_rows(r: Floats, shifts: Floats, out: Floats, start: int, stop: int) -> None:
    """What the first Jacobi step leaves of r, gathered on the coarse rows start..stop."""
    rows, channels, width = r.shape
    left, gathered = np.empty((4, width), np.float32), np.empty(width + 3, np.float32)
    inner = gathered[1:]
    for c in range(channels):
        weight = JACOBI / (FOUR + shifts[c])
        for cell in range(start, stop):
            for k in range(2 * cell + (1 if cell > start else -1), 2 * cell + 3):
                i, share = min(max(k, 0), rows - 1), np.float32(k < rows or rows % 2 == 0)
                above, below = r[max(i - 1, 0), c], r[min(i + 1, rows - 1), c]
                _stencil(
                    left[k & 3],
                    share * np.float32(1 - JACOBI),
                    share * weight,
                    above,
                    r[i, c],
                    below,
                )
            first, second = left[2 * cell & 3], left[2 * cell + 1 & 3]
            before, after = left[2 * cell + 3 & 3], left[2 * cell + 2 & 3]
            for j in range(width):
                inner[j] = NEAR * (first[j] + second[j]) + FAR * (before[j] + after[j])
            gathered[0] = inner[0]
            inner[width], inner[width + 1] = inner[width - 1] * (1 - width % 2), ZERO
            line, cells = out[cell, c], (width + 1) // 2
            for j in range(cells):
                line[j] = NEAR * (gathered[2 * j + 1] + gathered[2 * j + 2]) + FAR * (
                    gathered[2 * j] + gathered[2 * j + 3]
                )
            for j in range(cells, len(line)):
                line[j] = ZERO


@kernel
def correct_rows(
    r: Floats,
    shifts: Floats,
    coarse: Floats,
    scale: np.float32,
    mixing: Floats,
    primal: Floats,
    start: int,
    stop: int,
) -> None:
    """primal += mixing·u, where u is the cycle's answer from `scale` times the coarse one."""
    rows, channels, width = r.shape
    cells = (width + 1) // 2
    guess, step = np.empty((4, 2 * cells), np.float32), np.empty(width, np.float32)
    blend = np.empty(cells + 2, np.float32)
    inner = blend[1:]
    for c in range(channels):
        weight = JACOBI / (FOUR + shifts[c])
        for i in range(start, stop):
            for k in range(i + (1 if i > start else -1), i + 2):
                at = min(max(k, 0), rows - 1)
                near = coarse[at // 2, c]
                far = coarse[min(max(at // 2 + 2 * (at & 1) - 1, 0), len(coarse) - 1), c]
                for j in range(cells):
                    inner[j] = scale * (NEAR * near[j] + FAR * far[j])
                blend[0], inner[cells] = inner[0], inner[cells - 1]
                line, own = guess[k & 3], r[at, c]
                for j in range(cells):
                    line[2 * j] = NEAR * blend[j + 1] + FAR * blend[j]
                    line[2 * j + 1] = NEAR * blend[j + 1] + FAR * blend[j + 2]
                for j in range(width):
                    line[j] += weight * own[j]
            here, own = guess[i & 3][:width], r[i, c]
            _stencil(step, np.float32(1 - JACOBI), weight, guess[i + 3 & 3], here, guess[i + 1 & 3])
            for d in range(channels):
                target, share = primal[i, d], mixing[d, c]
                for j in range(width):
                    target[j] += share * (step[j] + weight * own[j])
