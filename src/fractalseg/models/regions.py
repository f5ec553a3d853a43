"""From a classifier's scores to the label of every pixel.

Every kind of classifier ends in `draw_regions`. The trees' votes are first smoothed into scores, by
`partitioned`, or by `revised` when they are blended with regions that exist already.
"""

import numpy as np

from fractalseg.arrays import Floats, Labels, Mask
from fractalseg.compute.filters import bin_mean, blur, dilate, interpolate, repeat
from fractalseg.features.cells import drawn_cells
from fractalseg.features.descriptors import FINE_CELL
from fractalseg.models.gaussians import highest
from fractalseg.models.protocol import Certainty, Request, Scores
from fractalseg.solvers.partition import partition

SPILL_CONTRAST = 0.4  # in log₂ of amplitude; textures further apart get `_without_spill`

# It is added to every probability before the logarithm. That bounds the costs, so that even a
# unanimous vote cannot keep a speck against the smoothing.
DOUBT = 0.05
_DRAWN_COST = 1e6
_OUTLINE_DOUBT = 0.2


def draw_regions(scores: Scores, request: Request) -> Labels:
    """The label of each pixel, with strokes as drawn and 0 where nothing is analysed.

    The scores are interpolated, not the classes, so that outlines show no steps of the size of a
    cell.
    """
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
    """The confidence in each pixel's label: 1 under a stroke, and 0 where there is no label."""
    confidence = interpolate(certainty.cells, certainty.cell, labels.shape).clip(0, 1)
    if strokes is not None:
        confidence[strokes > 0] = 1
    confidence *= labels > 0
    return confidence


def partitioned(beliefs: Floats, edges: Floats, weight: float, request: Request) -> Scores:
    """Smooth (class, row, column) probabilities on fine cells into a partition.

    An outline costs `weight` times `edges` for each cell of its length. Cells under a stroke keep
    its label.
    """
    costs, labels = costs_of(beliefs), request.labels
    if request.strokes is not None:
        drawn = drawn_cells(request.strokes, labels, FINE_CELL)
        marked = drawn >= 0
        costs[:, marked] = _DRAWN_COST * (np.arange(len(labels))[:, None] != drawn[marked])
    shares = partition(costs, weight, edges)
    classes = highest(shares)
    certainty = np.take_along_axis(blur(beliefs, 1), classes[None], axis=0)[0]
    # Most errors are outlines that lie a little off, however sure the trees are of them.
    certainty *= 1 - _OUTLINE_DOUBT * np.minimum(4 * blur(_outline(classes), 1.5), 1)
    return Scores(shares, FINE_CELL, Certainty(certainty, FINE_CELL))


def revised(
    votes: Floats,
    edges: Floats,
    weight: float,
    request: Request,
    regions: Labels,
    *,
    belief: float,
    share: Floats | float,
    outline_cost: float,
) -> Scores:
    """Partition a blend of the votes with `regions`, which stand unless the votes are against them.

    Args:
        votes: The probability of each class, as (class, row, column) on fine cells.
        edges: The cost of an outline on each fine cell.
        weight: The weight of total variation.
        request: The labels of the classes, and the strokes.
        regions: A label for each pixel.
        belief: The probability that `regions` give to their own label.
        share: The weight of the votes in the blend, for all fine cells or for each.
        outline_cost: A factor for the cost of an outline where `regions` have one.
    """
    held = np.stack([bin_mean(regions == label, FINE_CELL) for label in request.labels])
    before, is_unlabelled = highest(held), held.max(axis=0) == 0
    is_own = before == np.arange(len(votes), dtype=np.uint8)[:, None, None]
    beliefs = (votes + np.float32(0.02)) * ~is_own
    beliefs *= np.float32(1 - belief) / beliefs.sum(axis=0)
    beliefs += is_own * np.float32(belief)
    beliefs += np.maximum(share, is_unlabelled).astype(np.float32) * (votes - beliefs)
    edges = np.where(_outline(before), edges * np.float32(outline_cost), edges)
    scores = partitioned(beliefs, edges, weight, request)
    # Cells are coarser than pixels, so redrawing an outline that has not moved would fray it.
    moved = dilate((highest(scores.planes) != before).astype(np.float32), 1) > 0
    return scores._replace(settled=regions * ~repeat(moved, FINE_CELL, regions.shape))


def costs_of(beliefs: Floats) -> Floats:
    """The cost of each class on each cell, from its probability."""
    return np.asarray(-np.log(beliefs + np.float32(DOUBT)))


def _without_spill(classes: Labels, levels: Floats) -> Labels:
    """Move each outline by one pixel into a texture that is much louder than its neighbour.

    Filters spread high energy over low, so the louder region comes out too large. `levels` is the
    mean log₂ amplitude of each class.
    """
    if np.ptp(levels) <= SPILL_CONTRAST:
        return classes
    loudest_first = np.argsort(-levels).astype(np.uint8)
    quietness = np.argsort(loudest_first).astype(np.float32)
    quietest = dilate(quietness[classes], 1).astype(np.uint8)
    spills = levels[:, None] - levels[loudest_first] > SPILL_CONTRAST
    winners = np.where(spills, loudest_first, np.arange(len(levels), dtype=np.uint8)[:, None])
    return winners.take(classes * np.uint8(len(levels)) + quietest)


def _outline(classes: Labels) -> Mask:
    """The cells whose forward differences cross an outline."""
    crossing = np.zeros(classes.shape, bool)
    crossing[:-1] = classes[1:] != classes[:-1]
    crossing[:, :-1] |= classes[:, 1:] != classes[:, :-1]
    return crossing
