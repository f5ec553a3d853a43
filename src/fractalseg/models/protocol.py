"""What the pipeline asks of every kind of classifier, and what it gets back.

A classifier is fitted elsewhere (`unsupervised`, `supervised`). To label a plane, it is first
matched to that plane, and then asked for scores. `regions.py` turns the scores into labels.
"""

from collections.abc import Iterable
from typing import NamedTuple, Protocol, Self

import numpy as np

from fractalseg.arrays import Floats, Labels
from fractalseg.features.plane_features import PlaneFeatures


class Pooled(NamedTuple):
    """A classifier's evidence on a slice, averaged with that on the slices around it."""

    evidence: tuple[Floats, ...]
    noise: float  # the noise that is left after averaging, as a share of one slice's noise


class Request(NamedTuple):
    """What to score, and how."""

    features: PlaneFeatures
    labels: tuple[int, ...]  # the label of each class; `strokes` hold labels
    lam: float
    strokes: Labels | None = None
    maps: Floats | None = None  # (v, h) in the plane's units; only thresholds read them
    most_cells: int | None = None  # a preview sets this, and is then scored on coarser cells
    pooled: Pooled | None = None


class Certainty(NamedTuple):
    """How sure each cell is of the class that it got, from 0 to 1, on cells of `cell` pixels."""

    cells: Floats
    cell: int


class Scores(NamedTuple):
    """How well each cell fits each class, after smoothing; higher is better."""

    planes: Iterable[Floats]  # a (row, column) array for each class; it can be read only once
    cell: int  # pixels a side
    certainty: Certainty | None = None  # a preview has none
    amplitudes: Floats | None = None  # each class's mean log₂ amplitude, if it is known
    settled: Labels | None = None  # pixels that keep this label whatever the scores, or 0

    @classmethod
    def of_classes(cls, classes: Labels, count: int, certainty: Certainty) -> Self:
        """The scores of a classifier that has chosen among `count` classes for each pixel."""
        return cls((np.float32(1) * (classes == index) for index in range(count)), 1, certainty)


class Classifier(Protocol):
    """The part of a model that knows what its classes look like."""

    @property
    def contrast(self) -> float:
        """The contrast of the plane that this was fitted on or matched to."""

    @property
    def is_outlier(self) -> bool:
        """Whether the plane that this was matched to is unlike any that it was fitted on."""

    def matched_to(self, features: PlaneFeatures) -> Self:
        """The same classes, in the contrast and light of another plane."""

    def evidence(self, features: PlaneFeatures) -> tuple[Floats, ...]:
        """What the scores are smoothed from, in a form that can be averaged over slices."""

    def scores(self, request: Request) -> Scores:
        """Score the plane that this was fitted on or matched to, or a tile of it."""
