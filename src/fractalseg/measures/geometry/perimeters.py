"""The length of the outlines between objects, or in a volume the area of their surfaces.

An outline is made of faces: the sides that two pixels of different objects share. Adding them up
would make a diagonal 41 % too long. Each face counts instead by its projection on the outline,
whose direction is the mean of the faces before and after it. Following the outline, and not
blurring the image, keeps the two sides of a thin fibre apart.

A face in a volume lies on two such outlines, one in each plane of the grid that cuts it. Their
slopes together give the surface's normal.
"""

from itertools import combinations

import numpy as np
from scipy import sparse

from fractalseg.arrays import Array, Floats
from fractalseg.compute.threads import bands
from fractalseg.measures.geometry.runs import Runs

# The variance of the window that gives the direction is at least this, in squares of a pixel's
# longer side. A narrower window lengthens a slanted edge, and a wider one rounds corners off.
_VARIANCE = 3.5
_LONGEST_JUMP = 32  # faces; enough for pixels that are twenty times as long as wide
_SHARP_TURN = 0.3  # a mean of faces that is shorter than this share of them has no direction
_BAND_PIXELS = 1 << 22


def shared_outlines(runs: Runs, spacing: tuple[float, ...]) -> sparse.coo_array:
    """A symmetric (object, object) matrix of what each pair shares, in the unit of `spacing`.

    `spacing` is a pixel's (height, width), or a voxel's (depth, height, width). The image's border
    and label 0 make no outline.
    """
    count, (slices, height, width) = len(runs.areas), runs.shape
    # Pixels hold their object's rank by area, from 1, which `_successors` needs.
    by_area = np.argsort(runs.areas, kind="stable")
    ranks = np.where(runs.labels > 0, 1 + np.argsort(by_area)[runs.objects], 0).astype(np.int32)
    halo = sum(_jumps(max(spacing) / min(spacing))) + 2
    parts = []
    for top, bottom in bands(height, slices * width, max(_BAND_PIXELS, 4 * halo * slices * width)):
        first = max(top - halo, 0)
        pixels = runs.paint(ranks, np.s_[first : bottom + halo, :])
        pixels = np.pad(pixels if len(spacing) == 3 else pixels[0], 1)
        faces, pairs, sizes = _measured_faces(pixels, spacing)
        rows = faces // pixels.shape[-1] % pixels.shape[-2] - 1 + first
        is_own = (rows >= top) & (rows < bottom)
        objects = tuple(by_area[pairs[:, is_own] - 1])
        parts.append(sparse.csr_array((sizes[is_own], objects), (count, count)))
    one_way = sum(parts[1:], parts[0])
    return (one_way + one_way.T).tocoo()


def _measured_faces(pixels: Array, spacing: tuple[float, ...]) -> tuple[Array, Array, Floats]:
    """For each face: the flat index of the pixel before it, the values on its sides, its size."""
    flat, shifts = pixels.ravel(), [stride // pixels.itemsize for stride in pixels.strides]
    faces = []
    for shift in shifts:
        before = np.flatnonzero(flat[:-shift] != flat[shift:])
        faces.append(before[(flat[before] > 0) & (flat[before + shift] > 0)])

    # The squared slope of the outline against each face, as seen from either of its sides.
    slopes = [np.zeros((2, len(before))) for before in faces]
    for a, b in combinations(range(pixels.ndim), 2):
        outward = np.array([shifts[a], shifts[b], -shifts[a], -shifts[b]])
        inside = [faces[a], faces[b], faces[a] + shifts[a], faces[b] + shifts[b]]
        counts = [len(part) for part in inside]
        facing = np.arange(4).repeat(counts)
        # Each face is a step along its outline, as a complex number with axis a as the real part.
        steps = np.array([1j * spacing[b], -spacing[a], -1j * spacing[b], spacing[a]])[facing]
        successors = _successors(flat, np.concatenate(inside), facing, outward)
        successors[_square_corners(successors, facing)] = len(steps)
        turns = _directions(steps, successors, (spacing[a], spacing[b])) / steps
        own = np.split(turns.imag**2 / (turns.real**2 + 1e-12), np.cumsum(counts)[:-1])
        slopes[a] += own[0::2]
        slopes[b] += own[1::2]

    sizes = [
        np.prod(spacing) / side * np.mean((1 + slope) ** -0.5, axis=0)
        for side, slope in zip(spacing, slopes, strict=True)
    ]
    before = np.concatenate(faces)
    after = before + np.repeat(shifts, [len(part) for part in faces])
    return before, flat[np.stack([before, after])], np.concatenate(sizes)


def _successors(flat: Array, inside: Array, facing: Array, outward: Array) -> Array:
    """The next face along each outline, or the number of faces where the outline ends.

    A face is the side of the pixel `inside` that looks along `outward[facing]`.
    """
    ahead = inside + outward[(facing + 1) % 4]
    diagonal = ahead + outward[facing]
    own, other = flat[inside], flat[inside + outward[facing]]
    # Where two objects cross at a corner, the smaller goes through: it is the fibre.
    is_blocked = (flat[ahead] == other) & (other < own)
    turns_out, goes_on = (flat[diagonal] == own) & ~is_blocked, flat[ahead] == own
    next_inside = np.select([turns_out, goes_on], [diagonal, ahead], inside)
    next_facing = (facing + np.select([turns_out, goes_on], [-1, 0], 1)) % 4

    keys, wanted = facing * len(flat) + inside, next_facing * len(flat) + next_inside
    found = np.searchsorted(keys, wanted)
    return np.where(np.append(keys, -1)[found] == wanted, found, len(keys))


def _square_corners(successors: Array, facing: Array) -> Array:
    """The faces that end three in a line and turn into three more. No smooth curve has those."""
    after = np.append(successors, len(successors))
    is_straight = np.append(np.append(facing, -1)[successors] == facing, False)
    begins_line = is_straight & is_straight[after]
    ends = after[after[begins_line]]
    return np.asarray(ends[~is_straight[ends] & begins_line[after[ends]]])


def _directions(steps: Array, successors: Array, sides: tuple[float, float]) -> Array:
    """The mean of the steps around each, over a window of about the same length everywhere."""
    end = len(steps)  # a further face of no length, which lies beyond the ends of all outlines
    after, before = np.append(successors, end), np.full(end + 1, end)
    before[successors] = np.arange(end)
    before[end] = end
    means = np.append(steps, 0)
    lengths = np.abs(means)
    directions, is_open = means.copy(), np.ones(end + 1, bool)
    reach, variance = 1, 0.0
    for jump in _jumps(max(sides) / min(sides)):
        if jump > reach:
            after, before, reach = after[after], before[before], jump
        means = (means[before] + 2 * means + means[after]) / 4
        lengths = (lengths[before] + 2 * lengths + lengths[after]) / 4
        variance += jump**2 / 2
        is_open &= np.abs(means) > _SHARP_TURN * lengths
        np.copyto(directions, means, where=is_open)
        is_open &= variance * lengths**2 < _VARIANCE * max(sides) ** 2
    return directions[:-1]


def _jumps(aspect: float) -> list[int]:
    """How many faces apart each pass of the smoothing averages: 1, 1, 2, 2, 4, 4 and so on."""
    jumps = [1]
    while sum(jump**2 / 2 for jump in jumps) < _VARIANCE * aspect**2 and jumps[-1] < _LONGEST_JUMP:
        jumps.append(2 ** (len(jumps) // 2))
    return jumps
