"""PNG, JPEG and BMP. These cannot be read in pieces, so they are decoded at once."""

from dataclasses import replace
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import BmpImagePlugin, Image, ImageFile, ImageSequence, JpegImagePlugin, PngImagePlugin

from fractalseg.arrays import Array
from fractalseg.errors import InputError
from fractalseg.images.source import Source, open_source
from fractalseg.io.formats.lazy import Reading, check_level
from fractalseg.io.formats.palettes import is_lookup_table
from fractalseg.io.formats.pixel_sizes import dpi_notes

# Replaces the limit of Image.open, which an ordinary stitched mosaic exceeds.
MAX_PIXELS = 2**30
_PNG_BIT_DEPTH_OFFSET = 24


def read_png(path: Path, how: Reading) -> Source:
    with PngImagePlugin.PngImageFile(path) as picture:
        _check(picture, how)
        encoded = path.read_bytes()
        if encoded[_PNG_BIT_DEPTH_OFFSET] != 16:
            frames = [_pixels(frame, how) for frame in ImageSequence.Iterator(picture)]
        elif picture.is_animated:
            frames = list(imagecodecs.apng_decode(encoded))
        else:  # Pillow would keep only the high byte of 16-bit colour
            frames = [imagecodecs.png_decode(encoded)]
        return _source(frames, picture)


def read_jpeg(path: Path, how: Reading) -> Source:
    """The pixels as stored. Like napari, this ignores EXIF orientation, so labels lie on them."""
    with JpegImagePlugin.JpegImageFile(path) as picture:
        _check(picture, how)
        return _source([_pixels(picture, how)], picture)


def read_bmp(path: Path, how: Reading) -> Source:
    with BmpImagePlugin.BmpImageFile(path) as picture:
        _check(picture, how)
        return _source([_pixels(picture, how)], picture)


def _check(picture: ImageFile.ImageFile, how: Reading) -> None:
    check_level(how.level, 1)
    if picture.height * picture.width > MAX_PIXELS:
        raise InputError(
            f"Its {picture.height}×{picture.width} pixels are too many to decode at once (the "
            f"limit is {MAX_PIXELS:,}). Convert it to a tiled TIFF or OME-Zarr."
        )


def _pixels(picture: Image.Image, how: Reading) -> Array:
    if picture.mode == "P":
        palette = np.reshape(picture.getpalette() or [], (-1, 3))
        if how.is_labels or ("transparency" not in picture.info and is_lookup_table(palette)):
            return np.asarray(picture)
    if "transparency" in picture.info or picture.mode in ("P", "PA"):
        picture = picture.convert("LA" if picture.mode in ("1", "L") else "RGBA")
    elif picture.mode in ("CMYK", "YCbCr"):
        picture = picture.convert("RGB")
    return np.asarray(picture)


def _source(frames: list[Array], picture: Image.Image) -> Source:
    axes = "YXS"[: frames[0].ndim]
    if len(frames) == 1:
        source = open_source(frames[0], axes=axes)
    else:
        source = open_source(np.stack(frames), axes="T" + axes)
    return replace(source, notes=dpi_notes(float(picture.info.get("dpi", (0,))[0])))
