"""The sums behind the duality gap."""

import numpy as np

from fractalseg.arrays import Floats
from fractalseg.compute.jit import kernel
from fractalseg.compute.simd import (
    LANES,
    Weights,
    load,
    maximum,
    shifted,
    sqrt,
    store,
    total,
    vector,
    vectors,
)


@kernel
def gap_rows(
    primal: Floats,
    dual: Floats,
    target: Floats,
    scale: Weights,
    radius: Weights,
    whiten: Floats,
    whiten_dual: Floats,
    sums: Floats,
    start: int,
    stop: int,
) -> None:
    """Write the fidelity, variation, misalignment and residual of rows start..stop to `sums`.

    No term is negative, so float32 is accurate enough for the sums within a row.
    """
    rows, _, width = primal.shape
    channels, size = len(scale), len(scale) // len(radius)
    y_across, y_down, y_before = vectors(channels), vectors(channels), vectors(channels)
    error, adjoint = vectors(channels), vectors(channels)
    above = np.empty((channels, width), np.float32)  # y's downward part on the row before
    for i in range(max(start - 1, 0), stop):
        below = min(i + 1, rows - 1)
        fidelity = variation = misalignment = residual = vector(0)
        for c in range(channels):
            y_before[c] = vector(0)
        for j in range(0, width, LANES):
            for group in range(len(radius)):
                y_norm = norm = product = vector(0)
                for c in range(group * size, (group + 1) * size):
                    x = load(primal, (i, c, j), 0)
                    error[c] = x - load(target, (i, c, j), 0)
                    across = scale[c] * (load(primal, (i, c, j + 1), x) - x)
                    down = scale[c] * (load(primal, (below, c, j), 0) - x)
                    y_across[c] = load(dual, (i, 2 * c, j), 0)
                    y_down[c] = load(dual, (i, 2 * c + 1, j), 0)
                    y_norm += y_across[c] * y_across[c] + y_down[c] * y_down[c]
                    norm += across * across + down * down
                    product += across * y_across[c] + down * y_down[c]
                factor = radius[group] / maximum(radius[group], sqrt(y_norm))  # makes y feasible
                length = radius[group] * sqrt(norm)
                variation += length
                misalignment += maximum(0, length - factor * product)
                for c in range(group * size, (group + 1) * size):
                    across, down = factor * y_across[c], factor * y_down[c]
                    up = load(above, (c, j), 0) if i > max(start - 1, 0) else vector(0)
                    adjoint[c] = shifted(y_before[c], across) - across + up - down
                    y_before[c] = across
                    store(above, (c, j), down)
            for c in range(channels):
                misfit = pull = vector(0)
                for d in range(channels):
                    misfit += whiten[c, d] * error[d]
                    pull += whiten_dual[c, d] * adjoint[d]
                fidelity += misfit * misfit
                residual += (misfit + pull) * (misfit + pull)
        if i >= start:
            sums[i, 0], sums[i, 1] = total(fidelity) / 2, total(variation)
            sums[i, 2], sums[i, 3] = total(misalignment), total(residual) / 2
