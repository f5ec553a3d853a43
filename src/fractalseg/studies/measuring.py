"""The value of a measure in each result, at each of its times, and in one unit for all."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fractalseg.errors import InputError
from fractalseg.images.units import converted_length, symbol_of
from fractalseg.measures.sizes import whole_diameters
from fractalseg.notes import NoteKind
from fractalseg.studies.labels import list_some
from fractalseg.studies.saved import Saved, read_table

NAMED_MEASURES = ("fraction", "closure", "d50")
_NOT_MEASURES = r"label|frame|[a-z]|time|depth|source_frame|calibrated_.*"
# The power of a length that each column is. These and the counts are 0 where a region is absent.
_POWERS = {r"perimeter|width|d50|interface_\d+": 1, "area|surface_area": 2, "volume": 3}
_SUMS = r"area|volume|.*_fraction|objects|perimeter|surface_area|interface_\d+"
_OF_VOLUMES = ("volume", "volume_fraction", "surface_area")
# A fraction is of the pixels that were analysed, which should not differ by more than this factor.
_SAME_AREA = 1.25


class Reading(NamedTuple):
    """The value of one result at one of its own times."""

    value: float
    frame: int  # the first plane of that time
    step: int  # along the time axis
    seconds: float | None


class Measured(NamedTuple):
    readings: dict[Saved, list[Reading]]  # without the results that cannot be read
    unit: str
    notes: list[str]


def list_measures(regions: pd.DataFrame) -> list[str]:
    columns = regions.select_dtypes("number")
    return [*NAMED_MEASURES, *(name for name in columns if not re.fullmatch(_NOT_MEASURES, name))]


def measure_results(labels: Mapping[Saved, int], measure: str) -> Measured:
    """For `closure` the values are the sizes from which it follows."""
    readings, analysed, notes, is_found = {}, {}, [], False
    choices = list(NAMED_MEASURES)
    for saved, label in labels.items():
        try:
            regions = read_table(saved, "regions")
            objects = read_table(saved, "objects") if measure == "d50" else None
        except InputError as error:
            notes.append(f"{saved.name} is left out. {error}")
            continue
        if not is_found:
            choices = list_measures(regions)
            is_found = measure in choices
        readings[saved] = _read_values(saved, label, measure, regions, objects)
        if "area" in regions:
            analysed[saved] = float(regions["area"].to_numpy().sum()) / math.prod(saved.shape)
    if not readings:
        raise InputError(f"No result can be measured. {notes[0]}")
    if not is_found:
        raise InputError(f"There is no measure “{measure}”. Choose from {', '.join(choices)}.")
    unit, factors = _choose_unit(list(readings), measure)
    for saved, factor in factors.items():
        readings[saved] = [one._replace(value=one.value * factor) for one in readings[saved]]
    notes += _doubt_comparability(list(readings), analysed, measure, unit)
    return Measured(readings, unit, notes)


def _choose_column(saved: Saved, measure: str) -> str:
    size = "volume" if "Z" in saved.axes else "area"
    return {"fraction": f"{size}_fraction", "closure": size}.get(measure, measure)


def _read_values(
    saved: Saved, label: int, measure: str, regions: pd.DataFrame, objects: pd.DataFrame | None
) -> list[Reading]:
    """A reading for each time. Positions and slices are averaged."""
    column = _choose_column(saved, measure)
    source = column
    if saved.calibration is not None and f"calibrated_{column}" in regions:
        source = f"calibrated_{column}"
    cells = {
        name: regions[name].tolist()
        for name in ("frame", "label", "area", "time", source)
        if name in regions
    }
    planes: dict[int, list[dict[str, Any]]] = defaultdict(list)
    for values in zip(*cells.values(), strict=True):
        row = dict(zip(cells, values, strict=True))
        planes[int(row.get("frame", 0))].append(row)

    steps = np.zeros(math.prod(saved.shape[:-2]), int)
    if "T" in saved.axes:
        steps = np.indices(saved.shape[:-2])[saved.axes.index("T")].ravel()
    diameters = None if objects is None else _measure_d50(objects[objects["label"] == label], steps)
    readings = []
    for step in range(steps.max() + 1):
        frames = np.flatnonzero(steps == step).tolist()
        rows = [row for frame in frames for row in planes[frame]]
        if diameters is None:
            value = _average([planes[frame] for frame in frames], label, column, source)
        else:
            value = diameters.get(step, math.nan)
        if rows:
            readings.append(Reading(value, frames[0], step, rows[0].get("time")))
    return readings


def _average(planes: list[list[dict[str, Any]]], label: int, column: str, source: str) -> float:
    values, is_sum = [], re.fullmatch(_SUMS, column) is not None
    # A blank frame has no regions at all, which is not the same as a wound that has closed.
    analysed = [rows for rows in planes if any(row.get("area", 1) for row in rows)]
    for rows in analysed:
        own = [row.get(source, math.nan) for row in rows if row["label"] == label]
        is_absent = not any(row.get("area", 1) for row in rows if row["label"] == label)
        if is_absent and is_sum and column not in _OF_VOLUMES:
            values.append(0.0)
        else:
            values += [value for value in own if not isinstance(value, str) and np.isfinite(value)]
    if values:
        return fmean(values)
    has_column = any(source in rows[0] for rows in analysed)
    return 0.0 if has_column and column in _OF_VOLUMES else math.nan


def _measure_d50(objects: pd.DataFrame, steps: Any) -> dict[int, float]:
    """The median diameter of the whole objects at each step in time."""
    own_steps = np.zeros(len(objects), int)
    if "t" in objects:
        own_steps = objects["t"].to_numpy(int)
    elif "frame" in objects:
        own_steps = steps[objects["frame"].to_numpy(int)]
    medians = {}
    for step in np.unique(own_steps).tolist():
        diameters, _ = whole_diameters(objects[own_steps == step])
        if len(diameters):
            medians[step] = float(np.median(diameters))
    return medians


def _choose_unit(results: list[Saved], measure: str) -> tuple[str, dict[Saved, float]]:
    """The commonest unit, and the factor that brings each result to it."""
    columns = {_choose_column(saved, measure): saved for saved in results}
    if len(columns) > 1:
        volume, plane = sorted(columns.values(), key=lambda saved: "Z" not in saved.axes)
        raise InputError(
            f"{volume.name} is a volume and {plane.name} is not, so their sizes do not mean the "
            "same. Study them apart."
        )
    column = next(iter(columns))
    power = next((power for form, power in _POWERS.items() if re.fullmatch(form, column)), 0)
    if not power:
        return ("px" if column == "blur" else ""), {}
    units = {s: "px" if s.calibration is None else symbol_of(s.calibration.unit) for s in results}
    unit = Counter(units.values()).most_common(1)[0][0]
    lengths = {saved: converted_length(1.0, own, unit) for saved, own in units.items()}
    if others := [saved for saved, length in lengths.items() if length is None]:
        raise InputError(
            f"The units do not mean the same in all results: most are in {unit}, but not "
            f"{list_some(others)} ({units[others[0]]}). Segment them again with their pixel size."
        )
    factors = {saved: length**power for saved, length in lengths.items() if length}
    return unit + ("", "²", "³")[power - 1], factors


def _doubt_comparability(
    results: list[Saved], analysed: dict[Saved, float], measure: str, unit: str
) -> list[str]:
    """Differences between the results that can pass for an effect."""
    notes = []
    usual = float(np.median(list(analysed.values()))) if analysed else 0
    odd = [
        f"{saved.name} ({share:.0%})"
        for saved, share in analysed.items()
        if not usual / _SAME_AREA <= share <= usual * _SAME_AREA
    ]
    if odd and re.fullmatch(f"fraction|closure|{_SUMS}", measure):
        causes = [
            note for saved in results for note in saved.notes if note.kind == NoteKind.LEFT_OUT
        ]
        notes.append(
            f"Typically {usual:.0%} of an image was analysed, but not in {', '.join(odd)}. The "
            f"values are of the analysed part alone, and may not be comparable. {[*causes, ''][0]}"
        )
    if unit.startswith("px") or measure == "closure":
        sizes = {_measure_field(saved): saved for saved in results}
        if max(sizes) > _SAME_AREA * min(sizes):
            notes.append(
                f"The images differ in size, as {sizes[min(sizes)].name} and "
                f"{sizes[max(sizes)].name} do, so their values may not be comparable."
            )
    if measure.startswith("hurst"):
        pixels = {_measure_field(saved) / math.prod(saved.shape[-2:]) for saved in results}
        if max(pixels) > _SAME_AREA * min(pixels):
            notes.append("The pixel sizes differ, so Ĥ describes different scales.")
    for name in ("min_area", "split", "hurst_octaves"):
        values = {str(getattr(saved.settings, name)): saved for saved in results}
        if len(values) > 1:
            examples = " and ".join(f"{text} in {saved.name}" for text, saved in values.items())
            notes.append(f"The setting {name} differs between results: {examples}.")
    return [note.strip() for note in notes]


def _measure_field(saved: Saved) -> float:
    """The area that an image shows: in µm² if its pixels have a length, and else in pixels."""
    pixels, size = math.prod(saved.shape[-2:]), saved.calibration
    if size is None:
        return pixels
    return pixels * size.pixel_area * (converted_length(1.0, size.unit, "µm") or 1.0) ** 2
