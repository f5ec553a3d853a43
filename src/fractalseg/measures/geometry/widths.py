"""How wide objects are.

A band, such as a wound, crosses the whole field without branching, and its width is its area over
its length. Any other object is measured with calipers, across its long axis.
"""

from typing import Any

import numpy as np

from fractalseg.arrays import Array, Floats, Mask
from fractalseg.measures.geometry.runs import Runs

_LEAST_END = 0.2  # each end of a band on the border is at least this share of its width
# At most this share of a band's length runs along the border. A region that lies along one side of
# the image is therefore no band.
_MOST_ALONG = 0.8
# A band meets the border within this many of its usual widths from its axis. A straight one needs
# a half, and one that tapers to a point needs 1.
_REACH = 1.15
_FORKED = 1.8  # an end is forked if it is spread over this many times its own width
_SLABS, _SAMPLED = 12, 1 << 13  # the usual width is the median of slabs, from so many pixels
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
            ends = _band_ends(places[own], normals[own], area)
            if ends is None:
                continue
            pixels = _sample_pixels(runs, number) * [height, width]
            if not _is_branched(ends, pixels, area, places[own], normals[own]):
                sizes[number], is_band[number] = area / np.hypot(*(ends[1] - ends[0])), True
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


def second_moments(runs: Runs, height: float, width: float) -> tuple[Floats, Floats, Floats]:
    """The sums of y², x² and xy over each object of a plane, from its centre."""
    _, rows, columns = runs.coordinates(runs.starts)
    y = (rows - runs.centres[1, runs.objects]) * height
    x = (columns + (runs.lengths - 1) / 2 - runs.centres[2, runs.objects]) * width
    moments = y * y + height**2 / 12, x * x + (runs.lengths * width) ** 2 / 12, x * y
    yy, xx, xy = (np.bincount(runs.objects, runs.lengths * moment) for moment in moments)
    return yy.astype(float), xx.astype(float), xy.astype(float)


def _band_ends(places: Floats, normals: Floats, area: float) -> Floats | None:
    """The (y, x) middles of an object's two ends, or None if it does not cross the field.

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
    return np.array([entry, way_out]) if is_band else None


def _sample_pixels(runs: Runs, number: int) -> Floats:
    """The (y, x) of pixels that are spread evenly over an object."""
    own = np.flatnonzero(runs.objects == number)
    totals = runs.lengths[own].cumsum()
    ranks = np.random.default_rng(0).integers(totals[-1], size=_SAMPLED)
    found = np.searchsorted(totals, ranks, "right")
    positions = (runs.starts[own] + runs.lengths[own] - totals)[found] + ranks
    return np.column_stack(runs.coordinates(positions)[1:]).astype(float)


def _is_branched(
    ends: Floats, pixels: Floats, area: float, places: Floats, normals: Floats
) -> bool:
    """Whether an object that crosses the field also meets the border away from its two ends.

    Crossed scratches do, and so does one that opens into a bare margin. Their area over their
    length is no width of theirs.
    """
    length = np.hypot(*(ends[1] - ends[0]))
    along = (ends[1] - ends[0]) / length
    counts, _ = np.histogram((pixels - ends[0]) @ along, _SLABS, (0, length))
    usual_width = np.median(counts) * _SLABS / len(pixels) * area / length
    # The border may be met in long stretches, so these are the distances of their far ends.
    across = np.array([along[1], -along[0]])
    offsets, facing = (places - ends[0]) @ across, normals @ along
    if np.max(np.abs(offsets) + np.abs(facing) / 2) > _REACH * usual_width:
        return True
    for weights in (facing.clip(0), (-facing).clip(0)):
        # An end that is in one piece has the spread of a line of its own length.
        spread = np.sqrt(np.average(12 * offsets**2 + weights**2, weights=weights + 1e-300))
        if spread > _FORKED * max(weights.sum(), usual_width):
            return True
    return False


def _calipers(runs: Runs, height: float, width: float) -> Floats:
    own = runs.labels > 0
    objects, lengths, count = runs.objects[own], runs.lengths[own], len(runs.areas)
    _, rows, columns = runs.coordinates(runs.starts[own])
    # The middle of each run from its object's centre, and how far its end pixels lie from that.
    y = (rows - runs.centres[1, objects]) * height
    x = (columns + (lengths - 1) / 2 - runs.centres[2, objects]) * width
    reaches = (lengths - 1) / 2 * width
    yy, xx, xy = second_moments(runs, height, width)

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
