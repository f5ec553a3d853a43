"""Find a few small regions. Clustering overlooks them, since it favours parts of equal size."""

import numpy as np

from fractalseg.arrays import Labels
from fractalseg.compute.filters import box_mean, repeat
from fractalseg.compute.matrices import covariance, project, whitening
from fractalseg.features.cells import Cells, near_outline
from fractalseg.solvers.minimising import denoise
from fractalseg.unsupervised.refinement import Scale, refine

SMALL = Scale(block=12, smoothing=9, threshold_shift=1.0)
TAIL = 0.005  # the share of the cells, the most unusual ones, that describes the small regions
_FLATTENING = 14  # pixels times the noise; total variation of this weight leaves no speck of noise


def standing_out(cells: Cells) -> Labels:
    """A (row, column) map of cells: 1 where they resemble the most unusual ones, and else 0.

    The features must be about 0 on ordinary cells. As in the paper, the maps are smoothed and then
    thresholded, here halfway between their median and their unusual values.
    """
    sampled = np.flatnonzero(cells.inside)[:: 1 + cells.count // 20_000]
    blocks = box_mean(cells.features, max(SMALL.block // cells.size, 1)).reshape(
        len(cells.features), -1
    )[:, sampled]
    usual = np.ones(len(sampled), bool)
    for _ in range(2):  # the second time, the noise is that of the rest alone
        whiten = whitening(covariance(blocks[:, usual], int(usual.sum())))
        lengths = np.square(project(whiten, blocks)).sum(axis=0)
        usual = lengths <= np.quantile(lengths, 0.92)
    maps = denoise(project(whiten, cells.features * cells.inside), _FLATTENING / cells.size)
    points = maps.reshape(len(maps), -1)[:, sampled]
    middle = np.median(points, axis=1, keepdims=True)
    lengths = np.square(points - middle).sum(axis=0)
    tail = (points - middle)[:, lengths >= np.quantile(lengths, 1 - TAIL)]
    # Unusual cells may be of several kinds, so take the axis that most of them lie along.
    axis = np.linalg.eigh(covariance(tail, 1))[1][:, -1]
    axis *= np.copysign(1, (axis @ tail).sum())
    top = np.median((axis @ tail)[axis @ tail >= 0])
    return np.asarray(project(axis[None], maps)[0] - axis @ middle > top / 2, np.uint8)


def small_classes(cells: Cells) -> Labels:
    """Two classes of relative energies: the surroundings, and what stands out from them."""
    start = standing_out(cells.binned(2))  # four times quicker, and refining restores the detail
    return refine(cells, repeat(start, 2, cells.inside.shape), 2, SMALL, 2)


def with_small_class(cells: Cells, classes: Labels, count: int, n_octaves: int) -> Labels:
    """`classes` with a new class, number `count`, for the cells that stand out from their own.

    Cells near an outline are not considered, since their features mix two textures.
    """
    residuals = cells.residuals(classes, cells.means(classes, count), cells.size)
    outline = near_outline(classes, 2)
    inner = Cells(residuals[4 : 4 * n_octaves + 1 : 4], cells.inside & ~outline, cells.size)
    if inner.count < 100:
        return classes
    return np.where(standing_out(inner) > 0, np.uint8(count), classes)
