"""The saved results of a folder, as a study needs them. No other part of a study reads their files.

A study reads the record and one table of each result, and leaves the maps and the model's arrays on
disk, since loading a whole result takes about as long as segmenting a small image.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fractalseg.arrays import Array, Labels
from fractalseg.errors import InputError
from fractalseg.images.calibration import Calibration
from fractalseg.io import record, results
from fractalseg.io.folder_index import CORRECTED, REGIONS_FILE
from fractalseg.io.paths import is_litter, natural_key
from fractalseg.io.review_marks import Mark, read_marks
from fractalseg.notes import Note, NoteKind
from fractalseg.pipeline.result import load
from fractalseg.report.overview import read_thumbnail, stride_for
from fractalseg.settings import Settings


@dataclass(frozen=True, eq=False)
class Saved:
    """One saved result."""

    folder: Path
    name: str  # of its image, with the subfolders
    mark: Mark | None
    is_corrected: bool
    content: str | None  # equal for copies of one file
    axes: str
    shape: tuple[int, ...]
    calibration: Calibration | None
    names: dict[int, str]  # of every label of its model, and empty where one has no name
    model: str  # equal for results that one model labelled
    cuts: tuple[float, ...]  # the grey values that part its regions, if they go by brightness alone
    started_from: str | None
    is_masked: bool
    notes: tuple[Note, ...]
    settings: Settings  # as they were asked for
    version: str
    record: Any  # only for this module


def find_results(out: Path) -> tuple[list[Saved], list[str]]:
    """The results in `out` and its subfolders, and a sentence for each that cannot be read."""
    if not out.is_dir():
        raise InputError(f"{out} is not a folder. Give the folder that holds the results.")
    found, problems = [], []
    for folder, mark in _walk(out, frozenset()):
        try:
            found.append(_read(folder, out, mark))
        except InputError as error:
            problems.append(f"{folder.relative_to(out).as_posix()} is left out. {error}")
    if not found:
        advice = "Segment the images first, and give the folder that holds all their results."
        raise InputError(f"{out} holds no results that can be read. {[*problems, advice][0]}")
    return found, problems


def _walk(parent: Path, above: frozenset[Path]) -> Iterator[tuple[Path, Mark | None]]:
    if parent.resolve() in above:  # a link back up the tree
        return
    marks = read_marks(parent)
    for folder in sorted(parent.iterdir(), key=lambda entry: natural_key(entry.name)):
        if is_litter(folder.name) or folder.suffix == ".zarr" or not folder.is_dir():
            continue
        has_labels = (folder / "labels.tif").exists() or (folder / "labels.zarr").exists()
        has_record = (folder / record.FILE_NAME).exists() and (folder / REGIONS_FILE).exists()
        if has_labels or has_record:
            yield folder, marks.get(folder)
        else:
            yield from _walk(folder, above | {parent.resolve()})


def _read(folder: Path, out: Path, mark: Mark | None) -> Saved:
    stored = record.read_record(folder)
    origin, notes = stored.origin or {}, record.restored_notes(stored.notes)
    name = "/".join([*folder.relative_to(out).parts[:-1], origin.get("image") or folder.name])
    is_edited = any(note.kind == NoteKind.EDITED for note in notes)
    cuts = getattr(stored.model.classifier, "cuts", ())
    # The same grey values label any image alike, whatever else their models hold.
    model = str(cuts) if cuts else stored.model.model_dump_json(include={"labels", "classifier"})
    return Saved(
        folder=folder,
        name=name.encode(errors="backslashreplace").decode(),
        mark=mark,
        is_corrected=CORRECTED in origin or is_edited,
        content=origin.get("content") if "|" not in name else None,  # series share their file
        axes=stored.axes,
        shape=stored.shape,
        calibration=record.restored_calibration(stored),
        names={label: stored.model.names.get(label, "") for label in sorted(stored.model.labels)},
        model=model,
        cuts=cuts,
        started_from=stored.started_from,
        is_masked=stored.is_masked,
        notes=notes,
        settings=record.requested_settings(stored),
        version=stored.package_version,
        record=stored,
    )


def read_table(saved: Saved, name: str) -> pd.DataFrame:
    """The table `regions`, `objects` or `scaling`."""
    return results.read_table(saved.folder, name)


def read_planes(saved: Saved, frames: Sequence[int]) -> list[tuple[Array | None, Labels]]:
    """A small grey picture of each of these frames, with its labels.

    A result keeps only the picture of its first frame. The others come from its image, and are None
    if that has been moved.
    """
    stride = stride_for(saved.shape)
    first = results.read_thumbnail(saved.folder)
    if not any(frames):
        labels = results.read_first_plane(saved.folder, "labels", saved.record, stride)
        return [(first, labels)] * len(frames)
    result = load(saved.folder)
    source = result.open_image()
    planes = []
    for frame in frames:
        index = tuple(map(int, np.unravel_index(frame, saved.shape[:-2])))
        grey = None
        if frame == 0:
            grey = first
        elif source is not None:
            grey = read_thumbnail(source.frame(index))
        planes.append((grey, np.asarray(result.labels[*index, ::stride, ::stride])))
    return planes
