"""Signs that a result's numbers do not mean what they seem to, whatever drew its regions."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage
from scipy.spatial import ConvexHull, QhullError

from fractalseg.arrays import Floats, Labels, Mask

_LEAST_FRAMES = 4  # with fewer, no frame can be told from the rest
# A region's brightness or contrast is unusual if it is off its course by this many doublings, and
# by this many times the usual distance.
_DOUBLINGS, _DEVIATIONS = 1, 6
_COURSE_POINTS = 200

_SIDE = 192  # the labels are thinned to about this many pixels to look for a surround
_LEAST_BODY, _LEAST_SURROUND = 0.2, 0.08  # of the image
_PURE = 0.98  # of the surround must have one label
_PORES = (0.02, 0.6)  # the least and the most of the body that has that label too
_LEAST_PORES = 5


def find_unusual_frames(regions: pd.DataFrame, axes: str) -> Mask:
    """The rows of the frames of a time-lapse that are unlike the rest, as when the lamp was off.

    A region means one texture, so its brightness and contrast can only drift, as by bleaching. A
    frame is unusual if they have jumped in most of its area.
    """
    is_off = np.zeros(len(regions), bool)
    if "T" not in axes or not {"frame", "variance", "mean_v"} <= set(regions):
        return is_off
    places = [letter for letter in axes[:-2].lower() if letter != "t"]
    frames, areas = regions["frame"].to_numpy(), regions["area"].to_numpy()
    means, variances, details = (
        regions.reindex(columns=["mean_intensity", "variance", "mean_v"]).to_numpy(float).T
    )
    with np.errstate(all="ignore"):
        # Data that is centred on 0 has no brightness to halve.
        levels = np.log2(np.hypot(means, np.sqrt(variances)))
    for rows in regions.groupby([*places, "label"]).indices.values():
        for logs in (levels, details):
            known = rows[np.isfinite(logs[rows])]
            if len(known) >= _LEAST_FRAMES:
                distances = np.abs(_residuals(frames[known], logs[known]))
                is_off[known] |= distances > max(_DOUBLINGS, _DEVIATIONS * np.median(distances))
    return np.asarray((np.bincount(frames, areas * np.where(is_off, 1, -1)) > 0)[frames])


def _residuals(times: Floats, values: Floats) -> Floats:
    """From Siegel's line of repeated medians, which up to half of the points cannot sway.

    SciPy has this too, but its statistics would take every command a second to import.
    """
    step = 1 + len(times) // _COURSE_POINTS
    spans, rises = (own[::step, None] - own[::step] for own in (times, values))
    others = ~np.eye(len(spans), dtype=bool)
    slopes = (rises[others] / spans[others]).reshape(len(spans), -1)
    residuals = values - np.median(np.median(slopes, axis=1)) * times
    return np.asarray(residuals - np.median(residuals))


def find_surround(labels: Any) -> int | None:
    """The label that lies both around one convex body and in its holes, as air does at a core.

    The middle plane of a stack is looked at.
    """
    shape = labels.shape
    thinned = slice(None, None, -(-max(shape[-2:]) // _SIDE))
    plane: Labels = np.asarray(labels[*(side // 2 for side in shape[:-2]), thinned, thinned])
    corners = plane[[0, 0, -1, -1], [0, -1, 0, -1]]
    label = int(np.median(corners))
    if not label or np.count_nonzero(corners == label) < 3:
        return None
    parts, count = ndimage.label((plane != label) & (plane > 0))
    if not count:
        return None
    body = parts == np.bincount(parts[parts > 0]).argmax()
    try:
        sides = ConvexHull(np.argwhere(body & ~ndimage.binary_erosion(body))).equations
    except QhullError:  # the body is a line
        return None
    is_inside = (
        (0.5 - sides[:, 2] >= np.tensordot(sides[:, :2], np.indices(plane.shape), 1).T)
        .all(axis=2)
        .T
    )
    surround = plane[~is_inside & (plane > 0)]
    if is_inside.mean() < _LEAST_BODY or surround.size < _LEAST_SURROUND * plane.size:
        return None
    pores = ndimage.binary_fill_holes(body) & (plane == label)
    is_porous = _PORES[0] < pores[is_inside].mean() and ndimage.label(pores)[1] >= _LEAST_PORES
    is_solid = np.mean(plane[is_inside] == label) < _PORES[1]
    if is_porous and is_solid and np.mean(surround == label) > _PURE:
        return label
    return None
