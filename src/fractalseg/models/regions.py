"""From a classifier's scores to the label of every pixel.

Every kind of classifier ends in `draw_regions`. The trees' votes are first smoothed into scores, by
`partitioned`, or by `revised` when they are blended with the regions of the texture voter.
"""

from collections.abc import Sequence

import numpy as np

from fractalseg.arrays import Floats, Labels, Mask
from fractalseg.compute.filters import bin_mean, blur, dilate, interpolate, repeat
from fractalseg.features.cells import drawn_cells
from fractalseg.features.descriptors import FINE_CELL
from fractalseg.models.gaussians import highest
from fractalseg.models.protocol import Certainty, Request, Scores
from fractalseg.solvers.partition import partition

STRONGER = 0.4  # in log₂ of amplitude; a texture that exceeds its neighbour by more is shrunk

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
    if scores.amplitudes is not None:
        classes = _shrink_strong_textures(classes, scores.amplitudes)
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
    costs = costs_of(beliefs)
    if request.strokes is not None:
        drawn = drawn_cells(request.strokes, request.labels, FINE_CELL)
        hold_strokes(costs, drawn, range(len(costs)))
    shares = partition(costs, weight, edges)
    certainty = certainty_of(beliefs, highest(shares), FINE_CELL)
    return Scores(shares, FINE_CELL, Certainty(certainty, FINE_CELL))


def hold_strokes(costs: Floats, drawn: Labels, labels: Sequence[int]) -> None:
    """Where `drawn` has the label of a class, make all other classes too costly to take."""
    marked = np.isin(drawn, labels, kind="sort")
    costs[:, marked] = _DRAWN_COST * (np.array(labels)[:, None] != drawn[marked])


def certainty_of(beliefs: Floats, classes: Labels, cell: int) -> Floats:
    """The probability of each cell's class, on cells of `cell` pixels."""
    certainty: Floats = np.zeros(classes.shape, np.float32)
    for index, belief in enumerate(blur(beliefs, 2 / cell)):
        np.copyto(certainty, belief, where=classes == index)
    # Most errors are outlines that lie a little off, however sure the trees are of them.
    nearness = np.minimum(8 / cell * blur(outline_of(classes), 3 / cell), 1)
    certainty *= 1 - _OUTLINE_DOUBT * nearness
    return certainty


def revised(
    votes: Floats, edges: Floats, weight: float, request: Request, regions: Labels, trust: float
) -> Scores:
    """Partition a blend of the votes with `regions`, which stand unless the votes are against them.

    Args:
        votes: The probability of each class, as (class, row, column) on fine cells.
        edges: The cost of an outline on each fine cell.
        weight: The weight of total variation.
        request: The labels of the classes, and the strokes.
        regions: A label for each pixel.
        trust: The weight of `regions` in the blend. Their outlines cost that much less.
    """
    held = np.stack([bin_mean(regions == label, FINE_CELL) for label in request.labels])
    before = highest(held)
    is_own = (before == np.arange(len(votes))[:, None, None]) & held.any(axis=0)
    beliefs = blend_with_regions(votes, is_own, 1, 1 - trust)
    edges = np.where(outline_of(before), edges * np.float32(1.05 - trust), edges)
    scores = partitioned(beliefs, edges, weight, request)
    # Cells are coarser than pixels, so redrawing an outline that has not moved would fray it.
    moved = dilate((highest(scores.planes) != before).astype(np.float32), 1) > 0
    return scores._replace(settled=regions * ~repeat(moved, FINE_CELL, regions.shape))


def blend_with_regions(votes: Floats, is_own: Mask, belief: float, share: Floats | float) -> Floats:
    """The probability of each class, from (class, row, column) votes and the present regions.

    Args:
        votes: The probabilities by themselves. They decide alone where there is no region.
        is_own: Whether each class is the present one.
        belief: The probability that the regions give to their own class.
        share: The weight of the votes, for all places or for each.
    """
    beliefs: Floats = (votes + np.float32(0.02)) * ~is_own
    beliefs *= np.float32(1 - belief) / beliefs.sum(axis=0)
    beliefs += is_own * np.float32(belief)
    beliefs += np.maximum(share, ~is_own.any(axis=0), dtype=np.float32) * (votes - beliefs)
    return beliefs


def costs_of(beliefs: Floats) -> Floats:
    """The cost of each class on each cell, from its probability."""
    return np.asarray(-np.log(beliefs + np.float32(DOUBT)))


def _shrink_strong_textures(classes: Labels, amplitudes: Floats) -> Labels:
    """Move each outline by one pixel into a texture that is much stronger than its neighbour.

    Filters spread high energy over low, so the stronger region comes out too large. `amplitudes`
    is the mean log₂ amplitude of each class.
    """
    if np.ptp(amplitudes) <= STRONGER:
        return classes
    strongest_first = np.argsort(-amplitudes).astype(np.uint8)
    ranks = np.argsort(strongest_first).astype(np.float32)
    weakest_near = dilate(ranks[classes], 1).astype(np.uint8)
    gives_way = amplitudes[:, None] - amplitudes[strongest_first] > STRONGER
    own = np.arange(len(amplitudes), dtype=np.uint8)[:, None]
    winners = np.where(gives_way, strongest_first, own)
    return winners.take(classes * np.uint8(len(amplitudes)) + weakest_near)


def outline_of(classes: Labels) -> Mask:
    """The cells whose forward differences cross an outline."""
    crossing = np.zeros(classes.shape, bool)
    crossing[:-1] = classes[1:] != classes[:-1]
    crossing[:, :-1] |= classes[:, 1:] != classes[:, :-1]
    return crossing
