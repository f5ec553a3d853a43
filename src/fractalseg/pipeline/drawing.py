"""Draw the regions of a plan: in full, or as a quick preview."""

from dataclasses import replace

import numpy as np

from fractalseg.arrays import Floats, Labels, Window
from fractalseg.features.plane_features import PlaneFeatures
from fractalseg.learning.correcting import corrected_regions
from fractalseg.models.model import Model
from fractalseg.models.protocol import Request
from fractalseg.models.regions import draw_confidence, draw_regions
from fractalseg.models.taught import TaughtRegions
from fractalseg.pipeline.plan import Plan

PREVIEW_CELLS = 1 << 16
PREVIEW_SIDE = 512  # pixels around a fresh stroke, which is in view since it was just drawn
_USUAL_CONFIDENCE = 0.8  # for results of format 1, which have none
_RIM = 16  # pixels of that window which are left as they were, for want of neighbours


def draw(
    model: Model, plan: Plan, features: PlaneFeatures, maps: Floats | None = None
) -> tuple[Labels, Floats]:
    """The labels, and the confidence in each."""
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


def preview_of_weights(
    model: Model, shown: Model, plan: Plan, features: PlaneFeatures, maps: Floats | None
) -> Labels | None:
    """Coarse regions, numbered as those `shown`. Taught regions have no quicker form."""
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


def _request(model: Model, plan: Plan, features: PlaneFeatures, maps: Floats | None) -> Request:
    lam = float(plan.settings.lam)
    return Request(features, model.labels, lam, plan.strokes, maps, pooled=plan.pooled)
