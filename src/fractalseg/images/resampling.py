"""Bring labels that were drawn on another grid onto an image's pixels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from fractalseg.arrays import Floats, Labels
from fractalseg.errors import InputError
from fractalseg.images.annotations import as_labels

_NEGLIGIBLE = 0.01  # pixels


@dataclass(frozen=True)
class GridMap:
    """An affine map from the pixels of an image to another grid, such as that of a Labels layer.

    The pixel with the index `pixel` falls at `matrix @ pixel + offset` on the other grid.
    """

    shape: tuple[int, ...]  # of the image, with its frame axes
    matrix: Floats  # (axis of the other grid, axis of the image)
    offset: Floats  # in pixels of the other grid

    @property
    def crossed_axes(self) -> list[int]:
        """The axes of the other grid along which a plane of the image extends."""
        extents = np.abs(self.matrix[:, -2:]) @ self.shape[-2:]
        return [axis for axis, extent in enumerate(extents) if extent > _NEGLIGIBLE]


def resample_labels(data: Any, grid: GridMap, name: str) -> Labels:
    """A copy of `data` with the image's shape, frames included. Frames that it lacks are empty."""
    planes = [_resample_plane(data, grid, frame, name) for frame in np.ndindex(grid.shape[:-2])]
    return np.stack(planes).reshape(grid.shape)


def resample_mask(data: Any, grid: GridMap, name: str) -> Labels:
    """As `resample_labels`, but a mask that was drawn on one frame is meant for all of them."""
    mask, crossed = resample_labels(data, grid, name), grid.crossed_axes
    if mask.ndim == 2 == len(crossed) and len(data.shape) > 2 and not mask.any():
        drawn = _shared_if_single(np.moveaxis(np.asarray(data), crossed, (-2, -1)))
        if drawn.ndim == 2:
            in_plane = GridMap(grid.shape, grid.matrix[crossed], grid.offset[crossed])
            return resample_labels(drawn, in_plane, name)
    return _shared_if_single(mask)


def outline_on_plane(vertices: Floats, grid: GridMap, name: str) -> Floats:
    """The (row, column) in the image of each vertex, whichever frame it was drawn on.

    `vertices` is (vertex, axis of the other grid), and the result is (vertex, 2).
    """
    crossed = grid.crossed_axes
    depths = np.ptp(np.delete(vertices, crossed, axis=1), axis=0)
    if len(crossed) != 2 or (depths > _NEGLIGIBLE).any():
        raise InputError(
            f"The {name} has a shape that was not drawn in the plane on screen. Show the axes "
            "that it was drawn on, or draw it again."
        )
    to_pixels = np.linalg.inv(grid.matrix[crossed, -2:])
    return np.asarray((vertices - grid.offset)[:, crossed] @ to_pixels.T)


def _resample_plane(data: Any, grid: GridMap, frame: tuple[int, ...], name: str) -> Labels:
    shape, crossed = grid.shape[-2:], grid.crossed_axes
    origin = grid.matrix @ [*frame, 0, 0] + grid.offset
    held = {axis: round(at) for axis, at in enumerate(origin.tolist()) if axis not in crossed}
    if any(at not in range(data.shape[axis]) for axis, at in held.items()):
        return np.zeros(shape, np.uint8)
    part = data[tuple(held.get(axis, slice(None)) for axis in range(len(origin)))]
    labels = as_labels(part, tuple(data.shape[axis] for axis in crossed), name)
    steps, corner = grid.matrix[crossed, -2:], origin[crossed]
    if labels.ndim == 0:
        return np.full(shape, labels)

    is_aligned = (
        labels.ndim == 2
        and np.allclose(steps, np.eye(2))
        and np.allclose(corner, 0, atol=_NEGLIGIBLE)
    )
    if is_aligned and labels.shape == shape:
        return labels
    centre = steps @ (np.array(shape) - 1) / 2 + corner
    reach = np.abs(steps) @ (np.array(shape) - 1) / 2
    too_short = is_aligned and (centre + reach > labels.shape).any()
    if too_short or (centre + reach < 0).any() or (centre - reach > labels.shape).any():
        raise InputError(
            f"The {name} has shape {labels.shape} and does not cover the image, of shape "
            f"{shape}. Choose a layer that was drawn on this image."
        )
    return _nearest(labels, steps, corner, shape)


def _nearest(labels: Labels, steps: Floats, corner: Floats, shape: tuple[int, ...]) -> Labels:
    """Sample `labels` at `steps @ pixel + corner` for each pixel of a plane of `shape`.

    `labels` may be a line, a plane, or a volume that the plane cuts obliquely.
    """
    if labels.ndim == 1:
        labels, steps, corner = labels[None], np.vstack([[0, 0], steps]), np.append(0, corner)
    extra = labels.ndim - 2  # SciPy wants as many axes out as in
    matrix = np.pad(steps, ((0, 0), (extra, 0)))
    # Unlike `constant`, this mode keeps the outer half of each border pixel.
    moved = ndimage.affine_transform(
        labels, matrix, corner, (1,) * extra + shape, order=0, mode="grid-constant"
    )
    return np.asarray(moved).reshape(shape)


def _shared_if_single(mask: Labels) -> Labels:
    """If just one frame holds anything, that frame as a plane. Otherwise the whole stack."""
    drawn = np.argwhere(mask.any(axis=(-2, -1)))
    return np.asarray(mask[tuple(drawn[0])]) if len(drawn) == 1 else mask
