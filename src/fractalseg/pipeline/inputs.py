"""From what a user names, an array or files, to the image and labels of a job."""

import os
from dataclasses import replace
from typing import Any

from fractalseg.errors import InputError
from fractalseg.features.specimen import left_out_note
from fractalseg.images.data_bars import data_bar_top
from fractalseg.images.source import Source
from fractalseg.images.tiling import WHOLE_PIXELS
from fractalseg.io.label_files import read_labels
from fractalseg.io.reading import read_image
from fractalseg.io.sequences import is_list_of_paths, read_sequence

_PROBED_PIXELS = 1 << 23


def opened(image: Any, series: int | None = None) -> Any:
    """A path or a list of them as a `Source`, and anything else as it is."""
    if isinstance(image, str | os.PathLike):
        return read_image(image, series=series)
    if series is not None:
        raise InputError("series picks one of the images in a file. Give a path, or leave it out.")
    return read_sequence(image) if is_list_of_paths(image) else image


def labels_for(source: Source, labels: Any) -> Any:
    """Labels from a file, if they are in one. Those for a whole stack follow its chosen frames."""
    whole = replace(source, picked=None).shape
    if isinstance(labels, str | os.PathLike):
        labels = read_labels(labels, whole)
    if source.picked is None or getattr(labels, "shape", None) != whole:
        return labels
    letter, frames = source.picked
    before = (slice(None),) * source.frame_axes.index(letter)
    return labels[*before, frames.start : frames.stop : frames.step]


def with_data_bar(source: Source, is_left_out: bool) -> Source:
    """Leave out the bar that the file states. A tile cannot see one, so it is looked for here."""
    top, (height, width) = source.bar_top, source.plane_shape
    if not is_left_out:
        return replace(source, bar_top=None)
    if top is None and height * width > WHOLE_PIXELS and height <= _PROBED_PIXELS // 512:
        first = (0,) * len(source.frame_shape)
        top = data_bar_top(source.read(first, (slice(None), slice(_PROBED_PIXELS // height))))
    if top is None:
        return source
    note = left_out_note([f"the data bar from row {top}"])
    return replace(source, bar_top=top, notes=tuple(dict.fromkeys([*source.notes, note])))
