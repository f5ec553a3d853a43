"""Find the places that are like a correcting stroke, and unlike the region that they lie in."""

import numpy as np

from fractalseg.arrays import Labels, Mask
from fractalseg.compute.matrices import covariance, whitening
from fractalseg.features.appearance import Appearance

DISTINCT = (
    7.0  # times the noise; a stroke on a region's ordinary texture is about 3 from its middle
)
CLOSER = 2.2  # a like place is this many times closer to the stroke than the region is
_LAG = 8  # wide cells; pooled features so far apart share little noise
_DIRECTIONS = 8
_SAMPLE = 3000


def cells_like(appearance: Appearance, stroke: Mask, region: Mask) -> Labels:
    """Some of the wide cells of `region` that are like those of `stroke`, as flat positions."""
    features, width = appearance.wide.reshape(len(appearance.wide), -1), region.shape[1]
    members = np.flatnonzero(region)
    if len(members) < 100 or not stroke.any():
        return members[:0]
    members = np.sort(np.random.default_rng(0).choice(members, _SAMPLE))
    cells = features[:, members]
    steps = []
    for lag in (_LAG, _LAG * width):
        beyond = np.minimum(members + lag, region.size - 1)
        steps.append((features[:, beyond] - cells)[:, region.ravel()[beyond]])
    step = np.concatenate(steps, axis=1)
    if step.shape[1] < 200:
        return members[:0]
    middle = np.median(cells, axis=1, keepdims=True)
    unit = np.median(np.abs(step), axis=1, keepdims=True) + 1e-6
    step = (step / unit).clip(-4, 4)  # steps across the outline of a like place are not noise
    # Few directions, those along which the region varies most, or any stroke would stand out.
    spread = covariance(((cells - middle) / unit).clip(-30, 30), _SAMPLE)
    directions = np.linalg.eigh(spread)[1][:, -_DIRECTIONS:].T
    whiten = whitening(covariance(directions @ step, 2 * step.shape[1])) @ directions / unit.T
    centre = features[:, stroke.ravel()].mean(axis=1, keepdims=True)
    apart = np.linalg.norm(whiten @ (centre - middle))
    if apart < DISTINCT:
        return members[:0]
    distances = np.linalg.norm(whiten @ (cells - centre), axis=0)
    return members[distances < min(apart / CLOSER, RADIUS)]


RADIUS = 4.5
