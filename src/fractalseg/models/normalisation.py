"""Three normalisations under which the features of two images can be compared.

None suits every series of images. The frames of a movie share their units, so their features are
used as taught. Micrographs differ in gain, so each is put in units of its own contrast. Stained
sections differ in every level, so each feature is scaled to its own spread. An ensemble is trained
under each normalisation. On a new image, those count most under which it is nearest to the
examples.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fractalseg.arrays import Floats, Labels
from fractalseg.features.appearance import Appearance, Scaling
from fractalseg.features.descriptors import Kind

NORMALISATIONS = ("as taught", "own contrast", "own spread")
SAMPLE_CELLS = 256  # kept of each taught plane, to compare other images with
_PREFERENCE = 6  # the exponent of the weights: at an eighth more distance, a weight is halved
# Factors on the distance under each normalisation. At equal distances "as taught" is the least
# reliable, since it uses the units of another image.
_HANDICAPS = (1.25, 1, 1)
_FAR = 6  # standard deviations; a feature is clipped here, so that none decides the distance alone
# A cell is near a label's level within this share of the least step between two labels. At a half,
# it could belong to either.
NEAR_LEVEL = 0.3
# This share of the cells must be near some label's level. The others may lie on outlines, where the
# levels of two labels mix.
_MOST_CELLS = 0.8
_NEGLIGIBLE = 0.1  # an ensemble with a smaller share of the weights is not run


@dataclass(frozen=True, eq=False)
class Example:
    """The training set of one plane, in that plane's units. Models keep it, so that it can grow."""

    fine: Floats  # a row for each taught cell
    fine_labels: Labels
    fine_weights: Floats
    wide: Floats
    wide_labels: Labels
    wide_weights: Floats
    plane_sample: Floats  # the wide features of cells from all over the plane
    to_normalised: Floats  # (normalisation, factor or shift, feature)

    def normalised(self, cells: Floats, number: int) -> Floats:
        """(cell, feature) values of this plane, under the normalisation of that number."""
        return normalise(cells, self.to_normalised[number, :, : cells.shape[1]])


def normalise(values: Floats, move: Floats) -> Floats:
    """Apply the (factor or shift, feature) of a normalisation to (cell, feature) values."""
    factor, shift = move
    return np.asarray((values * factor + shift).clip(-1e30, 1e30), np.float32)


def scalings_of(appearance: Appearance, as_taught: Scaling) -> Floats:
    """A plane's units under each normalisation, as (normalisation, centre or scale, feature)."""
    units = appearance.units
    low, high = np.quantile(appearance.sample(), [0.05, 0.95], axis=0).astype(np.float64)
    spread = np.maximum(high - low, 1e-3)
    own = np.array([units.centre + units.scale * (low + high) / 2, units.scale * spread])
    is_level = (appearance.kinds == Kind.LEVEL) | appearance.is_colour
    return np.array([as_taught, np.where(is_level, own, units), own])


def to_normalised(units: Scaling, scalings: Floats) -> Floats:
    """The (normalisation, factor or shift, feature) that normalise features in these `units`."""
    centre, scale = scalings[:, 0], scalings[:, 1]
    return np.stack([units.scale / scale, (units.centre - centre) / scale], axis=1)


def distances_to_examples(
    appearance: Appearance, scalings: Floats, examples: Sequence[Example]
) -> Floats:
    """How far a plane is from the examples under each normalisation.

    It is the median distance from the plane's cells to their nearest neighbour among the examples'
    cells, divided by the same distance within the examples. A plane like them is therefore at about
    1.
    """
    cells, distances = appearance.sample(2 * SAMPLE_CELLS, seed=1), []
    for number, (factor, shift) in enumerate(to_normalised(appearance.units, scalings)):
        known = np.concatenate(
            [example.normalised(example.plane_sample, number) for example in examples]
        )
        centre, spread = known.mean(axis=0, dtype=float), known.std(axis=0, dtype=float) + 1e-3
        standard = ((known - centre) / spread).clip(-_FAR, _FAR)
        own = _distances(standard[:: len(examples)], standard, rank=1)
        normalised = ((cells * factor + shift - centre) / spread).clip(-_FAR, _FAR)
        distances.append(
            np.median(_distances(normalised, standard, rank=0)) / (np.median(own) + 1e-3)
        )
    return np.array(distances)


def taught_levels(
    appearance: Appearance, scalings: Floats, examples: Sequence[Example]
) -> Floats | None:
    """Each label's brightness and colour, if they tell the labels apart and the plane has them.

    Models of format 3 ask this, and later ones `PixelVoter.has_levels_of`.

    Such a plane needs no normalising. Its own spread would even mislead, since it changes with
    the fractions of the labels: of three grey levels, the second is darkest if the first is gone.
    The result is (label, feature) in the plane's units, for the features of `Appearance.levels`.
    """
    levels = appearance.levels
    labels = np.concatenate([example.wide_labels for example in examples])
    if not levels.size or len(np.unique(labels)) < 2:
        return None
    drawn = np.concatenate([one.normalised(one.wide, 0)[:, levels] for one in examples])
    centres = np.array([np.median(drawn[labels == k], axis=0) for k in np.unique(labels)], float)
    reach = NEAR_LEVEL * _distances(centres, centres, rank=1).min()
    factor, shift = to_normalised(appearance.units, scalings)[0]
    known = np.concatenate([one.normalised(one.plane_sample, 0) for one in examples])
    is_alike = all(
        np.mean(_distances(cells[:, levels].astype(float), centres, rank=0) < reach) > _MOST_CELLS
        for cells in (known, appearance.sample(2 * SAMPLE_CELLS, seed=1) * factor + shift)
    )
    return (centres - shift[levels]) / factor[levels] if is_alike else None


def weights_from(distances: Floats) -> Floats:
    """The weight of each normalisation's ensemble. They add up to 1."""
    weights = (distances * _HANDICAPS + 1e-3) ** -_PREFERENCE
    weights[weights < _NEGLIGIBLE * weights.sum()] = 0
    return np.asarray(weights / weights.sum())


def _distances(points: Floats, known: Floats, rank: int) -> Floats:
    """From each point to its nearest known one, or with `rank` 1 to the next nearest."""
    squared = np.square(points).sum(axis=1)[:, None] + np.square(known).sum(axis=1)
    squared -= 2 * points @ known.T
    return np.asarray(np.sqrt(np.partition(squared, rank, axis=1)[:, rank].clip(0)))
