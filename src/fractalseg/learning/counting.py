"""Whether the classes of a partition are real, and so how many textures an image holds."""

from collections.abc import Generator

from fractalseg.arrays import Labels
from fractalseg.learning.outlines import outline_of
from fractalseg.learning.refinement import Scale, fit_gaussians
from fractalseg.learning.search import Candidate, Search
from fractalseg.settings import MAX_REGIONS

# Set just above what splitting a single texture gives, fractal or photographed.
MIN_GAIN = 40
MIN_SEPARATION = 3.0
MIN_CORE = 0.005  # of the image; a band of mixed texture along a boundary has no core


def separation(search: Search, classes: Labels, count: int) -> float:
    """The Mahalanobis distance of the two closest classes, over wide blocks.

    A true step between textures stands out more as blocks widen; a slow drift does not.
    """
    wide = Scale(3 * search.scale.block, 0)
    return fit_gaussians(search.cells, classes, count, wide).closest


def is_convincing(search: Search, found: Candidate, fewer: Candidate) -> bool:
    """Whether a partition is clearly better than one with `fewer` classes."""
    return (
        found.likelihood - fewer.likelihood > MIN_GAIN
        and separation(search, found.classes, found.n_classes) > MIN_SEPARATION
        and not outline_of(search, found).is_drift
    )


def count_textures(search: Search) -> Generator[None, None, Candidate]:
    """Add classes while each new one convinces. Yields between two counts."""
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
