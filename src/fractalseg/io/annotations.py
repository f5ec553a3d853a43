"""Masks and strokes in files: pictures of labels, or ImageJ's regions of interest.

ImageJ's .roi files and RoiSet.zip, drawn as labels.
"""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from fractalseg.arrays import Floats, Labels, Mask
from fractalseg.errors import InputError
from fractalseg.io.formats.lazy import FileArray, blaming
from fractalseg.io.paths import full_path
from fractalseg.io.reading import JPEG_START, as_dask, read_image

_LEAST_LINE_WIDTH = 3  # pixels; a hairline would teach next to nothing


def is_roi_file(path: Path) -> bool:
    return path.suffix.lower() in (".roi", ".zip")


def read_rois(path: Path, shape: tuple[int, ...]) -> Labels:
    """For every frame, unless they lie on several frames of a stack."""
    import roifile

    read = roifile.roiread(path)
    if not (rois := read if isinstance(read, list) else [read]):
        raise InputError("It holds no ImageJ ROI. Save them again from the ROI Manager.")
    frames = [roi.t_position or roi.z_position or roi.position for roi in rois]
    is_by_frame = len(shape) == 3 and len(set(frames)) > 1
    labels = np.zeros(shape if is_by_frame else shape[-2:], np.uint16)
    for roi, label, frame in zip(rois, _labels_of(rois), frames, strict=True):
        if is_by_frame and frame > shape[0]:
            raise InputError(f"It has a ROI on frame {frame}, and the image has {shape[0]}.")
        planes = labels[frame - 1] if is_by_frame and frame else labels
        planes[..., _pixels(roi, shape[-2:])] = label
    if not labels.any():
        raise InputError("Its ROIs lie outside the image. Give those that were drawn on it.")
    return labels


def _labels_of(rois: list[Any]) -> list[int]:
    """Their groups; or else a label for each name, for each colour, or for each ROI."""
    if all(roi.group for roi in rois):
        return [roi.group for roi in rois]
    names = [re.sub(r"[\d\W_]+$", "", roi.name) for roi in rois]
    for kinds in (names, [roi.stroke_color for roi in rois]):
        if len(distinct := list(dict.fromkeys(kinds))) > 1:
            return [distinct.index(kind) + 1 for kind in kinds]
    return list(range(1, len(rois) + 1))


def _pixels(roi: Any, shape: tuple[int, ...]) -> Mask:
    from skimage.draw import polygon2mask

    kind = roi.roitype.name
    if kind == "OVAL":
        rows, columns = np.ogrid[: shape[0], : shape[1]]
        y = (2 * rows + 1 - roi.top - roi.bottom) / (roi.bottom - roi.top)
        x = (2 * columns + 1 - roi.left - roi.right) / (roi.right - roi.left)
        return np.asarray(y * y + x * x <= 1)
    outlines = [np.asarray(xy, float)[:, ::-1] for xy in roi.coordinates(multi=True)]
    if kind in ("LINE", "POLYLINE", "FREELINE", "ANGLE", "POINT"):
        width = max(roi.float_stroke_width or roi.stroke_width, _LEAST_LINE_WIDTH)
        return _stroke(outlines[0], shape, round(width), is_joined=kind != "POINT")
    # ImageJ's vertices lie on the corners of pixels. An outline inside another is a hole.
    areas = [polygon2mask(shape, outline - 0.5) for outline in outlines]
    return np.asarray(np.logical_xor.reduce(areas))


def _stroke(points: Floats, shape: tuple[int, ...], width: int, is_joined: bool) -> Mask:
    from PIL import Image, ImageDraw

    canvas = Image.new("1", (shape[1], shape[0]))
    pen, places = ImageDraw.Draw(canvas), [(x, y) for y, x in points.tolist()]
    if is_joined:
        pen.line(places, 1, width, "curve")
    for place in () if is_joined else places:
        pen.circle(place, width / 2, 1)
    return np.asarray(canvas)


_MOST_BETWEEN = 0.25  # of a JPEG's marked pixels may lie near half height, along their outlines


def read_labels(file: str | os.PathLike[str], shape: tuple[int, ...] | None = None) -> Any:
    """The stored values, whatever their palette. ROIs are drawn on an image of `shape`.

    Each colour of a true-colour picture is a label, in order of luminance.
    """
    path = full_path(file)
    if is_roi_file(path):
        with blaming(path):
            if shape is None:
                raise InputError("An ImageJ ROI has no size of its own. Give a label image.")
            return read_rois(path, shape)
    source = read_image(file, is_labels=True)
    if _is_jpeg(path):
        return _cut_at_half_height(source.read(), path)
    if source.axes == source.frame_axes + "YX":
        return as_dask(source.data) if isinstance(source.data, FileArray) else source.data
    planes = [source.read(frame) for frame in np.ndindex(source.frame_shape)]
    values = np.nan_to_num(planes).reshape(source.shape)
    if source.n_channels == 1:
        return values
    colours, ranks = np.unique(values, return_inverse=True)
    return ranks.reshape(source.shape) + (colours[0] != 0)


def _is_jpeg(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(JPEG_START)) == JPEG_START


def _cut_at_half_height(grey: Floats, path: Path) -> Labels:
    """JPEG rings around every edge, so its values are no labels."""
    height = np.median(grey[grey >= grey.max() / 2])
    marked = grey > height / 2
    if np.sum(np.abs(grey - height / 2) < height / 4) > _MOST_BETWEEN * marked.sum():
        raise InputError(
            f"{path} is a JPEG with more than two levels, and JPEG blurs labels into each other. "
            "Save the labels as PNG or TIFF."
        )
    return np.asarray(marked, np.uint8)
