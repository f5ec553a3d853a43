"""What stored samples mean: each colour model becomes grey or RGB, with alpha if it has any."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from fractalseg.arrays import Array
from fractalseg.io.formats.lazy import FileArray, Key

_ALPHAS = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
# These decoders turn YCbCr into RGB themselves.
_JPEGS = (COMPRESSION.JPEG, COMPRESSION.OJPEG, COMPRESSION.ALT_JPEG, COMPRESSION.JPEG_LOSSY)
_SMOOTH_STEP = 12  # of 255; neighbouring entries of a lookup table seldom differ by more
_LEAST_ENTRIES = 64

_Conversion = Callable[[Array], Array]  # from and to arrays with their samples last


def interpret_samples(
    stored: FileArray, axes: str, page: Any, is_labels: bool
) -> tuple[FileArray, str]:
    """The array and axes that `open_source` should see, for a TIFF series and its first page."""
    if is_labels and page.samplesperpixel == 1:
        return stored, axes
    n_colours, convert = _colour_model(page)
    # Some writers leave out the ExtraSamples tag of an RGBA image.
    kinds = page.extrasamples or (_ALPHAS[:1] if n_colours == 3 else ())
    alphas = [
        sample
        for sample, kind in zip(range(n_colours, page.samplesperpixel), kinds, strict=False)
        if kind in _ALPHAS
    ]
    if n_colours == 1 and page.samplesperpixel > 1 and (page.samplesperpixel > 2 or not alphas):
        return stored, axes.replace("S", "C")
    if page.samplesperpixel > 1 and "S" not in axes:  # the writer has named the samples otherwise
        return stored, axes
    if convert is None and n_colours + len(alphas[:1]) == page.samplesperpixel:
        return stored, axes

    colours = _Colours(stored, axes.find("S"), n_colours, alphas[:1], convert or np.asarray)
    pixel = colours.converted(np.zeros((1, page.samplesperpixel), stored.dtype))
    shape = tuple(size for size, letter in zip(stored.shape, axes, strict=True) if letter != "S")
    array = replace(stored, shape=(*shape, pixel.shape[-1]), dtype=pixel.dtype, load=colours)
    return array, axes.replace("S", "") + "S"


def is_lookup_table(palette: Array) -> bool:
    """Whether a palette only shows stored intensities in false colour.

    The indices are then the image. Otherwise the palette's colours are. `palette` is (entry, RGB),
    with values up to 255. A few entries may stand out, because microscopes keep some for their
    annotations.
    """
    steps = np.abs(np.diff(palette.astype(float), axis=0)).max(axis=1)
    steps = np.trim_zeros(steps, "b")  # the entries that are not in use
    if np.mean((np.arange(len(palette)) == palette.T).all(axis=0)) > 0.75:
        return True
    if not np.ptp(palette, axis=1).any():  # all grey but shuffled, so the greys are the intensities
        return False
    return len(steps) >= _LEAST_ENTRIES and bool(np.mean(steps <= _SMOOTH_STEP) > 0.85)


@dataclass(frozen=True)
class _Colours:
    """A loader that converts the stored samples, and puts them on the last axis."""

    stored: FileArray
    sample_axis: int  # -1 where there is none
    n_colours: int
    alpha: list[int]
    convert: _Conversion

    def __call__(self, key: Key) -> Array:
        if self.sample_axis < 0:
            samples = self.stored.load(key[:-1])[..., None]
        else:
            before, after = key[: self.sample_axis], key[self.sample_axis : -1]
            block = self.stored.load((*before, slice(None), *after))
            samples = np.moveaxis(block, sum(isinstance(part, slice) for part in before), -1)
        return self.converted(samples)[..., key[-1]]

    def converted(self, samples: Array) -> Array:
        colours = self.convert(samples[..., : self.n_colours])
        return np.concatenate([colours, samples[..., self.alpha]], axis=-1)


def _colour_model(page: Any) -> tuple[int, _Conversion | None]:
    """How many samples hold colour, and a function that makes them grey or RGB if need be."""
    model, n_samples = page.photometric, page.samplesperpixel
    full = 2**page.bitspersample - 1 if page.dtype.kind in "bu" else 1
    # In ImageJ a palette is only the lookup table through which intensities are displayed.
    has_palette = model == PHOTOMETRIC.PALETTE and np.ndim(page.colormap) == 2
    if has_palette and not page.parent.is_imagej:
        palette = page.colormap.T >> (8 if page.colormap.max() > 255 else 0)
        return 1, None if is_lookup_table(palette) else partial(_look_up, palette)
    # tifffile marks every bool array that it saves as min-is-white, without inverting it.
    if model == PHOTOMETRIC.MINISWHITE and not (page.dtype == bool and page.parent.is_shaped):
        return 1, partial(_invert, full)
    if model == PHOTOMETRIC.SEPARATED and n_samples - len(page.extrasamples) == 4:
        return 4, partial(_cmyk_to_rgb, full)
    if n_samples < 3:
        return 1, None
    if model == PHOTOMETRIC.RGB or (model == PHOTOMETRIC.YCBCR and page.compression in _JPEGS):
        return 3, None
    if model in (PHOTOMETRIC.YCBCR, PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB, PHOTOMETRIC.ITULAB):
        return 3, _lightness
    return 1, None


def _look_up(palette: Array, indices: Array) -> Array:
    colours: Array = np.take(palette, indices[..., 0], axis=0)
    return colours


def _invert(full: int, samples: Array) -> Array:
    inverted: Array = full - samples.astype(np.float64)
    return inverted


def _cmyk_to_rgb(full: int, inks: Array) -> Array:
    light = _invert(full, inks)
    rgb: Array = light[..., :3] * light[..., 3:] / full
    return rgb


def _lightness(samples: Array) -> Array:
    return samples[..., :1]
