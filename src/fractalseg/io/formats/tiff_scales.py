"""The pixel size and frame interval that a TIFF states in the common ways: OME, ImageJ and LSM."""

import math
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

from fractalseg.images.calibration import Calibration, Clock
from fractalseg.images.source import Source
from fractalseg.images.units import in_seconds, symbol_of
from fractalseg.io.formats.pixel_sizes import dpi_notes, from_lengths, is_converted_dpi

# Finer than any scanner, printer or camera sensor, so only a microscope's software writes it.
_LEAST_MEASURED_PER_CM = 4000
_PER_INCH = {2: 1.0, 3: 2.54, 4: 25.4, 5: 25_400.0}  # by the ResolutionUnit tag


def ome_pixels(tiff: Any) -> list[Any]:
    """The Pixels element of each series."""
    if tiff.series[0].kind != "ome":
        return []
    return ElementTree.fromstring(tiff.ome_metadata).findall("{*}Image/{*}Pixels")


def with_scales(source: Source, tiff: Any, page: Any, pixels: Any) -> Source:
    """`pixels` is the series' OME element, or None."""
    imagej, lsm = tiff.imagej_metadata or {}, tiff.lsm_metadata
    seconds = in_seconds(float(imagej.get("finterval", 0)), str(imagej.get("tunit", "s")))
    size = None if pixels is None else _ome_size(pixels)
    if lsm:
        y, x, z = (1e6 * lsm[f"VoxelSize{axis}"] for axis in "YXZ")
        size = from_lengths("Zeiss's tags", y, x, "µm", "µm", z, "µm")
        seconds = in_seconds(lsm["TimeIntervall"], "s")
    size = size or _imagej_size(page, imagej) or _measured_resolution(page)
    if size is not None and is_converted_dpi(size):
        size = None
    clock = None if pixels is None else _ome_clock(pixels, source)
    dpi = _resolution(page, "X") * _PER_INCH.get(page.resolutionunit, math.nan)
    return replace(
        source,
        calibration=size,
        clock=clock or (Clock(seconds) if seconds else None),
        notes=(*source.notes, *(() if size else dpi_notes(dpi))),
    )


def _ome_size(pixels: Any) -> Calibration | None:
    x, x_unit = pixels.get("PhysicalSizeX", "nan"), pixels.get("PhysicalSizeXUnit", "µm")
    y, y_unit = pixels.get("PhysicalSizeY"), pixels.get("PhysicalSizeYUnit", "µm")
    z, z_unit = pixels.get("PhysicalSizeZ", "nan"), pixels.get("PhysicalSizeZUnit", "µm")
    return from_lengths(
        "the OME metadata",
        float(y or x),
        float(x),
        y_unit if y else x_unit,
        x_unit,
        float(z),
        z_unit,
    )


def _ome_clock(pixels: Any, source: Source) -> Clock | None:
    stamps: dict[int, float] = {}
    for plane in pixels.iterfind("{*}Plane[@DeltaT]"):
        unit = in_seconds(1, plane.get("DeltaTUnit", "s")) or math.nan
        stamps.setdefault(int(plane.get("TheT", 0)), float(plane.get("DeltaT")) * unit)
    count = dict(zip(source.frame_axes, source.frame_shape, strict=True)).get("T", 1)
    stamped = Clock.of_stamps([stamps.get(frame, math.nan) for frame in range(count)])
    seconds = in_seconds(
        float(pixels.get("TimeIncrement", 0)), pixels.get("TimeIncrementUnit", "s")
    )
    return stamped or (Clock(seconds) if seconds else None)


def _imagej_size(page: Any, imagej: dict[str, Any]) -> Calibration | None:
    unit = str(imagej.get("unit", ""))
    y, x = _resolution(page, "Y"), _resolution(page, "X")
    if symbol_of(unit) == "inch" and x >= 72:  # which is how ImageJ saves a bare dpi again
        return None
    y_unit, z_unit = (str(imagej.get(name, unit)) for name in ("yunit", "zunit"))
    z = abs(float(imagej.get("spacing", math.nan)))
    return from_lengths("ImageJ's calibration", 1 / y, 1 / x, y_unit, unit, z, z_unit)


def _measured_resolution(page: Any) -> Calibration | None:
    """Never from inches, in which any program writes any number."""
    per_cm = _PER_INCH.get(page.resolutionunit, math.nan) / 2.54
    y, x = (_resolution(page, axis) * per_cm for axis in "YX")
    if page.resolutionunit == 2 or not x >= _LEAST_MEASURED_PER_CM:
        return None
    return from_lengths("the file's pixels per centimetre", 1e4 / y, 1e4 / x, "µm", "µm")


def _resolution(page: Any, axis: str) -> float:
    """Pixels per unit, or NaN."""
    value = page.tags.valueof(f"{axis}Resolution", 0)
    pixels, units = value[:2] if isinstance(value, tuple) else (value, 1)
    return float(pixels / units) if pixels and units else math.nan
