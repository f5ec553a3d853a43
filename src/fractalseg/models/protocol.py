"""The few calls that every kind of model answers."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol, Self

from fractalseg.arrays import Floats, Labels
from fractalseg.features.plane_features import PlaneFeatures
from fractalseg.io.schema.format_2 import StoredClassifier


class Request(NamedTuple):
    """What to score, and how."""

    features: PlaneFeatures
    labels: tuple[int, ...]  # of each class, which is what `strokes` are drawn in
    lam: float
    strokes: Labels | None = None
    maps: Floats | None = None  # (v, h) in the plane's units; only thresholds read them
    most_cells: int | None = None  # for a preview, which is quick because it is coarse


class Scores(NamedTuple):
    """How well each cell fits each class, after smoothing; higher is better."""

    planes: Iterable[Floats]  # may be made one at a time, and so can be read only once
    cell: int  # pixels a side
    loudness: Floats | None = None  # of each class, where filters spread the loud over the quiet


class Classifier(Protocol):
    """The part of a model that knows what its classes look like."""

    @property
    def contrast(self) -> float:
        """That of the plane which this was fitted on or matched to."""

    def matched_to(self, features: PlaneFeatures) -> Self:
        """The same classes, in the contrast and light of another plane."""

    def scores(self, request: Request) -> Scores:
        """Score the plane that this was fitted on or matched to, or a tile of it."""

    def stored(self) -> StoredClassifier:
        """All of it, as plain data."""
