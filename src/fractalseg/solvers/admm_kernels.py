"""The pointwise and tridiagonal halves of an ADMM iteration.

The state of a row is s = y + ρ·z, two lines a channel, and then one line a group with the factor
that projects s on its ball, which gives y. Inner loops take single lines, since LLVM does not
vectorise a loop that reads and writes different lines of one array.
"""

import numpy as np

from fractalseg.arrays import Floats
from fractalseg.compute.jit import aligned_zeros, inlined, kernel, scratchless_kernel

LINE = 16  # as in compute.jit; Numba's cache would miss a change to an imported constant
ZERO, ONE, TWO = np.float32(0), np.float32(1), np.float32(2)


@inlined
def _clear(line: Floats) -> None:
    """Numba takes far longer to compile an assignment to a slice."""
    for j in range(len(line)):
        line[j] = ZERO


@inlined
def _difference(out: Floats, gain: np.float32, ahead: Floats, here: Floats) -> None:
    for j in range(len(ahead)):
        out[j] = gain * (ahead[j] - here[j])


@inlined
def _relax(s: Floats, factor: Floats, gradient: Floats, gamma: np.float32, norm: Floats) -> None:
    """s += γ·(ρ·A·D·x − ρ·z), where ρ·z = (1 − factor)·s."""
    for j in range(len(s)):
        value = s[j] + gamma * (gradient[j] - (ONE - factor[j]) * s[j])
        s[j] = value
        norm[j] += value * value


@inlined
def _project(factor: Floats, norm: Floats, radius: np.float32) -> None:
    for j in range(len(factor)):
        factor[j] = radius / max(radius, np.sqrt(norm[j]))
        norm[j] = ZERO


@inlined
def _flux(out: Floats, s: Floats, factor: Floats, gradient: Floats) -> None:
    """ρ·z − y − ρ·A·D·x."""
    for j in range(len(s)):
        out[j] = s[j] * (ONE - TWO * factor[j]) - gradient[j]


@inlined
def _adjoint(out: Floats, left: Floats, right: Floats, above: Floats, below: Floats) -> None:
    for j in range(len(out)):
        out[j] = left[j] - right[j] + above[j] - below[j]


@inlined
def _add_residual(
    out: Floats, a: np.float32, target: Floats, x: Floats, b: np.float32, adjoint: Floats
) -> None:
    for j in range(len(x)):
        out[j] += a * (target[j] - x[j]) + b * adjoint[j]


@inlined
def _update_row(
    x: Floats,
    below: Floats,
    state: Floats,
    gain: Floats,
    radius: Floats,
    gamma: np.float32,
    gradient: Floats,
    norm: Floats,
) -> None:
    channels = len(x)
    size = channels // len(radius)
    for group in range(len(radius)):
        factor = state[2 * channels + group]
        for c in range(group * size, (group + 1) * size):
            _difference(gradient[2 * c], gain[c], x[c, 1:], x[c])
            _difference(gradient[2 * c + 1], gain[c], below[c], x[c])
            _relax(state[2 * c], factor, gradient[2 * c], gamma, norm)
            _relax(state[2 * c + 1], factor, gradient[2 * c + 1], gamma, norm)
        _project(factor, norm, radius[group])


def scratch(primal: Floats) -> Floats:
    """Working lines for `residual_rows`; longer than a row, so that they share no cache sets."""
    _, channels, width = primal.shape
    return aligned_zeros(5 * channels + 2, (width // LINE + 3) * LINE)


@scratchless_kernel
def residual_rows(
    primal: Floats,
    target: Floats,
    state: Floats,
    seam: Floats,
    gain: Floats,
    radius: Floats,
    gamma: np.float32,
    from_error: Floats,
    from_adjoint: Floats,
    out: Floats,
    start: int,
    stop: int,
    work: Floats,
) -> None:
    """Update z and y, then write the x-step's residual, in decoupled channels, to `out`.

    `seam` is a copy of the state's row above `start`, which another thread may be changing.
    """
    rows, channels, width = primal.shape
    size = channels // len(radius)
    gradient, down = work[: 2 * channels], work[2 * channels : 4 * channels]
    adjoint, across, norm = work[4 * channels : -2], work[-2, LINE - 1 :], work[-1]
    for i in range(max(start - 1, 0), stop):
        row = seam if i < start else state[i]
        below = primal[min(i + 1, rows - 1)]
        _update_row(primal[i], below, row, gain, radius, gamma, gradient, norm)
        for c in range(channels):
            factor = row[2 * channels + c // size]
            _flux(across[1:], row[2 * c], factor, gradient[2 * c])
            _flux(down[2 * c + (i & 1)], row[2 * c + 1], factor, gradient[2 * c + 1])
            _adjoint(
                adjoint[c, :width],
                across,
                across[1:],
                down[2 * c + 1 - (i & 1)],
                down[2 * c + (i & 1)],
            )
        if i >= start:
            for c in range(channels):
                _clear(out[i, c])
                for d in range(channels):
                    a, b = from_error[c, d], from_adjoint[c, d]
                    if a != 0 or b != 0:
                        _add_residual(out[i, c], a, target[i, d], primal[i, d], b, adjoint[d])


@kernel
def add_mixed(primal: Floats, step: Floats, mixing: Floats) -> None:
    """primal += mixing · step, across channels; `step` may be wider."""
    rows, channels, width = primal.shape
    for i in range(rows):
        for c in range(channels):
            for d in range(channels):
                weight = mixing[c, d]
                if weight != 0:
                    for j in range(width):
                        primal[i, c, j] += weight * step[i, d, j]


@kernel
def rescale_state(state: Floats, ratio: Floats) -> None:
    """Keep y and z while each group's ρ is multiplied by its `ratio`."""
    rows, lines, width = state.shape
    groups = len(ratio)
    size = (lines - groups) // groups
    stretch = np.empty(width, np.float32)
    for i in range(rows):
        for group in range(groups):
            factor = state[i, lines - groups + group]
            growth = ratio[group]
            for j in range(width):
                stretch[j] = factor[j] + growth * (ONE - factor[j])
                factor[j] /= stretch[j]
            for c in range(group * size, (group + 1) * size):
                for j in range(width):
                    state[i, c, j] *= stretch[j]


@kernel
def factorise(shifts: Floats, pivots: Floats) -> None:
    """Inverse pivots of (shift + D*D) down each column.

    The recursion is on each pivot's excess over 1, which keeps a tiny shift from rounding away.
    """
    rows, width = pivots.shape
    excess = shifts.copy()
    for i in range(rows - 1):
        for j in range(width):
            inverse = ONE / (ONE + excess[j])
            pivots[i, j] = inverse
            excess[j] = shifts[j] + excess[j] * inverse
    for j in range(width):
        pivots[rows - 1, j] = ONE / excess[j]


@kernel
def solve_columns(values: Floats, pivots: Floats, start: int, stop: int) -> None:
    """Solve the factorised tridiagonal systems of columns start..stop in place."""
    rows, width = len(values), stop - start
    carry = np.empty(width, np.float32)
    _clear(carry)
    for i in range(rows):
        line, pivot = values[i, start:stop], pivots[i, start:stop]
        for j in range(width):
            carry[j] = line[j] = (line[j] + carry[j]) * pivot[j]
    for i in range(rows - 2, -1, -1):
        line, pivot = values[i, start:stop], pivots[i, start:stop]
        for j in range(width):
            carry[j] = line[j] = line[j] + carry[j] * pivot[j]
