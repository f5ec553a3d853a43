"""Regions straight from the smoothed maps, with no refinement."""

import numpy as np

from fractalseg.arrays import Floats, Labels, Mask
from fractalseg.regions.cells import project
from fractalseg.regions.refinement import Textures
from fractalseg.regions.strokes import Strokes
from fractalseg.regions.thresholding import cluster_means, threshold_means


def fit_maps(
    maps: Floats, valid: Mask, count: int, metric: Floats, strokes: Strokes | None = None
) -> Textures:
    """Class means of h alone, or of (v, h) compared by the lines that they stand for (`metric`)."""
    if len(maps) == 1:
        metric = np.eye(1)
    if strokes is not None:
        means = np.array([maps[:, strokes.pixels == k].mean(axis=1) for k in strokes.labels])
    elif len(maps) == 1:
        means = threshold_means(maps[0][valid], count)[:, None]
    else:
        root = np.linalg.cholesky(metric)
        means = cluster_means(project(root.T, maps), valid, count) @ np.linalg.inv(root)
    return Textures(means.astype(np.float64), np.linalg.inv(metric), np.zeros(count))


def classify_maps(maps: Floats, textures: Textures) -> Labels:
    return textures.classify(project(textures.directions, maps))
