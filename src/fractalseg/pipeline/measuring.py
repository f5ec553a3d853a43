"""The regions table for labels from anywhere."""

from collections.abc import Generator
from dataclasses import replace
from typing import Any

import numpy as np

from fractalseg.errors import BlankImageError, InputError
from fractalseg.images.labels import LabelImage
from fractalseg.images.tiling import UNTILED
from fractalseg.measures.statistics import Tables, tabulate, with_names
from fractalseg.measures.sums import Sums, region_sums
from fractalseg.pipeline.job import Job, Within
from fractalseg.pipeline.workspace import read_features


def measure_regions(job: Job, labels: Any) -> Generator[float, None, Tables]:
    """Measure each non-zero label, frame by frame and tile by tile. Yields the share done."""
    if labels is None:
        raise InputError("There are no labels to measure. Give an array of the image's shape.")
    source, job = job.source, replace(job, scribbles=None, previous=None)
    drawn = LabelImage.covering(source.shape, labels, "label image")
    frames = list(np.ndindex(source.frame_shape))
    tables, blank = [], None
    for number, frame in enumerate(frames):
        sums, contrast = [], None
        for tile in job.tiles or [UNTILED]:
            yield number / len(frames)
            part = replace(
                job.frame(frame).crop(tile.window),
                within=Within(contrast, tile.extent) if job.tiles else None,
            )
            try:
                features = read_features(part)
            except BlankImageError as error:
                blank = error
                continue
            contrast = features.plane.contrast
            measured = drawn.frame(frame).read(tile.window) * features.plane.labelled
            sums.append(region_sums(features, measured, tile.core))
        if contrast is not None:
            table = tabulate(Sums.joined(sums), contrast, job.settings, source.calibration)
            tables.append(table.in_frame(number, source, frame))
    if blank is not None and not tables:
        raise blank
    regions, scaling = Tables.joined(tables)
    return Tables(with_names(regions, job.names), scaling)
