"""How wide objects are.

A band, such as a wound, crosses the whole field, and its width is its area over its length. Any
other object is measured with calipers, across its long axis.
"""

import numpy as np

from fractalseg.arrays import Array, Floats, Mask
from fractalseg.measures.geometry.runs import Runs

_LEAST_END = 0.2  # of its width, that a band has at either end
_MOST_ALONG = 0.8  # of its length, that it may run along the border; a sheet beside it has 1


def widths(runs: Runs, height: float, width: float) -> tuple[Floats, Mask]:
    """For each object of a plane, with pixels of this size; and whether it is a band."""
    sizes, is_band = _calipers(runs, runs.centres, height, width), np.zeros(len(runs.areas), bool)
    owners, places, normals = border_sides(runs)
    places, normals = places * [height, width], normals * [width, height]
    order = np.argsort(owners, kind="stable")
    touching, starts = np.unique(owners[order], return_index=True)
    for number, own in zip(touching, np.split(order, starts[1:]), strict=False):
        area = runs.areas[number] * height * width
        if np.count_nonzero(normals[own].any(axis=0)) > 1 or np.ptp(np.sign(normals[own])) > 1:
            length = _band_length(places[own], normals[own], area)
            if length is not None:
                sizes[number], is_band[number] = area / length, True
    return sizes, is_band


def border_sides(runs: Runs) -> tuple[Array, Floats, Floats]:
    """Where objects meet the outside: the object, the (y, x) of the stretch, and its outward
    normal times its length."""
    parts = []
    for shift, step in ((runs.row_shift, np.array([1, 0])), (1, np.array([0, 1]))):
        first, second, starts, lengths = runs.contacts(shift)
        before, after = runs.objects[first], runs.objects[second]
        met = np.flatnonzero((before == 0) != (after == 0))
        _, rows, columns = runs.coordinates(starts[met] + shift)
        places = np.column_stack([rows, columns + (lengths[met] - 1) / 2]) - step / 2
        outward = np.where(after[met] == 0, 1, -1) * lengths[met]
        parts.append((before[met] + after[met], places, np.outer(outward, step)))
    owners, places, normals = map(np.concatenate, zip(*parts, strict=True))
    return owners, places, normals


def _band_length(places: Floats, normals: Floats, area: float) -> float | None:
    """From the middle of where it comes in to the middle of where it goes out."""

    def ends(direction: Floats) -> Floats:
        return np.asarray(np.outer([-1, 1], normals @ direction).clip(0))

    starts = np.array([(1, 0), (0, 1), (0.707, 0.707), (0.707, -0.707)])
    direction = max(starts, key=lambda start: ends(start).sum(axis=1).min())
    for _ in range(4):
        weights = ends(direction)
        if not weights.any(axis=1).all():
            return None
        entry, way_out = weights @ places / weights.sum(axis=1, keepdims=True)
        length = float(np.hypot(*(way_out - entry))) + 1e-300
        direction = (way_out - entry) / length
    along = np.abs(normals @ [direction[1], -direction[0]]).sum()
    is_band = (
        weights.sum(axis=1).min() > _LEAST_END * area / length and along < _MOST_ALONG * length
    )
    return length if is_band else None


def _calipers(runs: Runs, centres: Floats, height: float, width: float) -> Floats:
    own = runs.labels > 0
    objects, lengths, count = runs.objects[own], runs.lengths[own], len(runs.areas)
    _, rows, columns = runs.coordinates(runs.starts[own])
    y = (rows - centres[1, objects]) * height
    x = (columns + (lengths - 1) / 2 - centres[2, objects]) * width
    spread = (lengths**2 - 1) / 12 * width**2
    yy, xx, xy = (np.bincount(objects, lengths * m, count) for m in (y * y, x * x + spread, x * y))
    angle = np.arctan2(2 * xy, xx - yy) / 2
    sine, cosine = np.sin(angle), np.cos(angle)
    middle = y * cosine[objects] - x * sine[objects]
    reach = np.abs(sine[objects]) * (lengths - 1) / 2 * width
    highest, lowest = np.zeros((2, count))
    np.maximum.at(highest, objects, middle + reach)
    np.minimum.at(lowest, objects, middle - reach)
    # The centres of pixels stop short of an edge that follows the grid, and reach a slanted one.
    length = np.sqrt(12 * np.maximum(xx, yy) / runs.areas)
    slant, pitch = np.minimum(np.abs(sine), np.abs(cosine)), np.where(xx >= yy, height, width)
    return np.asarray(highest - lowest + pitch / (1 + length * slant / pitch))
