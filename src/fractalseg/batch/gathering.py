"""Collect the frames and tiles of a run, in whatever order they end."""

from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fractalseg.arrays import Array
from fractalseg.images.source import Source
from fractalseg.images.tiling import Tile
from fractalseg.io.zarr_arrays import ZarrWriter
from fractalseg.measures.tables import Frame
from fractalseg.pipeline.assembly import PlaneSummary
from fractalseg.pipeline.tidying import Writer


class Piece(NamedTuple):
    """What a task returns for a frame or a tile."""

    arrays: dict[str, Array]
    summary: PlaneSummary


class Gathering:
    """The arrays of a result, in memory or as Zarr in `folder`. Blank pieces are never added."""

    def __init__(self, source: Source, folder: Path | None, *, will_be_tidied: bool) -> None:
        self._source, self._folder = source, folder
        self._stores = {"labels": "raw_labels"} if will_be_tidied else {}
        self._arrays: dict[str, Any] = {}
        self.summaries: dict[Frame, list[PlaneSummary]] = defaultdict(list)

    @property
    def arrays(self) -> dict[str, Any]:
        if self._folder is None:
            return self._arrays
        return {name: writer.array for name, writer in self._arrays.items()}

    def add(self, frame: Frame, tile: Tile, piece: Piece) -> None:
        for name, values in piece.arrays.items():
            if name not in self._arrays:
                self._arrays[name] = self._blank(self._stores.get(name, name), values.dtype)
            if self._folder is None:
                self._arrays[name][(*frame, *tile.target)] = values
            else:
                self._arrays[name].write(frame, tile.target, values)
        self.summaries[frame].append(piece.summary)

    def room_for_tidied(self) -> tuple[Any, Writer] | None:
        """Where the labels go once their specks are removed, if the result is on disk."""
        if self._folder is None:
            return None
        writer = self._blank("labels", self.arrays["labels"].dtype)
        return writer.array, writer.write

    def _blank(self, name: str, dtype: np.dtype[Any]) -> Any:
        source = self._source
        blank = np.nan if name in ("v", "h") else 0
        if self._folder is None:
            return np.full(source.shape, blank, dtype)
        store, axes = self._folder / f"{name}.zarr", source.frame_axes + "YX"
        scales = source.calibration, source.frame_interval
        return ZarrWriter.create(store, source.shape, dtype, axes, *scales, blank)
