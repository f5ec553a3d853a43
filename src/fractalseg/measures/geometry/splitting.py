"""Cut objects that touch at their necks.

The relief is the smoothed distance to the region's outline. Every pixel climbs to a peak of it,
which gives the basins of a watershed. Two basins stay apart only if the pass between them is
clearly lower than both peaks. That test is on a ratio, so it serves objects of any size.

The image is read block by block, and only the graph of basins is kept. Merging happens on the
whole graph, so blocks leave no seams; scikit-image's watershed would need all pixels at once.
"""

from collections.abc import Collection
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from fractalseg.arrays import Array, Floats, Mask
from fractalseg.compute.threads import split
from fractalseg.measures.geometry.runs import Runs, components

# A neck lies below the lower of its peaks by this share of that peak's height, and by this many
# pixels. Without the second, a slanted fibre would be cut wherever it is one pixel thinner.
_LEAST_SHARE, _LEAST_DEPTH = 0.1, 0.7
_SMOOTHING, _SMOOTHING_REACH = 1.0, 4  # pixels: a Gaussian's standard deviation, and its radius
# In pixels, for a plane and for a volume. Distances are cut off at the longest, to bound memory.
_BLOCK_SIDE = {2: 2048, 3: 192}
_LONGEST_DISTANCE = {2: 1024, 3: 128}
_FIRST_REACH = 32

_Box = tuple[slice, ...]  # slices, rows and columns


class _Basins(NamedTuple):
    """Basins are numbered from 0. Positions are those of `Runs`."""

    peaks: Array  # the position of each basin's highest pixel
    heights: Floats  # of each peak
    pairs: Array  # (2, pass): the basins on either side of each pass
    levels: Floats  # the height of each pass
    starts: Array  # the position of each run of pixels that lie in one basin
    members: Array  # the basin of each run


def split_at_necks(runs: Runs, labels: Collection[int], spacing: tuple[float, ...]) -> Runs:
    """The same labels, with the objects of `labels` cut apart.

    `spacing` is a pixel's (height, width), or a voxel's (depth, height, width).
    """
    spacing = tuple(side / min(spacing) for side in spacing)
    spans = [split(side, -(-side // _BLOCK_SIDE[len(spacing)])) for side in runs.shape]
    blocks, count = [], 0
    for label in set(labels).intersection(np.unique(runs.labels).tolist()):
        for box in product(*spans):
            own = _basins_in(runs, label, tuple(slice(*span) for span in box), spacing)
            blocks.append(own._replace(pairs=own.pairs + count, members=own.members + count))
            count += len(own.peaks)
    if not count:
        return runs
    basins = _Basins(*(np.concatenate(part, axis=-1) for part in zip(*blocks, strict=True)))
    order = np.argsort(basins.starts, kind="stable")
    starts, members = basins.starts[order], basins.members[order]

    def basin_at(positions: Array) -> Array:
        return np.asarray(members[np.searchsorted(starts, positions, "right") - 1])

    # A climb that left its block stopped at the first pixel outside, and joins that pixel's basin.
    joined = components(count, np.arange(count), basin_at(basins.peaks))
    heights = np.zeros(joined.max() + 1, np.float32)
    np.maximum.at(heights, joined, basins.heights)
    necks = heights - np.maximum(_LEAST_SHARE * heights, _LEAST_DEPTH * max(spacing))
    parts = _merged(necks, *_highest_passes(joined[basins.pairs], basins.levels))[joined]

    all_starts = np.union1d(runs.starts, starts)
    owners = runs.labels[runs.at(all_starts)]
    own_parts = np.where(np.isin(owners, list(labels)), parts[basin_at(all_starts)], 0)
    return replace(runs, starts=all_starts, labels=owners, parts=own_parts)


def _basins_in(runs: Runs, label: int, core: _Box, spacing: tuple[float, ...]) -> _Basins:
    """The basins of one block. Each pixel just outside it counts as a basin of its own."""
    box = _grown(core, (1, 1, 1), runs.shape)
    relief, inner = _relief(runs, label, box, spacing), _within(core, box)

    # With the height in the upper bits and the index in the lower, a maximum finds the highest
    # neighbour and breaks ties alike in every block.
    indices = np.arange(relief.size).reshape(relief.shape)
    keys = relief.view(np.int32).astype(np.int64) << 32 | indices
    for axis in range(3):
        along = np.moveaxis(keys, axis, 0)
        highest = np.maximum(along[:-1], along[1:])
        along[:-1] = highest
        np.maximum(along[1:], highest, out=along[1:])
    indices[inner] = keys[inner] & 0xFFFFFFFF
    uphill, inside = indices.ravel(), np.flatnonzero(relief)
    peaks, climbing = inside[uphill[inside] == inside], inside
    while len(climbing):  # each turn doubles the distance that is covered
        here = uphill[climbing]
        uphill[climbing] = further = uphill[here]
        climbing = climbing[further != here]
    basins = np.full(relief.shape, -1, np.int32)
    basins.ravel()[peaks] = np.arange(len(peaks))
    basins.ravel()[inside] = basins.ravel()[uphill[inside]]

    def positions(flat: Array, of: _Box) -> Array:
        places = np.unravel_index(flat, [span.stop - span.start for span in of])
        return runs.positions(*(at + span.start for at, span in zip(places, of, strict=True)))

    own = basins[inner]
    begins = np.flatnonzero((np.diff(own, prepend=np.int32(-1)) != 0) & (own >= 0))
    return _Basins(
        positions(peaks, box),
        relief.ravel()[peaks],
        *_passes(basins, relief),
        positions(begins, core),
        own.ravel()[begins].astype(np.int64),
    )


def _relief(runs: Runs, label: int, box: _Box, spacing: tuple[float, ...]) -> Floats:
    """Float32 heights in `box`, 0 outside the label. As much is read around it as they need."""
    sides, longest = (np.inf, *spacing)[-3:], _LONGEST_DISTANCE[len(spacing)]
    smoothed = _grown(box, (_SMOOTHING_REACH,) * 3, runs.shape)
    reach = _FIRST_REACH
    while True:
        window = _grown(smoothed, tuple(int(np.ceil(reach / side)) for side in sides), runs.shape)
        slices = np.arange(window[0].start, window[0].stop)
        is_inside = runs.paint(runs.labels == label, (window[1], window[2]), slices)
        distances = _distances(is_inside, window, runs.shape, spacing)[_within(smoothed, window)]
        is_whole = is_inside.shape == runs.shape
        if is_whole or distances.max() <= reach or reach >= longest:
            break
        reach = min(2 * reach if np.isinf(distances.max()) else int(distances.max()) + 1, longest)
    sigmas = (_SMOOTHING / sides[0], _SMOOTHING, _SMOOTHING)  # thick slices are hardly mixed
    heights = ndimage.gaussian_filter(
        np.minimum(distances, longest), sigmas, radius=_SMOOTHING_REACH
    )
    return np.asarray(heights[_within(box, smoothed)] * is_inside[_within(box, window)])


def _distances(
    is_inside: Mask, window: _Box, shape: tuple[int, ...], spacing: tuple[float, ...]
) -> Floats:
    """From each pixel of a window to the nearest that is outside the label, or ∞.

    The sides of the picture count as outside; otherwise a fibre would have a peak wherever it
    crosses one. The first and last slices do not, or a thin stack would have no relief.
    """
    rims = [(0, 0)] + [(int(window[k].start == 0), int(window[k].stop == shape[k])) for k in (1, 2)]
    padded = np.pad(is_inside, rims)
    if padded.all():
        return np.full(is_inside.shape, np.inf, np.float32)
    pixels = padded if len(spacing) == 3 else padded[0]
    nearest = ndimage.distance_transform_edt(
        pixels, spacing, return_distances=False, return_indices=True
    )
    squares = np.zeros(padded.shape, np.float32)
    for found, own, side in zip(
        nearest, np.indices(pixels.shape, np.int32, True), spacing, strict=True
    ):
        squares += np.square((found - own).astype(np.float32) * np.float32(side))
    crop = (slice(rim, rim + side) for (rim, _), side in zip(rims, is_inside.shape, strict=True))
    return np.asarray(np.sqrt(squares[tuple(crop)]))


def _passes(basins: Array, relief: Floats) -> tuple[Array, Floats]:
    """The pairs of basins that touch, even at a corner, and the highest way between them."""
    rims = [(0, 0), (0, 1), (0, 1)]
    flat, heights = np.pad(basins, rims, constant_values=-1).ravel(), np.pad(relief, rims).ravel()
    row = basins.shape[2] + 1
    through = (0, row * (basins.shape[1] + 1)) if len(basins) > 1 else (0,)
    shifts = map(sum, product(through, (-row, 0, row), (-1, 0, 1)))
    is_inside, pairs, levels = flat >= 0, [], []
    for shift in (shift for shift in shifts if shift > 0):
        differs = flat[:-shift] != flat[shift:]
        here = np.flatnonzero(differs & is_inside[:-shift] & is_inside[shift:])
        pairs.append(np.stack([flat[here], flat[here + shift]]))
        levels.append(np.minimum(heights[here], heights[here + shift]))
    return _highest_passes(np.concatenate(pairs, axis=1), np.concatenate(levels))


def _highest_passes(pairs: Array, levels: Floats) -> tuple[Array, Floats]:
    """One pass for each pair of basins, the highest."""
    low, high = np.sort(pairs, axis=0).astype(np.int64)
    keys, pair_of = np.unique(low << 32 | high, return_inverse=True)
    highest = np.zeros(len(keys), np.float32)
    np.maximum.at(highest, pair_of, levels)
    return np.stack([keys >> 32, keys & 0xFFFFFFFF]), highest


def _merged(necks: Floats, pairs: Array, levels: Floats) -> Array:
    """Join basins from the highest pass down, and return the one that each ends up in.

    `necks` is the level under which a pass keeps each basin apart. It rises with the peak.
    """
    limits, merged_into = necks.tolist(), list(range(len(necks)))

    def root(basin: int) -> int:
        while merged_into[basin] != basin:
            merged_into[basin] = merged_into[merged_into[basin]]
            basin = merged_into[basin]
        return basin

    order = np.argsort(-levels, kind="stable")
    for pair, level in zip(pairs.T[order].tolist(), levels[order].tolist(), strict=True):
        lower, higher = sorted(map(root, pair), key=limits.__getitem__)
        if level >= limits[lower]:
            merged_into[lower] = higher
    return np.array([root(basin) for basin in range(len(necks))])


def _grown(box: _Box, margins: tuple[int, ...], shape: tuple[int, ...]) -> _Box:
    return tuple(
        slice(max(span.start - margin, 0), min(span.stop + margin, side))
        for span, margin, side in zip(box, margins, shape, strict=True)
    )


def _within(inner: _Box, outer: _Box) -> _Box:
    return tuple(
        slice(own.start - other.start, own.stop - other.start)
        for own, other in zip(inner, outer, strict=True)
    )
