"""Find a sensor's hot pixels, alone or in clumps."""

from functools import partial

import numpy as np
from scipy import ndimage

from fractalseg.arrays import Floats, Mask
from fractalseg.compute.filter_kernels import hot_rows
from fractalseg.compute.threads import over_rows

HOT_EXCESS = 6  # in units of the image's contrast
MAX_HOT_SHARE = 0.02  # more spikes than this are the texture itself
OUTLIER_RANGES = 3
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
