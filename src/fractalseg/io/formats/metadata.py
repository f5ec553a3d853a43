"""The one place that turns what a file states into a source's pixel size, times and notes.

A reader only copies its format's fields into a `Metadata`. `with_metadata` decides which of them
can be believed, and adds a note wherever it leaves one out or has to assume something.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from fractalseg.images.calibration import Calibration, Clock
from fractalseg.images.source import Source, assumption, oblong_notes
from fractalseg.images.units import converted_length, in_seconds, is_no_unit, metres_in, symbol_of

Amount: TypeAlias = tuple[float, str]  # a number and its unit, as the file spells it
UNKNOWN: Amount = (math.nan, "")

# What screens, printers and cameras write when nobody has measured anything.
_DEFAULT_DPI = (72, 75, 96, 100, 120, 144, 150, 180, 192, 200, 240, 300, 314, 350, 600, 1200)
_LEAST_SCANNER_DPI = 590
_LARGEST_MEASURED_PIXEL = 0.1  # metres; an instrument that states more has written a placeholder


@dataclass(frozen=True)
class Metadata:
    """What one part of a file states about an image. Any field may be left unknown."""

    origin: str = ""  # that part, in words, such as "the OME metadata"
    x: Amount = UNKNOWN  # a pixel's width
    y: Amount = UNKNOWN  # its height, which is taken to be its width if it is unknown
    z: Amount = UNKNOWN
    from_instrument: bool = False  # if so, the size must be a length, and is put in a handy unit
    interval: Amount = UNKNOWN  # between frames, as it was set
    stamps: Sequence[float] = ()  # the time of each frame in seconds, as it was measured
    channel_names: Sequence[str | None] = ()
    dpi: float = math.nan
    aspect: float = math.nan  # a pixel's width over its height, where there is no size
    is_turned: bool = False  # viewers are told to rotate or mirror the stored pixels
    rows: float = math.nan  # how many rows show the specimen, above any data bar
    columns: float = math.nan  # the width of the picture that the size was written for
    notes: tuple[str, ...] = ()


def number(value: Any) -> float:
    """A field as a number, with a decimal point or comma. NaN if it is missing or not a number."""
    try:
        return float(str(value).replace(",", "."))
    except ValueError:
        return math.nan


def with_metadata(source: Source, *stated: Metadata) -> Source:
    """`source` with what its file states, and with notes on what was left out or assumed.

    Give the parts of the file from the most trusted down. The first to give a value decides it.
    """
    notes = [*source.notes, *(note for part in stated for note in part.notes)]
    size = _calibration(source, stated, notes)
    if size is None:
        notes += _notes_on_resolution(stated)
    clock = _clock(source, stated, notes)
    if any(part.is_turned for part in stated):
        notes.append(
            "The file's orientation tag tells viewers to rotate or mirror the picture. It was read "
            "as stored, and masks and strokes must lie that way too. If they were drawn on the "
            "upright picture, save that as TIFF and segment it instead."
        )
    height, width = source.plane_shape
    bars = [
        int(part.rows) for part in stated if height / 2 < part.rows < height and _fits(part, width)
    ]
    names = next((part.channel_names for part in stated if part.channel_names), ())
    return replace(
        source.with_channel_names(names),
        calibration=size,
        clock=clock,
        bar_top=bars[0] if bars else None,
        notes=tuple(notes),
    )


def stopped_note(described: int, found: int) -> str:
    return (
        f"The file describes {described} frames, and only the first {found} exist. "
        "The acquisition was stopped, or the last files of its set are missing."
    )


def unknown_axes_note(names: Sequence[str]) -> str:
    text = (
        f"The file has an axis called {' and '.join(names)}, which is not time, depth or channels. "
        "It was read as positions. If that is wrong, give the axes."
    )
    return assumption(text, "axes")


def _calibration(
    source: Source, stated: Sequence[Metadata], notes: list[str]
) -> Calibration | None:
    width = source.plane_shape[1]
    for part in stated:
        if (size := _pixel_size(part)) is None:
            continue
        if not _fits(part, width):
            text = (
                f"The microscope wrote its pixel size for a picture {part.columns:.0f} pixels "
                f"wide, and this one has {width}, so that size was not used. Give the pixel size."
            )
            notes.append(assumption(text, "pixel_size"))
            return None
        if not part.from_instrument and (dpi := _as_default_dpi(size)):
            text = (
                f"The pixel size in {part.origin}, {size.x:.5g} {size.unit}, was not used, since "
                f"it is just a screen's or printer's {dpi} dpi. If it is right, give it."
            )
            notes.append(assumption(text, "pixel_size"))
            continue
        depths = (converted_length(abs(other.z[0]), other.z[1], size.unit) for other in stated)
        size = replace(size, z=next(filter(None, depths), None))
        return size.in_handy_unit() if part.from_instrument else size
    return None


def _fits(part: Metadata, width: int) -> bool:
    """Whether the picture still has the width that `part` was written for, if it states one."""
    return math.isnan(part.columns) or part.columns == width


def _pixel_size(part: Metadata) -> Calibration | None:
    x, unit = abs(part.x[0]), symbol_of(part.x[1])
    if is_no_unit(unit) or not 0 < x < math.inf:
        return None
    y = x if math.isnan(part.y[0]) else converted_length(abs(part.y[0]), part.y[1], unit)
    # This also drops a diffraction pattern's size, whose unit is not a length.
    if part.from_instrument and x * (metres_in(unit) or math.inf) > _LARGEST_MEASURED_PIXEL:
        return None
    return None if y is None else Calibration(y, x, unit, origin=part.origin)


def _as_default_dpi(size: Calibration) -> int | None:
    """The default dpi that this pixel size equals, if any. Such a size was never measured."""
    inches = converted_length(size.x, size.unit, "inch")
    if inches is None or float(f"{size.x:.3g}") == size.x:  # someone has typed a round number
        return None
    return next((dpi for dpi in _DEFAULT_DPI if math.isclose(1 / inches, dpi, rel_tol=1e-3)), None)


def _notes_on_resolution(stated: Sequence[Metadata]) -> list[str]:
    """Notes for a file with no pixel size, on a scanner's dpi and on oblong pixels."""
    notes = []
    for part in stated:
        if _LEAST_SCANNER_DPI <= part.dpi < math.inf:
            text = (
                f"The file states {part.dpi:.0f} dpi, which was not taken for a pixel size. If it "
                f"is a scan, give {25_400 / part.dpi:.4g} µm as the pixel size."
            )
            notes.append(assumption(text, "pixel_size"))
        if 0 < part.aspect < math.inf:
            notes += oblong_notes(part.aspect)
    return notes


def _clock(source: Source, stated: Sequence[Metadata], notes: list[str]) -> Clock | None:
    """The frames' times: from their stamps if those can be used, or else from the set interval."""
    count = len(source.shown("T"))
    stamps = np.array(next((part.stamps for part in stated if len(part.stamps)), ()), float)
    if len(stamps) == count and (clock := Clock.of_stamps(stamps.tolist())):
        return clock
    seconds = next(filter(None, (in_seconds(*part.interval) for part in stated)), None)
    known, problem = stamps[np.isfinite(stamps)], None
    if count > 1 and len(set(known)) > 1:  # some writers give every frame the stamp 0
        problem = "time stamps are missing, repeat or run out of order"
        if len(known) == len(stamps) == count and (np.diff(known) >= 0).all():
            # The clock ticks more slowly than the frames come. Its first and last stamps give
            # the interval to within one tick, which is enough to check the one that was set.
            span, tick = known[-1] - known[0], np.diff(np.unique(known)).min()
            if seconds is None or abs(seconds * (count - 1) - span) > tick:
                seconds = float(span / (count - 1))
    elif count > 1 and seconds is None:
        units = [part.interval[1] for part in stated if part.interval[0] > 0 and part.interval[1]]
        problem = f"unit of time, “{units[0]}”, is unknown" if units else None
    if problem:
        taken = f"{seconds:.6g} s apart" if seconds else "evenly spaced, at unknown times"
        text = (
            f"The file's {problem}. The frames were taken in their stored order, and as {taken}. "
            "If you know better, give the frame interval."
        )
        notes.append(assumption(text, "frame_interval"))
    return Clock(seconds) if seconds else None
