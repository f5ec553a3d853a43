"""Whether the classes of a partition are real, and so how many textures an image holds.

A class is real if it raises the likelihood, stands apart over wide areas, and ends in a step.
Cutting through a slow drift also gives classes that differ, but they are alike on the two sides of
the cut.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from fractalseg.arrays import Labels
from fractalseg.compute.filters import dilate
from fractalseg.compute.matrices import whitening
from fractalseg.settings import MAX_REGIONS
from fractalseg.unsupervised.refinement import Scale, fit_gaussians
from fractalseg.unsupervised.search import Candidate, Search

BAND = 16  # pixels on each side of an outline

# A new class must gain this much log-likelihood, and reach this `separation`. Both lie just above
# what splitting a single texture gives, whether it is fractal or photographed.
MIN_GAIN = 40
MIN_SEPARATION = 3.0
# Each class must hold this share of the plane away from any outline. A band of mixed texture along
# an outline holds none.
MIN_CORE = 0.005


def count_textures(search: Search) -> Generator[None, None, Candidate]:
    """Add classes for as long as each new one `is_convincing`. Yields between two counts."""
    count, kept = 1, search.best(1)
    while count < MAX_REGIONS:
        found = search.best(count + 1)
        if not is_convincing(search, found, kept):
            break
        if count > 1 and search.cores(found).min() < MIN_CORE:
            break
        count, kept = count + 1, found
        yield
    return kept


def is_convincing(search: Search, found: Candidate, fewer: Candidate) -> bool:
    """Whether a partition is clearly better than one with `fewer` classes."""
    return (
        found.likelihood - fewer.likelihood > MIN_GAIN
        and separation(search, found.classes, found.n_classes) > MIN_SEPARATION
        and not outline_of(search, found).is_drift
    )


def separation(search: Search, classes: Labels, count: int) -> float:
    """The Mahalanobis distance of the two closest classes, over wide blocks.

    A true step between textures stands out more as blocks widen; a slow drift does not.
    """
    wide = Scale(3 * search.scale.block, 0)
    return fit_gaussians(search.cells, classes, count, wide).closest


class Outline(NamedTuple):
    """Three Mahalanobis distances, each for the two classes for which it is least.

    They are about equal if the outlines are true steps.
    """

    distance: float  # between the means of whole classes
    jump: float  # between the two sides of their outline
    beside_gain: float  # between the means, once any factor of contrast is taken out

    @property
    def is_drift(self) -> bool:
        is_gain = self.beside_gain < 1 and self.jump < 0.75 * self.distance
        return is_gain or self.jump < min(0.65 * self.distance, 1.8)


def outline_of(search: Search, found: Candidate) -> Outline:
    cells, count = search.cells, found.n_classes
    gaussians = fit_gaussians(cells, found.classes, count, search.scale)
    whiten = whitening(gaussians.covariance)
    members = [(found.classes == index) & cells.inside for index in range(count)]
    near = [dilate(member.astype(np.float32), max(BAND // cells.size, 1)) > 0 for member in members]
    jumps = []
    for first, second in zip(*np.triu_indices(count, 1), strict=True):
        sides = members[first] & near[second], members[second] & near[first]
        if min(side.sum() for side in sides) >= 4:
            one, other = (cells.features[:, side].mean(axis=1) for side in sides)
            jumps.append(float(np.linalg.norm(whiten @ (one - other))))
    gain = whiten @ cells.lit
    means = gaussians.means @ whiten.T
    means -= np.outer(means @ gain, gain) / (gain @ gain)
    apart = np.linalg.norm(means[:, None] - means, axis=2)[np.triu_indices(count, 1)]
    return Outline(gaussians.closest, min(jumps, default=np.inf), float(apart.min(initial=np.inf)))
