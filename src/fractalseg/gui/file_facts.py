"""What a layer's file says of it. napari's own reader drops all but the pixels."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from fractalseg.errors import InputError
from fractalseg.gui.file_layers import SOURCE_KEY
from fractalseg.images.calibration import Calibration
from fractalseg.images.source import Source
from fractalseg.io.reading import read_image


def late_facts(layer: Any) -> Callable[[Source], Source]:
    """A function for the worker, which adds them to the layer's source."""
    known, path = layer.metadata.get(SOURCE_KEY), layer.source.path

    def with_facts(source: Source) -> Source:
        with suppress(InputError):
            if known is not None or path:
                return _with_facts(source, known or read_image(path))
        return source

    return with_facts


def _with_facts(source: Source, stored: Source) -> Source:
    size, own = _stored_calibration(source, stored), source.calibration
    if own is None or (size is not None and str(replace(size, origin=own.origin)) == str(own)):
        source = replace(source, calibration=size)
    if stored.plane_shape != source.plane_shape or not source.axes.removesuffix("S").endswith("YX"):
        return source
    source = replace(
        source, bar_top=stored.bar_top, notes=stored.notes, background=stored.background
    )
    if stored.frame_shape != source.frame_shape:
        return source
    for position, letter in enumerate(stored.frame_axes):
        source = source.with_axes_swapped(source.frame_axes[position], letter)
    is_same_array = stored.picked is None and stored.axes == source.axes
    files = {"files": stored.files, "series": stored.series} if is_same_array else {}
    return replace(source, clock=source.clock or stored.clock, **files)  # type: ignore[arg-type]


def _stored_calibration(source: Source, stored: Source) -> Calibration | None:
    """The file's pixel size in the plane of `source`, which may be a side view of the file's."""
    size, shown = stored.calibration, source.axes.removesuffix("S")
    if size is None or shown.endswith("YX"):
        return size if stored.plane_shape == source.plane_shape else None
    in_file = [
        (letter, length)
        for letter, length in zip(stored.axes, stored.data.shape, strict=True)
        if letter != "S" and length > 1
    ]
    if len(in_file) != len(shown):
        return None
    (rows, height), (columns, width) = (in_file[shown.index(letter)] for letter in "YX")
    spacings = {"Z": size.z, "Y": size.y, "X": size.x}
    y, x = spacings.get(rows), spacings.get(columns)
    return (
        Calibration(y, x, size.unit) if y and x and (height, width) == source.plane_shape else None
    )
