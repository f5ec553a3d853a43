"""Segment one plane: fit or match a model, draw and measure the regions, then solve the maps.

The regions come before the maps, since refined regions do not depend on them and users wait for
them. The frames and tiles of `stack.py` go through the same `find_regions` and `add_maps`.
"""

from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fractalseg.arrays import WHOLE_PLANE, Array, Floats, Labels, Window
from fractalseg.compute.generators import reporting
from fractalseg.features.plane_features import PlaneFeatures
from fractalseg.measures.sums import region_sums
from fractalseg.measures.tables import labels_by_hurst
from fractalseg.models.protocol import Request
from fractalseg.models.regions import draw_confidence, draw_regions
from fractalseg.models.taught import TaughtRegions
from fractalseg.notes import Note, NoteKind
from fractalseg.pipeline.assembly import PlaneSummary, assemble, with_maps_of
from fractalseg.pipeline.fitting import Plan, make_plan, model_for
from fractalseg.pipeline.job import Job
from fractalseg.pipeline.maps import Convergence, solve_maps, with_maps
from fractalseg.pipeline.measuring import tidied
from fractalseg.pipeline.model import Model
from fractalseg.pipeline.result import Step, Steps
from fractalseg.pipeline.transfer import nearest_pixels, resized_regions
from fractalseg.pipeline.workspace import Workspace
from fractalseg.report.overview import thumbnail
from fractalseg.supervised.correcting import corrected_regions

PREVIEW_CELLS = 1 << 16
PREVIEW_SIDE = 512  # the side, in pixels, of the window around a new stroke that is redrawn first
_USUAL_CONFIDENCE = 0.8  # for results of format 1, which have none
_RIM = 16  # pixels at that window's border, which lack neighbours and so are left as they were

_SEARCHING, _DRAWING = 0.1, 0.45  # how far along a typical run is when each begins


class PlaneOutcome(NamedTuple):
    """What one plane or tile contributes to a result."""

    plan: Plan
    model: Model
    arrays: dict[str, Array]  # as in a result; v and h only once they are solved
    summary: PlaneSummary


class _Drawn(NamedTuple):
    plan: Plan
    model: Model
    labels: Labels
    confidence: Floats
    maps: Floats | None  # (v, h), if the regions were cut from them
    convergence: Convergence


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
    if job.settings.min_area > 1 or job.settings.split:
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
    """Draw the regions of a plane or tile, and gather the sums that they are measured from.

    Args:
        job: For one plane or tile.
        workspace: The job's workspace.
        shown: The model whose regions are on view, if previews are wanted.
        core: The part of a tile that is measured; the rest overlaps its neighbours.
        rough: A step with unsmoothed maps, which are shown meanwhile.
    """
    features, step = workspace.features, Step("textures", _SEARCHING)
    if rough is not None:
        step = replace(step, v=rough.v, h=rough.h)
    drawing = (
        _fit_and_draw(job, workspace, shown, step)
        if job.zoom is None
        else reporting(_draw_zoomed(job, workspace), step)
    )
    del step
    plan, model, labels, confidence, maps, convergence = yield from drawing
    sums, notes = region_sums(features, labels, core), [*features.notes, *plan.notes]
    if (
        job.started_from == "click"
        and job.previous is None
        and not isinstance(model.classifier, TaughtRegions)
    ):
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


def _fit_and_draw(
    job: Job, workspace: Workspace, shown: Model | None, step: Step
) -> Generator[Step, None, _Drawn]:
    """Yields steps that go on from `step`, with previews of the regions where there are any."""
    features = workspace.features
    if workspace.is_watched and job.settings.pretrained and job.strokes is not None:
        yield from _while_the_network_runs(job, workspace, step)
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
    return _Drawn(plan, model, *draw(model, plan, features, maps), maps, convergence)


def _while_the_network_runs(job: Job, workspace: Workspace, step: Step) -> Steps:
    """If the tokens are not ready, preview the regions without the network, then compute them."""
    features = workspace.features
    tokens, _ = features.tokens(features.grey_range)
    if tokens.is_ready or job.model is not None or not job.settings.refine:
        return
    plain = replace(job, settings=job.settings.replace(pretrained=False))
    drawn = yield from reporting(_fit_and_draw(plain, workspace, None, step), step)
    step = replace(step, stage="preview", labels=drawn.labels)
    yield step
    yield from (replace(step, stage="network") for _ in tokens.computing())


def _draw_zoomed(job: Job, workspace: Workspace) -> Generator[object, None, _Drawn]:
    """Draw the regions at the model's pixel size, and bring them back to the image's own."""
    zoomed, plane = job.zoomed(), workspace.features.plane
    drawn = yield from _fit_and_draw(zoomed, workspace.zoomed(zoomed), None, Step("textures", 0))
    labels = resized_regions(drawn.labels, plane.shape)
    confidence = nearest_pixels(drawn.confidence, plane.shape)
    plan = drawn.plan._replace(strokes=workspace.strokes_of(job))
    if job.previous is not None and plan.previous is not None:
        # Only the changed pixels are taken over, since resampling the regions to the model's pixels
        # and back would move every outline a little.
        before = resized_regions(plan.previous.labels, plane.shape)
        is_gain = (labels != before) & np.isin(labels, plan.previous.gaining)
        standing = np.asarray(job.previous.labels)
        labels = np.where(is_gain | (standing == 0), labels, standing)
    if plan.strokes is not None:
        np.copyto(labels, plan.strokes, "unsafe", where=plan.strokes > 0)
    labels *= plane.labelled
    return _Drawn(plan, drawn.model, labels, confidence * (labels > 0), None, Convergence())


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


def draw(
    model: Model, plan: Plan, features: PlaneFeatures, maps: Floats | None = None
) -> tuple[Labels, Floats]:
    """The labels of a plane, and the confidence in each.

    If the plan has a previous result, its regions stand except where new strokes correct them.
    """
    request, previous = _request(model, plan, features, maps), plan.previous
    if previous is None:
        return _draw_afresh(model, request)
    is_labelled = features.plane.labelled
    labels = np.asarray(previous.labels) * is_labelled
    labels = labels.astype(np.promote_types(labels.dtype, np.min_scalar_type(max(model.labels))))
    known = _USUAL_CONFIDENCE if previous.confidence is None else np.asarray(previous.confidence)
    confidence = is_labelled * np.float32(known)
    if (is_uncovered := is_labelled & (labels == 0)).any():  # the mask has grown
        for array, afresh in zip((labels, confidence), _draw_afresh(model, request), strict=True):
            np.copyto(array, afresh, where=is_uncovered)
    if not previous.gaining:
        return labels, confidence
    assert isinstance(model.classifier, TaughtRegions)
    assert plan.strokes is not None
    request = request._replace(lam=request.lam / float(previous.first_model.settings.lam))
    is_new = previous.is_new(plan.strokes)
    return corrected_regions(model.classifier, request, labels, is_new, previous.gaining)


def _draw_afresh(model: Model, request: Request) -> tuple[Labels, Floats]:
    scores = model.classifier.scores(request)
    assert scores.certainty is not None
    labels = draw_regions(scores, request)
    return labels, draw_confidence(scores.certainty, labels, request.strokes)


def _request(model: Model, plan: Plan, features: PlaneFeatures, maps: Floats | None) -> Request:
    lam = float(plan.settings.lam)
    return Request(features, model.labels, lam, plan.strokes, maps, pooled=plan.pooled)


def preview_of_weights(
    model: Model, shown: Model, plan: Plan, features: PlaneFeatures, maps: Floats | None
) -> Labels | None:
    """Coarse regions for a new λ, numbered as those `shown`. Taught regions have none."""
    if plan.strokes is not None and plan.settings.refine:
        return None
    request = _request(replace(model, labels=shown.labels), plan, features, maps)
    request = request._replace(most_cells=PREVIEW_CELLS)
    return draw_regions(model.classifier.scores(request), request)


def preview_of_correction(plan: Plan, features: PlaneFeatures) -> Labels | None:
    """On a large plane, the earlier regions with the surroundings of the fresh strokes redrawn."""
    model, previous, strokes = plan.model, plan.previous, plan.strokes
    if model is None or previous is None or strokes is None or strokes.size < 3 * PREVIEW_SIDE**2:
        return None
    if not (fresh := np.flatnonzero(previous.is_new(strokes))).size:
        return None
    window = _window_around(divmod(int(fresh[len(fresh) // 2]), strokes.shape[1]), strokes.shape)
    part = plan._replace(strokes=strokes[window], previous=previous.crop(window))
    redrawn, _ = draw(model, part, features.cropped(window))
    labels = np.array(previous.labels, redrawn.dtype)
    inner = np.s_[_RIM:-_RIM, _RIM:-_RIM]
    labels[window][inner] = redrawn[inner]
    return labels


def _window_around(centre: tuple[int, int], shape: tuple[int, ...]) -> Window:
    rows, columns = (
        slice(
            start := max(0, min(at - PREVIEW_SIDE // 2, side - PREVIEW_SIDE)) // 8 * 8,
            min(start + PREVIEW_SIDE, side),
        )
        for at, side in zip(centre, shape, strict=True)
    )
    return rows, columns


def _numbered_from_1(order: list[int]) -> Labels:
    """The new number of each label, so that they count up in this order."""
    return np.argsort([0, *order]).astype(np.uint8)


def _vanished_note(left: int, asked: int) -> Note:
    text = (
        f"Only {left} of the {asked} regions remain at this smoothing. Lower λ, or ask for fewer."
    )
    return Note(NoteKind.DOUBT, text)
