"""Partition the pixels of a plane, a band of rows at a time.

The partition holds several numbers for each class and pixel, which is too much for a whole plane.
It only moves outlines by a few pixels here, so bands that overlap a little leave no seams.
"""

from collections.abc import Callable

import numpy as np

from fractalseg.arrays import Floats, Labels
from fractalseg.compute.filters import interpolate
from fractalseg.compute.threads import thread_map
from fractalseg.features.descriptors import FINE_CELL
from fractalseg.features.pixels import row_bands, widen
from fractalseg.models.protocol import Certainty

_OVERLAP = 12  # rows; a whole number of fine cells


def draw_in_bands(
    draw: Callable[[slice], tuple[Labels, Floats]], shape: tuple[int, ...]
) -> tuple[Labels, Certainty]:
    """The class of each pixel and its certainty. `draw` gives both for a band of rows."""
    classes, certainty = np.empty(shape, np.uint8), np.empty(shape, np.float32)

    def fill(rows: slice) -> None:
        window, inner = widen(rows, _OVERLAP, shape[0])
        classes[rows], certainty[rows] = (part[inner] for part in draw(window))

    thread_map(fill, row_bands(shape[0]))
    return classes, Certainty(certainty, 1)


def on_pixels(cells: Floats, rows: slice, width: int) -> Floats:
    """Interpolate (class, row, column) values from fine cells to a band of pixels."""
    band = cells[:, rows.start // FINE_CELL : -(-rows.stop // FINE_CELL)]
    return interpolate(band, FINE_CELL, (rows.stop - rows.start, width))


def beliefs_of(costs: Floats) -> Floats:
    """The probability of each class, from (class, row, column) costs."""
    beliefs: Floats = np.exp(costs.min(axis=0) - costs)
    beliefs /= beliefs.sum(axis=0)
    return beliefs
