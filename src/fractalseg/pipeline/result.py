"""What a run gives: steps on the way, and a result that can be saved and opened again."""

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from fractalseg.arrays import Array, Floats, Labels
from fractalseg.errors import InputError
from fractalseg.images.calibration import Calibration
from fractalseg.io import saving
from fractalseg.io.destination import staged
from fractalseg.io.paths import full_path
from fractalseg.io.record import Record, choices, read_record
from fractalseg.models.model import Model
from fractalseg.settings import Settings


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The regions and maps of an image or a stack.

    `labels`, `v` and `h` have the image's shape less its channels. They are NumPy arrays, or Zarr
    arrays when the run wrote to disk.
    """

    labels: Any  # 1..K by rising Ĥ unless scribbles or a model fix them; 0 where not analysed
    v: Any  # local log-variance, as log₂ of amplitude in the image's units; NaN where not analysed
    h: Any  # local regularity
    gap: float  # the normalised duality gap; the largest, over frames and tiles
    iterations: int
    converged: bool
    regions: pd.DataFrame
    scaling: pd.DataFrame  # the log-log points behind each Ĥ
    settings: Settings  # as used, with every auto filled in
    requested: Settings  # as asked for
    model: Model
    notes: tuple[str, ...]  # what the user should know before trusting the result
    calibration: Calibration | None
    axes: str
    thumbnail: Array | None  # the first plane, small and in 8 bits, for the overview picture

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the result as a folder, whole or not at all.

        An earlier result there is replaced only with `overwrite`, and other files never are.
        """
        with staged(folder, overwrite=overwrite) as staging:
            write_result(self, staging)
        return full_path(folder)

    def __repr__(self) -> str:
        notes = "".join(f"\nNote: {note}" for note in self.notes)
        return f"Result of shape {tuple(self.labels.shape)}\n{self.regions}{notes}"


@dataclass(frozen=True, eq=False)
class Step:
    """Progress. The arrays are never written to again; treat them as read-only too."""

    stage: str  # leaders, textures, preview, maps, regions, model, frames, tiles, and last: done
    fraction: float  # roughly how far along the run is, 0 to 1
    v: Floats | None = None
    h: Floats | None = None
    iteration: int = 0
    gap: float = math.inf  # until the solver has certified something
    labels: Labels | None = None
    settings: Settings | None = None  # once every auto has its value
    result: Result | None = None


def write_result(result: Result, folder: Path, origin: dict[str, Any] | None = None) -> None:
    """Fill an existing folder; `Result.save` is the safe way for callers."""
    shared = {name: getattr(result, name) for name in Record.RESULT_FIELDS}
    arrays = {"labels": result.labels, "v": result.v, "h": result.h}
    tables = {"regions": result.regions, "scaling": result.scaling}
    chosen = choices(result.requested, result.settings)
    record = Record(shape=result.labels.shape, chosen=chosen, origin=origin, **shared)
    saving.write_files(folder, record, arrays, tables, result.thumbnail)


def load(folder: str | os.PathLike[str]) -> Result:
    """Open a saved result, from this release or any earlier one."""
    path = full_path(folder)
    if not path.is_dir():
        raise InputError(f"{path} is not a folder. Give the folder that holds settings.json.")
    record = read_record(path)
    return Result(
        **{name: saving.read_array(path, name, record.shape) for name in saving.ARRAYS},
        **{name: saving.read_table(path, name) for name in saving.TABLES},
        **{name: getattr(record, name) for name in Record.RESULT_FIELDS},
        requested=record.requested,
        thumbnail=saving.read_thumbnail(path),
    )
