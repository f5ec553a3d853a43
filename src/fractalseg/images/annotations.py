"""What users add to an image: masks, strokes, ground truths, and regions' names and colours.

The first three are label images. Strokes are 0 except where the user has drawn a region's label.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Self

import numpy as np

from fractalseg.arrays import WHOLE_PLANE, Labels, Window, loaded, real_array
from fractalseg.errors import InputError
from fractalseg.settings import MAX_REGIONS

MAX_LABEL = 65535
MAX_LENGTH = 200
MOST_PIXELS = 1 << 30
# Okabe and Ito's colours, which stay apart for colour-blind readers, and five more.
PALETTE = (
    "#56b4e9",
    "#e69f00",
    "#009e73",
    "#cc79a7",
    "#f0e442",
    "#d55e00",
    "#0072b2",
    "#9b6bff",
    "#a6d854",
    "#ff6b6b",
    "#40e0d0",
    "#b08050",
)


@dataclass(frozen=True)
class LabelImage:
    """Labels for one plane or for each frame. Lazy data is read window by window."""

    data: Any  # (y, x), or the shape of the whole stack
    name: str  # what error messages call it, such as "mask"

    @classmethod
    def covering(cls, shape: tuple[int, ...], data: Any, name: str) -> Self:
        """Check that `data` suits an image of this shape."""
        data = real_array(data, name)
        require_shape(data, shape[-2:] if len(data.shape) == 2 else shape, name)
        return cls(data, name)

    def frame(self, index: tuple[int, ...]) -> Self:
        return replace(self, data=self.data[index]) if len(self.data.shape) > 2 else self

    def crop(self, window: Window) -> Self:
        return replace(self, data=self.read(window))

    def read(self, window: Window = WHOLE_PLANE) -> Labels:
        part = self.data[window]
        return as_labels(part, part.shape, self.name)


def labels_in(pixels: Labels) -> tuple[int, ...]:
    """The labels that occur, in rising order and without 0."""
    return tuple(np.unique(pixels[pixels > 0]).tolist())


def as_labels(array: Any, shape: tuple[int, ...], name: str) -> Labels:
    """Check a mask, strokes or a ground truth, and copy it to the smallest integer type that fits.

    It must have `shape`. `name` is what error messages call it.
    """
    data = real_array(array, name)
    require_shape(data, shape, name)
    if math.prod(shape) > MOST_PIXELS:
        raise InputError(
            f"The {name} has shape {tuple(shape)}, and at most {MOST_PIXELS:,} pixels of one are "
            "held in memory. Give a part of it."
        )
    values = np.ma.filled(loaded(data[...]), 0)
    is_float = values.dtype.kind == "f"
    if is_float and not (np.isfinite(values) & (values == np.floor(values))).all():
        raise InputError(
            f"The {name} holds fractional or non-finite values. Give whole numbers, with 0 for "
            "unlabelled pixels."
        )
    if values.min(initial=0) < 0:
        raise InputError(
            f"The {name} holds negative values. Number labels from 1, with 0 for none."
        )
    highest = int(values.max(initial=0))
    if highest > np.iinfo(np.int64).max:
        raise InputError(f"The {name} holds a label of {highest:.3g}. Number labels from 1.")
    # uint64 is avoided because NumPy will neither count nor index with it.
    return np.array(values, np.min_scalar_type(highest) if highest < 2**32 else np.int64, order="C")


def require_shape(data: Any, shape: tuple[int, ...], name: str) -> None:
    if (own := tuple(data.shape)) == tuple(shape):
        return
    remedy = "Give one that was made for this image."
    if own[-2:] == tuple(shape)[:-3:-1] != tuple(shape)[-2:]:
        remedy = (
            "Its sides are exchanged, as when it was drawn in a viewer that rotates the image by "
            "its EXIF orientation. Save the upright image as TIFF and use that, or rotate it back."
        )
    raise InputError(f"The {name} has shape {own} but the image has shape {tuple(shape)}. {remedy}")


def require_known(drawn: Collection[int], known: tuple[int, ...]) -> None:
    """Strokes that correct a model may use only the labels that it knows."""
    if unknown := set(drawn) - set(known):
        raise InputError(
            f"The strokes use label {min(unknown)}, but the model knows only {known}. "
            "Draw with those, or leave the model out."
        )


def require_teachable(usable: Collection[int], drawn: Collection[int]) -> None:
    """Check that the strokes are enough to train a model.

    `drawn` are all their labels, and `usable` are those that lie on analysed pixels.
    """
    if lost := set(drawn) - set(usable):
        raise InputError(
            f"The strokes of label {min(lost)} lie only on pixels that are left out (masked or "
            "missing; or flat, if the regions are not refined). Draw on the specimen itself."
        )
    if max(usable, default=0) > MAX_LABEL:
        raise InputError(f"The strokes use label {max(usable)}. Use labels up to {MAX_LABEL}.")
    if not 2 <= len(usable) <= MAX_REGIONS:
        raise InputError(
            f"The strokes hold {len(usable)} label(s). Draw on 2 to {MAX_REGIONS} textures, "
            "each with a label of its own, or leave the strokes out."
        )


def checked_names(names: Any) -> dict[int, str]:
    """Check the user's names of regions, and return them by label.

    A name is any one line of text, and an empty one removes an earlier name.
    """
    if names is None:
        return {}
    if not isinstance(names, Mapping):
        raise InputError(f"names is a {type(names).__name__}. Give a dict such as {{1: 'wound'}}.")
    for label, name in names.items():
        if not isinstance(label, Integral) or int(label) < 1 or not isinstance(name, str):
            raise InputError(
                f"names cannot hold {label!r}: {name!r}. Give text for labels from 1, such as "
                "{1: 'wound'}."
            )
        if len(name) > MAX_LENGTH:
            raise InputError(f"The name of label {label} is over {MAX_LENGTH} characters long.")
        if any(ord(c) < 32 or 0xD800 <= ord(c) < 0xE000 for c in name):
            raise InputError(
                f"The name of label {label} holds a line break or an unprintable character. Give "
                "one line of text."
            )
    return {int(label): str(name) for label, name in names.items()}


def label_colour(label: int) -> str:
    return PALETTE[(label - 1) % len(PALETTE)]


def rgb_of(label: int) -> tuple[int, ...]:
    return tuple(bytes.fromhex(label_colour(label)[1:]))
