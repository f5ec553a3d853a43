"""What the names of files say about time: `6h`, `1h30m`, `day3`, a date, or a counter as in `t4`.

The reader of a sequence takes its times from here, so a list of files always has the same times,
whether it came from a batch, a window or a saved result.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from fractalseg.images.calibration import Clock
from fractalseg.images.source import assumption
from fractalseg.io.paths import in_number_order, numbers_in
from fractalseg.notes import Note, NoteKind

SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_SPELLINGS = {
    "ms": "ms|msec",
    "s": "s|secs?|seconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?|hp[if]",
    "d": "(?-i:d)|days?|dp[if]",  # 2D and 3D are not days
}
# A hyphen or a comma is more often a separator, so each belongs to a number only after another one.
_NUMBER = r"(?:(?<=_)-)?(?:(?<![^\W_])\d+,\d+|\d+(?:\.\d+)?)"
_UNIT = "|".join(_SPELLINGS.values())
# Four bare digits after a date are more often a counter than a time of day, and so is 000001.
_TIME_OF_DAY = (
    r"(?:[T_ -]\d\d[-.:h]\d\d(?:[-.:m]\d\d)?[ms]?|[T_ -]\d\d_\d\d_\d\d|[T_ -]?(?!0000)\d{6}"
    r"|[T_ -]?000000|T\d{4})"
)
_YEAR = r"(?:19|20)\d\d"
_DAY = (
    rf"(?:{_YEAR}[-_.y]\d\d?[-_.m]\d\d?d?|\d\d?[-_.]\d\d?[-_.]{_YEAR}"
    rf"|{_YEAR}(?:0[1-9]|1[0-2])[0-3]\d)"
)
DATE = rf"{_DAY}{_TIME_OF_DAY}?(?!\d)"
# In A01f00d0 or w1s2 a letter stands before its number, so a unit is never followed by a digit.
DURATION = (
    r"(?:\d+d\d+h(?:\d+m(?:in)?)?(?:\d+s)?|\d+h\d+m(?:in)?(?:\d+s)?|\d+h\d\d|\d+m(?:in)?\d+s"
    rf"|{_NUMBER} ?(?:{_UNIT}))(?![^\W_])"
    rf"|(?<![a-z])day[ _-]?{_NUMBER}"
)
_TOKEN = re.compile(rf"(?P<date>{DATE})|(?P<duration>{DURATION})|(?P<number>\d+)", re.I)
_COUNTS_FRAMES = re.compile(r"(?:(?<![a-z])(?:t|tp|time|timepoint|frame)[ _-]?)$", re.I)
_EPOCH = datetime(1970, 1, 1)


class Token(NamedTuple):
    """A number in a name. A duration or a date is one token, however many numbers it has."""

    kind: Literal["date", "duration", "counter", "number"]  # a counter is marked as one of time
    text: str
    start: int
    end: int


class Timeline(NamedTuple):
    """The files of a time-lapse in their order, with what their names say of its times."""

    files: list[Path]
    clock: Clock | None
    notes: list[str]


def find_tokens(name: str) -> list[Token]:
    tokens = []
    for found in _TOKEN.finditer(name):
        token = Token("number", found[0], *found.span())
        if found["date"]:
            token = token._replace(kind="date")
        elif found["duration"]:
            token = token._replace(kind="duration")
        elif _COUNTS_FRAMES.search(name, 0, found.start()):
            token = token._replace(kind="counter")
        tokens.append(token)
    return tokens


def find_unit(word: str) -> str | None:
    """The key of `SECONDS` that this word spells, if any."""
    for unit, spellings in _SPELLINGS.items():
        if re.fullmatch(spellings, word, re.I):
            return unit
    return None


def read_duration(text: str) -> tuple[float, str]:
    """The amount and the unit of a `DURATION`. One of several parts is in its second unit."""
    text = text.lower().replace(",", ".")
    if day := re.fullmatch(r"day[ _-]?(-?[\d.]+)", text):
        return float(day[1]), "d"
    parts = [
        (float(amount), find_unit(word) or "min")  # the minutes of 1h30m and of 1h30
        for amount, word in re.findall(r"(-?[\d.]+) ?([a-z]*)", text)
    ]
    unit = parts[0][1]
    if len(parts) > 1 and unit == "d":
        unit = "h"
    return sum(amount * (SECONDS[own] / SECONDS[unit]) for amount, own in parts), unit


def read_dates(texts: Sequence[str]) -> tuple[list[float], str] | None:
    """The seconds of each `DATE` since the earliest, and a sentence if they are ambiguous.

    None if they are not all dates. Where both the day and the month can come first, the reading
    with the shorter span is taken.
    """
    readings = {}
    for first in ("day", "month"):
        try:
            seconds = [_seconds_of_date(text, first) for text in texts]
        except ValueError:  # such as a month 29
            continue
        earliest = min(seconds)
        readings[first] = [second - earliest for second in seconds]
    if not readings:
        return None
    first = min(readings, key=lambda key: max(readings[key]))
    doubt = ""
    if len(readings) == 2 and readings["day"] != readings["month"]:
        doubt = (
            f"Dates such as {texts[-1]} can be read in two ways, and were read with the {first} "
            "first. If that is wrong, write them as year-month-day."
        )
    return readings[first], doubt


def _seconds_of_date(text: str, first: str) -> float:
    date = re.match(_DAY, text, re.I)
    if date is None:
        raise ValueError(f"{text} is no date")
    numbers = re.findall(r"\d+", date[0])
    if len(numbers) == 1:
        numbers = [date[0][:4], date[0][4:6], date[0][6:]]
    if len(numbers[0]) == 4:
        year, month, day = map(int, numbers)
    elif first == "day":
        day, month, year = map(int, numbers)
    else:
        month, day, year = map(int, numbers)
    hour, minute, second, *_ = [*map(int, re.findall(r"\d\d", text[date.end() :])), 0, 0, 0]
    return (datetime(year, month, day, hour, minute, second) - _EPOCH).total_seconds()


def group_frames(paths: Iterable[Path]) -> list[list[Path]]:
    """Group the files of each folder whose names differ only in numbers. They keep their order.

    If one of several varying numbers is marked as time, the others tell time-lapses apart.
    """
    alike = defaultdict(list)
    for path in paths:
        alike[path.parent, _TOKEN.sub("0", path.stem), path.suffix].append(path)
    return [group for files in alike.values() for group in _split_by_place(files)]


def _split_by_place(files: list[Path]) -> list[list[Path]]:
    columns = _find_varying([file.stem for file in files])
    if sum(column[0].kind != "number" for column in columns) != 1:
        return [files]
    # A number that never repeats counts the files, and names no well.
    places = [c for c in columns if c[0].kind == "number" and _count_values(c) < len(files)]
    groups = defaultdict(list)
    for index, file in enumerate(files):
        groups[tuple(column[index].text for column in places)].append(file)
    return list(groups.values())


def find_time_token(names: Sequence[str]) -> Token | None:
    """In the first name, the one varying token that is marked as time."""
    marked = [column[0] for column in _find_varying(names) if column[0].kind != "number"]
    return marked[0] if len(marked) == 1 else None


def _find_varying(names: Sequence[str]) -> list[tuple[Token, ...]]:
    """Each token that differs between the names, with its value in every name."""
    tokens = [find_tokens(name) for name in names]
    if len({len(own) for own in tokens}) != 1:
        return []
    return [column for column in zip(*tokens, strict=True) if _count_values(column) > 1]


def _count_values(column: Sequence[Token]) -> int:
    return len({token.text for token in column})


def read_timeline(given: list[Path]) -> Timeline:
    """Put files in order, by the times in their names or else by their numbers."""
    columns = _find_varying([str(file) for file in given])
    stated = [times for column in columns if (times := _read_times(column))]
    if len(stated) == 1 and len(set(stated[0][0])) == len(given):
        return _order_by_time(given, *stated[0])
    files = in_number_order(given)
    notes = [Note(NoteKind.DOUBT, text) for text in _doubt_numbers(files)]
    if files != given:
        text = (
            "The files were given in the order of their names as text, and were put in the order "
            f"of their numbers: {', '.join(file.name for file in files[:3])} and so on."
        )
        notes.append(Note(NoteKind.FILE, text))
    return Timeline(files, None, list(notes))


def _read_times(column: Sequence[Token]) -> tuple[list[float], str] | None:
    kinds = {token.kind for token in column}
    if kinds == {"date"}:
        return read_dates([token.text for token in column])
    if kinds == {"duration"}:
        durations = [read_duration(token.text) for token in column]
        return [round(amount * SECONDS[unit], 9) for amount, unit in durations], ""
    return None


def _order_by_time(given: list[Path], seconds: list[float], doubt: str) -> Timeline:
    files = [file for _, file in sorted(zip(seconds, given, strict=True))]
    times = sorted(seconds)
    steps = np.diff(times)
    clock = Clock(float(f"{np.median(steps):.12g}"), times[0])
    if not np.allclose(steps, clock.interval):
        clock = clock._replace(stamps=tuple(times))
    text = (
        f"The order and the times of the frames were read from their names, from {files[0].name} "
        f"to {files[-1].name}."
    )
    notes = [assumption(text, "frame_interval")]
    if doubt:
        notes.append(Note(NoteKind.DOUBT, doubt))
    return Timeline(files, clock, notes)


def doubt_interval(clock: Clock | None, frame_interval: float) -> list[Note]:
    """A warning if the user's interval contradicts the `clock` that the names give."""
    if clock is None or (not clock.stamps and np.isclose(clock.interval, frame_interval)):
        return []
    text = (
        f"The frames were taken as {frame_interval:g} s apart, as was asked, but their names state "
        "other times. To use those, give no frame interval."
    )
    return [Note(NoteKind.DOUBT, text)]


def _doubt_numbers(files: Sequence[Path]) -> list[str]:
    if len(files) < 3:
        return []
    several = (
        "Several numbers vary in the files' names, so the frames may be out of order or of "
        "several places. If one number counts wells, positions or channels, give a pattern such "
        "as {well}_t{time}, or give each of those a folder of its own."
    )
    numbers = numbers_in(files)
    if numbers is None:
        columns = _find_varying([str(file) for file in files])
        is_repeated = any(c[0].kind != "number" and _count_values(c) < len(files) for c in columns)
        return [several] if is_repeated else []
    steps = np.diff(numbers, axis=0)
    varying = np.transpose(numbers)[steps.any(axis=0)]
    # Numbers that all rise from each file to the next agree on the order, as a counter and a
    # stamp do.
    if len(varying) > 1 and not (np.diff(varying) > 0).all():
        return [several]
    is_usual = np.isclose(steps, np.median(steps, axis=0)).all(axis=1)
    if odd := np.flatnonzero(~is_usual).tolist():
        return [
            f"The numbers jump from {files[odd[0]].name} to {files[odd[0] + 1].name}, but the "
            "frames were taken in the order given and as evenly spaced. Check that none is "
            "missing or out of place. If the numbers are times, add their unit, as in 6h."
        ]
    return []
