"""How Numba kernels are compiled, and the aligned arrays that they run fastest on."""

import inspect
import math
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import platformdirs
from numpy.typing import DTypeLike

from fractalseg.arrays import Floats

Function = TypeVar("Function", bound=Callable[..., Any])

LINE = 16  # float32 values in a cache line
_LINE_BYTES = 4 * LINE

# Never parallel=True: under the workqueue threading layer, a parallel kernel that runs beside
# one of napari's own aborts the process.
_OPTIONS = {"nogil": True, "fastmath": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def _without_reference_counts() -> dict[str, bool]:
    """The option that turns off Numba's reference counting, or no option if Numba lacks it.

    The option is private, so a release may drop it. Kernels are then slower, but still correct.
    """
    try:
        known = import_module("numba.core.cpu").CPUTargetOptions
    except (ImportError, AttributeError):
        return {}
    return {"_nrt": False} if hasattr(known, "_nrt") else {}


_UNCOUNTED = _without_reference_counts()


def kernel(function: Function, **options: bool) -> Function:
    """Compile on first use, without the GIL, and cache on disk where a folder is writable."""
    config: Any = numba.config
    chosen = config.CACHE_DIR
    # On Windows, Numba's own test of a folder that refuses files tries two billion names. That is
    # the case of a Python that an administrator has installed.
    if not chosen and not _takes_files(Path(inspect.getfile(function)).with_name("__pycache__")):
        config.CACHE_DIR = platformdirs.user_cache_dir("numba", appauthor=False)
    try:
        return cast(Function, numba.njit(function, cache=True, **_OPTIONS, **options))
    except RuntimeError:
        return cast(Function, numba.njit(function, **_OPTIONS, **options))
    finally:
        config.CACHE_DIR = chosen


@cache
def _takes_files(folder: Path) -> bool:
    probe = folder / f"probe-{os.getpid()}"
    try:
        folder.mkdir(exist_ok=True)
        probe.touch()
    except OSError:
        return False
    with suppress(OSError):  # a virus scanner may hold it
        probe.unlink()
    return True


def scratchless_kernel(function: Function) -> Function:
    """Compile a kernel that allocates no arrays, and so can do without reference counting.

    Otherwise each slice would update a count that all threads share, which slows them down.
    """
    return kernel(function, **_UNCOUNTED)


def inlined(function: Function) -> Function:
    """Compile a piece of a kernel into its callers, which must be in the same file.

    It may not allocate. Numba's cache notices a change only in the kernel's own file.
    """
    return cast(
        Function,
        numba.njit(function, forceinline=True, no_cpython_wrapper=True, **_UNCOUNTED, **_OPTIONS),
    )


def aligned_zeros(*shape: int, dtype: DTypeLike = np.float32) -> Floats:
    """Zeros that start on a cache line. A vector across two lines loads half as fast."""
    size = math.prod(shape)
    room = np.zeros(size + LINE, dtype)
    skip = -room.ctypes.data % _LINE_BYTES // room.itemsize
    return room[skip : skip + size].reshape(shape)


def aligned_copy(values: Floats, dtype: DTypeLike = np.float32) -> Floats:
    copy = aligned_zeros(*values.shape, dtype=dtype)
    copy[...] = values
    return copy
