"""Long jobs are generators, so that whoever runs one can show progress, pause or stop."""

from collections import deque
from collections.abc import Generator, Iterable
from typing import Any, TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")


def last(items: Iterable[Item]) -> Item:
    """Run to the end, keeping only the final item."""
    return deque(items, maxlen=1)[0]


def reporting(job: Generator[Any, None, Value], report: Item) -> Generator[Item, None, Value]:
    """Run `job`, yielding `report` whenever it yields, and return what it returns."""
    try:
        while True:
            next(job)
            yield report
    except StopIteration as stop:
        return stop.value  # type: ignore[no-any-return]


def outcome(job: Generator[Any, None, Value]) -> Value:
    """Run `job` to its end, and return what it returns."""
    try:
        while True:
            next(job)
    except StopIteration as stop:
        return stop.value  # type: ignore[no-any-return]
