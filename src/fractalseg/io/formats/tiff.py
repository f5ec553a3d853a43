"""TIFF in its many dialects, read lazily through tifffile."""

import math
import struct
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile
import zarr

from fractalseg.arrays import Array
from fractalseg.errors import InputError
from fractalseg.images.calibration import Calibration
from fractalseg.images.source import Source, open_source
from fractalseg.io.formats.lazy import FileArray, Key, Loader, RawPixels, check_level
from fractalseg.io.formats.tiff_colour import interpret_samples
from fractalseg.io.formats.units import from_dpi, from_lengths, is_default_dpi

_PREVIEW_NAMES = ("thumbnail", "label", "macro", "overview", "label image", "macro image")
_PREVIEW_SIDE = 256
_UNITS_PER_INCH = {2: 1.0, 3: 2.54, 4: 25.4, 5: 25_400.0}  # by the ResolutionUnit tag


def read_tiff(path: Path, level: int) -> Source:
    with tifffile.TiffFile(path) as tiff:
        _check_page_chain(tiff)
        if tiff.is_imagej and not tiff.is_ome:
            _check_imagej_planes(tiff)
        kept, notes = _main_series(tiff)
        parts = {index: _read_series(path, tiff, index, level) for index in kept}
        first = min(parts)
        array, axes = parts[first]
        calibration = _calibration(tiff, first, level)
    if len(parts) > 1:
        arrays = tuple(part for part, _ in parts.values())
        dtype = np.result_type(*(part.dtype for part in arrays))
        array = FileArray(path, (len(arrays), *array.shape), dtype, _Stacked(arrays))
        axes = ("Q" if set(axes) <= set("YXSC") else "P") + axes
    # tifffile stores a bare (height, width, 2) array as many pages, two pixels wide.
    is_bare = axes.endswith("QYX") and array.shape[-1] <= 4
    source = open_source(array, axes=None if is_bare else axes)
    return replace(source, calibration=calibration, notes=(*source.notes, *notes))


@dataclass(frozen=True)
class _Segments:
    """A loader that decodes only the strips or tiles under a window."""

    path: Path
    series: int
    level: int

    def __call__(self, key: Key) -> Array:
        with (
            tifffile.TiffFile(self.path) as tiff,
            tiff.series[self.series].aszarr(level=self.level) as store,
        ):
            return np.asarray(zarr.open_array(store, mode="r")[key])


@dataclass(frozen=True)
class _Stacked:
    """A loader that puts series of one shape along a new first axis."""

    parts: tuple[FileArray, ...]

    def __call__(self, key: Key) -> Array:
        if isinstance(key[0], slice):
            return np.stack([part.load(key[1:]) for part in self.parts[key[0]]])
        return self.parts[key[0]].load(key[1:])


def _read_series(path: Path, tiff: Any, index: int, level: int) -> tuple[FileArray, str]:
    levels = tiff.series[index].levels
    check_level(level, len(levels))
    series = levels[level]
    _check_pixels(tiff, series)
    load: Loader = _Segments(path, index, level)
    if series.dataoffset is not None and series.keyframe.parent is tiff:
        stored_dtype = series.dtype.newbyteorder(tiff.byteorder)
        load = RawPixels(path, series.dataoffset, series.shape, stored_dtype)
    stored = FileArray(path, series.shape, series.dtype, load)
    return interpret_samples(stored, series.axes, series.keyframe)


def _main_series(tiff: Any) -> tuple[list[int], tuple[str, ...]]:
    """The series shaped like the largest. Previews are passed over; anything else is reported."""
    everything = tiff.series
    largest = max(everything, key=lambda series: (not _is_marked_preview(series), series.size))
    largest_side = max(largest.keyframe.imagelength, largest.keyframe.imagewidth)
    kept, n_skipped = [], 0
    for index, series in enumerate(everything):
        side = max(series.keyframe.imagelength, series.keyframe.imagewidth)
        if series.shape == largest.shape:
            kept.append(index)
        elif not (_is_marked_preview(series) or side <= min(_PREVIEW_SIDE, largest_side / 4)):
            n_skipped += 1
    note = (
        f"The file holds images of several shapes. Those of shape {largest.shape} were read and "
        f"{n_skipped} more left out: save these as files of their own to use them."
    )
    return kept, (note,) if n_skipped else ()


def _is_marked_preview(series: Any) -> bool:
    page = series.keyframe
    return bool(page.is_reduced or page.is_mask or series.name.lower() in _PREVIEW_NAMES)


def _check_page_chain(tiff: Any) -> None:
    """tifffile reads what is left of a truncated stack, and only logs the loss."""
    if not tiff.pages:
        raise EOFError("it has no page")
    file = tiff.filehandle
    file.seek(tiff.pages.next_page_offset)
    (next_page,) = struct.unpack(tiff.tiff.offsetformat, file.read(tiff.tiff.offsetsize))
    # ScanImage writes no end to its chain, and tifffile works out where its pages lie.
    if next_page + tiff.tiff.tagnosize > file.size and not tiff.is_scanimage:
        raise EOFError(f"it breaks off after page {len(tiff.pages)}")


def _check_imagej_planes(tiff: Any) -> None:
    """A large ImageJ stack has one page and then bare pixels, so no broken chain betrays a cut."""
    first = tiff.pages.first
    n_planes = sum(series.size // series.keyframe.size for series in tiff.series)
    promised = tiff.imagej_metadata.get("images", 1)
    # Programs that save one plane of a stack often keep its description, but add nothing after it.
    end = first.dataoffsets[-1] + first.databytecounts[-1]
    has_more_pixels = first.offset < end < tiff.filehandle.size - first.imagewidth
    if n_planes * first.samplesperpixel < promised and has_more_pixels:
        raise EOFError(f"it holds {n_planes} of its {promised} planes")


def _check_pixels(tiff: Any, series: Any) -> None:
    if series.dataoffset is not None:
        if series.dataoffset + series.nbytes > series.keyframe.parent.filehandle.size:
            raise EOFError("its pixels break off")
        return
    for page in series:
        if page is None:
            raise InputError(
                "Some of the planes that it describes are missing. Keep all the files of the data "
                "set in one folder under their first names, or export it as one file."
            )
        ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
        if page.parent is tiff and max(ends) > tiff.filehandle.size:
            raise EOFError("its pixels break off")


def _calibration(tiff: Any, index: int, level: int) -> Calibration | None:
    series = tiff.series[index]
    finest, chosen = series.keyframe, series.levels[level].keyframe
    calibration = _ome_calibration(tiff.ome_metadata, index) if series.kind == "ome" else None
    calibration = calibration or _tag_calibration(finest, tiff.imagej_metadata or {})
    if calibration is None:
        return None
    return replace(
        calibration,
        y=calibration.y * (finest.imagelength / chosen.imagelength),
        x=calibration.x * (finest.imagewidth / chosen.imagewidth),
    )


def _ome_calibration(xml: str, index: int) -> Calibration | None:
    pixels = ElementTree.fromstring(xml).findall("{*}Image/{*}Pixels")[index]
    x, x_unit = pixels.get("PhysicalSizeX", "nan"), pixels.get("PhysicalSizeXUnit", "µm")
    y, y_unit = pixels.get("PhysicalSizeY"), pixels.get("PhysicalSizeYUnit", "µm")
    z, z_unit = pixels.get("PhysicalSizeZ", "nan"), pixels.get("PhysicalSizeZUnit", "µm")
    return from_lengths(float(y or x), float(x), y_unit if y else x_unit, x_unit, float(z), z_unit)


def _tag_calibration(page: Any, imagej: dict[str, Any]) -> Calibration | None:
    y, x = _resolution(page, "YResolution"), _resolution(page, "XResolution")
    unit = str(imagej.get("unit", ""))
    if unit and not (unit.startswith("inch") and is_default_dpi(x)):
        y_unit, z_unit = (str(imagej.get(name, unit)) for name in ("yunit", "zunit"))
        z = abs(float(imagej.get("spacing", math.nan)))
        return from_lengths(1 / y, 1 / x, y_unit, unit, z, z_unit)
    per_inch = _UNITS_PER_INCH.get(page.resolutionunit, math.nan)
    return from_dpi(y * per_inch, x * per_inch)


def _resolution(page: Any, tag: str) -> float:
    """Pixels per unit, or NaN."""
    value = page.tags.valueof(tag, 0)
    pixels, units = value[:2] if isinstance(value, tuple) else (value, 1)
    return float(pixels / units) if pixels and units else math.nan
