"""Arrays that start on a cache line: a vector that straddles two costs twice as much to load."""

import math

import numpy as np

from fractalseg.arrays import Floats

LINE = 16  # float32 values in a cache line


def aligned_zeros(*shape: int) -> Floats:
    size = math.prod(shape)
    room = np.zeros(size + LINE, np.float32)
    skip = -room.ctypes.data // room.itemsize % LINE
    return room[skip : skip + size].reshape(shape)


def aligned_copy(values: Floats) -> Floats:
    copy = aligned_zeros(*values.shape)
    copy[...] = values
    return copy
