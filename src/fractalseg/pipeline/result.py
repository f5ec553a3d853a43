"""What a run gives: steps while it works, and then a result that can be saved and opened again."""

import csv
import math
import os
import zlib
from collections.abc import Generator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

from fractalseg.arrays import Array, Floats, Labels
from fractalseg.errors import InputError
from fractalseg.images.annotations import checked_names
from fractalseg.images.calibration import Calibration
from fractalseg.images.marks import Marks, bands_of
from fractalseg.images.source import Source
from fractalseg.io import results
from fractalseg.io.destination import staged
from fractalseg.io.models import write_model
from fractalseg.io.outlines import OUTLINE_FILES, Outlining, require_outline_suffix, write_outlines
from fractalseg.io.paths import full_path
from fractalseg.io.record import choices, read_record, restored_notes, stored_notes
from fractalseg.io.schema.format_2 import StoredCalibration, StoredImage
from fractalseg.io.schema.format_4 import StoredResult
from fractalseg.io.staging import finish_replacing, whole_file
from fractalseg.io.text import parse_points
from fractalseg.measures.checking import Strata
from fractalseg.measures.geometry.numbering import ObjectImage
from fractalseg.measures.rates import rates
from fractalseg.measures.sizes import size_distribution
from fractalseg.measures.tables import Tables
from fractalseg.notes import Note
from fractalseg.pipeline.document import Check, Document, PackedLabels, Regions, StartKind
from fractalseg.pipeline.model import Model
from fractalseg.pipeline.old_results import infer_document
from fractalseg.pipeline.pieces import Cache
from fractalseg.pipeline.stored import (
    Opened,
    Outputs,
    read_document,
    stored_image,
    with_place,
    write_document,
)
from fractalseg.report.overview import stride_for, write_overview
from fractalseg.settings import Settings

_SURE = 0.65  # the confidence under which a pixel counts as doubtful


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The regions, maps and tables of an image or a stack. It comes from `segment` or `load`.

    Its arrays have the image's shape less its channels. They are NumPy arrays, or Zarr arrays if
    the run wrote them to disk.

    Attributes
    ----------
    labels : array
        Each pixel's region, or 0 where nothing was analysed. One click numbers the regions from 1
        by rising Ĥ. Strokes and models keep their own numbers.
    v, h : array or None
        The maps: log₂ of the finest detail's amplitude in the image's units, and the regularity.
        They are NaN at label 0, and None with ``maps=False``.
    confidence : array
        From 0 to 1 in steps of 1/256. It ranks the doubtful pixels, and is no probability.
    regions, objects, rates, scaling : pandas.DataFrame
        The tables, and the points behind each Ĥ.
    notes : tuple of str
        Sentences to read before trusting the result. Each has a `kind`, such as "doubt".
    object_labels : array
        Each object's pixels hold its `object` number, from 1 in each plane or volume.
    names, strokes, background
        What the run was given.
    raw_labels : array or None
        The labels before `min_area`.
    check_points, checked_fractions : pandas.DataFrame or None
        After `checked`, for as long as the labels are those that were checked.
    gap, iterations, converged
        How far the solver got with the maps. For a stack or tiles, the worst value.
    settings, requested : Settings
        As they were used, with a value for every "auto", and as they were given.
    model : Model
        It labels other images alike.
    calibration
        The pixel size (`y`, `x`, `z`, `unit`) and its `origin`, or None.
    frame_interval : float or None
        The seconds between frames.
    axes : str
        A letter for each axis.

    Examples
    --------
    >>> import fractalseg as fs
    >>> image, truth = fs.synthesize(128, hurst=(0.2, 0.8), variance=1)
    >>> result = fs.segment(image)
    >>> result.regions["area_fraction"].round(1).tolist()
    [0.7, 0.3]
    """

    labels: Any
    v: Any = None
    h: Any = None
    gap: float = 0.0
    iterations: int = 0
    converged: bool = True
    regions: pd.DataFrame
    scaling: pd.DataFrame
    objects: pd.DataFrame | None = None  # format 1 has none
    settings: Settings
    model: Model
    notes: tuple[Note, ...]
    thumbnail: Array | None  # the first plane, small and in 8 bits, for the overview picture

    # These are not for callers.
    document: Document  # all that was asked for
    drawn: Regions
    as_computed: PackedLabels | None  # a copy of `labels`, to tell whether they were written to
    cache: Cache | None = None  # kept to make a correction quick

    @property
    def confidence(self) -> Any:
        """How sure each pixel's label is, from 0 to 1. Results of format 1 have none."""
        return self.drawn.confidence

    @property
    def raw_labels(self) -> Any:
        """The labels before `min_area` was applied, if it was."""
        return None if self.drawn.labels is self.labels else self.drawn.labels

    @cached_property
    def strokes(self) -> Any:
        """The first strokes and all corrections, with 0 elsewhere."""
        return self._as_array(self.document.strokes)

    @cached_property
    def stroke_order(self) -> Any:
        """0 under the first strokes, and n under the nth correction."""
        strokes = [edit.marks for edit in self.document.edits if edit.kind == "stroke"]
        turns = [
            replace(marks, labels=np.full(len(marks), turn))
            for turn, marks in enumerate(strokes, start=1)
        ]
        return self._as_array(Marks.join(turns))

    @property
    def requested(self) -> Settings:
        """The settings as they were asked for."""
        return self.document.settings

    @property
    def started_from(self) -> StartKind:
        return self.document.start.kind

    @property
    def first_model(self) -> Model | None:
        """After a correction, the model that drew the first regions."""
        return self.drawn.fit.model if self.drawn.is_corrected else None

    @property
    def is_masked(self) -> bool:
        return self.document.inputs.mask is not None

    @property
    def calibration(self) -> Calibration | None:
        """The pixel size. Its `origin` says where it came from."""
        return self.document.inputs.calibration

    @property
    def frame_interval(self) -> float | None:
        """The seconds between frames."""
        clock = self.document.inputs.clock
        return clock.interval if clock is not None and "T" in self.axes else None

    @property
    def axes(self) -> str:
        return self.document.inputs.axes

    @property
    def image(self) -> StoredImage | None:
        """Where the image lay, if it came from files."""
        return stored_image(self.document.inputs)

    @property
    def image_digest(self) -> str | None:
        return self.document.inputs.digest

    @property
    def is_in_memory(self) -> bool:
        arrays = (self.labels, self.drawn.labels, self.confidence, self.v, self.h)
        return all(isinstance(array, np.ndarray | None) for array in arrays)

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
        image = ObjectImage(self.labels, self.axes, self.settings, self.calibration)
        return image[...] if isinstance(self.labels, np.ndarray) else image

    @cached_property
    def labels_digest(self) -> str:
        """Equal for equal labels, whatever their type."""
        checksum = 0
        for _, index in bands_of(tuple(self.labels.shape)):
            checksum = zlib.crc32(np.ascontiguousarray(self.labels[index], "<u2").data, checksum)
        return f"{checksum:08x}"

    @property
    def check_points(self) -> pd.DataFrame | None:
        """The points that were given to `checked`, with their answers, while they still count."""
        check = self.document.check
        return None if check is None or check.labels_digest != self.labels_digest else check.points

    @cached_property
    def checked_fractions(self) -> pd.DataFrame | None:
        """The fractions that follow from `check_points`."""
        points = self.check_points
        return None if points is None else strata_of(self).fractions(points)

    def checked(self, points: pd.DataFrame | str | os.PathLike[str]) -> "Result":
        """Add answered points to the result, so that they and their fractions are saved with it.

        Parameters
        ----------
        points : pandas.DataFrame or path
            As for `checked_fractions`. Columns of your own are kept.

        Returns
        -------
        Result
            The same regions, with `check_points` and `checked_fractions`.

        Examples
        --------
        >>> import fractalseg as fs
        >>> image, truth = fs.synthesize(128, hurst=(0.2, 0.8), variance=1)
        >>> result = fs.segment(image)
        >>> points = fs.check_points(result, 40)
        >>> points["truth"] = truth[points["y"], points["x"]]
        >>> int(result.checked(points).checked_fractions["points"].sum())
        40
        """
        strata = strata_of(self)
        table = strata.validated(_points_table(points))
        result = self.with_check(Check(table, self.labels_digest))
        vars(result)["checked_fractions"] = strata.fractions(table)
        return result

    def with_check(self, check: Check | None) -> "Result":
        return self._with_same_labels(document=replace(self.document, check=check))

    def named(self, names: Mapping[int, str]) -> "Result":
        """The same result, with these names for its regions."""
        model = self.model.named(checked_names(names))
        document = replace(self.document, names=model.names)
        tables = Tables.of(self).named(model.names)
        return self._with_same_labels(document=document, model=model, **tables._asdict())

    def open_image(self) -> Source | None:
        """The image, read as it was then. None if it was not saved, is gone or has changed."""
        try:
            return self.document.inputs.open()
        except InputError:
            return None

    def edited_document(self) -> Document:
        """The document, with whatever a caller or another program has written into the labels."""
        if self.as_computed is None or not isinstance(self.labels, np.ndarray):
            return self.document
        computed = self.as_computed.unpack(self.labels.shape)
        return self.document.with_paint(Marks.of_changes(computed, self.labels))

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the result as a folder, whole or not at all.

        Parameters
        ----------
        folder : path
            A new or empty folder.
        overwrite : bool
            Replace an earlier result there. Other files are never replaced.

        Returns
        -------
        pathlib.Path
            The folder.

        Examples
        --------
        >>> import fractalseg as fs
        >>> image, truth = fs.synthesize(128, hurst=(0.2, 0.8), variance=1)
        >>> (fs.segment(image).save("result") / "summary.csv").exists()
        True
        """
        with staged(folder, overwrite=overwrite) as staging:
            # Outlines that were asked for once are kept up to date.
            for name in OUTLINE_FILES.values():
                if (full_path(folder) / name).exists():
                    export_outlines(self, staging / name, overwrite=False)
            write_result(self, staging)
        return full_path(folder)

    def __getstate__(self) -> dict[str, Any]:
        state = {**vars(self), "cache": None}
        state.pop("object_labels", None)
        inputs = self.document.inputs
        # An array that is read on demand may be tied to an open file.
        if inputs.pixels is not None and not isinstance(inputs.pixels.data, np.ndarray):
            state["document"] = replace(self.document, inputs=replace(inputs, pixels=None))
        return state

    def _with_same_labels(self, **changes: Any) -> "Result":
        result = replace(self, **changes)
        if "labels_digest" in vars(self):
            vars(result)["labels_digest"] = self.labels_digest
        return result

    def _as_array(self, marks: Marks | None) -> Any:
        if not marks:
            return None
        marks = marks.spread(tuple(self.labels.shape))
        return marks.read() if isinstance(self.labels, np.ndarray) else marks.read_lazily()

    def __repr__(self) -> str:
        notes = "".join(f"\nNote: {note}" for note in self.notes)
        size = "" if self.calibration is None else f", with pixels of {self.calibration}"
        return f"Result of shape {tuple(self.labels.shape)}{size}\n{self.regions}{notes}"


def require_result(result: Any) -> None:
    if not isinstance(result, Result):
        raise InputError(f"result is a {type(result).__name__}. Give what `segment` returned.")


def strata_of(result: Result) -> Strata:
    """What draws the points of a check and turns their answers into fractions."""
    require_result(result)
    labels = {*result.model.labels, *result.regions["label"].tolist()}
    names = {int(label): result.names.get(label, "") for label in labels}
    return Strata(result.labels, result.confidence, names, result.axes)


def export_outlines(result: Result, path: Path, *, overwrite: bool) -> Path:
    """Write the outlines of a result's objects, whole or not at all."""
    require_outline_suffix(path)
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Overwrite it, or choose another name.")
    inputs = result.document.inputs
    outlining = Outlining(
        result.labels,
        result.axes,
        result.names,
        result.settings,
        inputs.calibration,
        inputs.frames,
        "C" in inputs.layout,
    )
    with results.explaining(path), whole_file(path) as staging:
        write_outlines(outlining, staging, path.suffix)
    return path


def _points_table(points: Any) -> pd.DataFrame:
    if isinstance(points, pd.DataFrame):
        return points
    if not isinstance(points, str | os.PathLike):
        raise InputError(
            f"points is a {type(points).__name__}. Give the table of check_points, or its CSV file."
        )
    try:
        return parse_points(full_path(points).read_bytes(), has_labels=False)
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
        notes=stored_notes(result.notes),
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
        is_checked=result.check_points is not None,
        doubt=_unsure_share(result),
        origin=origin,
        model=result.model.stored(),
    )
    tables[results.SUMMARY] = results.summary_table(
        record, result.regions, result.checked_fractions
    )
    if result.objects is not None and len(result.objects):
        with suppress(InputError):  # a spreadsheet has dropped the columns that it needs
            tables[results.SIZES] = size_distribution(result.objects)
    if len(trends := result.rates):
        tables["rates"] = trends
    if result.check_points is not None:
        tables |= {results.POINTS: result.check_points, results.CHECKED: result.checked_fractions}
    if result.thumbnail is not None:
        write_overview(folder / results.OVERVIEW, result.thumbnail, arrays, result.regions)
    if result.first_model is not None:
        write_model(result.first_model.stored(), folder / results.FIRST_MODEL)
    write_document(result.document, folder, result.drawn, result.as_computed)
    results.write_files(folder, record, arrays, tables, result.thumbnail)


def _unsure_share(result: Result) -> float:
    if result.confidence is None:
        return 0.0
    shape = result.labels.shape
    sparse = (*(0 for _ in shape[:-2]), *[slice(None, None, stride_for(shape))] * 2)
    confidence = np.asarray(result.confidence[sparse])[np.asarray(result.labels[sparse]) > 0]
    return round(float(np.mean(confidence < _SURE)), 4) if confidence.size else 0.0


def _for_imagej(numbers: Any) -> Any:
    """Object numbers as uint16 or float32, since ImageJ has no 32-bit integers.

    Float32 is exact up to 16 million. An array on disk is left as it is.
    """
    if not isinstance(numbers, np.ndarray):
        return numbers
    return numbers.astype(np.uint16 if numbers.max() < 2**16 else np.float32)


def load(folder: str | os.PathLike[str]) -> Result:
    """Open a saved result, from this release or any earlier one.

    Parameters
    ----------
    folder : path
        The folder that holds settings.json.

    Returns
    -------
    Result
        It can be corrected further, as `previous` of `segment`.

    Examples
    --------
    >>> import fractalseg as fs
    >>> image, truth = fs.synthesize(128, hurst=(0.2, 0.8), variance=1)
    >>> result = fs.segment(image, out="result")
    >>> fs.load("result").model == result.model
    True
    """
    path = full_path(folder)
    if not path.exists():
        finish_replacing(path.parent)
    if not path.is_dir():
        raise InputError(f"{path} is not a folder. Give the folder that holds settings.json.")
    record = read_record(path)

    def read(name: str) -> Any:
        return results.read_array(path, name, record) if name in record.arrays else None

    labels, raw_labels, thumbnail = read("labels"), read("raw_labels"), results.read_thumbnail(path)
    tables = {name: results.read_table(path, name) for name in record.tables}
    drawn_labels = labels if raw_labels is None else raw_labels
    outputs = Outputs(*_load_models(path, record), drawn_labels, read("confidence"))
    if record.format_version >= 4:
        document, drawn, as_computed = _read_document(path, record, outputs)
    else:
        strokes = read("strokes"), read("stroke_order")
        document = infer_document(record, outputs, *strokes, tables["regions"], thumbnail)
        drawn = document.base
        as_computed = PackedLabels.of(labels) if isinstance(labels, np.ndarray) else None
    assert drawn is not None
    result = Result(
        labels=labels,
        v=read("v"),
        h=read("h"),
        **tables,
        gap=record.gap,
        iterations=record.iterations,
        converged=record.converged,
        settings=Settings(**record.settings),
        model=outputs.model,
        notes=restored_notes(record.notes),
        thumbnail=thumbnail,
        document=document,
        drawn=drawn,
        as_computed=as_computed,
    )
    if record.is_checked:
        points = results.read_table(path, results.POINTS)
        result = result.with_check(Check(points, result.labels_digest))
    if (numbers := read(results.OBJECTS)) is not None:
        is_read = isinstance(numbers, np.ndarray)
        vars(result)["object_labels"] = numbers.astype(ObjectImage.dtype) if is_read else numbers
    return result


def load_document(folder: Path) -> Document:
    """The document of a saved result. From format 4 on, no array or table is read for it."""
    record = read_record(folder)
    if record.format_version < 4:
        return load(folder).document
    outputs = Outputs(*_load_models(folder, record), np.broadcast_to(0, record.shape), None)
    return _read_document(folder, record, outputs).document


def _load_models(folder: Path, record: StoredResult) -> tuple[Model, Model]:
    """The first model of a result, and the one after its corrections."""
    model = Model.load(folder)
    return Model.load(folder / results.FIRST_MODEL) if record.has_first_model else model, model


def _read_document(folder: Path, record: StoredResult, outputs: Outputs) -> Opened:
    opened = read_document(folder, outputs)
    # Users edit the names in settings.json, and a batch records there where an image has moved to.
    inputs = with_place(opened.document.inputs, record.image)
    return opened._replace(
        document=replace(opened.document, inputs=inputs, names=outputs.model.names)
    )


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
