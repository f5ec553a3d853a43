"""The types of arrays, and the checks that any array of numbers must pass, lazy ones included."""

import math
import os
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fractalseg.errors import InputError

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.floating[Any]]
Labels: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]

Window: TypeAlias = tuple[slice, slice]
WHOLE_PLANE: Window = (slice(None), slice(None))

# The part of an image that a tile covers, for rows and then columns; the whole runs from −1 to 1.
Extent: TypeAlias = tuple[tuple[float, float], tuple[float, float]]
WHOLE_EXTENT: Extent = ((-1.0, 1.0), (-1.0, 1.0))


def real_array(array: Any, name: str) -> Any:
    """`array` itself if it can be sliced without being loaded, or else a NumPy array of it."""
    if isinstance(array, str | os.PathLike):
        raise InputError(f"The {name} is text or a path. Read the file first, and give its array.")
    is_sliceable = hasattr(array, "shape") and hasattr(array, "__getitem__")
    has_dtype = isinstance(getattr(array, "dtype", None), np.dtype)
    if not (is_sliceable and has_dtype) or isinstance(array, np.matrix):
        try:
            array = np.asarray(array)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The {name} is not a rectangular array. Give rows or planes of equal size."
            ) from error
    if array.dtype.kind == "c":
        raise InputError(f"The {name} is complex. Give its magnitude or its real part.")
    if array.dtype.kind not in "biuf":
        raise InputError(
            f"The {name} holds {array.dtype.name} values, not numbers. Give an array of integers, "
            "floats or booleans."
        )
    if any(math.isnan(size) for size in array.shape):
        raise InputError(f"The {name}'s size is unknown. Call its compute_chunk_sizes() first.")
    return array


def loaded(block: Any) -> Array:
    # np.asarray would drop the mask of a dask array whose chunks are masked.
    values: Array = np.asanyarray(block.compute() if hasattr(block, "compute") else block)
    return values
