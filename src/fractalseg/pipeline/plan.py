"""What is decided about a plane before its regions are drawn."""

from typing import NamedTuple

from fractalseg.arrays import Labels
from fractalseg.models.model import Model
from fractalseg.models.protocol import Pooled
from fractalseg.notes import Note
from fractalseg.pipeline.previous import Previous
from fractalseg.settings import Settings


class Plan(NamedTuple):
    settings: Settings  # with a value for every auto
    model: Model | None  # matched to the plane; None if it is to be cut from the maps
    notes: tuple[Note, ...] = ()
    evidence: float = 0.0  # how much better than one texture the model explains the plane
    strokes: Labels | None = None
    previous: Previous | None = None
    pooled: Pooled | None = None
