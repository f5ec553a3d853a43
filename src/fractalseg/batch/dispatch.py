"""Send a job the right way: one plane at once, or frames and tiles as tasks."""

import math
from collections.abc import Generator
from dataclasses import replace
from pathlib import Path
from typing import Any

from fractalseg.batch.pieces import run_pieces
from fractalseg.batch.tiling import tiles_for
from fractalseg.batch.workers import Workers
from fractalseg.errors import InputError
from fractalseg.io.destination import staged
from fractalseg.pipeline.job import Job
from fractalseg.pipeline.plane import Analysis
from fractalseg.pipeline.result import Step, load, write_result

MEMORY_PIXELS = 1 << 28  # of a result that is held in memory, at 9 bytes each


def is_one_plane(inputs: Job) -> bool:
    """Whether the job is processed whole, so that an `Analysis` can keep it for another run."""
    source = inputs.source
    return not source.frame_shape and not tiles_for(source.plane_shape, None, inputs.settings)


def fits_in_memory(inputs: Job) -> bool:
    return math.prod(inputs.source.shape) <= MEMORY_PIXELS


def run(inputs: Job, workers: Workers, tile: int | None = None) -> Generator[Step, None, None]:
    """Yield steps, the last with the result in memory."""
    if not fits_in_memory(inputs):
        raise InputError(
            f"An image of shape {inputs.source.shape} is too large for a result in memory, which "
            f"is limited to {MEMORY_PIXELS:,} pixels. Give a folder as `out` to write it as Zarr."
        )
    return _steps(inputs, workers, tile, None)


def run_and_save(
    inputs: Job,
    workers: Workers,
    tile: int | None,
    folder: Path,
    *,
    overwrite: bool = False,
    origin: dict[str, Any] | None = None,
) -> Generator[Step, None, None]:
    """The same into `folder`. Tiled and very large results go straight to Zarr."""
    tiled = tiles_for(inputs.source.plane_shape, tile, inputs.settings)
    on_disk = bool(tiled) or not fits_in_memory(inputs)
    with staged(folder, overwrite=overwrite) as staging:
        for step in _steps(inputs, workers, tile, staging if on_disk else None):
            if step.result is None:
                yield step
            else:
                write_result(step.result, staging, origin)
    if on_disk:  # the stores have moved with their folder
        result = load(folder)
        step = replace(step, v=result.v, h=result.h, labels=result.labels, result=result)
    yield step


def _steps(
    inputs: Job, workers: Workers, tile: int | None, folder: Path | None
) -> Generator[Step, None, None]:
    tiles = tiles_for(inputs.source.plane_shape, tile, inputs.settings)
    if tiles or inputs.source.frame_shape:
        return run_pieces(inputs, tiles, workers, folder)
    return Analysis(inputs).run()
