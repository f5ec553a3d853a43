"""Names for the array types that cross module borders."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.floating[Any]]
Labels: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]

Window: TypeAlias = tuple[slice, slice]
WHOLE_PLANE: Window = (slice(None), slice(None))

# The part of an image that a tile covers, for rows and then columns; the whole runs from −1 to 1.
Extent: TypeAlias = tuple[tuple[float, float], tuple[float, float]]
WHOLE_EXTENT: Extent = ((-1.0, 1.0), (-1.0, 1.0))
