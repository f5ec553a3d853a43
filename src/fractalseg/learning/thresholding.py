"""Regions straight from the smoothed maps, with no refinement."""

import numpy as np

from fractalseg.arrays import Floats, Labels, Mask
from fractalseg.features.cells import Cells, project, step_noise
from fractalseg.features.filters import bin_mean
from fractalseg.learning.clustering import cluster_means, threshold_means
from fractalseg.learning.refinement import Textures
from fractalseg.learning.strokes import Strokes

_NOISE_CELL = 4


def fit_maps(
    maps: Floats, valid: Mask, count: int, strokes: Strokes | None = None, cell: int = 1
) -> Textures:
    """Class means of h alone, or of (v, h), on cells of `cell` pixels.

    Some weights leave v noisy and some h, so each counts by how little it varies locally.
    """
    noise: Floats = np.eye(1)
    if len(maps) > 1:
        factor = max(1, _NOISE_CELL // cell)
        noise = step_noise(Cells.over(bin_mean(maps, factor), valid, factor), lag=1)
    if strokes is not None:
        means = np.array([maps[:, strokes.pixels == k].mean(axis=1) for k in strokes.labels])
    elif len(maps) == 1:
        means = threshold_means(maps[0][valid], count)[:, None]
    else:
        root = np.linalg.cholesky(noise)
        means = cluster_means(project(np.linalg.inv(root), maps), valid, count) @ root.T
    return Textures(means.astype(np.float64), noise, np.zeros(count))


def classify_maps(maps: Floats, textures: Textures) -> Labels:
    return textures.classify(project(textures.directions, maps))
