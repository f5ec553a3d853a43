"""The one step from any model's scores to the label of every pixel."""

import numpy as np

from fractalseg.arrays import Floats, Labels
from fractalseg.compute.filters import dilate, interpolate
from fractalseg.models.gaussians import highest
from fractalseg.models.protocol import Certainty, Request, Scores

SPILL_CONTRAST = 0.4  # in log₂ of amplitude


def draw_regions(scores: Scores, request: Request) -> Labels:
    """Interpolate the scores, not the classes, so that outlines are not stepped."""
    plane, planes = request.features.plane, scores.planes
    if scores.cell > 1:
        planes = (interpolate(cells, scores.cell, plane.shape) for cells in planes)
    classes = highest(planes)
    if scores.loudness is not None:
        classes = _without_spill(classes, scores.loudness)
    labels = np.array(request.labels, np.min_scalar_type(max(request.labels)))[classes]
    if scores.settled is not None:
        np.copyto(labels, scores.settled, "unsafe", where=scores.settled > 0)
    if request.strokes is not None:
        np.copyto(labels, request.strokes, "unsafe", where=request.strokes > 0)
    labels *= plane.labelled
    return labels


def draw_confidence(certainty: Certainty, labels: Labels, strokes: Labels | None) -> Floats:
    """1 under a stroke, and 0 where there is no label."""
    confidence = interpolate(certainty.cells, certainty.cell, labels.shape).clip(0, 1)
    if strokes is not None:
        confidence[strokes > 0] = 1
    confidence *= labels > 0
    return confidence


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
