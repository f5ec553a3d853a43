"""One plane, from pixels to regions and maps, as a generator of steps."""

from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fractalseg.arrays import WHOLE_PLANE, Floats, Labels, Window
from fractalseg.compute.generators import reporting
from fractalseg.io.overview import thumbnail
from fractalseg.measures.statistics import labels_by_hurst
from fractalseg.measures.sums import region_sums
from fractalseg.models.model import Model
from fractalseg.models.protocol import Request
from fractalseg.models.regions import draw_regions
from fractalseg.notes import Note, NoteKind
from fractalseg.pipeline.assembly import PlaneSummary, assemble
from fractalseg.pipeline.fitting import Plan, make_plan, model_for
from fractalseg.pipeline.job import Job
from fractalseg.pipeline.maps import Convergence, solve_maps, with_maps
from fractalseg.pipeline.steps import Step, Steps
from fractalseg.pipeline.workspace import Workspace

PREVIEW_CELLS = 1 << 16
_SEARCHING, _DRAWING = 0.1, 0.45  # how far along a typical run is when each begins


class PlaneOutcome(NamedTuple):
    plan: Plan
    model: Model
    labels: Labels
    maps: Floats | None  # (v, h) in the image's units
    summary: PlaneSummary


def segment_plane(
    job: Job, workspace: Workspace | None = None, shown: Model | None = None
) -> Steps:
    """Yield steps, the last with the result.

    A rerun at other weights gives the `workspace` of the first, and the model that is `shown`. It
    then gets early previews of its regions, numbered as those on view.
    """
    workspace = workspace or Workspace(job)
    plan, model, labels, maps, summary = yield from analyse_plane(job, workspace, shown)
    assert maps is not None
    arrays = {"labels": labels, "v": maps[0], "h": maps[1]}
    picture = thumbnail(workspace.features.plane.values)
    result = assemble(job, plan.settings, job.model or model, arrays, {(): [summary]}, picture)
    yield Step.ending_in(result)


def analyse_plane(
    job: Job,
    workspace: Workspace,
    shown: Model | None = None,
    *,
    core: Window = WHOLE_PLANE,
    wants_maps: bool = True,
) -> Generator[Step, None, PlaneOutcome]:
    """The regions come before the maps unless they are cut from them. Only `core` is measured."""
    features, step = workspace.features, Step("textures", _SEARCHING)
    if shown is None and wants_maps:
        step = with_maps(step, features, workspace.cascade.fit.regression.copy())
        yield replace(step, stage="leaders", fraction=0.0)
    plan = yield from reporting(make_plan(job, workspace), step)
    step = replace(step, fraction=_DRAWING, settings=plan.settings)

    def preview(maps: Floats | None) -> Labels:
        assert shown is not None
        model = replace(model_for(plan, workspace, maps), labels=shown.labels)
        return apply_model(model, plan, workspace, maps, PREVIEW_CELLS)

    maps, convergence = None, Convergence()
    if not plan.settings.refine:
        previewer = None if shown is None else preview
        maps, convergence = yield from solve_maps(workspace, plan.settings, step, previewer)
    elif shown is not None:
        yield replace(step, stage="preview", labels=preview(None))

    model = model_for(plan, workspace, maps)
    labels = apply_model(model, plan, workspace, maps)
    sums, notes = region_sums(features, labels, core), [*features.notes, *plan.notes]
    if job.model is None and workspace.strokes is None:
        present = labels_by_hurst(sums, plan.settings)
        renamed = _numbered_from_1([*present, *(k for k in model.labels if k not in present)])
        labels, sums = renamed[labels], replace(sums, labels=renamed[sums.labels])
        model = replace(model, labels=tuple(renamed[1:].tolist()))
        if len(present) < len(model.labels):
            notes.append(_vanished_note(len(present), len(model.labels)))

    if maps is None and wants_maps:
        yield (step := replace(step, stage="regions", labels=labels))
        solving = solve_maps(workspace, plan.settings, step)
        del step
        maps, convergence = yield from solving
    summary = PlaneSummary(sums, features.plane.contrast, convergence, tuple(notes))
    maps = None if maps is None else features.in_image_units(maps)
    return PlaneOutcome(plan, model, labels, maps, summary)


def apply_model(
    model: Model,
    plan: Plan,
    workspace: Workspace,
    maps: Floats | None,
    most_cells: int | None = None,
) -> Labels:
    lam = float(plan.settings.lam)
    request = Request(workspace.features, model.labels, lam, workspace.strokes, maps, most_cells)
    return draw_regions(model.classifier.scores(request), request)


def _numbered_from_1(order: list[int]) -> Labels:
    """The new number of each label, so that they count up in this order."""
    return np.argsort([0, *order]).astype(np.uint8)


def _vanished_note(left: int, asked: int) -> Note:
    text = (
        f"Only {left} of the {asked} regions remain at this smoothing. Lower λ, or ask for fewer."
    )
    return Note(NoteKind.DOUBT, text)
