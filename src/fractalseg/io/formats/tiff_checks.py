"""Whether a TIFF is whole. tifffile reads what is left of a cut one."""

import math
import struct
from typing import Any

from fractalseg.errors import InputError


def check_page_chain(tiff: Any) -> None:
    """tifffile reads what is left of a truncated stack, and only logs the loss."""
    if not tiff.pages:
        raise EOFError("it has no page")
    file = tiff.filehandle
    file.seek(tiff.pages.next_page_offset)
    (next_page,) = struct.unpack(tiff.tiff.offsetformat, file.read(tiff.tiff.offsetsize))
    # ScanImage writes no end to its chain, and tifffile works out where its pages lie.
    if next_page + tiff.tiff.tagnosize > file.size and not tiff.is_scanimage:
        raise EOFError(f"it breaks off after page {len(tiff.pages)}")


def check_imagej_planes(tiff: Any) -> None:
    """A large ImageJ stack has one page and then bare pixels, so no broken chain betrays a cut."""
    first = tiff.pages.first
    n_planes = sum(series.size // series.keyframe.size for series in tiff.series)
    promised = tiff.imagej_metadata.get("images", 1)
    # Programs that save one plane of a stack often keep its description, but add nothing after it.
    end = first.dataoffsets[-1] + first.databytecounts[-1]
    has_more_pixels = first.offset < end < tiff.filehandle.size - first.imagewidth
    if n_planes * first.samplesperpixel < promised and has_more_pixels:
        raise EOFError(f"it holds {n_planes} of its {promised} planes")


def whole_shape(tiff: Any, series: Any) -> tuple[int, ...]:
    """The series' shape, less the frames at its end that a stopped acquisition never wrote."""
    shape: tuple[int, ...] = series.shape
    if series.dataoffset is not None:
        if series.dataoffset + series.nbytes > series.keyframe.parent.filehandle.size:
            raise EOFError("its pixels break off")
        return shape
    pages = list(series)
    for page in filter(None, pages):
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
