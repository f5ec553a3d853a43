"""Find what a camera or a stitching program adds to a texture: hot pixels and flat patches."""

from functools import partial

import numpy as np
from scipy import ndimage

from fractalseg.arrays import Floats, Labels, Mask
from fractalseg.compute.filter_kernels import hot_rows
from fractalseg.compute.threads import over_rows

HOT_EXCESS = 6  # in units of the image's contrast
MAX_HOT_SHARE = 0.02  # more spikes than this are the texture itself
OUTLIER_RANGES = 3
FLAT_SIDE = 7  # pixels; a flat patch holds a square of this size, or a whole row or column
SMALL_PATCH = 48 * 48  # pixels; a smaller patch takes the label of its surroundings
_STUCK_LENGTH = 64  # pixels; a shorter line may be level by chance
_TEXTURE_AREA = 16 * 16  # pixels; as in the smallest image that is analysed
_TEXTURE_WIDTH = 7  # pixels; wider than two touching clumps, or a band of hot lines


def without_hot_pixels(image: Floats) -> Floats:
    """An image of unit contrast with its isolated spikes replaced."""
    repaired = np.empty_like(image)
    over_rows(partial(hot_rows, image, np.float32(HOT_EXCESS), repaired), image)
    return repaired if np.count_nonzero(repaired != image) < MAX_HOT_SHARE * image.size else image


def far_outliers(image: Floats, valid: Mask) -> Mask:
    """Valid pixels far beyond the range of the rest of the image: clumps and lines of hot pixels.

    A bright or dark area that is large enough to hold a texture is judged by its own range.
    """
    usual = _usual_range(image)
    outliers = _far_beyond(image, *usual) & valid
    if not outliers.any():
        return outliers
    areas, _ = ndimage.label(_solid_areas(((image < usual[0]) | (image > usual[1])) & valid))
    for number, box in enumerate(ndimage.find_objects(areas), 1):
        area = (areas[box] == number) & valid[box]
        if np.count_nonzero(area) >= _TEXTURE_AREA:
            levels = image[box][area]
            outliers[box][area] &= _far_beyond(levels, *_usual_range(levels))
    return outliers


def _usual_range(image: Floats) -> tuple[float, float]:
    levels = _without_detached_tails(np.sort(image.ravel()[:: 1 + image.size // 50_000]))
    low, high = np.quantile(levels, [0.001, 0.999])
    return low, high


def _far_beyond(image: Floats, low: float, high: float) -> Mask:
    margin = OUTLIER_RANGES * (high - low) if high > low else np.inf
    return np.asarray((image < low - margin) | (image > high + margin))


def _solid_areas(pixels: Mask) -> Mask:
    """`pixels` with its pinholes filled, and without its specks and lines."""
    filled = ndimage.minimum_filter(ndimage.maximum_filter(pixels, 3), 3)
    cores = ndimage.minimum_filter(filled, _TEXTURE_WIDTH, mode="constant")
    # Twice the reach of the erosion, so that an area gets its corners and ragged rim back.
    return np.asarray(filled & ndimage.maximum_filter(cores, 2 * _TEXTURE_WIDTH + 1))


def _without_detached_tails(levels: Floats) -> Floats:
    """Sorted levels, less the few that a wide gap cuts off. A texture's own tails have no gap."""
    tail = int(MAX_HOT_SHARE * len(levels))
    first, last = tail, len(levels) - 1 - tail
    if (spread := levels[last] - levels[first]) == 0:
        return levels
    cuts = np.flatnonzero(np.diff(levels) > OUTLIER_RANGES * spread) + 1
    return levels[cuts[cuts <= first].max(initial=0) : cuts[cuts > last].min(initial=len(levels))]


def flat_patches(image: Floats, contrast: float, grey_step: float) -> tuple[Mask, Mask] | None:
    """Padding and saturated patches: all of them, and those too large to be labelled.

    A smooth background that is flat only because it was rounded to whole grey levels is neither:
    it leaves its level gently, one step at a time, and is not at either end of the range.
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
    large = sizes >= SMALL_PATCH
    return artificial[patches], (artificial & large)[patches]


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
