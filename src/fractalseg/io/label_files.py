"""Masks and strokes in files: pictures of labels, or ImageJ's regions of interest."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from fractalseg.arrays import Floats, Labels
from fractalseg.errors import InputError
from fractalseg.io.formats.lazy import FileArray, blaming
from fractalseg.io.formats.rois import is_roi_file, read_rois
from fractalseg.io.paths import full_path
from fractalseg.io.reading import JPEG_START, as_dask, read_image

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
