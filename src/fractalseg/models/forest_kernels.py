"""Run cells down decision trees."""

import numpy as np

from fractalseg.arrays import Array, Floats
from fractalseg.compute.jit import kernel

_BLOCK = 1024  # cells that go down a tree together; their features then fit in the cache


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

    A node's children lie side by side, and a leaf is its own child. Each node splits the list of
    the cells that reach it, so it reads one row of features and its loop has no branch.
    """
    cells, above = np.empty(_BLOCK, np.uint32), np.empty(_BLOCK, np.uint32)
    leaves = np.empty(_BLOCK, np.uint32)
    pending = np.empty((_BLOCK + 1, 3), np.int64)  # a node, and its span of `cells`; none is empty
    for first in range(start, stop, _BLOCK):
        count = min(_BLOCK, stop - first)
        for root in roots:
            for j in range(count):
                cells[j] = j
            pending[0, 0], pending[0, 1], pending[0, 2] = root, 0, count
            n_pending = 1
            while n_pending:
                n_pending -= 1
                node, low, high = (
                    pending[n_pending, 0],
                    pending[n_pending, 1],
                    pending[n_pending, 2],
                )
                span, child = cells[low:high], np.int64(children[node])
                if child == node:
                    for j in range(len(span)):
                        leaves[span[j]] = node
                    continue
                values, threshold = features[tested[node], first : first + count], thresholds[node]
                n_below = n_above = np.uint64(0)
                for j in range(len(span)):
                    cell = span[j]
                    is_above = np.uint64(values[cell] > threshold)
                    span[n_below] = above[n_above] = cell
                    n_above += is_above
                    n_below += np.uint64(1) - is_above
                for moved in range(n_above):
                    span[n_below + moved] = above[moved]
                middle = low + np.int64(n_below)
                for branch, begin, end in ((child, low, middle), (child + 1, middle, high)):
                    if begin < end:
                        pending[n_pending, 0] = branch
                        pending[n_pending, 1], pending[n_pending, 2] = begin, end
                        n_pending += 1
            for k in range(len(totals)):
                line = totals[k, first : first + count]
                for j in range(count):
                    line[j] += votes[leaves[j], k]
