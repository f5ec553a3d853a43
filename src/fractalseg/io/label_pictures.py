"""Pictures of labels: stored numbers, or colours that someone has painted on a plain ground.

The colour of that ground is called the *paper*.
"""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tifffile
from PIL import Image
from PIL.BmpImagePlugin import BmpImageFile
from PIL.PngImagePlugin import PngImageFile

from fractalseg.arrays import Array, Floats, Labels
from fractalseg.errors import InputError
from fractalseg.images.source import LUMINANCE, Source
from fractalseg.io.formats.lazy import FileArray
from fractalseg.io.reading import JPEG_START, as_dask, read_image
from fractalseg.settings import MAX_REGIONS

# A JPEG of two levels has values between them only along its outlines. It is refused if they are
# more than this share of its marked pixels.
_MOST_BETWEEN = 0.25
_MOST_PAINTED_PIXELS = 1 << 26  # a larger grey picture is left on disk, as stored numbers
_PALETTE_STARTS = (b"\x89PNG", b"BM")  # a TIFF's palette is a lookup table, and means nothing
_PAPER_CONTACTS = 0.9  # the paper must lie on one side of this share of the edges between colours
_WHITE_CONTACTS = 0.7  # white is so often paper that less will do
_WHITE = 0.9  # of full brightness, in every channel
_NEUTRAL = 0.08  # the spread of a grey's red, green and blue, as a share of the largest


@dataclass(frozen=True)
class Painting:
    """A picture as a few colours, of which entry 0 is unpainted: black, transparent or index 0."""

    indices: Labels  # into `colours`, with the picture's frame axes, then (y, x)
    colours: Floats  # (entry, channel), from the darkest unless they are a palette's
    has_palette: bool = False  # so that the indices are the stored numbers
    is_transparent: bool = False  # some pixels are transparent, so those are the unpainted ones

    @property
    def used(self) -> list[int]:
        return list(np.flatnonzero(np.bincount(self.indices.ravel())).tolist())

    @property
    def brightness(self) -> Floats:
        return _brightness(self.colours)

    def is_white(self, entry: int) -> bool:
        return bool(self.colours[entry].min() >= _WHITE * max(float(self.colours.max()), 255))

    def paper(self) -> int:
        """The entry that looks like unpainted paper, or 0 if no colour does.

        The paper fills most of the picture, or is white and fills most of its rim. Most edges
        between colours must also have it on one side.
        """
        areas = np.bincount(self.indices.ravel()) / self.indices.size
        is_numbered = self.has_palette and not areas[0] and len(areas) <= MAX_REGIONS + 1
        if self.is_transparent or is_numbered:
            return 0
        planes = self.indices
        rim = np.concatenate([planes[..., [0, -1], :], planes[..., [0, -1]]], axis=None)
        entry = int(np.bincount(rim).argmax())
        if areas.max() > 0.5:
            entry = int(areas.argmax())
        elif areas[0] or not self.is_white(entry) or np.mean(rim == entry) <= 0.5:
            return 0
        # In a complete labelling the other labels touch each other, and strokes seldom do.
        pairs = (planes[..., 1:, :], planes[..., :-1, :]), (planes[..., 1:], planes[..., :-1])
        edges = sum(np.count_nonzero(a != b) for a, b in pairs)
        own = sum(np.count_nonzero((a == entry) != (b == entry)) for a, b in pairs)
        least = _WHITE_CONTACTS if self.is_white(entry) else _PAPER_CONTACTS
        return entry if own >= least * edges else 0

    def without_blends(self) -> "Painting":
        """This painting without the mixed colours of soft edges, or a grey photograph under it.

        Those pixels take the entry of the paper. A picture of few colours is left as it is.
        """
        if len(self.used) <= MAX_REGIONS + 1:
            return self
        planes, count = self.indices, len(self.colours)
        corner = planes[..., 1:, 1:]
        is_solid = corner == planes[..., :-1, 1:]
        is_solid &= (corner == planes[..., 1:, :-1]) & (corner == planes[..., :-1, :-1])
        areas = np.bincount(planes.ravel(), minlength=count)
        # A painted colour forms solid 2×2 blocks and is not very rare. A blend lies in thin lines.
        is_kept = 4 * np.bincount(corner[is_solid], minlength=count) >= areas
        is_kept &= areas >= 4 * math.sqrt(areas[is_kept & (areas < areas.max())].max(initial=0))
        is_grey = np.ptp(self.colours, axis=1) <= _NEUTRAL * self.colours.max(axis=1)
        ground = int(areas.argmax())
        if areas[is_grey & ~is_kept].sum() > planes.size / 4:
            is_kept, ground = is_kept & ~is_grey, 0
        elif self.is_transparent:
            ground = 0
        elif areas[~is_kept].sum() > planes.size / 4:  # no painting at all, which is refused later
            return self
        kept = np.where(is_kept, np.arange(count), ground).astype(planes.dtype)
        return replace(self, indices=kept[planes])


def read_picture(path: Path, *, is_strokes: bool) -> Any:
    """A `Painting` if the file has colours, and else its stored numbers, which may stay on disk.

    Strokes also go by their colours if they have a palette, or are greys on lighter paper.
    """
    source, start = read_image(path, is_labels=True), _first_bytes(path)
    if start.startswith(JPEG_START):
        return _cut_at_half_height(source.read(), path)
    if source.n_channels > 1:
        return _painting_of(source)
    if source.axes != source.frame_axes + "YX":
        values = np.nan_to_num(_channel(source, 0))
    else:
        values = as_dask(source.data) if isinstance(source.data, FileArray) else source.data
    if not is_strokes or values.size > _MOST_PAINTED_PIXELS or values.dtype.kind == "b":
        return values
    values = np.asarray(values)
    if start.startswith(_PALETTE_STARTS) and (painting := _with_palette(path, values)):
        return painting
    # A label image is mostly 0, or else mostly one of its few small numbers.
    if np.median(values.ravel()[:: 1 + values.size // 10_000]) > MAX_REGIONS:
        painting = _painting_of(source)
        if painting.without_blends().paper() and len(painting.used) > 2:
            return replace(painting, colours=painting.colours.repeat(3, axis=1))
    return values


def shows_zero_as_white(path: Path) -> bool:
    """Whether a picture's palette or its kind of grey makes viewers show a stored 0 in white."""
    start = _first_bytes(path)
    if start.startswith(_PALETTE_STARTS):
        kind = PngImageFile if start.startswith(_PALETTE_STARTS[0]) else BmpImageFile
        with kind(path) as picture:
            return picture.mode == "P" and min((picture.getpalette() or [0])[:3]) >= _WHITE * 255
    if not start.startswith((b"II", b"MM")):
        return False
    with tifffile.TiffFile(path) as tiff:
        page = tiff.pages.first
        if page.photometric == tifffile.PHOTOMETRIC.PALETTE and page.colormap is not None:
            return bool(page.colormap[:, 0].min() >= _WHITE * page.colormap.max() > 0)
        return page.photometric == tifffile.PHOTOMETRIC.MINISWHITE


def _brightness(colours: Floats) -> Floats:
    return np.asarray(colours @ LUMINANCE if colours.shape[1] == 3 else colours.mean(axis=1))


def _first_bytes(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(8)


def _channel(source: Source, channel: int) -> Floats:
    """One channel of all frames, with NaN where it is transparent."""
    own = replace(source, channel=channel)
    return np.reshape([own.read(frame) for frame in np.ndindex(source.frame_shape)], source.shape)


def _painting_of(source: Source) -> Painting:
    indices: Array = np.zeros(math.prod(source.shape), np.int64)
    colours: Floats = np.zeros((1, 0))
    for channel in range(source.n_channels):  # factorize, unlike np.unique, need not sort pixels
        levels, values = pd.factorize(_channel(source, channel).ravel(), use_na_sentinel=False)
        indices, pairs = pd.factorize(indices * len(values) + levels)
        colours = np.column_stack([colours[pairs // len(values)], values[pairs % len(values)]])
    is_clear = np.isnan(colours).any(axis=1)
    # Beside transparency, black is a colour like any other.
    is_blank = np.asarray(is_clear if is_clear.any() else ~colours.any(axis=1))
    order = [k for k in np.lexsort([*-colours.T[::-1], _brightness(colours)]) if not is_blank[k]]
    entries = np.zeros(len(colours), np.min_scalar_type(len(order)))
    entries[order] = np.arange(1, len(order) + 1)
    colours = np.vstack([np.zeros(source.n_channels), colours[order]])
    return Painting(entries[indices].reshape(source.shape), colours, False, bool(is_clear.any()))


def _with_palette(path: Path, indices: Array) -> Painting | None:
    """None if there is no palette, or if its colours do not tell the stored numbers apart."""
    if indices.dtype != np.uint8:
        return None
    with Image.open(path) as picture:
        if picture.mode != "P":
            return None
        picture.apply_transparency()
        palette = np.reshape(picture.getpalette("RGBA") or [], (-1, 4)).astype(float)
    painting = Painting(indices, palette[:, :3], has_palette=True)
    used = painting.used
    if used[-1] >= len(palette) or len(np.unique(palette[used], axis=0)) < len(used):
        return None
    if palette[used, 3].all():
        return painting
    # Entry 0 must be the unpainted one, so a painted entry 0 moves to a transparent one's place.
    entries = np.where(palette[:, 3] > 0, np.arange(len(palette)), 0).astype(np.uint8)
    spare = int(palette[:, 3].argmin())
    entries[0], palette[spare] = spare, palette[0]
    return Painting(entries[indices], palette[:, :3], has_palette=True, is_transparent=True)


def _cut_at_half_height(grey: Floats, path: Path) -> Labels:
    """Threshold a JPEG at half the level of its marked pixels, giving 0 and 1.

    Compression leaves ringing around every edge, so the stored values cannot serve as labels.
    """
    height = np.median(grey[grey >= grey.max() / 2])
    marked = grey > height / 2
    if np.sum(np.abs(grey - height / 2) < height / 4) > _MOST_BETWEEN * marked.sum():
        raise InputError(
            f"{path} is a JPEG with more than two levels, and JPEG blurs labels into each other. "
            "Save the labels as PNG or TIFF."
        )
    return np.asarray(marked, np.uint8)
