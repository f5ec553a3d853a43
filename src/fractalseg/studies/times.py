"""Put the images of a study on one axis of time, from their names, a sheet or their own frames."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from statistics import fmean, median
from typing import NamedTuple

import numpy as np

from fractalseg.batch.patterns import ALL_FRAMES
from fractalseg.errors import InputError
from fractalseg.images.units import time_unit
from fractalseg.io.frame_names import DATE, DURATION, SECONDS, read_dates, read_duration
from fractalseg.studies.design import Place
from fractalseg.studies.measuring import Reading
from fractalseg.studies.saved import Saved

# Stamped times count as one if they are within this share of the usual interval.
_SAME_TIME = 0.25
_KINDS = {
    "seconds": "has times with a unit",
    "number": "has a time with no unit",
    "frame": "is a time-lapse with no frame interval",
    "none": "has no time",
}


class Point(NamedTuple):
    """One image, or one frame of a time-lapse, in its place."""

    saved: Saved
    frame: int
    condition: str
    replicate: str
    field: str
    time: float | None
    value: float


class _Times(NamedTuple):
    kind: str  # a key of _KINDS
    values: Sequence[float | None]  # one for each of the result's readings
    unit: str = ""  # in which it was written
    is_stamped: bool = False  # it was measured by a clock, and not planned


def place_in_time(
    readings: Mapping[Saved, list[Reading]], places: Mapping[Saved, Place], average_frames: bool
) -> tuple[list[Point], str, list[str]]:
    """The points of the study, the unit of their times, and notes."""
    dates, notes = _read_dates([places[saved].time for saved in readings])
    times, kept = {}, {}
    for saved, own in readings.items():
        text = places[saved].time
        if "T" in saved.axes and text in ("", ALL_FRAMES) and not average_frames:
            times[saved], kept[saved] = _read_own_times(own), own
            continue
        times[saved] = _read_stated_time(text, dates, saved.name)
        values = [reading.value for reading in own if not math.isnan(reading.value)]
        kept[saved] = [Reading(fmean(values) if values else math.nan, 0, 0, None)]
    averaged = [saved.name for saved in readings if len(kept[saved]) < len(readings[saved])]
    if averaged and not average_frames:
        notes.append(
            "The design gives these time-lapses one time each, so their frames were averaged: "
            f"{', '.join(averaged)}."
        )
    kind = _choose_kind(times)
    if others := [saved for saved in times if not _fits(times[saved], kind)]:
        notes.append(
            "Left out, with no time that compares with the others: "
            f"{', '.join(saved.name for saved in others)}."
        )
        times = {saved: own for saved, own in times.items() if saved not in others}

    aligned = _align(times, places)
    unit, seconds = _choose_unit(list(times.values()), kind)
    if shift := max((abs(time - to) for time, to in aligned.items()), default=0):
        notes.append(
            f"Times that nearly agree were taken as one. None moved by more than "
            f"{shift / seconds:.2g} {unit}."
        )
    points = []
    for saved, stated in times.items():
        place = places[saved]
        for reading, time in zip(kept[saved], stated.values, strict=True):
            if time is not None:
                time = float(f"{aligned.get(time, time) / seconds:.10g}")
            where = place.condition, place.replicate, place.field
            points.append(Point(saved, reading.frame, *where, time, reading.value))
    return points, unit, notes


def _read_dates(texts: list[str]) -> tuple[dict[str, float], list[str]]:
    dates = sorted({text for text in texts if re.fullmatch(DATE, text, re.I)})
    if not dates:
        return {}, []
    if (found := read_dates(dates)) is None:
        raise InputError(
            f"The times from {dates[0]} to {dates[-1]} are not all dates in one order. Write them "
            "as year-month-day."
        )
    seconds, doubt = found
    notes = [f"Times are counted from the first date, {dates[seconds.index(0)]}.", doubt]
    return dict(zip(dates, seconds, strict=True)), list(filter(None, notes))


def _read_own_times(readings: list[Reading]) -> _Times:
    if any(reading.seconds is None for reading in readings):
        return _Times("frame", [reading.step for reading in readings])
    return _Times("seconds", [reading.seconds for reading in readings], is_stamped=True)


def _read_stated_time(text: str, dates: dict[str, float], name: str) -> _Times:
    if text in ("", ALL_FRAMES):
        return _Times("none", [None])
    if text in dates:
        is_whole_days = all(seconds % SECONDS["d"] == 0 for seconds in dates.values())
        return _Times("seconds", [dates[text]], "d" if is_whole_days else "", not is_whole_days)
    if re.fullmatch(DURATION, text.removeprefix("-"), re.I):
        amount, unit = read_duration(text)
        return _Times("seconds", [round(amount * SECONDS[unit], 9)], unit)
    if number := re.fullmatch(r"t?(-?\d+(?:[.,]\d+)?)", text, re.I):
        return _Times("number", [float(number[1].replace(",", "."))])
    raise InputError(
        f"{name} has the time “{text}”. Write a number, a duration such as 24 h, or a date."
    )


def _fits(times: _Times, kind: str) -> bool:
    """A bare 0 is the same in every unit."""
    return times.kind == kind or (
        kind == "seconds" and times.kind == "number" and times.values == [0]
    )


def _choose_kind(times: dict[Saved, _Times]) -> str:
    """The kind of time of the study. Time-lapses decide it, since a well may have a lone image."""
    deciding = {saved: own for saved, own in times.items() if len(own.values) > 1}
    deciding = deciding or {saved: own for saved, own in times.items() if own.kind != "none"}
    kinds = {own.kind: saved for saved, own in deciding.items() if not _fits(own, "seconds")}
    kinds |= {own.kind: saved for saved, own in deciding.items() if own.kind == "seconds"}
    if len(kinds) > 1:
        contrast = ", but ".join(f"{saved.name} {_KINDS[kind]}" for kind, saved in kinds.items())
        raise InputError(f"The times do not mean the same: {contrast}. Give them all one unit.")
    if kinds:
        return next(iter(kinds))
    return "number" if deciding else "none"


def _align(times: dict[Saved, _Times], places: Mapping[Saved, Place]) -> dict[float, float]:
    """A common time for stamps that differ only because the wells are imaged one after another."""
    series = defaultdict(set)
    for saved, own in times.items():
        if own.is_stamped:
            place = places[saved]
            stamps = {time for time in own.values if time is not None}
            series[place.condition, place.replicate, place.field].update(stamps)
    steps = [np.diff(sorted(own)).min() for own in series.values() if len(own) > 1]
    if not steps:
        return {}
    tolerance = _SAME_TIME * median(steps)
    clusters: list[list[float]] = []
    for time in sorted(set().union(*series.values())):
        if not clusters or time - clusters[-1][0] > tolerance:
            clusters.append([])
        clusters[-1].append(time)
    # The first stamp of a round is nearest to the time that was planned.
    return {time: cluster[0] for cluster in clusters for time in cluster}


def _choose_unit(times: list[_Times], kind: str) -> tuple[str, float]:
    """The unit that the names mostly use, or else one that suits the span; and its seconds."""
    if kind != "seconds":
        return ("frame" if kind == "frame" else ""), 1.0
    if written := Counter(own.unit for own in times if own.unit):
        unit = written.most_common(1)[0][0]
        return unit, SECONDS[unit]
    return time_unit(max(time or 0 for own in times for time in own.values))
