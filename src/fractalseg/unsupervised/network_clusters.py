"""One more guess for one click: clusters of the pretrained network's tokens.

Clusters alone would have the outlines of the 14-pixel tokens, and no model for other images.
So their insides are handed on as strokes, and are taught like any others.
"""

from collections.abc import Generator

import numpy as np
from scipy import ndimage

from fractalseg.arrays import Labels
from fractalseg.compute.filters import blur, centres, repeat
from fractalseg.features.plane_features import PlaneFeatures
from fractalseg.features.pretrained.network import PATCH
from fractalseg.images.annotations import labels_in
from fractalseg.models.gaussians import nearest
from fractalseg.models.network_voter import Embedding
from fractalseg.unsupervised.refinement import cluster_means

CLUSTERED_COMPONENTS = 16
SMOOTHING = 0.7  # in tokens; single tokens are noisy, and a region is wider than one


def clusters_as_strokes(
    features: PlaneFeatures, count: int
) -> Generator[None, None, Labels | None]:
    """Strokes with the labels 1 to `count`, or None if the tokens do not fall into that many."""
    tokens, _ = features.tokens(features.grey_range)
    yield from tokens.computing()
    valid, grid = centres(features.plane.valid, PATCH), tokens.grid
    if count < 2 or np.count_nonzero(valid) < 4 * count:
        return None
    embedding = Embedding.fitted_on([tokens.sample(valid)])
    points = np.stack([embedding.of(row)[:, :CLUSTERED_COMPONENTS].T for row in grid], axis=1)
    points = blur(points, SMOOTHING)
    clusters = (1 + nearest(points, cluster_means(points, valid, count))) * valid
    drawn = np.zeros_like(clusters)
    for label in range(1, count + 1):
        if not (own := clusters == label).any():
            return None
        inside = ndimage.binary_erosion(own, border_value=1)
        drawn[inside if inside.any() else own] = label
    # A dot in the middle of each token, since that is the part which it describes best.
    is_middle = [np.abs(np.arange(side) % PATCH - PATCH // 2) < 2 for side in features.plane.shape]
    strokes = repeat(drawn, PATCH, features.plane.shape) * (
        np.outer(*is_middle) & features.plane.valid
    )
    return strokes if len(labels_in(strokes)) == count else None
