"""All that the user has asked for, as one value. Every result is computed from one of these.

A document is never changed. The API, the docks and the folders go on by deriving a new one, and
`Document.key` tells which stages of an earlier result still hold for it.
"""

import hashlib
import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd

from fractalseg.arrays import Labels
from fractalseg.images.marks import Marks
from fractalseg.notes import Note
from fractalseg.pipeline.inputs import Inputs
from fractalseg.pipeline.model import Model
from fractalseg.pipeline.transfer import Zoom, zoom_for
from fractalseg.settings import Settings, Stage

StartKind: TypeAlias = Literal["click", "strokes", "model"]

REACH = 3.0  # pixels; about as far as the features reach within a slice
# The largest standard deviation, in slices, of the Gaussian that pools the evidence.
MOST_SLICES = 3.0
_LEAST_SLICES = 0.35  # with a smaller one, the neighbours would weigh too little to be worth it
_NUMBERING_POINTS = 1 << 16


class Numbering(NamedTuple):
    """What a new click must be numbered as, so that strokes, paint and names keep their meaning."""

    regions: Marks  # a sample of the regions that were on view
    strokes: Marks | None


class Start(NamedTuple):
    """What gives the first regions: a model, strokes, or with neither one click."""

    model: Model | None = None
    strokes: Marks | None = None
    numbering: Numbering | None = None

    @property
    def kind(self) -> StartKind:
        if self.model is not None:
            return "model"
        return "click" if self.strokes is None else "strokes"


class Edit(NamedTuple):
    """A stroke, which teaches the model and spreads; or paint, which sets just its own pixels."""

    kind: Literal["stroke", "paint"]
    marks: Marks

    @property
    def digest(self) -> str:
        return f"{self.kind} {self.marks.digest}"


class Check(NamedTuple):
    """Points with the user's answers. They count only for the labels that they were drawn for."""

    points: pd.DataFrame
    labels_digest: str


class PackedLabels(NamedTuple):
    """A compressed copy of a label image. Regions are large, so it takes little room."""

    content: bytes
    dtype: str

    @classmethod
    def of(cls, labels: Labels) -> Self:
        return cls(zlib.compress(np.ascontiguousarray(labels).data, 1), labels.dtype.str)

    def unpack(self, shape: tuple[int, ...]) -> Labels:
        return np.frombuffer(zlib.decompress(self.content), self.dtype).reshape(shape)


class Fit(NamedTuple):
    """The model that draws the first regions. Its λ and α are the automatic ones."""

    model: Model
    notes: tuple[Note, ...] = ()
    key: str = ""  # of the document that it was fitted for


@dataclass(frozen=True, eq=False)
class Regions:
    """What drawing has given, with all that is needed to go on from there."""

    key: str  # of the document that they were drawn for
    edits: tuple[str, ...]  # the digests of the edits that they hold
    fit: Fit
    model: Model  # after those edits
    labels: Any  # before any specks are removed
    confidence: Any  # None in a result of format 1
    notes: tuple[Note, ...]
    # The labels before each stroke, by its place among the edits. With them, erasing a stroke
    # need not replay those that came before it.
    checkpoints: Mapping[int, PackedLabels] = field(default_factory=dict)

    @property
    def is_corrected(self) -> bool:
        return self.model.classifier is not self.fit.model.classifier


@dataclass(frozen=True, eq=False)
class Document:
    """An image with the settings as they were asked for, a start, and all that was done since."""

    inputs: Inputs
    settings: Settings
    start: Start = field(default_factory=Start)
    edits: tuple[Edit, ...] = ()
    names: Mapping[int, str] = field(default_factory=dict)
    legend: Mapping[str, int] = field(default_factory=dict)  # see io/annotations.py
    check: Check | None = None
    # The regions that an earlier release saved, and this one could not draw again to the pixel.
    # They stand for as long as the document has their key and begins with their edits.
    base: Regions | None = None

    @cached_property
    def strokes(self) -> Marks | None:
        """The first strokes and all later ones."""
        return self.strokes_before(len(self.edits))

    @property
    def paints(self) -> tuple[Edit, ...]:
        return tuple(edit for edit in self.edits if edit.kind == "paint")

    @cached_property
    def zoom(self) -> tuple[Zoom | None, Note | None]:
        """How the image is resampled for a model that was taught at another pixel size."""
        if self.start.model is None:
            return None, None
        size, shape = self.inputs.calibration, self.inputs.shape
        return zoom_for(self.start.model.taught_on, size, shape, self.settings)

    @property
    def pooling(self) -> tuple[int, float] | None:
        """The axis of a volume whose slices help each other, and over how many slices they do."""
        axis, size, spread = self.inputs.axes.find("Z"), self.inputs.calibration, 1.0
        if size is not None and size.z is not None:
            spread = min(REACH * size.x / size.z, MOST_SLICES)
        if axis < 0 or not self.settings.across_slices or spread < _LEAST_SLICES:
            return None
        return axis, round(spread, 9)

    def key(self, stage: Stage) -> str:
        """Equal for two documents on the same pixels if the stages up to this one give the same.

        The key of DRAW is that of the first regions; the edits count from TIDY on. Keys are saved
        with a `base`, so what goes into them must not change between releases.
        """
        inputs, start = self.inputs, self.start
        parts: list[Any] = [
            self.settings.up_to(stage).model_dump(mode="json", exclude_defaults=True),
            [part and part.digest for part in (inputs.mask, inputs.background)],
            [inputs.tile, start.model and start.model.taught_on.channel_names, self.zoom[0]],
        ]
        if stage >= Stage.FIT:
            given = (start.model, start.strokes, *(start.numbering or ()))
            parts.append([None if part is None else part.digest for part in given])
        if stage >= Stage.DRAW:
            parts.append(self.pooling)
        if stage >= Stage.TIDY:
            parts += [[edit.digest for edit in self.edits], inputs.axes.find("Z")]
        if stage >= Stage.MEASURE:
            size, clock = inputs.calibration, inputs.clock
            numbers = [size.y, size.x, size.z or 0] if size else []
            numbers += [clock.interval, clock.start, *clock.stamps] if clock else []
            parts += [list(map(float, numbers)), size and size.unit, inputs.axes, inputs.frames]
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]

    def regions_from(
        self, fit: Fit, model: Model, labels: Any, confidence: Any, notes: tuple[Note, ...]
    ) -> Regions:
        """Saved regions, as those that were drawn for this document."""
        edits, fit = (
            tuple(edit.digest for edit in self.edits),
            fit._replace(key=self.key(Stage.FIT)),
        )
        return Regions(self.key(Stage.DRAW), edits, fit, model, labels, confidence, notes)

    def strokes_before(self, position: int) -> Marks | None:
        """The first strokes, and those among the first `position` edits."""
        parts = [edit.marks for edit in self.edits[:position] if edit.kind == "stroke"]
        return Marks.join(parts if self.start.strokes is None else [self.start.strokes, *parts])

    def paint_before(self, position: int) -> Marks | None:
        """What is painted after the first `position` edits. A later stroke replaces paint."""
        paint = None
        for kind, marks in self.edits[:position]:
            if kind == "paint":
                paint = Marks.join([marks] if paint is None else [paint, marks])
            elif paint is not None:
                paint = paint.select(~np.isin(paint.positions, marks.spread(paint.shape).positions))
        return paint

    def with_strokes(self, drawn: Marks | None) -> Self:
        """This document with exactly these strokes: those that it lacks become its newest edit.

        Strokes that were erased or repainted are taken out, as if they had never been drawn.
        """
        if drawn is None:
            drawn = Marks(self.inputs.shape, np.zeros(0, np.int64), np.zeros(0, np.uint8))
        edits = [
            edit._replace(marks=edit.marks.shared_with(drawn)) if edit.kind == "stroke" else edit
            for edit in self.edits
        ]
        edits.append(Edit("stroke", drawn.without(self.strokes)))
        edits = [edit for edit in edits if len(edit.marks)]
        if self.start.strokes is None:
            return replace(self, edits=tuple(edits))
        # Training needs two labels. If erasing has left one, the earliest corrections join it.
        first = self.start.strokes.shared_with(drawn)
        for edit in [edit for edit in edits if edit.kind == "stroke"]:
            if len(first.present) < 2:
                first = Marks.join([first, edit.marks]) or first
                edits.remove(edit)
        return replace(self, start=Start(strokes=first or None), edits=tuple(edits))

    def with_paint(self, paint: Marks) -> Self:
        return replace(self, edits=(*self.edits, Edit("paint", paint))) if len(paint) else self

    def keep_numbers(self, earlier: Regions) -> Self:
        """This document, with a new click numbered as the `earlier` regions if anything names them.

        One click numbers its regions by their Ĥ, so another guess or mask could swap them.
        """
        if self.start.kind != "click" or self.key(Stage.FIT) == earlier.fit.key:
            return self
        plain = replace(self, start=Start())
        is_base_again = self.base is not None and self.base.fit.key == plain.key(Stage.FIT)
        if is_base_again or not (self.edits or self.names):
            return plain
        numbering = Numbering(Marks.of_grid(earlier.labels, _NUMBERING_POINTS), self.strokes)
        return replace(self, start=Start(numbering=numbering))
