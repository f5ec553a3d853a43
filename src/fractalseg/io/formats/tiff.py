"""TIFF in its many dialects, read lazily through tifffile.

tifffile reads whatever is left of a truncated file and only logs the loss, so this module also
checks that a file is whole.
"""

import logging
import math
import re
import struct
from collections import defaultdict
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cache, partial
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from fractalseg.arrays import Array
from fractalseg.errors import InputError
from fractalseg.images.source import Source, check_frame_count, open_source
from fractalseg.io.formats.colour import interpret_samples
from fractalseg.io.formats.handles import Handle
from fractalseg.io.formats.lazy import (
    FileArray,
    Key,
    Loader,
    RawPixels,
    Reading,
    Series,
    check_decoded_size,
    check_level,
    is_reduced,
    stacked,
)
from fractalseg.io.formats.makers import OLYMPUS_TAG, stated_beside, stated_in_tags
from fractalseg.io.formats.metadata import Metadata, number, stopped_note, with_metadata
from fractalseg.io.formats.tiff_metadata import ome_pixels, tiff_axes, tiff_metadata

_PREVIEW_NAMES = ("thumbnail", "label", "macro", "overview", "label image", "macro image")
_PREVIEW_SIDE = 256
_WHOLE_PAGE_PIXELS = 1 << 22  # a larger page is decoded only where it is read

# tifffile warns that missing frames are zeroed, but here they are left out, with a note.
logging.getLogger("tifffile").addFilter(lambda entry: "data are zeroed" not in entry.getMessage())


def read_tiff(path: Path, how: Reading) -> list[Series]:
    """The file's images, the largest first.

    OME says what its series are, so each is an image. In any other TIFF, series of one shape and
    pixel size are the frames of one image, which was written a frame at a time.
    """
    images: dict[Any, list[tuple[Source, str]]] = defaultdict(list)
    handle = Handle(path, _parse)
    with tifffile.TiffFile(path) as tiff:
        _check_page_chain(tiff)
        _check_declared_planes(tiff)
        if tiff.is_imagej and not tiff.is_ome:
            _check_imagej_planes(tiff)
        described = ome_pixels(tiff)
        for index in _without_previews(tiff):
            ome = described[index] if described else None
            source = _read_series(handle, tiff, index, how, ome)
            images[index if described else _kind(source)].append((source, tiff.series[index].name))
    groups = [[source for source, _ in group] for group in images.values()]
    names = [group[0][1] for group in images.values()]
    # The first image goes by the name of its file, unless it is one of several like it.
    if [_kind(group[0]) for group in groups].count(_kind(groups[0][0])) == 1:
        names[0] = ""
    files = _files_of_set(path, described)
    full = groups[0][0]
    return [
        Series(
            partial(stacked, path, group, "P" if group[0].frame_axes else "T"),
            name,
            files,
            is_extra=not described and is_reduced(group[0].data, full.data),
        )
        for group, name in zip(groups, names, strict=True)
    ]


def _kind(source: Source) -> tuple[Any, ...]:
    return source.data.shape, source.axes, source.calibration


def _files_of_set(path: Path, described: list[Any]) -> tuple[Path, ...]:
    """The files over which an OME data set is spread, or none if it is all in `path`."""
    uuids = (uuid for one in described if one is not None for uuid in one.iterfind(".//{*}UUID"))
    names = {uuid.get("FileName") for uuid in uuids}
    files = tuple(sorted(file for name in names if name and (file := path.parent / name).is_file()))
    return files if len(files) > 1 and path in files else ()


def _without_previews(tiff: Any) -> list[int]:
    """The indices of the series that are not thumbnails or slide labels, the largest first."""
    everything = dict(enumerate(tiff.series))
    # Olympus puts a colour copy with its scale bar before the calibrated page.
    kept = [k for k, series in everything.items() if OLYMPUS_TAG in series.keyframe.tags]
    kept = kept or [k for k, series in everything.items() if not _is_marked_preview(series)]
    sides = {
        k: max(one.keyframe.imagelength, one.keyframe.imagewidth) for k, one in everything.items()
    }
    kept = sorted(kept or everything, key=lambda k: -everything[k].size)
    return [k for k in kept if sides[k] > min(_PREVIEW_SIDE, sides[kept[0]] / 4)]


def _is_marked_preview(series: Any) -> bool:
    page = series.keyframe
    return bool(page.is_reduced or page.is_mask or series.name.lower() in _PREVIEW_NAMES)


def _read_series(handle: Handle, tiff: Any, index: int, how: Reading, ome: Any) -> Source:
    path, levels = handle.path, tiff.series[index].levels
    check_level(how.level, len(levels))
    series, finest = levels[how.level], levels[0].keyframe
    shape = _whole_shape(tiff, series)
    load: Loader = _Segments(handle, index, how.level, shape)
    if series.dataoffset is not None:
        holder = series.keyframe.parent
        stored_dtype = series.dtype.newbyteorder(holder.byteorder)
        load = RawPixels(Path(holder.filehandle.path), series.dataoffset, shape, stored_dtype)
    else:
        _check_compression(series.keyframe.compression)
        check_decoded_size(series.keyframe.chunks, series.dtype.itemsize)
    stored = FileArray(path, shape, series.dtype, load, (handle,))
    array, axes = interpret_samples(stored, tiff_axes(tiff, series), series.keyframe, how.is_labels)
    # tifffile stores a bare (height, width, 2) array as many pages, two pixels wide.
    is_bare = axes.endswith("QYX") and array.shape[-1] <= 4
    source = open_source(array, axes=None if is_bare else axes)
    stopped = () if shape == series.shape else (stopped_note(series.shape[0], shape[0]),)
    source = with_metadata(
        source,
        *stated_in_tags(finest),
        *tiff_metadata(tiff, levels[0], ome, len(source.shown("T"))),
        *stated_beside(path, finest.imagelength),
        Metadata(notes=stopped),
    )
    if (size := source.calibration) is None:
        return source
    # The file states the pixel size of the finest level.
    y = size.y * (finest.imagelength / series.keyframe.imagelength)
    x = size.x * (finest.imagewidth / series.keyframe.imagewidth)
    return replace(source, calibration=replace(size, y=y, x=x))


def _check_compression(code: int) -> None:
    if code not in tifffile.TIFF.DECOMPRESSORS:
        raise InputError(
            f"It uses the compression {getattr(code, 'name', code)}, for which there is no decoder "
            "here. Save it uncompressed, or with LZW or Deflate."
        )


def _check_page_chain(tiff: Any) -> None:
    if not tiff.pages:
        raise EOFError("it has no page")
    file = tiff.filehandle
    file.seek(tiff.pages.next_page_offset)
    (next_page,) = struct.unpack(tiff.tiff.offsetformat, file.read(tiff.tiff.offsetsize))
    # ScanImage writes no end to its chain, and tifffile works out where its pages lie.
    if next_page + tiff.tiff.tagnosize > file.size and not tiff.is_scanimage:
        raise EOFError(f"it breaks off after page {len(tiff.pages)}")


def _check_declared_planes(tiff: Any) -> None:
    """tifffile makes a list with an entry for each plane that OME declares."""
    for pixels in re.findall(r"<(?:\w+:)?Pixels\s[^>]*>", tiff.ome_metadata or ""):
        check_frame_count(math.prod(map(float, re.findall(r"""Size[TZC]=["'](\d+)""", pixels))))


def _check_imagej_planes(tiff: Any) -> None:
    """Check that an ImageJ stack has all the planes that it describes.

    A large one is a single page followed by bare pixels, so its chain of pages looks whole even
    when the file is truncated.
    """
    first = tiff.pages.first
    _check_segments(first)
    n_planes = sum(series.size // series.keyframe.size for series in tiff.series)
    promised = number(tiff.imagej_metadata.get("images"))
    # Programs that save one plane of a stack often keep its description, but add nothing after it.
    end = first.dataoffsets[-1] + first.databytecounts[-1]
    has_more_pixels = first.offset < end < tiff.filehandle.size - first.imagewidth
    if n_planes * first.samplesperpixel < promised and has_more_pixels:
        raise EOFError(f"it holds {n_planes} of its {promised:.0f} planes")


def _check_segments(page: Any) -> None:
    """Check that a page says where each strip or tile lies. tifffile would fill in zeros."""
    offsets, counts = page.dataoffsets, page.databytecounts
    is_paired = page.size and offsets and len(offsets) == len(counts)
    if not is_paired or not all(isinstance(n, Integral) for n in (offsets[0], counts[0])):
        raise EOFError("it does not say where its pixels are")
    if len(offsets) < math.prod(page.keyframe.chunked) and not page.keyframe.is_contiguous:
        raise EOFError(f"it holds too few strips or tiles for its size of {page.shape}")


def _whole_shape(tiff: Any, series: Any) -> tuple[int, ...]:
    """The series' shape, less the frames at its end that a stopped acquisition never wrote."""
    shape: tuple[int, ...] = series.shape
    if series.keyframe.dtype is None or not series.keyframe.size:
        raise OSError("its pixels have no known type or size")
    if series.dataoffset is not None:
        if series.dataoffset + series.nbytes > series.keyframe.parent.filehandle.size:
            raise EOFError("its pixels break off")
        return shape
    pages = list(series)
    for page in filter(None, pages):
        _check_segments(page)
        ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
        if page.parent is tiff and max(ends) > tiff.filehandle.size:
            raise EOFError("its pixels break off")
    if all(page is not None for page in pages):
        return shape
    each = math.prod(shape[1:]) // series.keyframe.size
    whole = next(k for k, page in enumerate(pages) if page is None) // max(each, 1)
    if series.axes[0] not in "TZ" or not whole or any(pages[(whole + 1) * each :]):
        raise InputError(
            "Some of the planes that it describes are missing. Keep all the files of the data "
            "set in one folder under their first names, or export it as one file."
        )
    return (whole, *shape[1:])


@dataclass(frozen=True)
class _Segments:
    """A loader that decodes only the pages, strips or tiles under a window."""

    handle: Handle
    series: int
    level: int
    shape: tuple[int, ...]

    def __call__(self, key: Key) -> Array:
        bounded = tuple(
            slice(*part.indices(side)) if isinstance(part, slice) else part
            for part, side in zip(key, self.shape, strict=True)
        )
        with self.handle.opened() as parsed:
            return np.asarray(parsed.read(self.series, self.level, bounded))


class _Parsed:
    """A file's pages, parsed once. The file itself is open only while it is read."""

    def __init__(self, path: Path) -> None:
        self._as_zarr = cache(self._zarr)
        with tifffile.TiffFile(path) as self._tiff:
            self._series: Any = list(self._tiff.series)  # tifffile parses them on first use

    def read(self, series: int, level: int, key: Key) -> Array:
        stack = self._series[series].levels[level]
        page = stack.keyframe
        outer, inner = key[: -page.ndim], key[-page.ndim :]
        is_one_page = stack.shape[-page.ndim :] == page.shape and slice not in map(type, outer)
        self._tiff.filehandle.open()
        try:
            if not is_one_page or page.is_tiled or page.size > _WHOLE_PAGE_PIXELS:
                return np.asarray(self._as_zarr(series, level)[key])
            at = np.ravel_multi_index(outer, stack.shape[: len(outer)]) if outer else 0  # type: ignore[arg-type]
            return np.asarray(_decoded(stack[int(at)])[inner])
        finally:
            self._tiff.filehandle.close()

    def _zarr(self, series: int, level: int) -> Any:
        import zarr  # slow to import, and small pages do without it

        return zarr.open_array(self._series[series].aszarr(level=level), mode="r")


def _decoded(page: Any) -> Any:
    """The pixels of a page. Its own file is opened, since it may be another file of an OME set."""
    file = page.parent.filehandle
    was_closed = file.closed
    file.open()
    try:
        return page.asarray()
    finally:
        if was_closed:
            file.close()


def _parse(path: Path) -> nullcontext[_Parsed]:
    return nullcontext(_Parsed(path))
