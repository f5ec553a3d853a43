"""Local means and maxima, and changes of grid, on every core."""

from functools import partial

import numpy as np

from fractalseg.arrays import Array, Floats
from fractalseg.compute.filter_kernels import (
    bin_rows,
    box_rows,
    dilate_rows,
    interpolate_rows,
    shape_rows,
    symmetric_rows,
)
from fractalseg.compute.threads import bands, over_rows, thread_map


def box_mean(images: Array, size: int) -> Floats:
    """The mean over size×size pixels around each pixel, along the last two axes."""
    stack = _stack(images)
    out = np.empty_like(stack)
    over_rows(partial(box_rows, stack, size, out), stack)
    return out.reshape(images.shape)


def blur(images: Array, sigma: float) -> Floats:
    """A Gaussian filter along the last two axes, cut at three standard deviations."""
    taps = np.exp(-0.5 * np.square(np.arange(int(3 * sigma + 1.5)) / sigma))
    taps[0] /= 2
    stack = _stack(images)
    out = np.empty_like(stack)
    over_rows(
        partial(symmetric_rows, stack, (taps / taps.sum() / 2).astype(np.float32), out), stack
    )
    return out.reshape(images.shape)


def hessian_and_slope(image: Floats) -> Floats:
    """The larger and the smaller curvature and the length of the gradient, as three planes."""
    out = np.empty((3, *image.shape), np.float32)
    over_rows(partial(shape_rows, np.ascontiguousarray(image, np.float32), out), image)
    return out


def bin_mean(images: Array, size: int) -> Floats:
    """Means over size×size cells, along the last two axes.

    The last cells overlap their neighbours, because a narrower cell would be far noisier.
    """
    stack = _stack(images)
    shape = [-(-side // size) for side in images.shape[-2:]]
    out = np.empty((len(stack), *shape), np.float32)
    spans = bands(shape[0], size * stack.shape[2])
    thread_map(lambda span: bin_rows(stack, size, out, *span), spans)
    return out.reshape(*images.shape[:-2], *shape)


def interpolate(cells: Floats, size: int, shape: tuple[int, ...]) -> Floats:
    """Bring the means of size×size cells smoothly back to pixels."""
    stack = _stack(cells)
    out = np.empty((len(stack), *shape), np.float32)
    over_rows(partial(interpolate_rows, stack, size, out), out)
    return out.reshape(*cells.shape[:-2], *shape)


def repeat(cells: Array, size: int, shape: tuple[int, ...]) -> Array:
    """Give each pixel the value of its size×size cell."""
    return cells.repeat(size, axis=-1)[..., : shape[1]].repeat(size, axis=-2)[..., : shape[0], :]


def centres(pixels: Array, size: int) -> Array:
    """The pixel in the middle of each size×size cell."""
    rows, columns = (
        np.minimum(np.arange(0, side, size) + size // 2, side - 1) for side in pixels.shape
    )
    return np.asarray(pixels[np.ix_(rows, columns)])


def dilate(image: Floats, radius: int, scratch: Floats | None = None) -> Floats:
    """The maximum within `radius` pixels, in one of the two planes of `scratch`.

    Each pass triples the window, so a wide one costs few passes.
    """
    if scratch is None:
        scratch = np.empty((2, *image.shape), np.float32)
    reached, turn = 0, 0
    while reached < radius:
        step = min(2 * reached + 1, radius - reached)
        over_rows(partial(dilate_rows, image, step, scratch[turn]), image)
        image, turn, reached = scratch[turn], 1 - turn, reached + step
    return image


def _stack(images: Array) -> Floats:
    return np.ascontiguousarray(images, np.float32).reshape(-1, *images.shape[-2:])
