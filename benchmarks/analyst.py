"""A simulated analyst, who draws wandering strokes well inside the regions that are meant."""

import numpy as np
from scipy import ndimage

BRUSH, HALF_LENGTH = 5, 30  # pixels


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


def corrected(strokes, labels, truth, random):
    """The strokes with one more, in the thickest patch that has the wrong label."""
    wrong = [(truth == label) & (labels != label) for label in np.unique(truth[truth > 0])]
    mask, depth = max(((mask, depth_in(mask)) for mask in wrong), key=lambda one: one[1].max())
    if not mask.any():
        return strokes
    parts, _ = ndimage.label(mask)
    patch = parts == parts.flat[depth.argmax()]
    return np.where(stroke_in(patch, depth * patch, random), truth, strokes).astype(np.uint8)
