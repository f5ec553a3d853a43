"""The pointwise and tridiagonal halves of an ADMM iteration.

The state of a row is s = y + ρ·z, two lines a channel, and then one line a group with the factor
that projects s on its ball. So y = factor·s, and ρ·z = (1 − factor)·s.
"""

import numpy as np

from fractalseg.arrays import Floats
from fractalseg.compute.jit import inlined, kernel, scratchless_kernel
from fractalseg.compute.simd import (
    LANES,
    Vector,
    Weights,
    load,
    maximum,
    shifted,
    sqrt,
    store,
    vector,
    vectors,
)

ONE = np.float32(1)


@scratchless_kernel
def residual_rows(
    primal: Floats,
    target: Floats,
    state: Floats,
    seam: Floats,
    gain: Weights,
    radius: Weights,
    gamma: np.float32,
    from_error: Floats,
    from_adjoint: Floats,
    out: Floats,
    start: int,
    stop: int,
    above: Floats,
) -> None:
    """Update z and y on the rows start..stop, then write the x-step's residual to `out`.

    The residual is from_error·(x₀ − x) + from_adjoint·D*(flux), where the flux is ρ·z − y − ρ·A·D·x
    and `gain` is ρ·A. `seam` is a copy of the state's row above `start`, which another thread may
    be changing. `above` is scratch, for each channel's downward flux on the row before.
    """
    rows, _, width = primal.shape
    channels, size = len(gain), len(gain) // len(radius)
    across, down = vectors(channels), vectors(channels)  # ρ·A·D·x
    s_across, s_down = vectors(channels), vectors(channels)
    error, adjoint, flux_before = vectors(channels), vectors(channels), vectors(channels)
    for i in range(max(start - 1, 0), stop):
        s, below = seam if i < start else state[i], min(i + 1, rows - 1)
        for c in range(channels):
            flux_before[c] = vector(0)
        for j in range(0, width, LANES):
            for group in range(len(radius)):
                z_share, norm = 1 - load(s, (2 * channels + group, j), 0), vector(0)
                for c in range(group * size, (group + 1) * size):
                    x = load(primal, (i, c, j), 0)
                    error[c] = load(target, (i, c, j), 0) - x
                    across[c] = gain[c] * (load(primal, (i, c, j + 1), x) - x)
                    down[c] = gain[c] * (load(primal, (below, c, j), 0) - x)
                    s_across[c] = _relaxed(load(s, (2 * c, j), 0), across[c], z_share, gamma)
                    s_down[c] = _relaxed(load(s, (2 * c + 1, j), 0), down[c], z_share, gamma)
                    norm += s_across[c] * s_across[c] + s_down[c] * s_down[c]
                factor = radius[group] / maximum(radius[group], sqrt(norm))
                for c in range(group * size, (group + 1) * size):
                    flux = (1 - 2 * factor) * s_across[c] - across[c]
                    flux_down = (1 - 2 * factor) * s_down[c] - down[c]
                    flux_up = load(above, (c, j), 0) if i else vector(0)
                    adjoint[c] = shifted(flux_before[c], flux) - flux + flux_up - flux_down
                    flux_before[c] = flux
                    store(above, (c, j), flux_down)
                    store(s, (2 * c, j), s_across[c])
                    store(s, (2 * c + 1, j), s_down[c])
                store(s, (2 * channels + group, j), factor)
            if i >= start:
                for c in range(channels):
                    residual = vector(0)
                    for d in range(channels):
                        residual += from_error[c, d] * error[d] + from_adjoint[c, d] * adjoint[d]
                    store(out, (i, c, j), residual)
    for i in range(start, stop):  # `out` may be padded for the DCT
        for c in range(channels):
            for j in range(width, out.shape[2], LANES):
                store(out, (i, c, j), vector(0))


@inlined
def _relaxed(s: Vector, gradient: Vector, z_share: Vector, gamma: np.float32) -> Vector:
    """s + γ·(ρ·A·D·x − ρ·z)."""
    return s + gamma * (gradient - z_share * s)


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
    carry = np.zeros(width, np.float32)
    for i in range(rows):
        line, pivot = values[i, start:stop], pivots[i, start:stop]
        for j in range(width):
            carry[j] = line[j] = (line[j] + carry[j]) * pivot[j]
    for i in range(rows - 2, -1, -1):
        line, pivot = values[i, start:stop], pivots[i, start:stop]
        for j in range(width):
            carry[j] = line[j] = line[j] + carry[j] * pivot[j]
