"""Run cells down decision trees."""

import numpy as np

from fractalseg.arrays import Array, Floats
from fractalseg.compute.jit import kernel

_BLOCK = 32  # cells that go down a tree together, so that none waits for memory alone


@kernel
def add_votes(
    features: Floats,
    roots: Array,
    tested: Array,
    thresholds: Floats,
    children: Array,
    votes: Floats,
    totals: Floats,
    start: int,
    stop: int,
) -> None:
    """Add each tree's vote to `totals`. Features and totals have a column for each cell.

    A node's children lie side by side. A leaf is its own child, with a threshold out of reach.
    """
    nodes = np.empty(_BLOCK, np.uint32)
    block = np.empty((_BLOCK, len(features)), np.float32)
    for first in range(start, stop, _BLOCK):
        count = min(_BLOCK, stop - first)
        for feature in range(len(features)):
            line = features[feature, first : first + count]
            for j in range(count):
                block[j, feature] = line[j]
        for root in roots:
            nodes[:] = root
            moved = np.uint32(1)
            while moved:
                moved = np.uint32(0)
                for j in range(count):
                    node = nodes[j]
                    child = np.uint32(children[node] + (block[j, tested[node]] > thresholds[node]))
                    moved |= child ^ node
                    nodes[j] = child
            for k in range(len(totals)):
                line = totals[k, first : first + count]
                for j in range(count):
                    line[j] += votes[nodes[j], k]
