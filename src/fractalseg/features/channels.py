"""What an image has beside its grey: two colour differences, or each of its channels."""

from dataclasses import replace

import numpy as np

from fractalseg.errors import BlankImageError, InputError
from fractalseg.features.plane import Plane, contrast_of
from fractalseg.features.sets import GREY, OPPONENTS
from fractalseg.images.source import Source

_MIXES = dict(zip(OPPONENTS, ((1, -1, 0), (0.5, 0.5, -1)), strict=True))
_LARGEST_VALUE = 1e7  # in contrasts, as for the grey plane


def channel_names(source: Source) -> tuple[str, ...]:
    if source.n_analysed == 1:
        return ()
    return OPPONENTS if source.is_rgb else tuple(f"channel {k}" for k in range(source.n_analysed))


def channel_plane(source: Source, grey: Plane, name: str) -> Plane:
    """A channel made ready as `grey` was, with the same holes.

    Colour keeps grey's unit, so that a faint tint stays faint. Separate channels have their own.
    """
    if name == GREY:
        return grey
    mix = _MIXES.get(name) or (0,) * int(name.split()[1]) + (1,)
    if source.n_analysed < max(len(mix), 2):
        raise InputError(
            f"The model uses {'colour' if name in _MIXES else name}, and this image has "
            f"{source.n_analysed} channel(s). Give an image like those that it was made on, or "
            "make a model with appearance off."
        )
    image = np.zeros(grey.shape)
    for channel in np.flatnonzero(mix).tolist():
        image += mix[channel] * source.read_channel(channel)
    known = grey.valid & np.isfinite(image)
    level = float(np.median(image[known][:: 1 + image.size // 32768])) if known.any() else 0.0
    contrast = grey.contrast
    if name not in _MIXES:
        try:
            contrast, _ = contrast_of(np.where(known, image, np.nan))
        except BlankImageError:  # an empty channel
            contrast = grey.contrast
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.where(known, (image - level) / contrast, 0)
    plane = values.clip(-_LARGEST_VALUE, _LARGEST_VALUE).astype(np.float32)
    return replace(grey, values=grey.extend(plane), level=level, contrast=contrast)
