"""The background that a user asks for: an image, a file, or the median of the frames."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fractalseg.arrays import Floats
from fractalseg.compute.threads import bands
from fractalseg.errors import InputError
from fractalseg.images.source import Background, Source, open_source

MEDIAN, NONE = "median", "none"
SAMPLED_FRAMES, _LEAST_FRAMES = 25, 3
_HELD_VALUES = 1 << 26


def with_background(
    source: Source, given: Any, of_model: Background | None, opened: Callable[[Any], Any]
) -> Source:
    """`source` with the background that is `given`, or else with that of the model.

    `opened` turns the path of a picture into an image, since this layer reads no files.
    """
    word = given if isinstance(given, str) else None
    if given is False or word == NONE:
        return replace(source, background=None)
    background = of_model or source.background
    if word == MEDIAN:
        background = median_background(source)
    elif given is not None:
        background = given if isinstance(given, Background) else _from_image(source, given, opened)
    if background is None:
        return source
    count, *shape = background.planes.shape
    if tuple(shape) != source.plane_shape or count not in (1, source.n_channels):
        whose = "The model's background" if given is None else "The background"
        raise InputError(
            f"{whose} has {count} channel(s) of shape {tuple(shape)}, and the image has "
            f"{source.n_channels} of shape {source.plane_shape}. Give one that was taken with this "
            f"image, or {MEDIAN!r}, or {NONE!r}."
        )
    return replace(source, background=background)


def median_background(source: Source) -> Background:
    if len(source.frame_shape) != 1 or source.frame_shape[0] < _LEAST_FRAMES:
        raise InputError(
            f"A median background needs a movie of {_LEAST_FRAMES} frames or more at one place, "
            f"and this image has shape {source.shape}. Give a picture of the background instead."
        )
    return _checked(_median_planes(source, range(source.n_channels)))


def _from_image(source: Source, given: Any, opened: Callable[[Any], Any]) -> Background:
    """Of a movie of the empty scene, the median."""
    try:
        reference = open_source(opened(given))
    except InputError as error:
        raise InputError(f"The background is neither {MEDIAN!r} nor an image. {error}") from error
    if reference.frame_shape == (source.n_channels,) and "C" in source.axes:
        reference = open_source(reference, channel_axis=0)
    is_alike = reference.n_channels == source.n_channels
    return _checked(_median_planes(reference, range(source.n_channels) if is_alike else [None]))


def _median_planes(source: Source, channels: Any) -> Floats:
    frames = list(np.ndindex(source.frame_shape))
    sampled = np.unique(np.linspace(0, len(frames) - 1, SAMPLED_FRAMES).round().astype(int))
    views = [replace(source, channel=k, background=None, bar_top=None) for k in channels]
    planes = np.empty((len(views), *source.plane_shape), np.float32)
    for top, bottom in bands(*source.plane_shape, _HELD_VALUES // len(sampled) // len(views)):
        window = slice(top, bottom), slice(None)
        held = np.array(
            [[np.float32(view.read(frames[k], window)) for view in views] for k in sampled]
        )
        held.sort(axis=0)  # which puts NaN last
        count = np.count_nonzero(~np.isnan(held), axis=0, keepdims=True)
        low, high = (
            np.take_along_axis(held, middle.clip(0) // 2, axis=0)[0]
            for middle in (count - 1, count)
        )
        planes[:, top:bottom] = (low + high) / 2
    return planes


def _checked(planes: Floats) -> Background:
    if np.isnan(planes).all(axis=(1, 2)).any():
        raise InputError("The background holds no numbers. Give a picture of the empty scene.")
    return Background.of(planes)
