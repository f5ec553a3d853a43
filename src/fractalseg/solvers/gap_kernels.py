"""The sums behind the duality gap."""

import numpy as np

from fractalseg.arrays import Floats
from fractalseg.compute.jit import inlined, kernel

ZERO = np.float32(0)


@inlined
def _feasible_row(dual: Floats, radius: Floats, size: int, out: Floats, norm: Floats) -> None:
    """Project one row of the dual on its balls; `size` channels share a ball."""
    width = len(norm)
    for group in range(len(radius)):
        limit = radius[group]
        for j in range(width):
            norm[j] = ZERO
        for c in range(2 * group * size, 2 * (group + 1) * size):
            for j in range(width):
                norm[j] += dual[c, j] * dual[c, j]
        for j in range(width):
            norm[j] = limit / max(limit, np.sqrt(norm[j]))
        for c in range(2 * group * size, 2 * (group + 1) * size):
            for j in range(width):
                out[c, j] = dual[c, j] * norm[j]


@inlined
def _add_variation(
    x: Floats, below: Floats, y: Floats, scale: Floats, radius: Floats, work: Floats, sums: Floats
) -> None:
    channels, width = x.shape
    size = channels // len(radius)
    norm, product = work[0], work[1]
    for group in range(len(radius)):
        for j in range(width):
            norm[j] = product[j] = ZERO
        for c in range(group * size, (group + 1) * size):
            a = scale[c]
            for j in range(width - 1):
                across = a * (x[c, j + 1] - x[c, j])
                norm[j] += across * across
                product[j] += across * y[2 * c, j]
            for j in range(width):
                down = a * (below[c, j] - x[c, j])
                norm[j] += down * down
                product[j] += down * y[2 * c + 1, j]
        limit = radius[group]
        variation = misalignment = 0.0
        for j in range(width):
            length = limit * np.sqrt(norm[j])
            variation += length
            misalignment += float(max(ZERO, length - product[j]))
        sums[1] += variation
        sums[2] += misalignment


@kernel
def gap_rows(
    primal: Floats,
    dual: Floats,
    target: Floats,
    scale: Floats,
    radius: Floats,
    whiten: Floats,
    whiten_dual: Floats,
    sums: Floats,
    start: int,
    stop: int,
) -> None:
    """Write each row's fidelity, variation, misalignment and residual to `sums`."""
    rows, channels, width = primal.shape
    size = channels // len(radius)
    y, above = (
        np.zeros((2 * channels, width), np.float32),
        np.zeros((2 * channels, width), np.float32),
    )
    adjoint = np.empty((channels, width), np.float32)
    work = np.empty((2, width), np.float32)
    error, residual = work[0], work[1]
    if start > 0:
        _feasible_row(dual[start - 1], radius, size, y, error)
    for i in range(start, stop):
        y, above = above, y
        _feasible_row(dual[i], radius, size, y, error)
        _add_variation(primal[i], primal[min(i + 1, rows - 1)], y, scale, radius, work, sums[i])
        for c in range(channels):
            for j in range(width):
                adjoint[c, j] = above[2 * c + 1, j] - y[2 * c + 1, j] - y[2 * c, j]
            for j in range(width - 1):
                adjoint[c, j + 1] += y[2 * c, j]
        for c in range(channels):
            for j in range(width):
                error[j] = residual[j] = ZERO
            for d in range(channels):
                weight, dual_weight = whiten[c, d], whiten_dual[c, d]
                if weight != 0 or dual_weight != 0:
                    for j in range(width):
                        error[j] += weight * (primal[i, d, j] - target[i, d, j])
                        residual[j] += dual_weight * adjoint[d, j]
            fidelity = distance = 0.0
            for j in range(width):
                total = error[j] + residual[j]
                fidelity += error[j] * error[j]
                distance += total * total
            sums[i, 0] += fidelity / 2
            sums[i, 3] += distance / 2
