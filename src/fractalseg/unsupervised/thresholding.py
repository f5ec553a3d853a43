"""Where to cut the smoothed maps."""

import numpy as np

from fractalseg.arrays import Floats, Labels, Mask
from fractalseg.compute.filters import bin_mean
from fractalseg.compute.matrices import project
from fractalseg.features.cells import Cells, step_noise
from fractalseg.features.sets import H_MAP, V_MAP
from fractalseg.images.annotations import labels_in
from fractalseg.models.gaussians import Gaussians
from fractalseg.models.thresholded import MapThresholds
from fractalseg.preprocess.plane import Plane
from fractalseg.settings import Settings
from fractalseg.unsupervised.refinement import cluster_means, threshold_means

_NOISE_CELL = 4


def map_thresholds(
    maps: Floats, plane: Plane, settings: Settings, strokes: Labels | None
) -> MapThresholds:
    """The thresholds that cut (v, h), or h alone, into the number of regions that is set."""
    by_h_alone = settings.threshold == "h" or settings.penalty == "rof"
    features = (H_MAP,) if by_h_alone else (V_MAP, H_MAP)
    count = int(settings.n_regions)
    gaussians = fit_thresholds(maps[-len(features) :], plane.valid, count, strokes)
    return MapThresholds(features, gaussians, plane.contrast)


def fit_thresholds(
    maps: Floats, valid: Mask, count: int, strokes: Labels | None = None, cell: int = 1
) -> Gaussians:
    """Class means of h alone, or of (v, h), on cells of `cell` pixels.

    Some weights leave v noisy and some h, so each counts by how little it varies locally.
    """
    noise: Floats = np.eye(1)
    if len(maps) > 1:
        factor = max(1, _NOISE_CELL // cell)
        noise = step_noise(Cells.over(bin_mean(maps, factor), valid, factor), lag=1)
    if strokes is not None:
        means = np.array([maps[:, strokes == k].mean(axis=1) for k in labels_in(strokes)])
    elif len(maps) == 1:
        means = threshold_means(maps[0][valid], count)[:, None]
    else:
        root = np.linalg.cholesky(noise)
        means = cluster_means(project(np.linalg.inv(root), maps), valid, count) @ root.T
    return Gaussians(means.astype(np.float64), noise, np.zeros(count))
