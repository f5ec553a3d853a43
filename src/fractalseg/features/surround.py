"""Find the dark outside of a round or square field of view."""

import numpy as np
from scipy import ndimage

from fractalseg.arrays import Floats, Mask
from fractalseg.compute.filters import bin_mean, interpolate

DARKEST = 0.3  # of the field's level, at most
LEAST_FIELD = 0.25  # of the image; a smaller bright shape is the specimen
ROUNDNESS = 0.06  # of the radius, by which a field's outline may stray from a circle
_CELLS = 128  # along the shorter side


def dark_surround(image: Floats) -> tuple[Mask, Mask] | None:
    """The pixels outside the field; and those together with its blurred rim."""
    side = max(min(image.shape) // 16, 2)
    corners = [np.s_[:side], np.s_[-side:]]
    levels = np.sort([np.mean(image[rows, columns]) for rows in corners for columns in corners])
    height, width = image.shape
    middle = float(np.mean(image[height // 4 : -height // 4 : 4, width // 4 : -width // 4 : 4]))
    # Only where 0 is black, which signed data, with its mean near 0, shows by its spread.
    if not (abs(levels[1]) < DARKEST * middle and np.std(image[:side, :side]) < middle):
        return None
    cell = max(min(image.shape) // _CELLS, 2)
    cells = bin_mean(np.nan_to_num((image - levels[1]) / (middle - levels[1])), cell)
    parts, _ = ndimage.label(ndimage.grey_opening(cells, 3) > 0.25)
    if not parts.any():
        return None
    field = ndimage.binary_fill_holes(parts == np.bincount(parts[parts > 0]).argmax())
    outside = cells[~ndimage.binary_dilation(field, iterations=3)]
    if field.mean() < LEAST_FIELD or outside.size < 0.02 * field.size or outside.std() > 0.08:
        return None
    if not (_is_round(field) or _is_framed(field)):
        return None
    inner = ndimage.binary_erosion(field, iterations=_rim_width(cells, field), border_value=1)
    lit = np.where(
        ndimage.binary_erosion(field, border_value=1),
        1,
        np.minimum(cells, 1) * ndimage.binary_dilation(field),
    )
    outer, rimmed = interpolate(np.stack([lit, inner]), cell, image.shape) < [[[0.4]], [[0.5]]]
    return outer, rimmed | outer


def _is_round(field: Mask) -> bool:
    points = np.argwhere(field & ~ndimage.binary_erosion(field, border_value=1)).astype(float)
    design = np.column_stack([2 * points, np.ones(len(points))])
    centre = np.linalg.lstsq(design, np.square(points).sum(axis=1))[0][:2]
    radii = np.linalg.norm(points - centre, axis=1)
    # A straight edge is an arc too, of a circle far larger than the image.
    return bool(radii.std() < ROUNDNESS * radii.mean() and radii.mean() < 0.75 * max(field.shape))


def _is_framed(field: Mask) -> bool:
    (box,) = ndimage.find_objects(field.view(np.uint8))
    is_inside = not (field[[0, -1]].any() or field[:, [0, -1]].any())
    return bool(is_inside and field[box].mean() > 0.97 and field.mean() > 0.5)


def _rim_width(cells: Floats, field: Mask) -> int:
    """How many cells the light takes to rise, which would read as a texture of its own."""
    depth = ndimage.distance_transform_edt(field).astype(int).clip(0, 24)
    rise = np.diff(ndimage.mean(cells, depth, np.arange(depth.max() + 1)))
    return int(np.argmax(np.append(rise, 0) < 0.2 * rise.max())) + 1
