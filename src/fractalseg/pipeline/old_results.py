"""The document of a result from formats 1 to 3, which stored only some of what was asked for.

It is inferred once, when the result is opened. The saved regions become the document's `base`, so
they stay to the pixel as they were until something asks for them to be drawn again.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fractalseg.arrays import Array
from fractalseg.images.calibration import Clock
from fractalseg.images.marks import Marks
from fractalseg.io import record
from fractalseg.io.schema.format_4 import StoredResult
from fractalseg.models.taught import TaughtRegions
from fractalseg.notes import NoteKind
from fractalseg.pipeline.document import Document, Edit, Fit, Start, StartKind
from fractalseg.pipeline.inputs import Inputs, Selection
from fractalseg.pipeline.model import Model
from fractalseg.pipeline.stored import Outputs, with_place
from fractalseg.settings import Settings


def infer_document(
    stored: StoredResult,
    outputs: Outputs,
    strokes: Any,
    stroke_order: Any,
    regions: pd.DataFrame,
    thumbnail: Array | None,
) -> Document:
    """The arrays and the table are those of the result. Its regions are the document's base."""
    marks = None if strokes is None else Marks.of(strokes) or None
    model = replace(outputs.model.bare, settings=Settings(**stored.settings))
    first = outputs.first_model.bare if stored.has_first_model else model
    kind = stored.started_from
    if kind is None:
        first, kind = _infer_start(model, marks, stored.image_digest)

    edits = []
    if marks is not None:
        turns = np.zeros(len(marks)) if stroke_order is None else marks.values_in(stroke_order)
        edits = [Edit("stroke", marks.select(turns == turn)) for turn in np.unique(turns)]
    start = Start(first if kind == "model" else None)
    if kind == "strokes" and edits:
        start = Start(strokes=edits.pop(0).marks)
    settings = record.requested_settings(stored)
    if edits:  # corrections may have added a region, and their model always refines
        settings = settings.replace(
            n_regions=first.settings.n_regions, refine=first.settings.refine
        )
    inputs = _infer_inputs(stored, outputs, regions, thumbnail)
    document = Document(
        inputs, settings, start, tuple(edits), outputs.model.names, outputs.model.legend
    )

    elsewhere = (NoteKind.FILE, NoteKind.CONVERGENCE)  # the inputs and the maps give these again
    notes = tuple(
        note for note in record.restored_notes(stored.notes) if note.kind not in elsewhere
    )
    doubts = () if edits else tuple(note for note in notes if note.kind == NoteKind.DOUBT)
    fit = Fit(first, () if kind == "model" else doubts)
    base = document.regions_from(fit, model, outputs.labels, outputs.confidence, notes)
    return replace(document, base=base)


def _infer_inputs(
    stored: StoredResult, outputs: Outputs, regions: pd.DataFrame, thumbnail: Array | None
) -> Inputs:
    # Formats 1 and 2 do not say whether there was a mask, so whatever has no label stays left out.
    has_gaps = "area" in regions and regions["area"].sum() < math.prod(stored.shape)
    is_masked = stored.is_masked or (stored.format_version < 3 and has_gaps)
    inputs = Inputs(
        pixels=None,
        digest=stored.image_digest,
        picture=thumbnail if stored.format_version < 3 or not stored.image_digest else None,
        shape=stored.shape,
        axes=stored.axes,
        channel=stored.settings.get("channel"),
        calibration=record.restored_calibration(stored),
        clock=_infer_clock(stored, regions),
        background=outputs.model.background,
        mask=Selection.of(outputs.labels, stored.shape) if is_masked else None,
        notes=tuple(n for n in record.restored_notes(stored.notes) if n.kind == NoteKind.FILE),
    )
    return with_place(inputs, stored.image)


def _infer_clock(stored: StoredResult, regions: pd.DataFrame) -> Clock | None:
    if stored.frame_interval is None:
        return None
    stamps = tuple(regions["time"].unique().tolist()) if "time" in regions else (0.0,)
    clock = Clock(stored.frame_interval, min(stamps))
    is_even = np.allclose(np.diff(stamps), clock.interval)
    if is_even or len(stamps) != stored.shape[stored.axes.find("T")]:
        return clock
    return clock._replace(stamps=stamps)


def _infer_start(
    model: Model, strokes: Marks | None, digest: str | None
) -> tuple[Model, StartKind]:
    """The first model and how a result began, which formats 1 and 2 do not record."""
    taught = model.classifier
    if not isinstance(taught, TaughtRegions):
        return model, "click" if strokes is None else "strokes"
    if strokes is None:
        return model, "model"
    # An example is named by the digest of its plane, which format 2 kept only for a lone plane.
    others = {key: one for key, one in taught.examples.items() if key.rstrip("+") != digest}
    if others and (digest is not None or len(others) > len(strokes.frames)):
        return replace(model, classifier=replace(taught, examples=others)), "model"
    if strokes.present == model.labels:
        return model, "strokes"
    if taught.voter is None:
        return model, "click"
    labels = taught.voter.labels
    settings = model.settings.replace(n_regions=len(set(labels)))
    return Model(labels, settings, taught.voter.textures), "click"
