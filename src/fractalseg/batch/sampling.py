"""Find one model for a whole stack or mosaic, from a sample that fits in memory."""

from collections.abc import Generator
from dataclasses import replace
from typing import Any

import numpy as np

from fractalseg.arrays import Array
from fractalseg.batch.tiling import WHOLE_PIXELS
from fractalseg.compute.threads import split
from fractalseg.errors import BlankImageError, InputError
from fractalseg.images.source import open_source
from fractalseg.pipeline.job import Job, Overlay, Window
from fractalseg.pipeline.plane import Analysis
from fractalseg.pipeline.result import Result

PATCH = 256
PATCHES = 64
GUTTER = 16  # missing pixels between patches, so that no filter mixes two of them
FRAMES_TRIED = 5


def fit_on_sample(inputs: Job) -> Generator[Any, None, Result]:
    """The result on the scribbled frames, or else on the frame whose textures are clearest."""
    frames = list(np.ndindex(inputs.source.frame_shape))
    if inputs.scribbles is not None:
        drawn = frames[:1]
        if len(inputs.scribbles.data.shape) > 2:
            drawn = [index for index in frames if inputs.scribbles.frame(index).data[...].any()]
        if not drawn:
            raise InputError(
                "The scribbles are empty. Draw on 2 or more textures, or leave them out."
            )
        room = PATCHES // len(drawn) if len(drawn) > 1 else PATCHES
        parts = [sample(inputs.frame(index), max(room, 4)) for index in drawn]
        return (yield from _segment(_collage(inputs, [parts]) if len(parts) > 1 else parts[0]))

    spread = np.linspace(0, len(frames) - 1, FRAMES_TRIED).round().astype(int).tolist()
    tried = list(dict.fromkeys([len(frames) // 2, *spread]))
    best, blank = None, BlankImageError()
    for count, index in enumerate(dict.fromkeys([*tried, *range(len(frames))])):
        if best is not None and count >= len(tried):
            break
        try:
            result = yield from _segment(sample(inputs.frame(frames[index])))
        except BlankImageError as error:
            blank = error
            continue
        if best is None or result.model.evidence > best.model.evidence:
            best = result
    if best is None:
        raise blank
    return best


def sample(plane: Job, count: int = PATCHES) -> Job:
    """The plane itself if it is small enough, or else about `count` patches in their own order."""
    height, width = plane.source.plane_shape
    if height * width <= WHOLE_PIXELS * count / PATCHES:
        return plane
    down = int(np.clip(round(np.sqrt(count * height / width)), 1, min(count, -(-height // PATCH))))
    zones = [
        [
            (slice(*rows), slice(*columns))
            for columns in split(width, min(count // down, width // 16))
        ]
        for rows in split(height, down)
    ]
    return _collage(plane, [[plane.crop(_patch_in(plane, zone)) for zone in row] for row in zones])


def _patch_in(plane: Job, zone: Window) -> Window:
    """A patch in the middle of a zone, or on a stroke or inside the mask if the zone has either."""
    sizes = [span.stop - span.start for span in zone]
    centre = [size // 2 for size in sizes]
    for overlay in (plane.scribbles, plane.mask):
        if overlay is not None and (marks := overlay.read(zone)).any():
            # Neighbouring zones take turns among labels, so that none is missed.
            labels = np.unique(marks[marks > 0]) if overlay is plane.scribbles else None
            wanted = (
                marks > 0 if labels is None else marks == labels[_turn(zone, sizes) % len(labels)]
            )
            if not wanted[tuple(centre)]:
                found = np.flatnonzero(wanted)
                centre = list(divmod(int(found[len(found) // 2]), sizes[1]))
            break
    rows, columns = (
        slice(
            start := span.start + max(0, min(middle - PATCH // 2, size - PATCH)),
            start + min(PATCH, size),
        )
        for span, middle, size in zip(zone, centre, sizes, strict=True)
    )
    return rows, columns


def _turn(zone: Window, sizes: list[int]) -> int:
    return int(zone[0].start // sizes[0] + zone[1].start // sizes[1])


def _collage(whole: Job, parts: list[list[Job]]) -> Job:
    height, width = np.max([part.source.plane_shape for row in parts for part in row], axis=0)

    def padded(array: Array, fill: float) -> Array:
        extra = (0, height + GUTTER - array.shape[0]), (0, width + GUTTER - array.shape[1])
        return np.pad(array, extra, constant_values=fill)

    def overlay(name: str) -> Overlay | None:
        if getattr(whole, name) is None:
            return None
        pieces = [[padded(getattr(part, name).read(), 0) for part in row] for row in parts]
        return Overlay(np.block(pieces), name)

    image = np.block([[padded(part.source.read(), np.nan) for part in row] for row in parts])
    return replace(
        whole, source=open_source(image), mask=overlay("mask"), scribbles=overlay("scribbles")
    )


def _segment(plane: Job) -> Generator[Any, None, Result]:
    for step in Analysis(plane).run():
        yield step
    assert step.result is not None
    return step.result
