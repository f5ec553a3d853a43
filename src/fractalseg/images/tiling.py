"""Cut a large plane into overlapping tiles."""

import math
from itertools import product
from numbers import Integral
from typing import NamedTuple

from fractalseg.arrays import WHOLE_EXTENT, WHOLE_PLANE, Extent, Window
from fractalseg.errors import InputError
from fractalseg.settings import Settings

WHOLE_PIXELS = 4096**2  # a larger plane is tiled
DEFAULT_TILE = 2048
MIN_TILE, MAX_TILE = 256, 4096
MIN_MARGIN = 128
BLOCK = 64  # pixels; every grid of cells or of sums divides this, and tiles are multiples of it


class Tile(NamedTuple):
    """A part of a plane, with a margin that overlaps its neighbours."""

    window: Window  # what is read, in the plane's pixels
    core: Window  # what is kept, counted within `window`
    target: Window  # where the core lies in the plane
    extent: Extent  # where `window` lies in the plane, which runs from −1 to 1


UNTILED = Tile(WHOLE_PLANE, WHOLE_PLANE, WHOLE_PLANE, WHOLE_EXTENT)


def tiles_for(
    shape: tuple[int, int], tile: int | None, settings: Settings, zoom: tuple[float, float] = (1, 1)
) -> list[Tile]:
    """The tiles of a plane, or none if it is to be processed whole.

    If each tile will be resampled by `zoom`, its size and its margin allow for that.
    """
    if tile is None:
        growth = max(*zoom, 1)
        if shape[0] * shape[1] * growth**2 <= WHOLE_PIXELS:
            return []
        tile = int(DEFAULT_TILE / growth)
    tile = checked_tile(tile)
    if tile >= max(shape):
        return []
    # A tile is a whole number of blocks, so that its cells are those of the untiled plane.
    tile -= tile % BLOCK
    margin = max(MIN_MARGIN, 2 ** (max(settings.octaves[1], settings.hurst_octaves[1]) + 2))
    margin = BLOCK * math.ceil(margin / min(*zoom, 1) / BLOCK)
    spans = [[_span(start, tile, margin, side) for start in range(0, side, tile)] for side in shape]
    return [Tile(*zip(*pair, strict=True)) for pair in product(*spans)]


def checked_tile(tile: int) -> int:
    if not isinstance(tile, Integral) or not MIN_TILE <= tile <= MAX_TILE:
        raise InputError(f"tile cannot be {tile!r}. Give a side from {MIN_TILE} to {MAX_TILE}.")
    return int(tile)


def _span(
    start: int, tile: int, margin: int, side: int
) -> tuple[slice, slice, slice, tuple[float, float]]:
    """The four fields of a `Tile` along one axis."""
    stop = min(start + tile, side)
    low, high = max(start - margin, 0), min(stop + margin, side)
    extent = (2 * low / side - 1, 2 * high / side - 1)
    return slice(low, high), slice(start - low, stop - low), slice(start, stop), extent
