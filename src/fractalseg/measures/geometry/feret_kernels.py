"""Feret's diameters: the largest and the smallest opening of calipers around each object.

The calipers touch the middles of the pixels' sides, as those of scikit-image do. The corners of the
pixels would make every round object too large.
"""

import math

import numpy as np

from fractalseg.arrays import Array, Floats
from fractalseg.compute.jit import kernel


@kernel
def feret_diameters(runs: Array, ends: Array, height: float, width: float) -> Floats:
    """(largest or smallest, object), for pixels of this height and width.

    `runs` has the row, first column and last column of each run, object after object and from the
    top. The runs of each object stop before its entry in `ends`.
    """
    diameters = np.zeros((2, len(ends)))
    # Points are counted in half pixels, so that the hull is found exactly.
    room = 2 * (runs[:, 0].max() - runs[:, 0].min()) + 3
    lefts, rights = np.empty(room, np.int64), np.empty(room, np.int64)
    ys, xs = np.empty(2 * room + 1, np.int64), np.empty(2 * room + 1, np.int64)
    start = 0
    for number in range(len(ends)):
        top, stop = runs[start, 0], ends[number]
        count = 2 * (runs[stop - 1, 0] - top) + 3
        for y in range(count):
            lefts[y], rights[y] = 1 << 40, -(1 << 40)
        for run in range(start, stop):
            for step in range(3):  # the run's upper side, its middle and its lower side
                y, reach = 2 * (runs[run, 0] - top) + step, step % 2
                lefts[y] = min(lefts[y], 2 * runs[run, 1] - reach)
                rights[y] = max(rights[y], 2 * runs[run, 2] + reach)
        start = stop

        # The convex hull, down the left side and up the right one.
        size = 0
        for place in range(2 * count):
            y = place if place < count else 2 * count - 1 - place
            x = lefts[y] if place < count else rights[y]
            if place == count and x == lefts[y]:
                continue
            while size > 1:
                down, right = ys[size - 1] - ys[size - 2], xs[size - 1] - xs[size - 2]
                if down * (x - xs[size - 1]) > right * (y - ys[size - 1]):
                    break
                size -= 1
            ys[size], xs[size] = y, x
            size += 1

        # The smallest opening always has one jaw along a side of the hull.
        largest, smallest = 0.0, 1e300
        for first in range(size):
            side_y = (ys[(first + 1) % size] - ys[first]) * height
            side_x = (xs[(first + 1) % size] - xs[first]) * width
            across = 0.0
            for other in range(size):
                to_y, to_x = (ys[other] - ys[first]) * height, (xs[other] - xs[first]) * width
                largest = max(largest, to_y * to_y + to_x * to_x)
                across = max(across, abs(side_y * to_x - side_x * to_y))
            if across > 0:
                smallest = min(smallest, across / math.sqrt(side_y * side_y + side_x * side_x))
        diameters[0, number], diameters[1, number] = math.sqrt(largest) / 2, smallest / 2
    return diameters
