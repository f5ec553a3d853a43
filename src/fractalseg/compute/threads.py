"""Spread independent pieces of work over the cores."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from itertools import pairwise
from typing import TypeVar

from fractalseg.arrays import Array
from fractalseg.errors import InputError

Item = TypeVar("Item")
Value = TypeVar("Value")

_local = threading.local()


def thread_count() -> int:
    """Threads that this thread's work may use: a local limit, FRACTALSEG_THREADS, or all cores."""
    limit: int | None = getattr(_local, "limit", None)
    if limit:
        return limit
    if asked := os.environ.get("FRACTALSEG_THREADS"):
        if not asked.isdecimal() or int(asked) < 1:
            raise InputError(f"FRACTALSEG_THREADS is {asked!r}; set it to 1 or more, or unset it.")
        return int(asked)
    return core_count()


def core_count() -> int:
    """Cores that this process is allowed to run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def thread_limit(count: int) -> Iterator[None]:
    """Use `count` threads for the work that this thread starts inside the block."""
    previous = getattr(_local, "limit", None)
    _local.limit = count
    try:
        yield
    finally:
        _local.limit = previous


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    # One pool a process: a forked child inherits the executor but not its threads.
    return ThreadPoolExecutor(max(core_count(), 4), thread_name_prefix="fractalseg-pool")


def thread_map(function: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
    """Return `function(item)` for each item, in order. Nested calls use no further threads."""
    helpers = min(thread_count(), len(items)) - 1 if len(items) > 1 else 0
    if not helpers:
        return [function(item) for item in items]
    pending = iter(range(len(items)))
    values: dict[int, Value] = {}

    def work() -> None:
        with thread_limit(1):
            for index in pending:
                values[index] = function(items[index])

    futures = [_pool(os.getpid()).submit(work) for _ in range(helpers)]
    try:
        work()
    finally:
        for future in futures:
            if not future.cancel():
                future.result()
    return [values[index] for index in range(len(items))]


def split(length: int, parts: int) -> list[tuple[int, int]]:
    """Cut 0..length into at most `parts` non-empty (start, stop) spans of nearly equal size."""
    parts = max(1, min(parts, length))
    return list(pairwise(length * part // parts for part in range(parts + 1)))


def bands(length: int, width: int, size: int = 1 << 17) -> list[tuple[int, int]]:
    """Cut `length` lines of `width` values into spans of about `size` values.

    The cuts depend on the shape alone, so that results do not depend on the number of threads.
    """
    return split(length, round(length * width / size))


def over_rows(function: Callable[[int, int], object], image: Array) -> None:
    """Call `function(start, stop)` on bands that cover the rows of `image`."""
    thread_map(lambda band: function(*band), bands(*image.shape[-2:]))
