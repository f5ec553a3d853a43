"""The objects of a plane as polygons along the sides of their pixels.

Such a polygon holds exactly its object's pixels, and has its area. scikit-image's contours cut the
corners of pixels, and would need the whole plane in memory.

Pixels that meet only at a corner are one object, but a polygon may not touch itself. So an object
has a polygon for each of its parts whose pixels meet along their sides.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from fractalseg.arrays import Array
from fractalseg.measures.geometry.numbering import object_numbers
from fractalseg.measures.geometry.runs import Runs, components

# The (x, y) corners of a closed line. Pixel (0, 0) is the square from (0, 0) to (1, 1).
Ring: TypeAlias = list[list[int]]
_RIGHT, _DOWN, _LEFT, _UP = range(4)


class Outline(NamedTuple):
    """One object in one slice."""

    slice: int
    label: int
    number: int  # as in the objects table
    polygons: list[list[Ring]]  # each is its outer ring, and then a ring for each hole


def trace_objects(runs: Runs) -> Iterator[Outline]:
    """The outlines of all objects, slice after slice and in the order of their numbers."""
    parts = _connect_sides(runs)
    owners, starts, stops, directions = _list_edges(runs, parts)
    following = _find_following(parts[owners], starts, stops, directions).tolist()
    is_corner = np.zeros(len(starts), bool)
    is_corner[following] = directions != directions[following]
    slices, rows, columns = runs.coordinates(starts)
    numbers = object_numbers(runs)[runs.objects]

    found: dict[tuple[int, int, int], dict[int, list[Ring]]] = defaultdict(dict)
    corners, turns = np.column_stack([columns, rows]), is_corner.tolist()
    is_seen = [False] * len(starts)
    # The edges that lead to the right come first, from the top. So a part's outer ring is met
    # before its holes.
    for first in np.flatnonzero(directions == _RIGHT).tolist():
        ring, edge = [], first
        while not is_seen[edge]:
            is_seen[edge] = True
            if turns[edge]:
                ring.append(edge)
            edge = following[edge]
        if ring:
            run = owners[first]
            key = int(slices[first]), int(numbers[run]), int(runs.labels[run])
            found[key].setdefault(int(parts[run]), []).append(corners[ring].tolist())
    for (at, number, label), polygons in sorted(found.items()):
        yield Outline(at, label, number, list(polygons.values()))


def _connect_sides(runs: Runs) -> Array:
    """For each run, the number of the part that its pixels' sides connect it to in its slice."""
    contacts = [runs.contacts(shift) for shift in (1, runs.row_shift)]
    first, second, *_ = map(np.concatenate, zip(*contacts, strict=True))
    is_joined = runs.objects[first] == runs.objects[second]
    return components(len(runs.starts), first[is_joined], second[is_joined])


def _list_edges(runs: Runs, parts: Array) -> tuple[Array, ...]:
    """The straight pieces of all rings: the run on their right, their two ends, their direction.

    A corner has the position of the pixel to its lower right.
    """
    down, edges = runs.row_shift, {}
    above, below, starts, lengths = runs.contacts(down)
    differs, starts = parts[above] != parts[below], starts + down
    edges[_RIGHT] = below, starts, starts + lengths, differs
    edges[_LEFT] = above, starts + lengths, starts, differs
    before, after, starts, _ = runs.contacts(1)
    differs, starts = parts[before] != parts[after], starts + 1
    edges[_DOWN] = before, starts, starts + down, differs
    edges[_UP] = after, starts + down, starts, differs
    listed = []
    for direction, (owners, starts, stops, differs) in sorted(edges.items()):
        kept = np.flatnonzero(differs & (runs.labels[owners] > 0))
        listed.append((owners[kept], starts[kept], stops[kept], np.full(len(kept), direction)))
    return tuple(map(np.concatenate, zip(*listed, strict=True)))


def _find_following(parts: Array, starts: Array, stops: Array, directions: Array) -> Array:
    """The edge of the same part that goes on from each edge.

    Where a part meets itself at a corner there are two. Turning left there makes the hole behind
    that corner a ring of its own.
    """
    keys = 4 * starts + directions
    order, following = np.argsort(keys), np.zeros(len(keys), np.intp)
    for turn in (1, 0, -1):  # a later choice replaces an earlier one
        wanted = 4 * stops + (directions + turn) % 4
        found = order.take(np.searchsorted(keys[order], wanted), mode="clip")
        is_there = (keys[found] == wanted) & (parts[found] == parts)
        following[is_there] = found[is_there]
    return following
