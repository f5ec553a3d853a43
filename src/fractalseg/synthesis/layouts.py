"""Where each region lies: label images holding 1..K, with 1 for the background."""

import math
import operator
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import ndimage

from fractalseg.arrays import Array, Labels
from fractalseg.errors import InputError

MAX_REGIONS = 255
MAX_PIXELS = 8192**2  # a field needs about 130 bytes a pixel while it is made

_Shape = tuple[int, int]


def named_layout(name: str, shape: _Shape, n_regions: int, seed: int) -> Labels:
    """One of `LAYOUTS`, with every label from 1 to `n_regions` present."""
    if name not in LAYOUTS:
        raise InputError(
            f"There is no layout {name!r}. Choose one of {', '.join(LAYOUTS)}, or give labels."
        )
    _check_count(n_regions)
    if n_regions == 1:
        return np.ones(shape, np.uint8)
    if shape[0] * shape[1] >= n_regions:
        labels = _DRAWERS[name](shape, n_regions, random_stream(seed, 0)).astype(np.uint8)
        if len(np.unique(labels)) == n_regions:
            return labels
    raise InputError(
        f"{shape[0]}×{shape[1]} pixels are too few for {n_regions} regions in the {name} layout. "
        "Choose a larger size or fewer regions."
    )


def drawn_layout(drawing: Any) -> Labels:
    """A label array renumbered 1..K in rising order; unpainted pixels (0) are a region too."""
    try:
        array = np.asarray(drawing)
    except ValueError:
        array = np.empty(0)
    if array.ndim != 2 or array.dtype.kind not in "biuf":
        raise InputError(
            f"The layout must be one of {', '.join(LAYOUTS)}, or a 2-D array of labels; this is "
            f"{array.ndim}-D, of type {array.dtype}."
        )
    checked_shape(array.shape)
    values = np.unique(array)
    if values.dtype.kind == "f" and not (np.isfinite(values) & (values == values.round())).all():
        raise InputError("The layout holds values that are not whole numbers. Give a label image.")
    _check_count(len(values))
    return (np.searchsorted(values, array) + 1).astype(np.uint8)


def checked_shape(shape: Any) -> _Shape:
    """(height, width) from a pair of whole numbers, or from one for a square."""
    sides: Any = (shape, shape) if np.isscalar(shape) else shape
    try:
        height, width = map(operator.index, sides)
    except (TypeError, ValueError):
        raise InputError(
            f"The size must be two whole numbers, (height, width), not {shape!r}."
        ) from None
    if min(height, width) < 1 or height * width > MAX_PIXELS:
        raise InputError(
            f"An image of {height}×{width} pixels cannot be made. Choose sides of at least 1 and "
            f"at most {MAX_PIXELS:,} pixels in all."
        )
    return height, width


def random_stream(seed: int, stream: int) -> np.random.Generator:
    """Stream 0 draws the layout and stream k fills region k, so that none disturbs another."""
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"The seed must be a whole number, 0 or more, not {seed!r}.")
    return np.random.default_rng(np.random.SeedSequence(int(seed), spawn_key=(stream,)))


def _grid(shape: _Shape) -> tuple[Array, Array]:
    """Row and column coordinates from −1 to 1, ready to broadcast."""
    return np.linspace(-1, 1, shape[0])[:, None], np.linspace(-1, 1, shape[1])


def _cells(shape: _Shape, count: int) -> Iterator[tuple[float, float, float, float]]:
    """Centre (y, x) and half-sides of `count` squarish cells of equal area that tile [−1, 1]²."""
    n_rows = min(max(round(math.sqrt(count * shape[0] / shape[1])), 1), count)
    for row in np.array_split(np.arange(count), n_rows):
        half_height, half_width = len(row) / count, 1 / len(row)
        y = 2 * row[0] / count + half_height - 1
        for column in range(len(row)):
            yield y, (2 * column + 1) * half_width - 1, half_height, half_width


def _ellipse(shape: _Shape, n_regions: int, rng: np.random.Generator) -> Array:
    """The paper's ellipse, a third of the image, cut into equal sectors for more regions."""
    y, x = _grid(shape)
    y, x = math.sqrt(5) * 20 * y, 3**0.25 * 20 * x
    turn = (np.arctan2(x, y) / (2 * np.pi)) % 1
    sector = np.minimum(turn * (n_regions - 1), n_regions - 2).astype(np.uint8)
    return np.where(x**2 + y**2 < 500, sector + 2, 1)


def _rectangle(shape: _Shape, n_regions: int, rng: np.random.Generator) -> Array:
    """A central rectangle, cut into equal tiles for more regions."""
    y, x = (coordinate / (0.6 if n_regions == 2 else 0.8) for coordinate in _grid(shape))
    labels = np.ones(shape, np.uint8)
    for label, (cy, cx, half_y, half_x) in enumerate(_cells(shape, n_regions - 1), start=2):
        # The margin closes the gaps that rounding would leave between tiles.
        labels[(abs(y - cy) < half_y + 1e-9) & (abs(x - cx) < half_x + 1e-9)] = label
    return labels


def _ellipses(shape: _Shape, n_regions: int, rng: np.random.Generator) -> Array:
    """At least three separate ellipses of random proportions, the same number for each region."""
    y, x = _grid(shape)
    n_inner = n_regions - 1
    labels = np.ones(shape, np.uint8)
    for index, (cy, cx, half_y, half_x) in enumerate(
        _cells(shape, n_inner * math.ceil(3 / n_inner))
    ):
        major, minor, angle = rng.uniform((0.8, 0.55, 0), (0.9, 0.75, np.pi))
        dy, dx = (y - cy) / half_y, (x - cx) / half_x
        along = dx * np.cos(angle) + dy * np.sin(angle)
        across = dy * np.cos(angle) - dx * np.sin(angle)
        labels[(along / major) ** 2 + (across / minor) ** 2 < 1] = 2 + index % n_inner
    return labels


def _blobs(shape: _Shape, n_regions: int, rng: np.random.Generator) -> Array:
    """Each pixel goes to the highest of K smooth random fields, offset to give equal areas."""
    step = max(math.sqrt(shape[0] * shape[1]) / 64, 1)
    coarse = (math.ceil(shape[0] / step), math.ceil(shape[1] / step))
    sigma = math.sqrt(coarse[0] * coarse[1]) / (5 + 8 / n_regions)  # more reliefs cross more often
    reliefs = ndimage.gaussian_filter(rng.standard_normal((n_regions, *coarse)), (0, sigma, sigma))
    reliefs -= reliefs.mean(axis=(1, 2), keepdims=True)
    reliefs /= reliefs.std(axis=(1, 2), keepdims=True)
    for rate in np.geomspace(0.3, 0.01, 80):
        areas = np.bincount(reliefs.argmax(axis=0).ravel(), minlength=n_regions)
        reliefs += rate * np.clip(1 - areas / areas.mean(), -1, 1)[:, None, None]

    labels = np.ones(shape, np.uint8)
    highest = np.full(shape, -np.inf)
    for label, relief in enumerate(reliefs, start=1):
        height = ndimage.zoom(relief, np.divide(shape, coarse), order=1, mode="nearest")
        labels[height > highest] = label
        np.maximum(highest, height, out=highest)
    return labels


_DRAWERS: dict[str, Callable[[_Shape, int, np.random.Generator], Array]] = {
    "ellipse": _ellipse,
    "rectangle": _rectangle,
    "ellipses": _ellipses,
    "blobs": _blobs,
}
LAYOUTS = tuple(_DRAWERS)


def _check_count(n_regions: int) -> None:
    if n_regions > MAX_REGIONS:
        raise InputError(f"The layout has {n_regions} regions. Use at most {MAX_REGIONS}.")
