"""A bounded sample of a large plane, to learn from."""

import numpy as np

from fractalseg.arrays import Array, Labels
from fractalseg.compute.threads import split
from fractalseg.features.plane_features import PlaneFeatures
from fractalseg.images.labels import labels_in

SAMPLE_PIXELS = 1 << 20
_STRIP = (
    128  # pixels; wide enough for the coarsest smoothing, and narrow enough to reach everywhere
)
_LEAST_VALID = 0.25  # of the sample; with less, it has missed what a mask leaves


def learning_sample(
    features: PlaneFeatures, strokes: Labels | None
) -> tuple[PlaneFeatures, Labels | None]:
    """Strips from all over the plane, in their order, so that uneven light keeps its shape."""
    valid = features.plane.valid
    share = np.sqrt(SAMPLE_PIXELS / np.count_nonzero(valid))
    if share > 0.75:
        return features, strokes
    rows, columns = (
        _strips(side, share, None if strokes is None else np.count_nonzero(strokes, axis=1 - axis))
        for axis, side in enumerate(valid.shape)
    )
    kept = None if strokes is None else strokes[np.ix_(rows, columns)]
    if strokes is not None and kept is not None and not _keeps_every_label(strokes, kept):
        return features, strokes
    sample = features.sampled(rows, columns)
    if np.count_nonzero(sample.plane.valid) < _LEAST_VALID * SAMPLE_PIXELS:
        return features, strokes
    return sample, None if kept is None else kept * sample.plane.valid


def _strips(side: int, share: float, drawn: Array | None) -> Array:
    """Evenly spread, but each moved within its zone to where most is drawn."""
    count = max(round(share * side / _STRIP), 2)
    if count * _STRIP >= side:
        return np.arange(side)
    starts = np.linspace(0, side - _STRIP, count).astype(int)
    if drawn is not None:
        covered = np.convolve(drawn, np.ones(_STRIP, int), "valid")
        for zone, (low, high) in enumerate(split(side, count)):
            starts[zone] = low + covered[low : high - _STRIP + 1].argmax()
    return np.asarray(starts[:, None] + np.arange(_STRIP)).ravel()


def _keeps_every_label(strokes: Labels, kept: Labels) -> bool:
    return all(np.sum(kept == k) > 0.2 * np.sum(strokes == k) + 50 for k in labels_in(strokes))
