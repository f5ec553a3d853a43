"""Write the outline of every object for other programs: GeoJSON for QuPath, or ROIs for ImageJ."""

import json
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fractalseg.errors import InputError
from fractalseg.images.calibration import Calibration
from fractalseg.io.geojson import SUFFIXES, feature_of
from fractalseg.io.rois import roi_of
from fractalseg.measures.geometry.numbering import find_objects, frame_groups
from fractalseg.measures.geometry.polygons import Outline, trace_objects
from fractalseg.settings import Settings

# The file in a result's folder, by the name of its format.
OUTLINE_FILES = {"qupath": "outlines.geojson", "imagej": "outlines.zip"}


class Outlining(NamedTuple):
    """What is needed of a result to outline its objects."""

    labels: Any
    axes: str
    names: Mapping[int, str]
    settings: Settings
    size: Calibration | None
    frames: tuple[int, int, int] | None  # those of the file that were taken, if not all
    has_channels: bool  # whether the file has an axis for those


def require_outline_suffix(path: Path) -> None:
    if path.suffix.lower() not in (*SUFFIXES, ".zip"):
        raise InputError(
            f"{path.name} is no name for outlines. End it in .geojson for QuPath, or in .zip for "
            "ImageJ."
        )


def write_outlines(outlining: Outlining, path: Path, suffix: str) -> None:
    """Write the format that `suffix` stands for, a plane or a volume at a time."""
    if suffix.lower() == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for outline, name, place, frame in _list_outlines(outlining):
                roi = roi_of(outline, name, place, has_channels=outlining.has_channels)
                # The user's names go inside the ROIs only, since few are valid names of files.
                archive.writestr(f"{frame}-{outline.label}-{outline.number}.roi", roi.tobytes())
        return
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write('{"type": "FeatureCollection", "features": [')
        for number, described in enumerate(_list_outlines(outlining)):
            feature = json.dumps(feature_of(*described), ensure_ascii=False, separators=(",", ":"))
            file.write(f",\n{feature}" if number else f"\n{feature}")
        file.write("\n]}\n")


def _list_outlines(outlining: Outlining) -> Iterator[tuple[Outline, str, dict[str, int], int]]:
    """Each outline with its region's name, its place in the image's file, and its `frame`."""
    shape, letters = tuple(outlining.labels.shape), outlining.axes[:-2]
    for frames in frame_groups(shape, outlining.axes):
        runs = find_objects(outlining.labels, frames, outlining.settings, outlining.size)
        for outline in trace_objects(runs):
            frame = frames[outline.slice]
            place = dict(zip(letters, frame, strict=True))
            if outlining.frames is not None and place:
                picked = "T" if "T" in place else letters[0]
                place[picked] = range(*outlining.frames)[place[picked]]
            number = int(np.ravel_multi_index(frame, shape[:-2])) if frame else 0
            yield outline, outlining.names.get(outline.label, ""), place, number
