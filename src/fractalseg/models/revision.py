"""From the trees' votes, and any regions that stood before, to a partition."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from fractalseg.arrays import Floats, Labels, Mask
from fractalseg.compute.filters import bin_mean, blur, dilate, interpolate, repeat
from fractalseg.features.cells import drawn_cells
from fractalseg.features.descriptors import FINE_CELL
from fractalseg.models.gaussians import highest
from fractalseg.models.protocol import Certainty, Scores
from fractalseg.solvers.partition import partition

DOUBT = 0.05  # added to every probability, so that no vote alone can hold a speck
_DRAWN_COST = 1e6
_LEAST_HOLD = 0.55  # of belief in an earlier label, so that it stays if left alone
_LEAST_PULL = 0.02  # where the votes count less, nothing moves
_FIRM_HOLD = 0.75
_OUTLINE_DOUBT = 0.2


class Prior(NamedTuple):
    """Regions that stand unless the votes are against them. All but `labels` are on fine cells."""

    labels: Labels
    confidence: Floats | float
    pull: Floats | float  # the share of the votes in the new belief
    outline_cost: float  # of an outline where one lies already; less than 1 keeps it in place
    firmness: float = 0.0  # 1 for regions that know better than the votes


def costs_of(beliefs: Floats) -> Floats:
    return np.asarray(-np.log(beliefs + np.float32(DOUBT)))


def revised(
    votes: Floats,
    edges: Floats,
    weight: float,
    labels: Sequence[int],
    strokes: Labels | None,
    prior: Prior | None,
) -> Scores:
    """Partition the fine cells under total variation of this `weight`, with strokes as they are."""
    beliefs, before = votes, None
    if prior is not None:
        held = np.stack([bin_mean(prior.labels == label, FINE_CELL) for label in labels])
        before, is_new = highest(held), held.max(axis=0) == 0
        least = _LEAST_HOLD + (_FIRM_HOLD - _LEAST_HOLD) * prior.firmness
        beliefs = _blended(
            votes, before, np.maximum(prior.confidence, least), np.maximum(prior.pull, is_new)
        )
        edges = np.where(_outline(before), edges * np.float32(prior.outline_cost), edges)
    costs = costs_of(beliefs)
    if strokes is not None:
        drawn = drawn_cells(strokes, labels, FINE_CELL)
        marked = drawn >= 0
        costs[:, marked] = _DRAWN_COST * (np.arange(len(labels))[:, None] != drawn[marked])
    shares = partition(costs, weight, edges)
    classes = highest(shares)
    certainty = np.take_along_axis(blur(beliefs, 1), classes[None], axis=0)[0]
    # Most errors are outlines that lie a little off, however sure the trees are of them.
    certainty *= 1 - _OUTLINE_DOUBT * np.minimum(4 * blur(_outline(classes), 1.5), 1)
    settled = None
    if prior is not None:
        # Cells are coarser than pixels, so redrawing an outline that has not moved would fray it.
        is_open = (np.asarray(prior.pull) > _LEAST_PULL) | is_new | (prior.outline_cost >= 1)
        moved = dilate(((classes != before) & is_open).astype(np.float32), 1) > 0
        settled = prior.labels * ~repeat(moved, FINE_CELL, prior.labels.shape)
    return Scores(shares, FINE_CELL, Certainty(certainty, FINE_CELL), settled=settled)


def nearness(fresh: Mask, reach: float) -> Floats:
    """On fine cells: 1 on the fresh strokes, and falling as a Gaussian of `reach` pixels."""
    cell = 8  # far finer than the reach, and quick
    distances = distances_to(bin_mean(fresh, cell) > 0) * cell
    shape = tuple(-(-side // FINE_CELL) for side in fresh.shape)
    return interpolate(np.exp(-0.5 * np.square(distances / reach)), cell // FINE_CELL, shape)


def distances_to(marked: Mask) -> Floats:
    """In cells, and infinite if none is marked."""
    if not marked.any():
        return np.full(marked.shape, np.inf)
    return np.asarray(ndimage.distance_transform_edt(~marked))


def _blended(
    votes: Floats, before: Labels, confidence: Floats | float, pull: Floats | float
) -> Floats:
    is_own = before == np.arange(len(votes), dtype=np.uint8)[:, None, None]
    hold = np.asarray(confidence, np.float32)
    others = (votes + np.float32(0.02)) * ~is_own
    others *= (1 - hold) / others.sum(axis=0)
    others += is_own * hold
    return np.asarray(others + np.asarray(pull, np.float32) * (votes - others))


def _outline(classes: Labels) -> Mask:
    """The cells whose forward differences cross an outline."""
    crossing = np.zeros(classes.shape, bool)
    crossing[:-1] = classes[1:] != classes[:-1]
    crossing[:, :-1] |= classes[:, 1:] != classes[:, :-1]
    return crossing
