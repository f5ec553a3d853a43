"""Share a grid out among classes, under total variation.

    minimise  Σₖ ⟨uₖ, cₖ⟩ + ½·Σₖ Σ w·|D uₖ|   over u ≥ 0 with Σₖ uₖ = 1 in every cell

This is the convex relaxation of the Potts model: an outline costs w a cell, whichever two classes
it parts, so no third class comes between them. Chambolle and Pock's iteration solves it,

    y ← proj_{|y| ≤ w/2}(y + σ·Dū),   u⁺ ← proj_simplex(u − τ·(c + D*y)),   ū ← 2u⁺ − u,

with 8στ ≤ 1, starting from the solution on a grid half as fine.
"""

import numpy as np

from fractalseg.arrays import Floats
from fractalseg.compute.filters import bin_mean, repeat
from fractalseg.solvers.partition_kernels import sweep

ITERATIONS = 30  # on each grid
# Costs are clipped at this many times the weight. A higher cost would decide nothing more, and
# would lose precision.
_DECISIVE = 64
_COARSEST_SIDE = 24


def partition(costs: Floats, weight: float, edges: Floats | None = None) -> Floats:
    """Each class's share of each cell, for (class, row, column) costs.

    `edges`, from 0 to 1, scales the weight cell by cell, so that outlines can follow the image.
    """
    if len(costs) == 1:
        return np.ones_like(costs)
    costs = np.minimum((costs - costs.min(axis=0)) / np.float32(max(weight, 1e-6)), _DECISIVE)
    bound = np.ones(costs.shape[1:], np.float32) if edges is None else edges.clip(1e-3)
    if len(costs) > 2:
        return _solved(2 * costs, bound)[0].transpose(1, 0, 2)
    second = _solved(costs[1:] - costs[:1], bound)[0][:, 0]
    return np.stack([1 - second, second])


def _solved(costs: Floats, bound: Floats) -> tuple[Floats, Floats, Floats]:
    count, rows, columns = costs.shape
    across = np.zeros((rows, count, columns + 1), np.float32)
    if min(rows, columns) < 2 * _COARSEST_SIDE:
        shares = np.full((rows, count, columns), 1 / max(count, 2), np.float32)
        down, iterations = np.zeros_like(shares), 3 * ITERATIONS
    else:
        # A coarse cell has four times the area, and twice the side.
        coarse = _solved(2 * bin_mean(costs, 2), bin_mean(bound, 2))
        shares, across[..., 1:], down = (
            np.ascontiguousarray(repeat(part.swapaxes(0, 1), 2, (rows, columns)).swapaxes(0, 1))
            for part in (coarse[0], coarse[1][..., 1:], coarse[2])
        )
        across[..., -1] = down[-1] = 0
        iterations = ITERATIONS
    by_rows = np.ascontiguousarray(costs.swapaxes(0, 1), np.float32)
    sweep(by_rows, np.ascontiguousarray(bound, np.float32), shares, across, down, iterations)
    return shares, across, down
