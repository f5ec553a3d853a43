"""The regions table for labels from anywhere."""

from collections.abc import Generator
from dataclasses import replace
from typing import Any

import numpy as np

from fractalseg.batch.tiling import tiles_for
from fractalseg.errors import BlankImageError, InputError
from fractalseg.measures.statistics import Tables, tabulate
from fractalseg.measures.sums import Sums
from fractalseg.pipeline.job import WHOLE_PLANE, Job, Overlay, Window
from fractalseg.pipeline.prepared import Prepared


def measure_regions(inputs: Job, labels: Any) -> Generator[float, None, Tables]:
    """Measure each non-zero label, frame by frame and tile by tile. Yields the share done."""
    source = inputs.source
    regions = Overlay.on(source, labels, "label image")
    if regions is None:
        raise InputError("There are no labels to measure. Give an array of the image's shape.")
    frames = list(np.ndindex(source.frame_shape))
    tiles = tiles_for(source.plane_shape, None, inputs.settings)
    windows: list[tuple[Window, Window | None]]
    windows = [(tile.window, tile.core) for tile in tiles] or [(WHOLE_PLANE, None)]
    tables, blank = [], None
    for number, frame in enumerate(frames):
        sums, contrast = [], None
        for window, core in windows:
            yield number / len(frames)
            try:
                prepared = Prepared.of(
                    replace(inputs.frame(frame), scribbles=None).crop(window), contrast
                )
            except BlankImageError as error:
                blank = error
                continue
            contrast = prepared.plane.contrast
            sums.append(
                prepared.sums(regions.frame(frame).read(window) * prepared.plane.labelled, core)
            )
        if contrast is not None:
            table = tabulate(Sums.joined(sums), contrast, inputs.settings, source.calibration)
            tables.append(table.in_frame(number, source.frame_axes, frame))
    if blank is not None and not tables:
        raise blank
    return Tables.joined(tables)
