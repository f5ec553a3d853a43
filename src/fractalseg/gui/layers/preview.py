"""A saved result on the canvas, only to be looked at. The next goes to the same layers."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image, Labels

from fractalseg.gui.layers.files import source_layers
from fractalseg.gui.layers.outputs import (
    as_lazy,
    fit_camera,
    grey_planes,
    mark_as_output,
    region_colours,
)
from fractalseg.pipeline.result import load
from fractalseg.report.overview import display_range, stride_for

_OWNER = "review"


class Looked(NamedTuple):
    """What a preview shows."""

    name: str
    image: Any
    is_rgb: bool
    limits: tuple[float, float]
    labels: Any


def read_preview(folder: Path, name: str) -> Looked:
    """For the worker. The result's small picture stands in for an image that is gone or huge."""
    result = load(folder)
    source, labels = result.open_image(), as_lazy(result.labels)
    if source is None or not result.is_in_memory:
        picture = np.zeros((1, 1), np.uint8) if result.thumbnail is None else result.thumbnail
        step = stride_for(labels.shape)
        small = np.asarray(labels[*(0,) * (labels.ndim - 2), ::step, ::step])
        return Looked(name, picture, False, (0, 255), small)
    if source.is_rgb and source.data.dtype == np.uint8:
        return Looked(name, source_layers(source, name)[0][0], True, (0, 255), labels)
    first = source.read((0,) * len(source.frame_shape)).astype(np.float32)
    return Looked(
        name,
        grey_planes(source) if source.frame_shape else first,
        False,
        display_range(first),
        labels,
    )


class Preview:
    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self._layers: list[Any] = []

    def show(self, looked: Looked) -> None:
        layers, old = self._viewer.layers, self._layers
        is_alike = (
            len(old) == 2
            and all(layer in layers for layer in old)
            and (old[0].rgb, old[0].data.shape, old[1].data.shape)
            == (looked.is_rgb, looked.image.shape, looked.labels.shape)
        )
        if is_alike:  # the zoom stays, so that the same place can be compared from image to image
            old[0].data, old[1].data = looked.image, looked.labels
        else:
            self.clear()
            image = Image(
                looked.image, rgb=looked.is_rgb, contrast_limits=looked.limits, multiscale=False
            )
            outlines = Labels(looked.labels, colormap=region_colours(), opacity=1, multiscale=False)
            outlines.contour, outlines.editable = 2, False
            self._layers = [image, outlines]
            for layer, role in zip(self._layers, ("image", "outlines"), strict=True):
                mark_as_output(layer, _OWNER, role)
                layers.append(layer)
            fit_camera(self._viewer, [outlines])
        image, outlines = self._layers
        image.contrast_limits_range = image.contrast_limits = looked.limits
        image.name, outlines.name, outlines.editable = looked.name, "outlines", False

    def clear(self) -> None:
        layers, old, self._layers = self._viewer.layers, self._layers, []
        with layers.batched_update():
            for layer in (layer for layer in old if layer in layers):
                layers.remove(layer)
