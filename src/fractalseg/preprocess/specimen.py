"""Find the parts of a picture that are not the specimen.

These are a microscope's data bar, the dark surround of a round or square field of view, and what
software has drawn on the picture (see `stamps.py`). Each would otherwise be found as a texture.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from fractalseg.arrays import Floats, Mask
from fractalseg.compute.filters import bin_mean, interpolate
from fractalseg.notes import Note, NoteKind
from fractalseg.preprocess.stamps import stamps

# A data bar.
MOST_HEIGHT = 0.3  # of the picture
LEAST_ROWS = 10
LEAST_WIDTH = 0.6  # of the picture; some makers leave a margin of specimen beside the bar

# A dark surround.
DARKEST = 0.3  # of the field's level, at most
LEAST_FIELD = 0.25  # of the image; a smaller bright shape is the specimen
ROUNDNESS = 0.06  # of the radius, by which a field's outline may stray from a circle
_CELLS = 128  # along the shorter side


class Margins(NamedTuple):
    """What is left out of a picture, as (row, column) masks."""

    outside: Mask  # the pixels that get no label
    unreliable: Mask  # `outside`, and a rim that is not measured but takes the label beside it
    note: Note


def not_specimen(image: Floats) -> Margins | None:
    """The data bar, stamps and dark surround of a grey plane, or None if it has none."""
    outside, unreliable = np.zeros((2, *image.shape), bool)
    found = []
    # A data bar that the file states has been set to NaN already, so its rows are cut off here.
    image = image[: len(image) - int(np.argmax(~np.isnan(image[::-1, ::8]).all(axis=1)))]
    with np.errstate(all="ignore"):
        if (top := data_bar_top(image)) is not None:
            outside[top:], image = True, image[:top]
            found.append(f"the data bar from row {top}")
        if (surround := dark_surround(image)) is not None:
            outside[: len(image)], unreliable[: len(image)] = surround
            found.append("the dark surround")
        if boxes := stamps(image):
            for box in boxes:
                outside[box] = True
            found.append("a scale bar or text")
    return Margins(outside, unreliable | outside, left_out_note(found)) if found else None


def left_out_note(things: list[str]) -> Note:
    text = (
        f"Left out and labelled 0, as not the specimen: {' and '.join(things)}. To keep all, turn "
        "off Specimen only (specimen_only)."
    )
    return Note(NoteKind.LEFT_OUT, text)


def data_bar_top(image: Floats) -> int | None:
    """The first row of a flat panel with text on it, at the bottom of the picture."""
    height = len(image)
    first = int((1 - MOST_HEIGHT) * height)
    rows = image[max(first - 8, 0) :]
    steps = np.abs(np.diff(rows, axis=1))
    above = np.abs(np.diff(image[: first : 1 + first // 64], axis=1))
    above = above[np.isfinite(above)]
    if not above.size or rows.shape[1] < 64:
        return None
    usual = float(np.median(above))
    # JPEG leaves a panel nearly flat, and a smooth specimen has flat pixels too, but no long runs.
    is_level = steps <= 0.15 * usual
    runs = np.asarray(
        is_level[:, : is_level.shape[1] // 8 * 8].reshape(len(rows), -1, 8).all(axis=2)
    )
    flatness = runs.mean(axis=1)
    for top in np.flatnonzero(flatness > LEAST_WIDTH).tolist():
        below = flatness[top:]
        if top < 8 or len(below) < LEAST_ROWS or flatness[top - 8 : top - 2].mean() > 0.2:
            continue
        if np.median(below) > 0.25 and _has_text(rows[top:], runs[top:], steps[top:], usual):
            return height - len(rows) + top
    return None


def _has_text(panel: Floats, runs: Mask, steps: Floats, usual: float) -> bool:
    """Whether a flat panel has sharp marks on it. Without any it is padding, not a data bar."""
    span = float(np.nanmax(panel) - np.nanmin(panel))
    sharp = (steps > max(0.3 * span, 2 * usual)).sum(axis=1)
    return bool(np.count_nonzero((sharp >= 6) & (runs.mean(axis=1) > 0.05)) >= 4)


def dark_surround(image: Floats) -> tuple[Mask, Mask] | None:
    """The pixels outside the field of view, and the same together with its blurred rim."""
    side = max(min(image.shape) // 16, 2)
    corners = [np.s_[:side], np.s_[-side:]]
    levels = np.sort([np.mean(image[rows, columns]) for rows in corners for columns in corners])
    height, width = image.shape
    middle = float(np.mean(image[height // 4 : -height // 4 : 4, width // 4 : -width // 4 : 4]))
    # A dark surround makes sense only where 0 is black. Signed data usually has a standard
    # deviation above its mean, so the second condition leaves it alone.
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
    """Over how many cells the light rises at the field's edge. That rim would read as a texture."""
    depth = ndimage.distance_transform_edt(field).astype(int).clip(0, 24)
    rise = np.diff(ndimage.mean(cells, depth, np.arange(depth.max() + 1)))
    return int(np.argmax(np.append(rise, 0) < 0.2 * rise.max())) + 1
