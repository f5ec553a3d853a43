"""The one way that kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Never parallel=True: under the workqueue threading layer, a parallel kernel that runs beside
# one of napari's own aborts the process.
_OPTIONS = {"nogil": True, "fastmath": True, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compile on first use, without the GIL, and cache on disk where a folder is writable."""
    try:
        return cast(Function, numba.njit(function, cache=True, **_OPTIONS))
    except RuntimeError:
        return cast(Function, numba.njit(function, **_OPTIONS))


def inlined(function: Function) -> Function:
    """Compile a piece of a kernel into its callers, which must be in the same file.

    It may not allocate, and in return its slices cost no reference counts, which threads would
    contend for. Numba's cache notices a change only in the kernel's own file.
    """
    return cast(Function, numba.njit(function, forceinline=True, _nrt=False, **_OPTIONS))
