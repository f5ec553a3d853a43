"""How wide objects are.

A band, such as a wound, crosses the whole field, and its width is its area over its length. Any
other object is measured with calipers, across its long axis.
"""

from typing import Any

import numpy as np

from fractalseg.arrays import Array, Floats, Mask
from fractalseg.measures.geometry.runs import Runs

_LEAST_END = 0.2  # each end of a band on the border is at least this share of its width
# At most this share of a band's length runs along the border. A region that lies along one side of
# the image is therefore no band.
_MOST_ALONG = 0.8
_LEAST_ELONGATION = 1.2  # with a lower ratio of its axes, an object has no long one
# An object is a bar if its length by moments is over this share of its length by calipers. The
# share is 1 for a bar, and 0.87 for an ellipse.
_BAR_LIKE = 0.96


def widths(runs: Runs, height: float, width: float) -> tuple[Floats, Mask]:
    """The width of each object of a plane, and whether it is a band.

    `height` and `width` are the sides of a pixel, and the result is in their unit.
    """
    sizes, is_band = _calipers(runs, height, width), np.zeros(len(runs.areas), bool)
    owners, places, normals = border_sides(runs)
    places, normals = places * [height, width], normals * [width, height]
    order = np.argsort(owners, kind="stable")
    touching, starts = np.unique(owners[order], return_index=True)
    for number, own in zip(touching, np.split(order, starts[1:]), strict=False):
        area = runs.areas[number] * height * width
        # A band meets the border in at least two directions.
        if np.count_nonzero(normals[own].any(axis=0)) > 1 or np.ptp(np.sign(normals[own])) > 1:
            length = _band_length(places[own], normals[own], area)
            if length is not None:
                sizes[number], is_band[number] = area / length, True
    return sizes, is_band


def border_sides(runs: Runs) -> tuple[Array, Floats, Floats]:
    """The stretches of pixels' sides where objects meet the outside.

    Returns the object of each, its middle as (y, x), and its outward normal times its length.
    """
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
    """The distance between the middles of an object's two ends, or None if it is no band.

    `places` and `normals` describe where it meets the outside, as `border_sides` gives them.
    """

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


def _calipers(runs: Runs, height: float, width: float) -> Floats:
    own = runs.labels > 0
    objects, lengths, count = runs.objects[own], runs.lengths[own], len(runs.areas)
    _, rows, columns = runs.coordinates(runs.starts[own])
    # The middle of each run from its object's centre, and how far its end pixels lie from that.
    y = (rows - runs.centres[1, objects]) * height
    x = (columns + (lengths - 1) / 2 - runs.centres[2, objects]) * width
    reaches = (lengths - 1) / 2 * width
    moments = y * y + height**2 / 12, x * x + (lengths * width) ** 2 / 12, x * y
    yy, xx, xy = (np.bincount(objects, lengths * moment, count) for moment in moments)

    def extents(angles: Floats, some: Any = slice(None)) -> Floats:
        """Between the outermost centres of pixels, across each object's angle from the x axis."""
        owners = objects[some]
        sines, cosines = np.sin(angles)[owners], np.cos(angles)[owners]
        middles, halves = y[some] * cosines - x[some] * sines, np.abs(sines) * reaches[some]
        highest, lowest = np.zeros((2, count))
        np.maximum.at(highest, owners, middles + halves)
        np.minimum.at(lowest, owners, middles - halves)
        return np.asarray(highest - lowest)

    angles, contrast = np.arctan2(2 * xy, xx - yy) / 2, np.hypot(xx - yy, 2 * xy)
    is_round = xx + yy + contrast < _LEAST_ELONGATION**2 * (xx + yy - contrast)
    across = extents(angles)
    if (some := np.flatnonzero(is_round[objects])).size:
        narrowest, step = np.zeros(count), np.pi / 16
        for turns in (np.arange(16), *[np.arange(-2, 3)] * 3):  # all round, then ever closer
            tried = [extents(narrowest + turn * step, some) for turn in turns]
            narrowest, step = narrowest + turns[np.argmin(tried, axis=0)] * step, step / 4
        # Even a disc's pixels are narrower at some angle, which must not make it smaller.
        is_narrower = is_round & (np.min(tried, axis=0) < across - max(height, width))
        angles = np.where(is_narrower, narrowest, angles)
        across = extents(angles)

    # Centres of pixels stop half a pixel short of an edge that follows the grid, and nearly reach
    # one that crosses several rows.
    along, sines, cosines = extents(angles + np.pi / 2), abs(np.sin(angles)), abs(np.cos(angles))
    for side, facing, slant in ((height, cosines, sines), (width, sines, cosines)):
        across += side * facing / (1 + along * slant / side)
    # That can be a pixel off, which is much for a fibre. Its area over its length is far closer.
    along += np.maximum(height * sines, width * cosines)
    mean_width = runs.areas * height * width / along
    is_bar = np.sqrt(6 * (xx + yy + contrast) / runs.areas) > _BAR_LIKE * along
    is_bar &= ~is_round & (across - mean_width < max(height, width))
    return np.where(is_bar, mean_width, np.maximum(across, mean_width))
