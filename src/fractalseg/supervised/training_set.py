"""The training set: the features of the cells under the strokes, gathered plane by plane."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fractalseg.arrays import Array, Floats, Labels, Mask
from fractalseg.features.appearance import Scaling
from fractalseg.features.cells import drawn_cells
from fractalseg.features.descriptors import FINE_CELL, WIDE_CELL
from fractalseg.features.plane_features import PlaneFeatures
from fractalseg.features.sets import FeatureSet
from fractalseg.images.annotations import labels_in
from fractalseg.models import normalisation
from fractalseg.models.network_voter import NetworkVoter
from fractalseg.models.normalisation import NORMALISATIONS, SAMPLE_CELLS, Example
from fractalseg.models.taught import TaughtRegions
from fractalseg.supervised.network_training import TokenSet
from fractalseg.supervised.pixel_training import PixelSet
from fractalseg.supervised.trees import train_ensembles

GRIDS = (1, FINE_CELL, WIDE_CELL)  # the sides of the cells that trees learn from, in pixels
# The most cells of each grid that are taken for one label on one plane. A fully painted mask then
# trains as quickly as strokes do.
MOST_CELLS = (600, 1500, 750)


class AnnotatedPlane(NamedTuple):
    """A plane or a tile with its strokes. The arrays have a value for each pixel."""

    features: PlaneFeatures
    strokes: Labels
    whole: PlaneFeatures | None = None  # for a tile, a sample of its plane
    regions: Labels | None = None  # in a correction, the present labels
    is_new: Mask | None = None  # in a correction, the pixels of the new strokes


class LabelledCells(NamedTuple):
    """The cells to learn from, by their position in the flattened grid."""

    cells: Array
    labels: Labels
    weights: Floats


class TrainingSet:
    """Keeps only the labelled cells of each plane, so that one plane at a time is in memory."""

    def __init__(
        self,
        sets: tuple[FeatureSet, ...],
        known: TaughtRegions | None = None,
        tokens: TokenSet | None = None,
    ) -> None:
        """Start from the examples of `known`, if any. With `tokens`, gather tokens too."""
        self.sets, self._tokens = sets, tokens
        self.examples: dict[str, Example] = dict(known.examples) if known else {}
        self._as_taught = Scaling(*known.scalings[0]) if known else None
        self.pixels = PixelSet(known.pixels if known else None)
        self._last: tuple[Floats, float] | None = None

    def add(self, annotated: AnnotatedPlane, grids: Sequence[LabelledCells]) -> Iterator[None]:
        """Add a plane; `grids` has its labelled cells for each of GRIDS. Yields often."""
        appearance = annotated.features.appearance(self.sets)
        whole = (annotated.whole or annotated.features).appearance(self.sets)
        self._as_taught = self._as_taught or whole.units
        scalings = normalisation.scalings_of(whole, self._as_taught)
        self._last = scalings, annotated.features.plane.contrast
        yield
        if not all(labelled.cells.size for labelled in grids):
            return  # its strokes lie on nothing that is analysed
        if self._tokens is not None:
            yield from self._tokens.add(
                annotated.features, annotated.whole or annotated.features, grids[2]
            )
        moves = normalisation.to_normalised(appearance.units, scalings)
        self.pixels.add(appearance, moves, annotated.strokes, grids[0])
        parts: list[Array] = []
        for labelled, cells in zip(grids[1:], (appearance.fine, appearance.wide), strict=True):
            rows = cells.reshape(len(cells), -1)[:, labelled.cells].T
            parts += [
                rows.copy(),
                labelled.labels.astype(np.uint32),
                labelled.weights.astype(np.float32),
            ]
        parts += [appearance.sample(SAMPLE_CELLS).copy(), moves]
        key = annotated.features.digest
        while key in self.examples:  # more strokes on the same plane add to those that it has
            key += "+"
        self.examples[key] = Example(*parts)

    def taught(self, labels: Sequence[int], least_leaf: float = 0) -> TaughtRegions:
        """Train the ensembles. The classifier is matched to the plane that was added last."""
        assert self._last is not None
        return TaughtRegions(
            self.sets,
            train_ensembles(list(self.examples.values()), labels, least_leaf),
            self.examples,
            self._last[0],
            np.eye(len(NORMALISATIONS))[1],
            self._last[1],
        )

    def network(self, labels: Sequence[int], share: float | None = None) -> NetworkVoter | None:
        """The pretrained voter, if tokens were gathered. `share` is as in `TokenSet.trained`."""
        return None if self._tokens is None else self._tokens.trained(labels, share)


def cells_under(strokes: Labels) -> list[LabelledCells]:
    """The cells under the strokes for each of GRIDS, each of weight 1."""
    labels, grids = np.array(labels_in(strokes)), []
    random = np.random.default_rng(0)
    for size, most in zip(GRIDS, MOST_CELLS, strict=True):
        drawn = drawn_cells(strokes, labels.tolist(), size).ravel()
        cells = random.permutation(np.flatnonzero(drawn >= 0))
        kept = [cells[drawn[cells] == index][:most] for index in range(len(labels))]
        cells = np.sort(np.concatenate([cells[:0], *kept]))
        grids.append(LabelledCells(cells, labels[drawn[cells]], np.ones(len(cells))))
    return grids
