"""Compile the kernels in helper processes: side by side, and without holding up a window.

A helper runs `python -m fractalseg.warmup` on some groups of kernels, which fills Numba's cache.
"""

import atexit
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

from numba.extending import is_jitted

# The modules whose kernels one click needs, in two shares of equal work; then all the others.
FIRST = (
    ("compute.filter_kernels", "measures.sum_kernels", "solvers.two_grid_kernels"),
    ("solvers.admm_kernels", "solvers.gap_kernels", "measures.geometry.feret_kernels"),
)
LATER = (("models.forest_kernels", "solvers.partition_kernels"), ("solvers.first_order_kernels",))
_PYTHON = "py{}{}".format(*sys.version_info)
# Windows would show a console for each helper of a program that has none.
_NO_WINDOW = getattr(subprocess, "CREATE_NO_WINDOW", 0)
_helpers: list[subprocess.Popen[bytes]] = []


def start_compiling(*, everything: bool) -> None:
    """Start the processes that compile, and return at once.

    Nothing is started if the kernels are cached already, or if no cache folder is writable. Without
    `everything`, only the kernels of one click are compiled.
    """
    if any(helper.poll() is None for helper in _helpers):
        return
    for first, later in zip(FIRST, LATER, strict=True):
        if modules := [m for m in first + later * everything if not all(_are_cached(m))]:
            # Without -P, a user's random.py in the current folder would replace Python's own.
            command = [sys.executable, "-P", "-m", "fractalseg.warmup", *modules]
            quiet = subprocess.DEVNULL  # whatever fails there is compiled here, and reported then
            helper = subprocess.Popen(
                command, stdin=quiet, stdout=quiet, stderr=quiet, creationflags=_NO_WINDOW
            )
            _helpers.append(helper)


def while_compiling() -> Iterator[float]:
    """Yield the share of the first kernels that is ready, for as long as helpers work on them."""
    while any(helper.poll() is None for helper in _helpers):
        ready = [is_cached for share in FIRST for name in share for is_cached in _are_cached(name)]
        if all(ready):
            return
        yield sum(ready) / len(ready)
        time.sleep(0.1)


def compile_all() -> None:
    start_compiling(everything=True)
    if _helpers:
        print("Compiling the kernels, which takes a quarter of a minute.", file=sys.stderr)
    for helper in _helpers:
        helper.wait()


@atexit.register
def stop_compiling() -> None:
    while _helpers:
        _helpers[-1].terminate()
        _helpers.pop().wait()


def _are_cached(name: str) -> Iterator[bool]:
    module = import_module(f"fractalseg.{name}")
    changed = Path(str(module.__file__)).stat().st_mtime
    for title, kernel in vars(module).items():
        if is_jitted(kernel) and (folder := _cache_of(kernel)):
            pattern = f"{name.rpartition('.')[2]}.{title}-*.{_PYTHON}*.nbc"
            yield any(file.stat().st_mtime >= changed for file in folder.glob(pattern))


def _cache_of(kernel: Any) -> Path | None:
    """The folder that caches a kernel. One that is only inlined into its callers has none."""
    folder = kernel.stats.cache_path
    return Path(folder) if folder and os.access(folder, os.W_OK) else None
