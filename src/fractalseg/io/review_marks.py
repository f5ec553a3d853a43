"""What a person decided about each result of a folder: accepted, or excluded with a reason.

The marks lie in one file beside the results, so a result that is segmented again keeps its mark.
An exclusion is about the image, and holds until it is taken back. An acceptance is about the labels
that were looked at, and lapses when they change.
"""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import tifffile

from fractalseg.errors import InputError
from fractalseg.io.folder_index import Listing
from fractalseg.io.formats.lazy import blaming
from fractalseg.io.record import read_record
from fractalseg.io.results import explaining, read_array
from fractalseg.io.staging import claimed, whole_file
from fractalseg.io.text import parse_object

FILE_NAME = "marks.json"
_VERSION = 1
_PATIENCE = 30  # seconds to wait while another window saves a mark
_ROWS = 1024  # read at a time, since labels on disk may not fit in memory


class Mark(NamedTuple):
    """The state of a result. `changed` means accepted once, but with other labels than now."""

    state: Literal["accepted", "excluded", "changed"]
    reason: str = ""


def accept(folder: Path, labels: Any = None) -> None:
    """Accept the result in `folder`. Give the `labels` on view, if the saved ones may be newer."""
    if labels is None:
        labels = _read_labels(folder)
    _store(folder, {"state": "accepted", "labels": _digest(labels)})


def exclude(folder: Path, reason: str) -> None:
    """Leave the result in `folder` out of studies. Their reports give the reason."""
    if not reason.strip():
        raise InputError("Give a reason for excluding the image, such as “out of focus”.")
    _store(folder, {"state": "excluded", "reason": reason.strip()})


def unmark(folder: Path) -> None:
    """Take back the mark of the result in `folder`, if it has one."""
    _store(folder, None)


def read_marks(out: Path) -> dict[Path, Mark]:
    """The mark of each result in `out` that has one, by the result's folder."""
    listings = {name: Listing("") for name in _read_file(out / FILE_NAME) if (out / name).is_dir()}
    return {out / name: mark for name, mark in marks_among(out, listings).items()}


def marks_among(
    out: Path, results: Mapping[str, Listing], staged: Mapping[str, Path] | None = None
) -> dict[str, Mark]:
    """The marks of these results, by the name of their folder.

    The digest of an accepted result's labels is kept in its listing. `staged` maps a name to the
    folder that is about to take its place.
    """
    marks = {}
    for name, stored in _read_file(out / FILE_NAME).items():
        if (listing := results.get(name)) is None:
            continue
        if stored["state"] == "excluded":
            marks[name] = Mark("excluded", stored["reason"])
            continue
        if listing.labels_digest is None:
            with suppress(InputError):  # damaged labels are not the ones that were accepted
                listing.labels_digest = _digest(_read_labels((staged or {}).get(name, out / name)))
        marks[name] = Mark("accepted" if listing.labels_digest == stored["labels"] else "changed")
    return marks


def _store(folder: Path, mark: Mapping[str, str] | None) -> None:
    if not folder.is_dir():
        raise InputError(f"{folder} holds no result, so it cannot be marked.")
    file = folder.parent / FILE_NAME
    with explaining(file), claimed(file, _PATIENCE):
        marks = _read_file(file)
        marks.pop(folder.name, None)
        if mark is not None:
            marks[folder.name] = mark
        content = {"format_version": _VERSION, "marks": dict(sorted(marks.items()))}
        with whole_file(file) as staging:
            staging.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")


def _read_file(file: Path) -> dict[str, Mapping[str, str]]:
    """The stored marks. A damaged file is an error, or excluded images would count again."""
    if not file.exists():
        return {}
    damaged = InputError(f"{file} is damaged. Restore it, or delete it and mark the images again.")
    try:
        content = parse_object(file.read_bytes(), file)
    except InputError:
        raise damaged from None
    version, marks = content.get("format_version"), content.get("marks")
    if isinstance(version, int) and version > _VERSION:
        raise InputError(f"{file} is from a later version of napari-fractalseg. Upgrade to use it.")
    if not isinstance(marks, dict) or not all(map(_is_mark, marks.values())):
        raise damaged
    return marks


def _is_mark(stored: Any) -> bool:
    if not isinstance(stored, dict):
        return False
    if stored.get("state") == "excluded":
        return isinstance(stored.get("reason"), str)
    return stored.get("state") == "accepted" and isinstance(stored.get("labels"), str)


def _read_labels(folder: Path) -> Any:
    file = folder / "labels.tif"
    if not file.exists():
        return read_array(folder, "labels", read_record(folder))
    with blaming(file):
        return tifffile.imread(file)


def _digest(labels: Any) -> str:
    """A hash of the labels' values, whatever their type and however they are stored."""
    digest = hashlib.sha256()
    for frame in np.ndindex(labels.shape[:-2]):
        for top in range(0, labels.shape[-2], _ROWS):
            digest.update(np.asarray(labels[*frame, top : top + _ROWS], "<u2").tobytes())
    return digest.hexdigest()[:16]
