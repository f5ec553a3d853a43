"""PNG, JPEG and BMP. These cannot be read in pieces, so they are decoded at once."""

import math
import struct
import warnings
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import (
    BmpImagePlugin,
    ExifTags,
    Image,
    ImageSequence,
    JpegImagePlugin,
    PngImagePlugin,
)

from fractalseg.arrays import Array
from fractalseg.images.source import Source, open_source
from fractalseg.io.formats.colour import is_lookup_table
from fractalseg.io.formats.lazy import Reading, check_decoded_size, check_level
from fractalseg.io.formats.makers import stated_beside
from fractalseg.io.formats.metadata import Metadata, number, with_metadata

_PNG_BIT_DEPTH_OFFSET = 24

# The readers use Pillow's classes directly, because Image.open refuses an ordinary large mosaic.


def read_png(path: Path, how: Reading) -> Source:
    with PngImagePlugin.PngImageFile(path) as picture:
        with path.open("rb") as file:
            is_deep = file.read(_PNG_BIT_DEPTH_OFFSET + 1)[-1] == 16
        _check(picture, how, picture.n_frames, 2 if is_deep else 1)
        if not is_deep:
            frames = [_pixels(frame, how) for frame in ImageSequence.Iterator(picture)]
        elif picture.is_animated:
            frames = list(imagecodecs.apng_decode(path.read_bytes()))
        else:  # Pillow would keep only the high byte of 16-bit colour
            frames = [imagecodecs.png_decode(path.read_bytes())]
        return _source(path, frames, picture)


def read_jpeg(path: Path, how: Reading) -> Source:
    with JpegImagePlugin.JpegImageFile(path) as picture:
        _check(picture, how)
        return _source(path, [_pixels(picture, how)], picture)


def read_bmp(path: Path, how: Reading) -> Source:
    with BmpImagePlugin.BmpImageFile(path) as picture:
        _check(picture, how)
        return _source(path, [_pixels(picture, how)], picture)


def _check(picture: Image.Image, how: Reading, n_frames: int = 1, item_bytes: int = 1) -> None:
    check_level(how.level, 1)
    shape = (n_frames, picture.height, picture.width, len(picture.getbands()))
    check_decoded_size([size for size in shape if size > 1], item_bytes)


def _pixels(picture: Image.Image, how: Reading) -> Array:
    """One frame as (y, x) or (y, x, sample), with grey or RGB samples and perhaps alpha."""
    if picture.mode == "P":
        palette = np.reshape(picture.getpalette() or [], (-1, 3))
        if how.is_labels or ("transparency" not in picture.info and is_lookup_table(palette)):
            return np.asarray(picture)
    if "transparency" in picture.info or picture.mode in ("P", "PA"):
        mode = "LA" if picture.mode in ("1", "L") else "RGBA"
        check_decoded_size((picture.height, picture.width, len(mode)), 1)
        picture = picture.convert(mode)
    elif picture.mode in ("CMYK", "YCbCr"):
        picture = picture.convert("RGB")
    return np.asarray(picture)


def _source(path: Path, frames: list[Array], picture: Image.Image) -> Source:
    """The pixels stay as they are stored whatever their EXIF orientation, as in napari."""
    axes = "YXS"[: frames[0].ndim]
    if len(frames) == 1:
        source = open_source(frames[0], axes=axes)
    else:
        source = open_source(np.stack(frames), axes="T" + axes)
    info = picture.info
    density = info.get("aspect") or info.get("jfif_density") or info.get("dpi") or (1, 1)
    stated = Metadata(
        dpi=number(info.get("dpi", (0,))[0]),
        aspect=number(density[1]) / (number(density[0]) or math.nan),
        is_turned=_orientation(picture) in range(2, 9),
    )
    return with_metadata(source, stated, *stated_beside(path, picture.height))


def _orientation(picture: Image.Image) -> object:
    try:
        with warnings.catch_warnings(action="ignore"):
            # The PNG class's own getexif would decode the whole picture again.
            return Image.Image.getexif(picture).get(ExifTags.Base.Orientation)
    except (SyntaxError, struct.error):  # Pillow's errors for a broken EXIF block
        return None
