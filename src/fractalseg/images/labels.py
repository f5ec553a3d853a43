"""Label images that come with an image: masks, strokes and ground truths."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from fractalseg.arrays import WHOLE_PLANE, Labels, Window
from fractalseg.errors import InputError
from fractalseg.images.checks import loaded, real_array


@dataclass(frozen=True)
class LabelImage:
    """Labels for one plane or for each frame. Lazy data is read window by window."""

    data: Any
    name: str  # what errors call it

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
    """A mask, scribbles or a ground truth as native integers; `name` is what errors call it."""
    data = real_array(array, name)
    require_shape(data, shape, name)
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
    if tuple(data.shape) != tuple(shape):
        raise InputError(
            f"The {name} has shape {tuple(data.shape)} but the image has shape {tuple(shape)}. "
            "Give one that was made for this image."
        )
