"""Draw the regions of a plan: in full, or as a quick preview."""

from dataclasses import replace

import numpy as np

from fractalseg.arrays import Floats, Labels, Window
from fractalseg.features.plane_features import PlaneFeatures
from fractalseg.models.model import Model
from fractalseg.models.protocol import Earlier, Request
from fractalseg.models.regions import draw_confidence, draw_regions
from fractalseg.pipeline.plan import Plan

PREVIEW_CELLS = 1 << 16
PREVIEW_SIDE = 512  # pixels around a fresh stroke, which is in view since it was just drawn
_RIM = 16  # pixels of that window which are left as they were, for want of neighbours


def draw(
    model: Model, plan: Plan, features: PlaneFeatures, maps: Floats | None = None
) -> tuple[Labels, Floats]:
    """The labels, and the confidence in each."""
    earlier = plan.earlier
    if earlier is not None and _stands(earlier, features):
        kind = np.min_scalar_type(max(model.labels))
        return earlier.labels.astype(kind), np.array(earlier.confidence)
    request = _request(model, plan, features, maps)
    scores = model.classifier.scores(request)
    assert scores.certainty is not None
    labels = draw_regions(scores, request)
    return labels, draw_confidence(scores.certainty, labels, plan.strokes)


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
    model, earlier, strokes = plan.model, plan.earlier, plan.strokes
    if model is None or earlier is None or strokes is None or strokes.size < 3 * PREVIEW_SIDE**2:
        return None
    if not (fresh := np.flatnonzero(earlier.fresh)).size:
        return None
    window = _window_around(divmod(int(fresh[len(fresh) // 2]), strokes.shape[1]), strokes.shape)
    part = plan._replace(strokes=strokes[window], earlier=earlier.cropped(window))
    redrawn, _ = draw(model, part, features.cropped(window))
    labels = earlier.labels.astype(redrawn.dtype)
    inner = np.s_[_RIM:-_RIM, _RIM:-_RIM]
    labels[window][inner] = redrawn[inner]
    return labels


def _stands(earlier: Earlier, features: PlaneFeatures) -> bool:
    """Whether nothing has changed that would move the earlier regions."""
    is_untouched = not earlier.pull and not earlier.fresh.any()
    return is_untouched and np.array_equal(earlier.labels > 0, features.plane.labelled)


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
    return Request(
        features, model.labels, lam, plan.strokes, maps, earlier=plan.earlier, pooled=plan.pooled
    )
