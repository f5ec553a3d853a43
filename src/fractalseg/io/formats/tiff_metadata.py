"""What a TIFF states in the common ways: as OME, ImageJ or LSM, or in its resolution tags."""

import math
import re
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from fractalseg.images.source import assumption
from fractalseg.images.units import converted_length, in_seconds, is_no_unit, symbol_of
from fractalseg.io.formats.metadata import UNKNOWN, Amount, Metadata, number

_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "µm"}  # by the ResolutionUnit tag
# Finer than any scanner, printer or camera sensor, so only a microscope's software writes it.
_LEAST_MEASURED_PER_CM = 4000
_MOST_PIXELS_PER_UNIT = 100  # nobody chooses a unit that is this much larger than a pixel


def ome_pixels(tiff: Any) -> list[Any]:
    """The Pixels element of each of tifffile's series, or nothing if the file is not OME."""
    if tiff.series[0].kind != "ome":
        return []
    # tifffile skips the images whose planes it does not find, so positions alone do not match.
    images = iter(ElementTree.fromstring(tiff.ome_metadata).findall("{*}Image"))
    return [
        next((image.find("{*}Pixels") for image in images if _describes(image, series)), None)
        for series in tiff.series
    ]


def tiff_axes(tiff: Any, series: Any) -> str:
    """The series' axes. Rows come first whatever they are called, so that drawn labels fit."""
    axes: str = series.axes.replace("XY", "YX")
    imagej = tiff.imagej_metadata or {}
    # ImageJ calls the planes of any plain stack slices, those of a movie too.
    may_be_time = series.kind == "imagej" and "T" not in axes and "spacing" not in imagej
    is_time = may_be_time and ("hyperstack" not in imagej or "finterval" in imagej)
    return axes.replace("Z", "T") if is_time else axes


def tiff_metadata(tiff: Any, series: Any, pixels: Any, n_frames: int) -> Iterator[Metadata]:
    """All that the file states of a series with `n_frames` time points, the most trusted first.

    `pixels` is the series' OME element, or None.
    """
    if tiff.lsm_metadata:
        yield _lsm(tiff.lsm_metadata)
    if pixels is not None:
        yield _ome(pixels, n_frames)
    if tiff.imagej_metadata:
        yield _imagej(tiff, series)
    yield _baseline(series.keyframe)


def _describes(image: Any, series: Any) -> bool:
    if image.find("{*}Pixels/{*}TiffData") is None:
        return False
    return bool((image.get("Name") or "") == (series.name or ""))


def _lsm(fields: dict[str, Any]) -> Metadata:
    x, y, z = ((1e6 * number(fields.get(f"VoxelSize{axis}")), "µm") for axis in "XYZ")
    interval = number(fields.get("TimeIntervall")), "s"
    stamps, names = fields.get("TimeStamps", ()), fields.get("ChannelColors", {}).get("ColorNames")
    return Metadata(
        "Zeiss's tags", x, y, z, interval=interval, stamps=stamps, channel_names=names or ()
    )


def _ome(pixels: Any, n_frames: int) -> Metadata:
    def amount(element: Any, name: str, default_unit: str) -> Amount:
        return number(element.get(name)), element.get(f"{name}Unit", default_unit)

    stamps: dict[float, float] = {}  # a frame's time is that of its earliest plane
    for plane in pixels.iterfind("{*}Plane[@DeltaT]"):
        time, unit = amount(plane, "DeltaT", "s")
        frame, seconds = number(plane.get("TheT", 0)), time * (in_seconds(1, unit) or math.nan)
        stamps[frame] = min(seconds, stamps.get(frame, math.inf))
    x, y, z = (amount(pixels, f"PhysicalSize{axis}", "µm") for axis in "XYZ")
    return Metadata(
        "the OME metadata",
        x,
        y,
        z,
        interval=amount(pixels, "TimeIncrement", "s"),
        stamps=[stamps.get(frame, math.nan) for frame in range(n_frames)],
        channel_names=[channel.get("Name") for channel in pixels.iterfind("{*}Channel")],
    )


def _imagej(tiff: Any, series: Any) -> Metadata:
    fields, axes = tiff.imagej_metadata, tiff_axes(tiff, series)
    unit = _unescaped(fields.get("unit", ""))
    y_unit, z_unit = (_unescaped(fields.get(name, unit)) for name in ("yunit", "zunit"))
    x, y, notes = _imagej_size(series.keyframe, unit, y_unit)
    steps = _scifio_steps(fields)
    z = steps.get("Z", (number(fields.get("spacing")), z_unit))
    # ImageJ leaves the spacing out when it is 1, which is also its value if nobody has set it.
    if (
        "spacing" not in fields
        and "Z" not in steps
        and "Z" in axes
        and x[0] > 0
        and not is_no_unit(unit)
    ):
        z = 1.0, z_unit
        text = (
            f"The file states no distance between its slices, so ImageJ's 1 {symbol_of(z_unit)} "
            "was taken. If that is wrong, give the z spacing."
        )
        notes.append(assumption(text, "z_spacing", "frame_interval"))
    if "Z" in series.axes and "Z" not in axes and "finterval" not in fields:
        text = (
            "The file does not say whether its slices are a time-lapse or a z-stack, and they "
            "were taken as a time-lapse. For a volume give the z spacing, which ImageJ would take "
            "to be 1."
        )
        notes.append(assumption(text, "z_spacing", "frame_interval", "axes"))
    return Metadata(
        "ImageJ's calibration",
        x,
        y,
        z,
        interval=steps.get(
            "Time", (number(fields.get("finterval")), _unescaped(fields.get("tunit", "s")))
        ),
        channel_names=_imagej_channel_names(fields),
        notes=tuple(notes),
    )


def _scifio_steps(fields: dict[str, Any]) -> dict[str, Amount]:
    """The step along each axis that has a unit, as ImageJ2 lists them."""
    names, steps, units = (
        str(fields.get(key, "")).split(",") for key in ("axes", "scales", "units")
    )
    return {
        name: (number(step), _unescaped(unit))
        for name, step, unit in zip(names, steps, units, strict=False)
        if number(step) > 0 and unit != "null" and not is_no_unit(unit)
    }


def _imagej_size(page: Any, unit: str, y_unit: str) -> tuple[Amount, Amount, list[str]]:
    """A pixel's width and height. The resolution tags hold the numbers, and ImageJ the unit."""
    x, y = _resolution(page, "X"), _resolution(page, "Y")
    if symbol_of(unit) == "inch" and x >= 72:  # this is how ImageJ saves a dpi that nobody measured
        return UNKNOWN, UNKNOWN, []
    tag_unit = _RESOLUTION_UNITS.get(page.resolutionunit) if "ResolutionUnit" in page.tags else None
    factor = tag_unit and converted_length(1, tag_unit, unit)
    if not factor or factor == 1 or not x > 0:
        return (1 / x, unit), (1 / y, y_unit), []
    # The two units differ. ImageJ itself goes by the tag for "um" beside centimetres, and
    # otherwise by its own unit, since many programs write the tag without meaning it.
    by_tag = x >= _MOST_PIXELS_PER_UNIT or (tag_unit, unit) == ("cm", "um")
    taken, other = (factor, 1) if by_tag else (1, factor)
    text = (
        f"The file's resolution is per {tag_unit} by its TIFF tag, but per {symbol_of(unit)} by "
        f"ImageJ's description. A pixel was taken to be {taken / x:.5g} {symbol_of(unit)} wide, "
        f"and not {other / x:.5g}. If that is wrong, give the pixel size."
    )
    return (taken / x, unit), (taken / y, unit), [assumption(text, "pixel_size")]


def _imagej_channel_names(fields: dict[str, Any]) -> list[str]:
    """The channels' names. ImageJ has a label for each plane, which counts if all frames agree."""
    labels, count = fields.get("Labels"), fields.get("channels")
    if not isinstance(labels, list) or not isinstance(count, int) or count < 2:
        return []
    names = [label.partition("\n")[0] for label in labels]
    is_repeated = all(name in ("", names[plane % count]) for plane, name in enumerate(names))
    is_counter = re.match(r"c:\d+/\d+", names[0])  # as Bio-Formats labels its planes
    return names[:count] if is_repeated and not is_counter else []


def _unescaped(text: Any) -> str:
    return re.sub(r"\\u([0-9a-fA-F]{4})", lambda found: chr(int(found[1], 16)), str(text))


def _baseline(page: Any) -> Metadata:
    """What the standard tags state.

    The resolution is a size only if very fine and not in inches.
    """
    x, y = _resolution(page, "X"), _resolution(page, "Y")
    unit = _RESOLUTION_UNITS.get(page.resolutionunit, "")
    microns = converted_length(1, unit, "µm") or math.nan
    is_measured = unit != "inch" and 1e4 * x / microns >= _LEAST_MEASURED_PER_CM
    width, height = ((float(f"{microns / side:.12g}"), "µm") for side in (x, y))
    return Metadata(
        "the file's pixels per centimetre",
        width if is_measured else UNKNOWN,
        height,
        dpi=25_400 * x / microns,
        aspect=y / x,
        is_turned=page.tags.valueof("Orientation") in range(2, 9),
    )


def _resolution(page: Any, axis: str) -> float:
    """Pixels per unit, or NaN."""
    value = page.tags.valueof(f"{axis}Resolution", 0)
    pixels, units = map(number, value[:2] if isinstance(value, tuple) and value[1:] else (value, 1))
    return pixels / units if 0 < pixels < math.inf and 0 < units < math.inf else math.nan
