"""Put the frames and tiles of a run together as one result."""

from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fractalseg.arrays import Array, Floats, Labels
from fractalseg.batch.tiling import DEFAULT_TILE, Tile
from fractalseg.errors import BlankImageError
from fractalseg.images.source import Source
from fractalseg.io.overview import stride_for, thumbnail
from fractalseg.io.writing import create_zarr
from fractalseg.measures.statistics import Tables, tabulate
from fractalseg.measures.sums import Sums
from fractalseg.models.model import Model
from fractalseg.pipeline.job import WHOLE_PLANE, Job
from fractalseg.pipeline.plane import limit_note
from fractalseg.pipeline.result import Result
from fractalseg.settings import Settings

Frame = tuple[int, ...]


class Piece(NamedTuple):
    """What a task returns for a frame or a tile."""

    labels: Labels
    maps: Floats
    sums: Sums
    contrast: float
    iterations: int
    gap: float
    notes: tuple[str, ...]


class Gathered:
    """The arrays of a result, in memory or as Zarr in `folder`, filled in any order."""

    def __init__(self, inputs: Job, model: Model, folder: Path | None, notes: list[str]) -> None:
        self._source, self._settings, self._model = inputs.source, inputs.settings, model
        self._notes = notes
        self._sums: dict[Frame, list[Sums]] = defaultdict(list)
        self._contrasts: dict[Frame, float] = {}
        self._iterations, self._gap = 0, 0.0
        self._axes = self._source.frame_axes + "YX"

        def allocate(name: str, dtype: Any, fill: float) -> Any:
            shape, calibration = self._source.shape, self._source.calibration
            if folder is None:
                return np.full(shape, fill, dtype)
            return create_zarr(folder / f"{name}.zarr", shape, dtype, self._axes, calibration)

        self._labels = allocate("labels", np.min_scalar_type(max(model.labels)), 0)
        self._v, self._h = allocate("v", np.float32, np.nan), allocate("h", np.float32, np.nan)

    def add(self, frame: Frame, tile: Tile | None, piece: Piece | None) -> None:
        """A blank piece, None, keeps label 0."""
        if piece is None:
            return
        where = (*frame, *(tile.target if tile else WHOLE_PLANE))
        self._labels[where], self._v[where], self._h[where] = piece.labels, *piece.maps
        self._sums[frame].append(piece.sums)
        self._contrasts[frame] = piece.contrast
        self._iterations = max(self._iterations, piece.iterations)
        self._gap = max(self._gap, piece.gap)
        self._notes += [note for note in piece.notes if note not in self._notes]

    def result(self, frames: list[Frame], requested: Settings) -> Result:
        source, settings, notes = self._source, self._settings, self._notes
        if not self._sums:
            raise BlankImageError(
                "The whole image is constant, masked out or not a number, so it has no texture. "
                "Check the channel and the mask."
            )
        converged = self._gap < settings.tolerance
        if not converged:
            notes.append(limit_note(self._iterations, self._gap, settings))
        if blank := [str(number) for number, frame in enumerate(frames) if frame not in self._sums]:
            notes.append(f"Blank frames were labelled 0: {', '.join(blank)}.")
        tables = [self._tables(number, frame) for number, frame in enumerate(frames)]
        regions, scaling = Tables.joined(tables)
        return Result(
            labels=self._labels,
            v=self._v,
            h=self._h,
            gap=self._gap,
            iterations=self._iterations,
            converged=converged,
            regions=regions,
            scaling=scaling,
            settings=settings,
            requested=requested,
            model=self._model,
            notes=tuple(dict.fromkeys(notes)),
            calibration=source.calibration,
            axes=self._axes,
            thumbnail=_thumbnail(source.frame(frames[0])),
        )

    def _tables(self, number: int, frame: Frame) -> Tables:
        sums = Sums.joined(self._sums.get(frame, []))
        # A region that a frame lacks keeps its row: a closed wound has an area, of 0.
        expected = self._model.labels if frame else ()
        contrast, calibration = self._contrasts.get(frame, 1), self._source.calibration
        tables = tabulate(sums, contrast, self._settings, calibration, expected)
        return tables.in_frame(number, self._source.frame_axes, frame)


def _thumbnail(plane: Source) -> Array:
    """Read in windows, since the plane may not fit in memory."""
    stride = stride_for(plane.plane_shape)
    side = stride * (DEFAULT_TILE // stride)
    rows, columns = (
        [slice(start, start + side) for start in range(0, size, side)] for size in plane.plane_shape
    )
    windows = [
        [plane.read(window=(y, x))[::stride, ::stride].copy() for x in columns] for y in rows
    ]
    return thumbnail(np.block(windows))
