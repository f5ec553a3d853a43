"""One value for each replicate at each time, and the notes on what a replicate lacks."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from statistics import fmean, median

import pandas as pd

from fractalseg.batch.patterns import value_key
from fractalseg.errors import InputError
from fractalseg.studies.times import Point

COLUMNS = ["condition", "replicate", "time", "value", "images"]
_TIMES_NAMED = 6

# The points of one replicate, by their time.
Course = dict[float | None, list[Point]]
Courses = dict[tuple[str, str], Course]


def group_points(points: Iterable[Point], conditions: Sequence[str]) -> Courses:
    """The points by condition and replicate, and then by time. All are in the order of a table."""
    courses: Courses = {}
    rank = {condition: index for index, condition in enumerate(conditions)}
    for point in sorted(
        points, key=lambda one: (rank[one.condition], value_key(one.replicate), one.time or 0)
    ):
        course = courses.setdefault((point.condition, point.replicate), {})
        course.setdefault(point.time, []).append(point)
    return courses


def spell_times(times: Iterable[float | None], unit: str) -> str:
    """Words such as " at 24, 48 h", or none if the study has no times."""
    known = sorted({time for time in times if time is not None})
    if not known:
        return ""
    numbers = ", ".join(f"{time:g}" for time in known)
    if len(known) > _TIMES_NAMED:
        numbers = f"{len(known)} times from {known[0]:g} to {known[-1]:g}"
    if unit in ("", "frame"):
        return f" at {unit or 'time'} {numbers}"
    return f" at {numbers} {unit}"


def average_replicates(courses: Courses) -> pd.DataFrame:
    rows = [
        (*key, time, fmean(_average_fields(points).values()), len(points))
        for key, course in courses.items()
        for time, points in course.items()
    ]
    return pd.DataFrame(rows, columns=COLUMNS).astype({"time": float})


def _average_fields(points: list[Point]) -> dict[str, float]:
    """The value of each field. One that was imaged twice does not count twice."""
    values = defaultdict(list)
    for point in points:
        values[point.field].append(point.value)
    return {field: fmean(own) for field, own in values.items()}


def measure_closure(courses: Courses, unit: str) -> tuple[pd.DataFrame, list[str]]:
    """The per cent of its first area that each replicate has lost at each time.

    Wounds differ in width along a scratch, so only the fields that were imaged both times are
    compared, unless there are none.
    """
    times = sorted({time for course in courses.values() for time in course if time is not None})
    if len(times) < 2:
        raise InputError(
            "Closure needs images at two times or more. Put {time} in the pattern or a column "
            "“time” in the sheet, or measure the fraction."
        )
    rows, notes, first = [], [], spell_times(times[:1], unit)
    for (condition, replicate), course in courses.items():
        start = _average_fields(course.get(times[0], []))
        if not any(start.values()):
            cause = "its first area is 0" if start else f"its first image,{first}, is missing"
            notes.append(
                f"{condition}, replicate {replicate} is left out of the closure, as {cause}: "
                f"{_list_images(course)}."
            )
            continue
        for time, points in course.items():
            now = _average_fields(points)
            paired = [field for field in now if field in start]
            if not any(start[field] for field in paired):
                paired = []
            before = fmean(start[field] for field in paired or start)
            after = fmean(now[field] for field in paired or now)
            used = [point for point in points if point.field in (paired or now)]
            if unused := [point.saved.name for point in points if point not in used]:
                notes.append(f"Left out, with no image of that field{first}: {', '.join(unused)}.")
            rows.append((condition, replicate, time, 100 * (1 - after / before), len(used)))
    if not any(row[2] != times[0] for row in rows):
        raise InputError(
            f"No replicate has both an area{first} and a later image, so there is no closure. "
            "A replicate must have the same name at all its times."
        )
    if median(row[3] for row in rows if row[2] != times[0]) < 0:
        notes.append(
            "This region grows in most replicates, so its closure is negative. Check that it is "
            "the wound, and not the cells."
        )
    return pd.DataFrame(rows, columns=COLUMNS), notes


def _list_images(course: Course) -> str:
    return ", ".join(dict.fromkeys(p.saved.name for points in course.values() for p in points))


def note_undefined(points: Iterable[Point], measure: str, unit: str) -> list[str]:
    """Name the images in which the measure has no value."""
    times = defaultdict(list)
    for point in points:
        if math.isnan(point.value):
            times[point.saved].append(point.time)
    names = [
        saved.name + (spell_times(own, unit) if "T" in saved.axes else "")
        for saved, own in times.items()
    ]
    return [f"Left out, with no value of {measure}: {'; '.join(names)}."] if names else []


def note_doubles(courses: Courses) -> list[str]:
    """Name the images that have the same place, and those that are copies of one file."""
    notes, copies = [], defaultdict(set)
    for (condition, replicate), course in courses.items():
        for points in course.values():
            names = defaultdict(list)
            for point in points:
                names[point.field].append(point.saved.name)
                copies[point.saved.content].add(point.saved.name)
            notes += [
                f"Doubled: {', '.join(own)} have the same place in {condition}, replicate "
                f"{replicate}, and were averaged."
                for own in names.values()
                if len(own) > 1
            ]
    notes += [
        f"Doubled: {', '.join(sorted(own))} are copies of one file. Exclude all but one."
        for content, own in copies.items()
        if content is not None and len(own) > 1
    ]
    return list(dict.fromkeys(notes))


def note_missing(courses: Courses, unit: str) -> list[str]:
    """Name what most of the design has and some part of it lacks."""
    times = {time for course in courses.values() for time in course}
    seen: dict[str, set[float | None]] = defaultdict(set)
    replicates = defaultdict(set)
    for (condition, replicate), course in courses.items():
        seen[condition].update(course)
        replicates[condition].add(replicate)
    notes = [
        f"Missing: {condition} has no image{spell_times(times - own, unit)}."
        for condition, own in seen.items()
        if times - own
    ]
    for replicate, count in Counter(replicate for _, replicate in courses).items():
        if 2 * count >= len(replicates):
            # Wells have other names in each condition, and so are not expected in the others.
            notes += [
                f"Missing: {condition} has no replicate {replicate}."
                for condition, own in replicates.items()
                if replicate not in own and _shares_replicates(condition, replicates)
            ]
    # Where each sample is used up at its time, no replicate is expected at another.
    is_followed = 2 * sum(len(course) > 1 for course in courses.values()) >= len(courses)
    counts = Counter(
        len({point.field for point in points}) for c in courses.values() for points in c.values()
    )
    usual = max(counts, key=lambda count: (counts[count], count))
    for (condition, replicate), course in courses.items():
        title = f"Missing: {condition}, replicate {replicate}"
        example = next(iter(course.values()))[0].saved.name
        if is_followed and (lacking := seen[condition] - set(course)):
            notes.append(f"{title} ({example}) has no image{spell_times(lacking, unit)}.")
        fields = {time: len({point.field for point in own}) for time, own in course.items()}
        expected = max(usual, *fields.values())
        if fewer := [time for time, count in fields.items() if count < expected]:
            notes.append(
                f"{title} ({example}) has fewer than {expected} fields{spell_times(fewer, unit)}."
            )
    return notes


def _shares_replicates(condition: str, replicates: dict[str, set[str]]) -> bool:
    return any(replicates[condition] & own for name, own in replicates.items() if name != condition)
