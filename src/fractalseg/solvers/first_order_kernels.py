"""The fused sweep shared by DFB, FISTA, PD and AcPD.

Inner loops take single lines, since LLVM does not vectorise a loop that reads and writes different
lines of one array. The sweep is compiled for the precision of the arrays that it is given.
"""

import numpy as np

from fractalseg.arrays import Floats
from fractalseg.compute.jit import aligned_zeros, inlined, scratchless_kernel

LINE = 16  # as in compute.jit; Numba's cache would miss a change to an imported constant
ZERO = np.float32(0)


def scratch(primal: Floats, iterations: int) -> tuple[Floats, Floats]:
    """Working lines for `sweep`; longer than a row, so that they do not share cache sets."""
    _, channels, width = primal.shape
    work = aligned_zeros(3 * channels + 4, (width // LINE + 3) * LINE, dtype=primal.dtype)
    return work, aligned_zeros(iterations, channels, width, dtype=primal.dtype)


@inlined
def _ascend_across(out: Floats, base: Floats, gain: np.float32, x: Floats) -> None:
    ahead = x[1:]
    for j in range(len(ahead)):
        out[j] = base[j] + gain * (ahead[j] - x[j])


@inlined
def _ascend_down(
    out: Floats, base: Floats, gain: np.float32, x: Floats, below: Floats, p: Floats, norm: Floats
) -> None:
    for j in range(len(x)):
        q = base[j] + gain * (below[j] - x[j])
        out[j] = q
        norm[j] += p[j] * p[j] + q * q


@inlined
def _projection_factor(factor: Floats, norm: Floats, radius: np.float32) -> None:
    for j in range(len(factor)):
        factor[j] = radius / max(radius, np.sqrt(norm[j]))
        norm[j] = ZERO


@inlined
def _extrapolate(y: Floats, bar: Floats, raw: Floats, factor: Floats, theta: np.float32) -> None:
    for j in range(len(y)):
        new = raw[j] * factor[j]
        bar[j] = new + theta * (new - y[j])
        y[j] = new


@inlined
def _adjoint(out: Floats, across: Floats, down: Floats, above: Floats) -> None:
    """One line of D*ȳ. `across` starts one column early, with a zero."""
    right = across[1:]
    for j in range(len(above)):
        out[j] = across[j] - right[j] + above[j] - down[j]
        above[j] = down[j]


@inlined
def _descend_one(x: Floats, target: Floats, adjoint: Floats, pull: Floats, push: Floats) -> None:
    a, b = pull[0, 0], push[0, 0]
    for j in range(len(x)):
        x[j] += a * (target[j] - x[j]) - b * adjoint[j]


@inlined
def _descend_two(
    v: Floats, h: Floats, target: Floats, adjoint: Floats, pull: Floats, push: Floats
) -> None:
    a, b, c, d = pull[0, 0], pull[0, 1], pull[1, 0], pull[1, 1]
    e, f, g, k = push[0, 0], push[0, 1], push[1, 0], push[1, 1]
    for j in range(len(v)):
        dv, dh = target[0, j] - v[j], target[1, j] - h[j]
        av, ah = adjoint[0, j], adjoint[1, j]
        v[j] += a * dv + b * dh - e * av - f * ah
        h[j] += c * dv + d * dh - g * av - k * ah


@inlined
def _copy(out: Floats, line: Floats) -> None:
    for j in range(len(out)):
        out[j] = line[j]


@scratchless_kernel
def sweep(
    primal: Floats,
    dual: Floats,
    target: Floats,
    radius: Floats,
    gains: Floats,
    thetas: Floats,
    pulls: Floats,
    pushes: Floats,
    work: Floats,
    above: Floats,
) -> None:
    """Run one iteration for each entry of `thetas`, on one or two channels, in place:

        y′ = projection of (base + gain·D·x),  ȳ = y′ + θ·(y′ − y),  x += pull·(x₀ − x) − push·D*ȳ

    The base is y, or ȳ when `dual` has room to keep it after y. Iteration t trails iteration t − 1
    by one row, so all of them share one pass over memory. `work` and `above` are from `scratch`.
    """
    rows, channels, width = primal.shape
    size = channels // len(radius)
    base = dual.shape[1] - 2 * channels
    raw, adjoint = work[: 2 * channels], work[2 * channels : 3 * channels]
    across, down, factor, norm = work[-4, LINE - 1 :], work[-3], work[-2, :width], work[-1]
    for front in range(rows + len(thetas) - 1):
        for t in range(max(0, front - rows + 1), min(len(thetas), front + 1)):
            i = front - t
            x, below, y = primal[i], primal[min(i + 1, rows - 1)], dual[i]
            for group in range(len(radius)):
                for c in range(group * size, (group + 1) * size):
                    gain, p, q = gains[t, c], raw[2 * c], raw[2 * c + 1]
                    _ascend_across(p, y[base + 2 * c], gain, x[c])
                    _ascend_down(q, y[base + 2 * c + 1], gain, x[c], below[c], p, norm)
                _projection_factor(factor, norm, radius[group])
                for c in range(group * size, (group + 1) * size):
                    _extrapolate(y[2 * c], across[1:], raw[2 * c], factor, thetas[t])
                    _extrapolate(y[2 * c + 1], down, raw[2 * c + 1], factor, thetas[t])
                    _adjoint(adjoint[c], across, down, above[t, c])
                    if base:
                        _copy(y[base + 2 * c], across[1:])
                        _copy(y[base + 2 * c + 1], down)
            if channels == 1:
                _descend_one(x[0], target[i, 0], adjoint[0], pulls[t], pushes[t])
            else:
                _descend_two(x[0], x[1], target[i], adjoint, pulls[t], pushes[t])
