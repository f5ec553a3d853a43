"""Three ways to compare the features of two images, since none suits every series.

The frames of a movie share their units, however their regions grow. Micrographs differ in gain, and
stained sections in every level. Trees are grown under each view, and a new image heeds the views
under which it looks most like the examples.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fractalseg.arrays import Floats, Labels
from fractalseg.features.appearance import Appearance, Scaling
from fractalseg.features.descriptors import Kind

NORMALISATIONS = ("as taught", "own contrast", "own spread")
SAMPLE_CELLS = 256
_PREFERENCE = 6  # a view under which the image is an eighth further away counts half
_HANDICAPS = (1.25, 1, 1)  # in an even match, the units of other images are the worst guide
_FAR = 6  # standard deviations; no one feature makes an image stranger than this
_NEGLIGIBLE = 0.1  # of the weights; a view with less is not worth running


@dataclass(frozen=True, eq=False)
class Example:
    """What is kept of one taught plane, in its own units, so that teaching can go on elsewhere."""

    fine: Floats  # a row for each taught cell
    fine_labels: Labels
    fine_weights: Floats
    wide: Floats
    wide_labels: Labels
    wide_weights: Floats
    plane_sample: Floats  # the wide features of cells from all over the plane
    to_normalised: Floats  # for each view, the factor and the shift that lead there

    def seen(self, cells: Floats, view: int) -> Floats:
        factor, shift = self.to_normalised[view, :, : cells.shape[1]]
        return np.asarray((cells * factor + shift).clip(-1e30, 1e30), np.float32)


def scalings_of(appearance: Appearance, as_taught: Scaling) -> Floats:
    """The (view, centre or scale, feature) units of a plane under each view."""
    units = appearance.units
    low, high = np.quantile(appearance.sample(), [0.05, 0.95], axis=0).astype(np.float64)
    spread = np.maximum(high - low, 1e-3)
    own = np.array([units.centre + units.scale * (low + high) / 2, units.scale * spread])
    is_level = (appearance.kinds == Kind.LEVEL) | appearance.is_colour
    return np.array([as_taught, np.where(is_level, own, units), own])


def to_normalised(units: Scaling, scalings: Floats) -> Floats:
    """The (view, factor or shift, feature) that lead from features in `units` to each view."""
    centre, scale = scalings[:, 0], scalings[:, 1]
    return np.stack([units.scale / scale, (units.centre - centre) / scale], axis=1)


def distances_to_examples(
    appearance: Appearance, scalings: Floats, examples: Sequence[Example]
) -> Floats:
    """Under each view, how far the plane's cells lie from the examples', whose own are at 1."""
    cells, distances = appearance.sample(2 * SAMPLE_CELLS, seed=1), []
    for view, (factor, shift) in enumerate(to_normalised(appearance.units, scalings)):
        known = np.concatenate([example.seen(example.plane_sample, view) for example in examples])
        centre, spread = known.mean(axis=0, dtype=float), known.std(axis=0, dtype=float) + 1e-3
        standard = ((known - centre) / spread).clip(-_FAR, _FAR)
        own = _distances(standard[:: len(examples)], standard, rank=1)
        seen = ((cells * factor + shift - centre) / spread).clip(-_FAR, _FAR)
        distances.append(np.median(_distances(seen, standard, rank=0)) / (np.median(own) + 1e-3))
    return np.array(distances)


def weights_from(distances: Floats) -> Floats:
    weights = (distances * _HANDICAPS + 1e-3) ** -_PREFERENCE
    weights[weights < _NEGLIGIBLE * weights.sum()] = 0
    return np.asarray(weights / weights.sum())


def _distances(points: Floats, known: Floats, rank: int) -> Floats:
    """From each point to its nearest known one, or with `rank` 1 to the next nearest."""
    squared = np.square(points).sum(axis=1)[:, None] + np.square(known).sum(axis=1)
    squared -= 2 * points @ known.T
    return np.asarray(np.sqrt(np.partition(squared, rank, axis=1)[:, rank].clip(0)))
