"""Bring labels that were drawn on another grid onto an image's pixels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from fractalseg.arrays import Floats, Labels
from fractalseg.errors import InputError
from fractalseg.images.labels import as_labels


@dataclass(frozen=True)
class Drawing:
    """Label data, and where an image's pixel falls in it: at `matrix` @ pixel + `offset`."""

    name: str
    data: Any
    matrix: Floats
    offset: Floats

    def on(self, shape: tuple[int, ...]) -> Labels:
        """A copy with the image's shape, frames included. Frames that it lacks are empty."""
        planes = [self._plane(frame, shape[-2:]) for frame in np.ndindex(shape[:-2])]
        return np.stack(planes).reshape(shape)

    def _plane(self, frame: tuple[int, ...], shape: tuple[int, ...]) -> Labels:
        origin = self.matrix @ [*frame, 0, 0] + self.offset
        index = tuple(np.rint(origin[:-2]).astype(int).tolist())
        if any(i not in range(size) for i, size in zip(index, self.data.shape, strict=False)):
            return np.zeros(shape, np.uint8)
        plane = as_labels(self.data[index] if index else self.data, self.data.shape[-2:], self.name)
        steps, corner = self.matrix[-2:, -2:], origin[-2:]
        centre = steps @ (np.array(shape) - 1) / 2 + corner
        reach = np.abs(steps) @ (np.array(shape) - 1) / 2
        is_aligned = np.allclose(steps, np.eye(2)) and np.allclose(corner, 0, atol=0.01)
        if is_aligned and plane.shape == shape:
            return plane
        too_short = is_aligned and (centre + reach > plane.shape).any()
        if too_short or (centre + reach < 0).any() or (centre - reach > plane.shape).any():
            raise InputError(
                f"The {self.name} has shape {plane.shape} and does not cover the image, of shape "
                f"{shape}. Choose a layer that was drawn on this image."
            )
        # Half a pixel of tolerance at the borders, where `constant` would cut a row off.
        moved = ndimage.affine_transform(plane, steps, corner, shape, order=0, mode="grid-constant")
        return np.asarray(moved)


def shared_if_single(mask: Labels) -> Labels:
    """A mask that was drawn on one frame of a stack is meant for all of them."""
    planes = mask.reshape(-1, *mask.shape[-2:])
    drawn = np.flatnonzero(planes.any(axis=(1, 2)))
    return np.asarray(planes[drawn[0]]) if len(drawn) == 1 else mask
