"""One plane, from pixels to regions and maps, as a generator of steps."""

from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fractalseg.arrays import WHOLE_PLANE, Array, Floats, Labels, Window
from fractalseg.compute.generators import reporting
from fractalseg.io.overview import thumbnail
from fractalseg.measures.statistics import labels_by_hurst
from fractalseg.measures.sums import region_sums
from fractalseg.models.model import Model
from fractalseg.notes import Note, NoteKind
from fractalseg.pipeline.assembly import PlaneSummary, assemble, with_maps_of
from fractalseg.pipeline.drawing import draw, preview_of_correction, preview_of_weights
from fractalseg.pipeline.fitting import make_plan, model_for
from fractalseg.pipeline.job import Job
from fractalseg.pipeline.maps import Convergence, solve_maps, with_maps
from fractalseg.pipeline.plan import Plan
from fractalseg.pipeline.steps import Step, Steps
from fractalseg.pipeline.tidying import tidied
from fractalseg.pipeline.workspace import Workspace

_SEARCHING, _DRAWING = 0.1, 0.45  # how far along a typical run is when each begins


class PlaneOutcome(NamedTuple):
    plan: Plan
    model: Model
    arrays: dict[str, Array]  # as in a result; v and h only once they are solved
    summary: PlaneSummary


def segment_plane(
    job: Job, workspace: Workspace | None = None, shown: Model | None = None
) -> Steps:
    """Yield steps, the last with the result.

    A rerun at other weights gives the `workspace` of the first, and the model that is `shown`. It
    then gets early previews of its regions, numbered as those on view.
    """
    workspace = workspace or Workspace(job)
    features = workspace.features
    rough = None
    if shown is None and job.previous is None and job.settings.maps:
        rough = with_maps(Step("leaders", 0.0), features, workspace.cascade.fit.regression.copy())
        yield rough
    outcome = yield from find_regions(job, workspace, shown, rough=rough)
    model = outcome.model if job.model is None else job.model.named(job.names)
    picture = thumbnail(features.plane.values)
    result = assemble(
        job, outcome.plan.settings, model, outcome.arrays, {(): [outcome.summary]}, picture
    )
    # Features are kept only where the next stroke is likely, since they take much room.
    kept = None if outcome.plan.strokes is None else features
    result = replace(result, features=kept)
    if job.settings.min_area > 1:
        result = yield from reporting(tidied(result, job), Step("textures", _DRAWING))
    if job.settings.maps and result.v is None:
        step = Step(
            "regions", _DRAWING, labels=result.labels, settings=result.settings, interim=result
        )
        if rough is not None:
            step = replace(step, v=rough.v, h=rough.h)
        yield step
        solving = add_maps(outcome, workspace, step)
        del step, rough  # a large image has no room to keep its rough maps
        outcome = yield from solving
        result = with_maps_of(result, outcome.arrays, outcome.summary.convergence)
    yield Step.ending_in(result)


def find_regions(
    job: Job,
    workspace: Workspace,
    shown: Model | None = None,
    core: Window = WHOLE_PLANE,
    rough: Step | None = None,
) -> Generator[Step, None, PlaneOutcome]:
    """Maps are solved only if the regions are cut from them. Only `core` is measured."""
    features, step = workspace.features, Step("textures", _SEARCHING)
    if rough is not None:
        step = replace(step, v=rough.v, h=rough.h)
    plan = yield from reporting(make_plan(job, workspace), step)
    step = replace(step, fraction=_DRAWING, settings=plan.settings)

    def preview(maps: Floats | None) -> Labels | None:
        if shown is None:
            return None
        return preview_of_weights(model_for(plan, workspace, maps), shown, plan, features, maps)

    maps, convergence = None, Convergence()
    if not plan.settings.refine:
        maps, convergence = yield from solve_maps(workspace, plan.settings, step, preview)
    elif (
        early := preview_of_correction(plan, features) if plan.previous else preview(None)
    ) is not None:
        yield replace(step, stage="preview", labels=early)
    del step

    model = model_for(plan, workspace, maps)
    labels, confidence = draw(model, plan, features, maps)
    sums, notes = region_sums(features, labels, core), [*features.notes, *plan.notes]
    if job.model is None and job.previous is None and plan.strokes is None:
        present = labels_by_hurst(sums, plan.settings)
        renamed = _numbered_from_1([*present, *(k for k in model.labels if k not in present)])
        labels, sums = renamed[labels], replace(sums, labels=renamed[sums.labels])
        model = replace(model, labels=tuple(renamed[1:].tolist()))
        if len(present) < len(model.labels):
            notes.append(_vanished_note(len(present), len(model.labels)))

    arrays: dict[str, Array] = {"labels": labels, "confidence": confidence}
    if plan.strokes is not None:
        arrays["strokes"] = plan.strokes.astype(labels.dtype)
        if job.previous is not None:
            arrays["stroke_order"] = job.previous.order_of(plan.strokes)
    if job.settings.maps and maps is not None:
        arrays["v"], arrays["h"] = features.in_image_units(maps)
    elif (
        job.settings.maps
        and job.previous
        and (same := job.previous.maps_for(plan.settings, labels))
    ):
        arrays["v"], arrays["h"] = same
        convergence = Convergence(job.previous.iterations, job.previous.gap)
    summary = PlaneSummary(sums, features.plane.contrast, convergence, tuple(notes))
    return PlaneOutcome(plan, model.named(job.names), arrays, summary)


def add_maps(
    outcome: PlaneOutcome, workspace: Workspace, step: Step
) -> Generator[Step, None, PlaneOutcome]:
    """Solve for v and h, going on from `step`."""
    solving = solve_maps(workspace, outcome.plan.settings, step)
    del step
    maps, convergence = yield from solving
    v, h = workspace.features.in_image_units(maps)
    summary = outcome.summary._replace(convergence=convergence)
    return outcome._replace(arrays={**outcome.arrays, "v": v, "h": h}, summary=summary)


def _numbered_from_1(order: list[int]) -> Labels:
    """The new number of each label, so that they count up in this order."""
    return np.argsort([0, *order]).astype(np.uint8)


def _vanished_note(left: int, asked: int) -> Note:
    text = (
        f"Only {left} of the {asked} regions remain at this smoothing. Lower λ, or ask for fewer."
    )
    return Note(NoteKind.DOUBT, text)
