"""The stage DRAW: the first regions, and then each stroke and paint in its order.

Regions follow from the first model and the edits alone, so they are as if the user had worked that
way at once, whatever was erased or changed in between. Only the edits after the latest state that
still holds are applied again.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from fractalseg.compute.generators import outcome as outcome_of
from fractalseg.compute.generators import reporting
from fractalseg.errors import InputError
from fractalseg.images.marks import Marks
from fractalseg.images.tiling import UNTILED
from fractalseg.notes import Note, NoteKind
from fractalseg.pipeline.document import Fit, PackedLabels, Regions
from fractalseg.pipeline.drawing import (
    Correction,
    Drawing,
    Drawn,
    draw_around_stroke,
    draw_coarsely,
    match,
)
from fractalseg.pipeline.fitting import Marked, learn_strokes, marked_planes
from fractalseg.pipeline.passes import Outcome, Pass, work_on
from fractalseg.pipeline.result import Step, Steps
from fractalseg.pipeline.run import Run, Stepping
from fractalseg.settings import Stage


def latest_state(run: Run) -> Regions | None:
    """Of the regions that are known, those that hold the most of the document's edits."""
    document, states = run.document, []
    key, edits = document.key(Stage.DRAW), tuple(edit.digest for edit in document.edits)
    for known in run.known_regions:
        if known.key != key:
            continue
        if known.edits == edits[: len(known.edits)]:
            states.append(known)
        elif usable := [at for at in known.checkpoints if known.edits[: at + 1] == edits[: at + 1]]:
            # The stroke at a checkpoint gives the model and the confidence anew. It needs only the
            # labels, as pixels and as a list.
            at = max(usable)
            strokes = document.strokes_before(at)
            labels = {*known.fit.model.labels, *(strokes.present if strokes else ())}
            state = replace(
                known,
                edits=edits[:at],
                model=replace(known.model, labels=tuple(sorted(labels))),
                labels=known.checkpoints[at].unpack(document.inputs.shape),
                checkpoints={k: packed for k, packed in known.checkpoints.items() if k < at},
            )
            states.append(state)
    return max(states, key=lambda state: len(state.edits), default=None)


def draw_and_edit(
    run: Run, fit: Fit, regions: Regions | None, drawn: Drawn | None, until: float
) -> Stepping[Regions]:
    """Go on from `regions` to those of the document. The fit may have `drawn` the first already."""
    document, edits = run.document, run.document.edits
    done = 0 if regions is None else len(regions.edits)
    # A pass takes the start or one stroke, and the paint that follows it.
    strokes: list[int | None] = [at for at in range(done, len(edits)) if edits[at].kind == "stroke"]
    stops = [at for at in strokes if at is not None] + [len(edits)]
    if regions is None or stops[0] > done:
        strokes.insert(0, None)
    for number, (at, stop) in enumerate(zip(strokes, stops[-len(strokes) :], strict=False)):
        if regions is None:
            task = yield from _plan_first_regions(run, fit, drawn)
            regions = Regions(document.key(Stage.DRAW), (), fit, fit.model, None, None, ())
        elif at is not None:
            task = yield from _plan_correction(run, regions, at, is_newest=stop == len(edits))
        else:
            task = Pass(run.settings, regions.labels, regions.confidence)
        task = task._replace(paint=document.paint_before(stop))
        regions = replace(regions, edits=tuple(edit.digest for edit in edits[:stop]))
        if task.changes_labels:
            is_last = stop == len(edits)
            if is_last:
                task = _with_later_stages(run, task, regions)
            share = (until - run.fraction) / (len(strokes) - number)
            outcome = yield from run.do(task, run.fraction + share, is_final=is_last)
            regions = _after(run, regions, task, outcome, at)
    assert regions is not None
    return replace(
        regions, labels=run.take_over(regions.labels), confidence=run.take_over(regions.confidence)
    )


def _with_later_stages(run: Run, task: Pass, regions: Regions) -> Pass:
    """The last pass also measures and solves, while it has each piece at hand."""
    model = regions.model if task.drawing is None else task.drawing.model
    # A tile is measured with the labels of its neighbours, so that waits until all are drawn.
    is_measured = not (run.settings.removes_specks or run.pieces.tiles)
    # A single plane first shows its regions. Maps that those were cut from are kept in any case.
    is_cut_from_maps = task.drawing is not None and not model.settings.refine
    solves = is_cut_from_maps or (is_measured and run.pieces.only is None)
    return task._replace(
        measures=model.labels if is_measured else None, solves=solves and run.is_to_solve
    )


def _after(run: Run, regions: Regions, task: Pass, outcome: Outcome, at: int | None) -> Regions:
    labels, confidence = outcome.arrays["labels"], outcome.arrays["confidence"]
    regions = replace(regions, labels=labels, confidence=confidence)
    if task.drawing is None:
        return regions
    if at is None:
        notes = [*outcome.notes, *regions.fit.notes]
        left, asked = len(outcome.present), len(set(regions.model.labels))
        if run.document.start.kind == "click" and left < asked:
            text = (
                f"Only {left} of the {asked} regions remain at this smoothing. Lower λ, or ask for "
                "fewer."
            )
            notes.append(Note(NoteKind.DOUBT, text))
        return replace(regions, notes=tuple(notes))
    # A stroke says which regions were meant, so the doubts about the first ones are dropped.
    checkpoints = dict(regions.checkpoints)
    if run.document.inputs.fits_in_memory:
        checkpoints[at] = PackedLabels.of(np.asarray(task.labels))
    return replace(
        regions, model=task.drawing.model, notes=tuple(outcome.notes), checkpoints=checkpoints
    )


def _plan_first_regions(run: Run, fit: Fit, drawn: Drawn | None) -> Stepping[Pass]:
    start, piece = run.document.start, run.pieces.only
    drawing, is_own = Drawing(fit.model, run.settings, start.strokes), start.model is None
    if run.settings.lam != fit.model.settings.lam:
        drawn = None
    task = Pass(run.settings, drawing=drawing, is_matched=is_own, drawn=drawn)
    if not run.cache.is_watched or run.document.edits or drawn is not None:
        return task
    if start.strokes is not None:
        yield from _preview_frame(run, task, start.strokes)
    elif piece is not None and piece.zoom is None and run.earlier and run.settings.refine:
        model = fit.model if is_own else match(fit.model, piece)
        labels = draw_coarsely(piece, drawing._replace(model=model))
        yield Step("preview", run.fraction, labels=labels, settings=run.settings)
    return task


def _plan_correction(run: Run, regions: Regions, at: int, *, is_newest: bool) -> Stepping[Pass]:
    """Learn the stroke at this place among the edits. One on nothing analysed draws nothing."""
    document, piece, first = run.document, run.pieces.only, regions.fit.model
    strokes, new = document.strokes_before(at + 1), document.edits[at].marks

    def learn(planes: Sequence[Marked]) -> Stepping[Pass]:
        learning = learn_strokes(
            planes,
            first,
            regions.model,
            keeps_examples=document.start.model is not None,
            pretrained=document.settings.pretrained,
        )
        if (learned := (yield from reporting(learning, run.waiting()))) is None:
            return Pass(run.settings, regions.labels, regions.confidence)
        model, gaining = learned
        correction = Correction(new, gaining, float(first.settings.lam))
        return Pass(
            run.settings, regions.labels, drawing=Drawing(model, run.settings, strokes, correction)
        )

    marked = marked_planes(run.pieces, strokes, regions.labels, new)
    if not (run.cache.is_watched and is_newest):
        return (yield from learn(marked))
    if len(marked) > 1:  # the frame on view does not wait until all the others are learned
        own = [plane for plane in marked if plane.new][-1:]
        yield from _preview_frame(run, (yield from learn(own)), new)
    task = yield from learn(marked)
    if len(marked) == 1:
        yield from _preview_frame(run, task, new)
    if piece is not None and task.drawing is not None:
        labels = draw_around_stroke(piece, task.drawing, regions.labels)
        if labels is not None:
            yield Step("preview", run.fraction, labels=labels, settings=run.settings)
    return task


def _preview_frame(run: Run, task: Pass, new: Marks) -> Steps:
    """Show a stack's regions with the frame of the newest stroke alone redrawn."""
    if len(new.shape) == 2 or task.drawing is None or run.pieces.tiles or run.folder:
        return
    frame = new.frames[-1]
    own = task.cut(frame, UNTILED.window)._replace(is_matched=False)
    with suppress(InputError):  # if it matters for the stack too, the pass over it says so
        piece = run.pieces.plane(frame)
        outcome = outcome_of(work_on(piece, own, piece.source, is_frame=True))
        redrawn = outcome.arrays["labels"]
        shown = 0 if run.earlier is None else np.asarray(run.earlier.labels)
        labels: Any = np.zeros(new.shape, redrawn.dtype) + shown
        labels[frame] = redrawn
        yield Step("frames", run.fraction, labels=labels)
