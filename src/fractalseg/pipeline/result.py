"""What a run gives: steps while it works, and then a result that can be saved and opened again."""

import csv
import math
import os
from collections.abc import Generator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd

from fractalseg.arrays import Array, Floats, Labels
from fractalseg.errors import InputError
from fractalseg.features.plane_features import PlaneFeatures
from fractalseg.images.annotations import checked_names
from fractalseg.images.calibration import Calibration
from fractalseg.io import results
from fractalseg.io.destination import staged
from fractalseg.io.models import write_model
from fractalseg.io.paths import full_path
from fractalseg.io.record import (
    choices,
    read_record,
    requested_settings,
    restored_calibration,
    restored_notes,
)
from fractalseg.io.schema.format_2 import StoredCalibration, StoredImage, StoredNote
from fractalseg.io.schema.format_3 import StoredResult
from fractalseg.io.text import read_csv
from fractalseg.measures.checking import Strata
from fractalseg.measures.geometry.numbering import ObjectImage
from fractalseg.measures.rates import rates
from fractalseg.measures.tables import Tables
from fractalseg.notes import Note, NoteKind
from fractalseg.pipeline.model import Model
from fractalseg.report.overview import write_overview
from fractalseg.settings import Settings

Start: TypeAlias = Literal["click", "strokes", "model"]


class Check(NamedTuple):
    """Points with the user's answers, and the very array of labels that they were drawn for."""

    points: pd.DataFrame
    labels: Any


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The regions and maps of an image or a stack.

    Its arrays have the image's shape less its channels. They are NumPy arrays, or Zarr arrays when
    the run wrote to disk. `v` and `h` are None with `maps=False`.
    """

    labels: Any  # 1..K by rising Ĥ unless strokes or a model fix them; 0 where not analysed
    v: Any = None  # local log-variance: log₂ of amplitude in the image's units; NaN at label 0
    h: Any = None  # local regularity
    confidence: Any = None  # in each pixel's label, 0 to 1; results of format 1 have none
    strokes: Any = None  # the first strokes and all corrections, with 0 elsewhere
    stroke_order: Any = None  # 0 under the first strokes, and n under the nth correction
    raw_labels: Any = None  # before `min_area` was applied, if it was
    gap: float = 0.0  # the normalised duality gap; the largest, over frames and tiles
    iterations: int = 0
    converged: bool = True
    regions: pd.DataFrame
    scaling: pd.DataFrame  # the log-log points behind each Ĥ
    objects: pd.DataFrame | None = None  # a row for each connected part; format 1 has none
    settings: Settings  # as used, with every auto filled in
    requested: Settings  # as asked for
    model: Model
    first_model: Model | None = None  # after a correction, the model that drew the first regions
    is_masked: bool = False  # so that a correction can keep to the same pixels
    started_from: Start | None = None  # what gave the first regions; formats 1 and 2 do not say
    notes: tuple[Note, ...]  # what the user should know before trusting the result
    calibration: Calibration | None  # its `origin` says where the size came from
    frame_interval: float | None = None  # in seconds
    axes: str
    thumbnail: Array | None  # the first plane, small and in 8 bits, for the overview picture
    image: StoredImage | None = None  # if it came from files
    image_digest: str | None = None  # by which a correction knows its image
    features: PlaneFeatures | None = None  # kept to make a correction quick; not for callers
    check: Check | None = None  # not for callers: see `checked`

    def __post_init__(self) -> None:
        # Checked points hold only for the labels that they were drawn for, so a copy with other
        # labels drops them.
        if self.check is not None and self.check.labels is not self.labels:
            object.__setattr__(self, "check", None)

    @property
    def names(self) -> dict[int, str]:
        return dict(self.model.names)

    @property
    def rates(self) -> pd.DataFrame:
        """How fast each region of a time-lapse shrinks or grows."""
        return rates(self.regions, self.axes)

    @property
    def background(self) -> Array | None:
        """What each frame was corrected by: a plane, or one for each channel."""
        return None if self.model.background is None else self.model.background.planes.squeeze()

    @cached_property
    def object_labels(self) -> Any:
        """Each object's pixels hold its `object` number, from 1 in each plane or volume."""
        image = ObjectImage(self.labels, self.axes, self.settings.split, self.calibration)
        return image[...] if isinstance(self.labels, np.ndarray) else image

    @property
    def check_points(self) -> pd.DataFrame | None:
        """The points that were given to `checked`, with their answers."""
        return None if self.check is None else self.check.points

    @cached_property
    def checked_fractions(self) -> pd.DataFrame | None:
        """The fractions that follow from `check_points`."""
        return None if self.check is None else strata_of(self).fractions(self.check.points)

    def checked(self, points: pd.DataFrame | str | os.PathLike[str]) -> "Result":
        """The same result with these answered points, which are then saved with it.

        `points` is a table from `fractalseg.check_points`, or its CSV file. A result whose regions
        are corrected or tidied afterwards does not keep them.
        """
        strata = strata_of(self)
        table = strata.validated(_points_table(points))
        result = replace(self, check=Check(table, self.labels))
        vars(result)["checked_fractions"] = strata.fractions(table)
        return result

    def named(self, names: Mapping[int, str]) -> "Result":
        """The same result, with these names for its regions."""
        model = self.model.named(checked_names(names))
        return replace(self, model=model, **Tables.of(self).named(model.names)._asdict())

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the result as a folder, whole or not at all.

        An earlier result there is replaced only with `overwrite`, and other files never are.
        """
        with staged(folder, overwrite=overwrite) as staging:
            write_result(self, staging)
        return full_path(folder)

    def __getstate__(self) -> dict[str, Any]:
        state = {**vars(self), "features": None}
        state.pop("object_labels", None)
        return state

    def __repr__(self) -> str:
        notes = "".join(f"\nNote: {note}" for note in self.notes)
        size = "" if self.calibration is None else f", with pixels of {self.calibration}"
        return f"Result of shape {tuple(self.labels.shape)}{size}\n{self.regions}{notes}"


def strata_of(result: Result) -> Strata:
    """What draws the points of a check and turns their answers into fractions."""
    if not isinstance(result, Result):
        raise InputError(f"result is a {type(result).__name__}. Give what `segment` returned.")
    labels = {*result.model.labels, *result.regions["label"].tolist()}
    names = {int(label): result.names.get(label, "") for label in labels}
    return Strata(result.labels, result.confidence, names, result.axes)


def _points_table(points: Any) -> pd.DataFrame:
    if isinstance(points, pd.DataFrame):
        return points
    if not isinstance(points, str | os.PathLike):
        raise InputError(
            f"points is a {type(points).__name__}. Give the table of check_points, or its CSV file."
        )
    try:
        return read_csv(full_path(points))
    except InputError:
        raise
    except (OSError, ValueError, csv.Error) as error:
        raise InputError(f"Cannot read {points} ({error}). Give the points as CSV.") from error


def write_result(result: Result, folder: Path, origin: dict[str, Any] | None = None) -> None:
    """Fill an existing folder; `Result.save` is the safe way for callers."""
    calibration = result.calibration
    arrays: dict[Any, Any] = {
        name: array for name in results.ARRAYS if (array := getattr(result, name)) is not None
    }
    tables: dict[Any, Any] = {
        k: table for k in results.TABLES if (table := getattr(result, k)) is not None
    }
    arrays[results.OBJECTS] = _for_imagej(result.object_labels)
    record = StoredResult(
        settings=result.settings.model_dump(mode="json"),
        chosen=choices(result.requested, result.settings),
        gap=result.gap,
        iterations=result.iterations,
        converged=result.converged,
        notes=tuple(
            StoredNote(kind=getattr(note, "kind", NoteKind.OTHER), text=note)
            for note in result.notes
        ),
        calibration=None if calibration is None else StoredCalibration(**vars(calibration)),
        frame_interval=result.frame_interval,
        axes=result.axes,
        shape=result.labels.shape,
        arrays=tuple(arrays),
        tables=tuple(tables),
        image=result.image,
        image_digest=result.image_digest,
        is_masked=result.is_masked,
        started_from=result.started_from,
        has_first_model=result.first_model is not None,
        is_checked=result.check is not None,
        origin=origin,
        model=result.model.stored(),
    )
    tables[results.SUMMARY] = results.summary_table(
        record, result.regions, result.checked_fractions
    )
    if len(trends := result.rates):
        tables["rates"] = trends
    if result.check is not None:
        tables |= {results.POINTS: result.check_points, results.CHECKED: result.checked_fractions}
    if result.thumbnail is not None:
        write_overview(folder / results.OVERVIEW, result.thumbnail, arrays, result.regions)
    results.write_files(folder, record, arrays, tables, result.thumbnail)
    if result.first_model is not None:
        write_model(result.first_model.stored(), folder / results.FIRST_MODEL)


def _for_imagej(numbers: Any) -> Any:
    """Object numbers as uint16 or float32, since ImageJ has no 32-bit integers.

    Float32 is exact up to 16 million. An array on disk is left as it is.
    """
    if not isinstance(numbers, np.ndarray):
        return numbers
    return numbers.astype(np.uint16 if numbers.max() < 2**16 else np.float32)


def load(folder: str | os.PathLike[str]) -> Result:
    """Open a saved result, from this release or any earlier one."""
    path = full_path(folder)
    if not path.is_dir():
        raise InputError(f"{path} is not a folder. Give the folder that holds settings.json.")
    record = read_record(path)
    result = Result(
        **{
            name: results.read_array(path, name, record) if name in record.arrays else None
            for name in results.ARRAYS
        },
        **{name: results.read_table(path, name) for name in record.tables},
        gap=record.gap,
        iterations=record.iterations,
        converged=record.converged,
        settings=Settings(**record.settings),
        requested=requested_settings(record),
        model=Model.load(path),
        first_model=Model.load(path / results.FIRST_MODEL) if record.has_first_model else None,
        is_masked=record.is_masked,
        started_from=record.started_from,
        notes=restored_notes(record),
        calibration=restored_calibration(record),
        frame_interval=record.frame_interval,
        axes=record.axes,
        image=record.image,
        image_digest=record.image_digest,
        thumbnail=results.read_thumbnail(path),
    )
    if record.is_checked:
        result = replace(
            result, check=Check(results.read_table(path, results.POINTS), result.labels)
        )
    if results.OBJECTS in record.arrays:
        numbers = results.read_array(path, results.OBJECTS, record)
        is_read = isinstance(numbers, np.ndarray)
        vars(result)["object_labels"] = numbers.astype(ObjectImage.dtype) if is_read else numbers
    return result


@dataclass(frozen=True, eq=False)
class Step:
    """Progress. The arrays are never written to again; treat them as read-only too."""

    stage: str  # what is being done, such as textures, regions, maps or frames; the last is done
    fraction: float  # roughly how far along the run is, 0 to 1
    v: Floats | None = None
    h: Floats | None = None
    iteration: int = 0
    gap: float = math.inf  # until the solver has certified something
    labels: Labels | None = None
    settings: Settings | None = None  # once every auto has its value
    result: Result | None = None
    interim: Result | None = None  # all but v and h, from the moment that the regions are final
    # v and h for a progress picture: of a coarse grid, or of the frame or tile that has just ended
    sketch: tuple[Floats, Floats] | None = None

    @classmethod
    def ending_in(cls, result: Result) -> Self:
        return cls(
            "done",
            1.0,
            result.v,
            result.h,
            result.iterations,
            result.gap,
            result.labels,
            result.settings,
            result,
        )


Steps: TypeAlias = Generator[Step, None, None]
