"""A simulated analyst, who draws strokes on the regions that are meant.

`first_strokes` wander through the thickest places, and `traced_strokes` also follow the thin ones.
`corrected` mends the largest mistake. The last two kinds of stroke put a small region at risk.
"""

import numpy as np
from scipy import ndimage
from skimage.graph import MCP_Geometric
from skimage.measure import label as connected_parts

BRUSH, HALF_LENGTH = 5, 30  # pixels
LEAST_OBJECT = 400  # pixels; a stroke that slips would simply cover a smaller object
BESIDE, SLIP = 6, 3  # pixels by which a stroke stays outside an object, or strays into it


def depth_in(mask):
    """Each pixel's distance from the outside of `mask`, which includes beyond the image."""
    depth = np.zeros(mask.shape)
    for box in ndimage.find_objects(mask.view(np.uint8)):
        depth[box] = ndimage.distance_transform_edt(np.pad(mask[box], 1))[1:-1, 1:-1]
    return depth


def stroke_in(mask, depth, random):
    """Walk both ways from a point deep in `mask`, turning a little at each step."""
    deepest = depth.max()
    allowed = np.pad(depth >= min(max(BRUSH, deepest / 4), 0.7 * deepest), 1)
    origin = random.choice(np.argwhere(allowed)) - 1
    path, bearing = [origin], random.uniform(0, 2 * np.pi)
    for angle in (bearing, bearing + np.pi):
        position = origin.astype(float)
        for _ in range(HALF_LENGTH):
            angle += random.normal(0, 0.08)
            position += np.sin(angle), np.cos(angle)
            pixel = position.round().astype(int)
            if not allowed[*pixel + 1]:
                break
            path.append(pixel)
    tip = np.argwhere(np.hypot(*np.mgrid[-2:3, -2:3]) <= BRUSH / 2)
    painted = np.zeros(np.add(mask.shape, 4), bool)
    painted[*(np.array(path)[:, None] + tip).reshape(-1, 2).T] = True
    return painted[2:-2, 2:-2] & mask


def first_strokes(truth, random, each=3):
    strokes = np.zeros(truth.shape, np.uint8)
    for label in np.unique(truth[truth > 0]):
        depth = depth_in(truth == label)
        for _ in range(each):
            strokes[stroke_in(truth == label, depth, random)] = label
    return strokes


def trace_in(mask, random):
    """A line 3 pixels wide from any pixel of `mask`, along the middle of its narrow parts."""
    length = 2 * HALF_LENGTH
    origin = random.choice(np.argwhere(mask))
    corner = np.maximum(origin - length, 0)
    window = tuple(map(slice, corner, origin + length + 1))
    part, origin = mask[window], origin - corner
    routes = MCP_Geometric(np.where(part, 1 + 9 / depth_in(part).clip(1, BRUSH) ** 2, -1))
    ends = np.argwhere(np.isfinite(routes.find_costs([origin])[0]))
    spans = np.minimum(np.linalg.norm(ends - origin, axis=1), length)
    route = routes.traceback(random.choice(ends[spans >= 0.9 * spans.max()]))
    painted = np.zeros(mask.shape, bool)
    painted[*(corner + route[:length]).T] = True
    return ndimage.maximum_filter(painted, 3) & mask


def traced_strokes(truth, random, each=5):
    strokes = np.zeros(truth.shape, np.uint8)
    for label in np.unique(truth[truth > 0]):
        for _ in range(each):
            strokes[trace_in(truth == label, random)] = label
    return strokes


def corrected(strokes, labels, truth, random):
    """The strokes with one more, in the thickest patch that has the wrong label."""
    wrong = [(truth == label) & (labels != label) for label in np.unique(truth[truth > 0])]
    mask, depth = max(((mask, depth_in(mask)) for mask in wrong), key=lambda one: one[1].max())
    if not mask.any():
        return strokes
    parts, _ = ndimage.label(mask)
    patch = parts == parts.flat[depth.argmax()]
    return np.where(stroke_in(patch, depth * patch, random), truth, strokes).astype(np.uint8)


def smallest_object(labels):
    """The mask of the smallest connected part of any region that is large enough to matter."""
    parts = connected_parts(labels)
    areas = np.bincount(parts.ravel())
    areas[0] = 0
    return parts == np.where(areas >= LEAST_OBJECT, areas, parts.size).argmin()


def stroke_around(part, labels, random, slips):
    """A stroke of the label around an object, along its outline: well outside it, or across it."""
    distances = ndimage.distance_transform_edt(~part) - depth_in(part)
    course = BESIDE
    if slips:
        course = BRUSH / 2 - SLIP
    lane = np.abs(distances - course - 0.5) <= BRUSH / 2
    outside = lane & ~part & (labels > 0) & (labels != labels[part][0])
    if not outside.any():
        return np.zeros_like(labels)
    y, x = random.choice(np.argwhere(outside))
    rows, columns = np.indices(labels.shape)
    lane &= np.hypot(rows - y, columns - x) < HALF_LENGTH / 2
    return labels[y, x] * (lane & (part | (labels == labels[y, x])))
