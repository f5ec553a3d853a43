"""Find the places that are like a correcting stroke, and unlike the region that they lie in."""

import numpy as np

from fractalseg.arrays import Mask
from fractalseg.compute.filters import bin_mean, blur
from fractalseg.compute.matrices import project, whitening
from fractalseg.features.appearance import Appearance
from fractalseg.features.cells import Cells, step_noise
from fractalseg.features.descriptors import Kind
from fractalseg.features.plane_features import PlaneFeatures
from fractalseg.features.sets import COARSE_ENERGIES

DISTINCT = 4.5  # times the noise; the two halves of one even texture are about 2 apart
MOST_BETWEEN = 0.7  # cells halfway, for each like one; a drift has more, and a second texture few
MOST_SHARE = 0.4  # of the region; a stroke that is like more is like the region itself
_POOL, _LAG = 1.2, 4  # in cells of 8 pixels; means so far apart share little noise
_SAMPLE = 4000


def cells_like(features: PlaneFeatures, appearance: Appearance, stroke: Mask, region: Mask) -> Mask:
    """The cells of `region` that have a texture of their own, which `stroke` lies on.

    All masks are of 8×8 cells.
    """
    nothing = np.zeros_like(region)
    if np.count_nonzero(region) < 100 or not (stroke & region).any():
        return nothing
    is_level = (appearance.kinds == Kind.LEVEL)[: len(appearance.fine)]
    levels = appearance.wide[np.flatnonzero(is_level)[::2]]
    pooled = blur(
        bin_mean(np.concatenate([features.cells([COARSE_ENERGIES]).features, levels]), 2), _POOL
    )
    members = np.flatnonzero(region)
    sampled = members[:: 1 + len(members) // _SAMPLE]
    middle = np.median(pooled.reshape(len(pooled), -1)[:, sampled], axis=1)
    pooled -= middle[:, None, None]
    like = stroke & region
    for _ in range(3):
        # The steps into like places are not noise, so they are left out as these become known.
        noise = step_noise(Cells(pooled, region & ~like, 8), _LAG)
        points = project(whitening(noise + 0.01 * np.diag(noise.diagonal())), pooled)
        centre = points[:, like].mean(axis=1)
        apart = float(np.linalg.norm(centre)) + 1e-6
        along = project(centre[None] / apart**2, points)[0]
        across = np.square(points).sum(axis=0) - np.square(along * apart)
        is_in_line = region & (across < 2 * len(points) + (apart / 2) ** 2)
        like = is_in_line & (along > 0.7)
        if not (like & stroke).any():
            return nothing
    count, between = like.sum(), np.sum(is_in_line & (along > 0.4) & ~like)
    is_own = (
        apart > DISTINCT and between < MOST_BETWEEN * count and count < MOST_SHARE * len(members)
    )
    return like if is_own else nothing
