"""Whether a palette makes a picture, or only shows stored intensities in false colour."""

import numpy as np

from fractalseg.arrays import Array

_SMOOTH_STEP = 12  # of 255, between neighbouring entries
_LEAST_ENTRIES = 64


def is_lookup_table(palette: Array) -> bool:
    """For (entry, RGB) colours to 255. A microscope keeps a few entries for its annotations."""
    steps = np.abs(np.diff(palette.astype(float), axis=0)).max(axis=1)
    steps = np.trim_zeros(steps, "b")  # the entries that are not in use
    if np.mean((np.arange(len(palette)) == palette.T).all(axis=0)) > 0.75:
        return True
    if not np.ptp(palette, axis=1).any():  # other greys are the intensities, in any order
        return False
    return len(steps) >= _LEAST_ENTRIES and bool(np.mean(steps <= _SMOOTH_STEP) > 0.85)
