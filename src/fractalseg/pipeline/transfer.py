"""Prepare an image for a model that was taught on other images.

A model records the pixel size and the names of the channels that it was taught on. Channels are
matched by name. An image with another pixel size is resampled, but only for the model: its regions
are brought back to its own pixels, and v, h and Ĥ are measured there. Models of formats 1 and 2
record nothing, and so take every image as it is.
"""

from dataclasses import replace
from typing import TypeAlias

import numpy as np
from scipy import fft, ndimage

from fractalseg.arrays import Array, Floats, Labels
from fractalseg.images.calibration import Calibration
from fractalseg.images.marks import Marks
from fractalseg.images.source import Source
from fractalseg.images.units import converted_length
from fractalseg.notes import Note, NoteKind
from fractalseg.pipeline.model import TaughtOn
from fractalseg.settings import Settings

Zoom: TypeAlias = tuple[float, float]  # the model's pixels for each of the image's, along y and x

# Pixel sizes that differ by up to this share count as equal. That is a seventh of an octave, which
# the features tolerate.
SAME_SIZE = 0.1
LITTLE_LOST = 1.25  # an image that is enlarged more than this gets a warning
# The least and the most zoom. A finer image would need very wide margins around its tiles, and a
# coarser one has lost all texture.
ZOOMS = (1 / 8, 4)


def taught_on(source: Source) -> TaughtOn:
    """What a model that is taught on `source` must remember of it."""
    names = source.channel_names
    if names and source.channel is not None:
        names = (names[source.channel],)
    elif names and source.channel_order:
        names = tuple(names[channel] for channel in source.channel_order)
    return TaughtOn(_in_micrometres(source.calibration), names)


def with_channels_of(model: TaughtOn, source: Source) -> Source:
    """`source` with the channels that have the model's names, in the model's order.

    If it lacks one of those names, its channels are taken by their position, and a note says so.
    """
    wanted, names = ([name.casefold() for name in part.channel_names] for part in (model, source))
    if not wanted or not names or wanted == names:
        return source
    listed = ", ".join(f"“{name}”" for name in model.channel_names)
    if any(names.count(name) != 1 or wanted.count(name) != 1 for name in wanted):
        text = (
            f"The model was taught on the channels {listed}, but this image has "
            f"{', '.join(f'“{name}”' for name in source.channel_names)}. They were taken by their "
            "position. Check that they show the same."
        )
        notes = dict.fromkeys([*source.notes, Note(NoteKind.DOUBT, text)])
        return replace(source, notes=tuple(notes))
    order = tuple(names.index(name) for name in wanted)
    if len(order) == 1:
        source = replace(source, channel=order[0], channel_order=())
    else:
        source = replace(source, channel=None, channel_order=order)
    return source


def zoom_for(
    model: TaughtOn, size: Calibration | None, shape: tuple[int, ...], settings: Settings
) -> tuple[Zoom | None, Note | None]:
    """The zoom that gives an image the model's pixel size, and what the user should know of it."""
    own = _in_micrometres(size)
    # A grey value means the same at any pixel size.
    if own is None or model.pixel_size is None or settings.brightness is not None:
        return None, None
    zoom = own[0] / model.pixel_size[0], own[1] / model.pixel_size[1]
    if all(abs(factor - 1) <= SAME_SIZE for factor in zoom):
        return None, None
    then, now = _in_words(model.pixel_size), _in_words(own)
    sizes = f"The model was taught on pixels of {then}, and this image has {now}."
    least_side = 2 ** (settings.octaves[1] + 2)  # that the filters need
    is_in_reach = ZOOMS[0] <= min(zoom) and max(zoom) <= ZOOMS[1]
    if not is_in_reach or min(zoomed_shape(shape, zoom)) < least_side:
        text = (
            f"{sizes} That is too far apart to resample this image, so its regions are probably "
            "wrong. Check its pixel size, or teach a model at this magnification."
        )
        return None, Note(NoteKind.DOUBT, text)
    if not settings.refine:
        text = (
            f"{sizes} It was resampled, which shifts v and h a little, and the fixed thresholds of "
            "unrefined regions cannot follow that. Check them, or make a model with refine on."
        )
        return zoom, Note(NoteKind.DOUBT, text)
    if max(zoom) <= LITTLE_LOST:
        return zoom, Note(NoteKind.SETTINGS, f"{sizes} It was resampled for the model.")
    text = (
        f"{sizes} It was enlarged for the model, but lacks the finest detail that the model has "
        "learned. Check its regions. A model that is taught at the coarsest size suits all."
    )
    return zoom, Note(NoteKind.DOUBT, text)


def zoomed_shape(shape: tuple[int, ...], zoom: Zoom) -> tuple[int, int]:
    return max(round(shape[-2] * zoom[0]), 1), max(round(shape[-1] * zoom[1]), 1)


def resized(plane: Floats, shape: tuple[int, ...]) -> Floats:
    """A plane with NaN in its holes, as a camera with other pixels would have seen it."""
    holes = ~np.isfinite(plane)
    if holes.all():
        return np.full(shape, np.nan)
    if holes.any():
        nearest = ndimage.distance_transform_edt(holes, return_distances=False, return_indices=True)
        plane = plane[tuple(nearest)]
    for axis, size in enumerate(shape):
        plane = np.moveaxis(_resized_rows(np.moveaxis(plane, axis, 1), size), 1, axis)
    return np.where(nearest_pixels(holes, shape), np.nan, plane)


def nearest_pixels(array: Array, shape: tuple[int, ...]) -> Array:
    """`array` on a grid of another shape that covers the same area, with no value changed."""
    if array.shape == shape:
        return array
    rows, columns = (
        ((np.arange(new) + 0.5) * old / new).astype(int)
        for old, new in zip(array.shape, shape, strict=True)
    )
    return np.asarray(array[np.ix_(rows, columns)])


def resized_marks(strokes: Marks, shape: tuple[int, ...]) -> Marks:
    """As `nearest_pixels`, but a stroke that is thinner than the new pixels is kept."""
    if strokes.shape == shape:
        return strokes
    moved = nearest_pixels(strokes.read(), shape)
    places = zip(
        np.unravel_index(strokes.positions, strokes.shape), strokes.shape, shape, strict=True
    )
    moved[tuple(((at + 0.5) * new / old).astype(int) for at, old, new in places)] = strokes.labels
    return Marks.of(moved)


def resized_regions(labels: Labels, shape: tuple[int, ...]) -> Labels:
    """Regions with smooth outlines. They reach a little into label 0, so that no rim is lost."""
    regions, best = np.zeros(shape, labels.dtype), np.zeros(shape, np.float32)
    factors = np.divide(shape, labels.shape)
    for label in np.unique(labels[labels > 0]):
        share = ndimage.gaussian_filter(np.float32(labels == label), 0.4)
        share = ndimage.zoom(share, factors, order=1, mode="nearest", grid_mode=True)
        regions[share > best] = label
        np.maximum(best, share, out=best)
    return regions


def _resized_rows(rows: Floats, size: int) -> Floats:
    """Each row with `size` pixels, each of which is the scene's mean over its own width.

    Interpolating in space would blur the finest octave, on which most models rely. So the cosine
    spectrum has the blur of the old pixels replaced by that of the new, and is then sampled. For a
    whole factor this is exactly binning.
    """
    old = rows.shape[1]
    if size == old:
        return rows
    frequencies = np.arange(old) / (2 * old)
    spectrum = (
        fft.dct(rows, norm="forward") * np.sinc(frequencies * old / size) / np.sinc(frequencies)
    )
    # The step is odd, so that every step-th sample lies on the centre of a new pixel.
    step = -(-old // size) | 1
    return np.asarray(fft.idct(spectrum, n=step * size, norm="forward")[:, step // 2 :: step])


def _in_words(size: tuple[float, float]) -> str:
    return " × ".join(dict.fromkeys(f"{side:.4g}" for side in size)) + " µm"


def _in_micrometres(size: Calibration | None) -> tuple[float, float] | None:
    if size is None:
        return None
    y, x = (converted_length(side, size.unit, "µm") for side in (size.y, size.x))
    return None if y is None or x is None else (y, x)
