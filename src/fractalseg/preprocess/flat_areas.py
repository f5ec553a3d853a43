"""Find the perfectly flat areas of a plane, and tell padding from black or saturated specimen."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from fractalseg.arrays import Floats, Labels, Mask

FLAT_SIDE = 7  # pixels; a flat patch holds a square of this size, or a whole row or column
SMALL_PATCH = 48 * 48  # pixels; a smaller patch is never padding
_STUCK_LENGTH = 64  # pixels; a shorter line may be level by chance
# A straight side strays by at most the first number of pixels, over at least the second. The wider
# pair is for JPEG, which frays an edge by one of its blocks.
_STRAIGHT = ((1.5, 64), (8, 192))
_STRAIGHT_SHARE = 0.7  # of the outline of padding


class FlatAreas(NamedTuple):
    """(row, column) masks. The last three are parts of the first."""

    every: Mask
    large: Mask
    padding: Mask
    lines: Mask  # a sensor's stuck rows and columns


def find_flat_areas(image: Floats, contrast: float, grey_step: float) -> FlatAreas | None:
    """The padding, stuck lines and clipped patches of an image that has NaN in its holes.

    A smooth background that is flat only because it was rounded to whole grey levels is none of
    these: it leaves its level gently, one step at a time, and is not at either end of the range.
    """
    flat = _constant_areas(image)
    if flat is None:
        return None
    patches, count = ndimage.label(flat)
    owners, steps = _outline_steps(image, patches)
    if not len(steps):
        return None
    sizes = np.bincount(patches.ravel(), minlength=count + 1)
    levels = np.zeros(count + 1)
    levels[patches[flat]] = image[flat]
    lowest, highest = np.nanmin(image), np.nanmax(image)
    if highest - lowest < 8 * grey_step:  # a binary or posterised image is flat by nature
        return None
    is_steep = steps > max(2.5 * grey_step, 0.25 * contrast)
    abrupt = np.bincount(owners, is_steep - 0.5, minlength=count + 1) > 0
    artificial = abrupt | (levels == lowest) | (levels == highest)
    artificial[0] = False
    if not artificial.any():
        return None
    large = artificial & (sizes >= SMALL_PATCH)
    is_thick = np.zeros(count + 1, bool)
    is_thick[patches[ndimage.minimum_filter(flat, 3)]] = True
    is_padding, known = np.zeros(count + 1, bool), ~np.isnan(image)
    # Padding has a short outline. Tracing a long and ragged one would only take time.
    outlines = np.bincount(owners, minlength=count + 1)
    for number in np.flatnonzero(large & (outlines < 4 * sum(image.shape))):
        is_padding[number] = _is_padding((patches == number) & known, known)
    kinds = artificial, large, is_padding, artificial & ~is_thick & ~is_padding
    return FlatAreas(*(kind[patches] & known for kind in kinds))


def _is_padding(patch: Mask, known: Mask) -> bool:
    """Whether a patch lies around the picture, and meets it along one outline of straight sides.

    Cropping, rotating and stitching leave such patches. A specimen's outline is curved or ragged.
    """
    # Imported here, since few images need it and every command would wait for it.
    from skimage.measure import approximate_polygon, find_contours

    if not (patch & ~ndimage.minimum_filter(known, 3, mode="constant")).any():
        return False
    outlines = find_contours(patch, 0.5, mask=known)
    if not outlines:
        return False
    longest = max(outlines, key=len)
    share = len(longest) / sum(map(len, outlines))
    for tolerance, length in _STRAIGHT:
        sides = np.linalg.norm(np.diff(approximate_polygon(longest, tolerance), axis=0), axis=1)
        is_long = sides >= min(length, length / 256 * min(patch.shape))
        if share * sides[is_long].sum() > _STRAIGHT_SHARE * sides.sum():
            return True
    return False


def _constant_areas(image: Floats) -> Mask | None:
    flat = np.zeros(image.shape, bool)
    for lines, marks in ((image, flat), (image.T, flat.T)):
        for order in (range(len(lines)), reversed(range(len(lines)))):
            for index in order:
                if np.nanmax(np.abs(np.diff(lines[index])), initial=-1) != 0:
                    break
                marks[index] = True
        marks[_stuck_lines(lines)] = True
    # Every square of FLAT_SIDE holds three equal pixels on this lattice, which is quick to scan.
    lattice = image[:: FLAT_SIDE // 2, :: FLAT_SIDE // 2]
    if ((lattice[1:, 1:] == lattice[:-1, 1:]) & (lattice[1:, 1:] == lattice[1:, :-1])).any():
        level = np.ones(image.shape, bool)
        level[:, :-1] = image[:, :-1] == image[:, 1:]
        level[:-1] &= image[:-1] == image[1:]
        cores = ndimage.minimum_filter(level, FLAT_SIDE)
        if cores.any():
            flat |= ndimage.maximum_filter(cores, FLAT_SIDE)
            flat[1:] |= flat[:-1] & (image[1:] == image[:-1])
            flat[:, 1:] |= flat[:, :-1] & (image[:, 1:] == image[:, :-1])
    return flat if flat.any() else None


def _stuck_lines(lines: Floats) -> list[int]:
    """The rows that hold one level from end to end, as a sensor's dead or hot lines do."""
    sample = lines[:, :: 1 + lines.shape[1] // _STUCK_LENGTH]
    suspects = np.flatnonzero(np.fmin.reduce(sample, axis=1) == np.fmax.reduce(sample, axis=1))
    return [
        i
        for i in suspects.tolist()
        if np.isfinite(lines[i]).sum() >= _STUCK_LENGTH
        and np.nanmin(lines[i]) == np.nanmax(lines[i])
    ]


def _outline_steps(image: Floats, patches: Labels) -> tuple[Labels, Floats]:
    """Each change of level across a patch's outline, with the patch that it belongs to."""
    owners, steps = [], []
    for values, names in ((image, patches), (image.T, patches.T)):
        edge = (names[1:] > 0) != (names[:-1] > 0)
        step = np.abs(values[1:][edge] - values[:-1][edge])
        owners.append((names[1:][edge] + names[:-1][edge])[step > 0])
        steps.append(step[step > 0])
    return np.concatenate(owners), np.concatenate(steps)
