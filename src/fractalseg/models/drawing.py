"""Give every pixel its class, from textures that are already known."""

from functools import partial

import numpy as np
from scipy import ndimage

from fractalseg.arrays import Floats, Labels
from fractalseg.features.cells import Cells
from fractalseg.features.filters import dilate, interpolate
from fractalseg.learning.clustering import nearest
from fractalseg.learning.refinement import Textures
from fractalseg.solvers.denoise import denoise

FINAL_STRENGTH = 3
FAINT = 2.0  # the Mahalanobis distance of textures that only a wide area tells apart
MARGIN = 64  # pixels
SPILL_CONTRAST = 0.4  # in log₂ of amplitude


def draw(
    cells: Cells, textures: Textures, smoothing: float, shape: tuple[int, ...], drawn: Labels | None
) -> Labels:
    """Interpolate the denoised scores, not the classes, so that outlines are not stepped."""
    if len(textures.means) == 1:
        return np.zeros(shape, np.uint8)
    scores = textures.scores(cells, drawn)
    margin = MARGIN // cells.size if textures.closest < FAINT else 0
    scores = _framed(scores, margin)
    weight = FINAL_STRENGTH * smoothing / cells.size
    # Total variation shrinks a region's contrast and rounds its tips. A second pass with the loss
    # added back (a Bregman step) restores both, and so allows stronger smoothing.
    smooth = denoise(2 * scores - denoise(scores, weight), weight)
    smooth = smooth[:, margin : -margin or None, margin : -margin or None]
    enlarge = partial(interpolate, size=cells.size, shape=shape)
    classes = nearest(smooth, textures.centres, textures.bias, enlarge)
    return _without_spill(classes, textures.means.mean(axis=1))


def _framed(scores: Floats, margin: int) -> Floats:
    """Continue the scores beyond each border with their broad average along it.

    An outline along the image's border costs nothing, so a faint region would reach for it.
    """
    for _ in range(2 if margin else 0):
        depth = max(margin // 3, 1)
        edges = np.stack([scores[:, :depth].mean(axis=1), scores[:, -depth:].mean(axis=1)], axis=1)
        beyond = ndimage.gaussian_filter1d(edges, 2.5 * margin, axis=2).repeat(margin, axis=1)
        scores = np.hstack([beyond[:, :margin], scores, beyond[:, margin:]]).transpose(0, 2, 1)
    return scores


def _without_spill(classes: Labels, levels: Floats) -> Labels:
    """Filters spread a loud texture over a much quieter neighbour, which gets one pixel back."""
    if np.ptp(levels) <= SPILL_CONTRAST:
        return classes
    loudest_first = np.argsort(-levels).astype(np.uint8)
    quietness = np.argsort(loudest_first).astype(np.float32)
    quietest = dilate(quietness[classes], 1).astype(np.uint8)
    spills = levels[:, None] - levels[loudest_first] > SPILL_CONTRAST
    winners = np.where(spills, loudest_first, np.arange(len(levels), dtype=np.uint8)[:, None])
    return winners.take(classes * np.uint8(len(levels)) + quietest)
