"""The tokens of a plane: 768 numbers from the network for each patch of 14×14 pixels.

A large plane goes through the network in overlapping windows, which are blended. Tokens take
seconds to compute, so they are kept, and a computation that was cancelled goes on where it stopped.
"""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Generator, Iterator
from functools import partial
from itertools import product

import numpy as np

from fractalseg.arrays import Array, Floats, Mask
from fractalseg.features.pretrained.network import KEPT_LAYERS, PATCH, WIDTH, forward
from fractalseg.features.pretrained.weights import Weights

N_FEATURES = len(KEPT_LAYERS) * WIDTH
WINDOW, OVERLAP = 37, 8  # in tokens; the network was trained on pictures of that size
# A side of up to this many tokens is not cut into windows. Attention costs the square of the number
# of tokens, so longer sides are.
WHOLE_SIDE = 48
# Tokens encode where they are, so a few strokes would teach "left" and "right". The main components
# of the tokens of pure noise show nothing but position, and are projected out.
POSITION_COMPONENTS = 32
NOISE_SIDE = 24  # in tokens
SAMPLED_TOKENS = 1024
# The tokens of the most recent planes are kept up to this size, so that a further stroke on a movie
# does not run the network on its frames again.
KEPT_BYTES = 1 << 29

_kept: OrderedDict[bytes, "Tokens"] = OrderedDict()
_lock = threading.Lock()
_positions: dict[str, Floats] = {}  # by the checksum of the weights


class Tokens:
    """The tokens of one picture, from `tokens_of`. Any thread may go on computing them."""

    def __init__(self, picture: Array, weights: Weights) -> None:
        self.checksum = weights.checksum
        self.shape = -(-picture.shape[0] // PATCH), -(-picture.shape[1] // PATCH)
        self.n_bytes = picture.nbytes + 2 * N_FEATURES * self.shape[0] * self.shape[1]
        self._start = partial(_computed, picture, self.shape, weights)
        self._job, self._lock = self._start(), threading.Lock()
        self._grid: Floats | None = None

    @property
    def is_ready(self) -> bool:
        return self._grid is not None

    def computing(self) -> Iterator[None]:
        """Yield until the tokens are ready."""
        while not self.is_ready:
            with self._lock:
                try:
                    next(self._job)
                except StopIteration as stop:
                    # A job that an interrupt has ended returns nothing, and starts again.
                    self._grid = self._grid if stop.value is None else stop.value
                    self._job = self._start()
            yield

    @property
    def grid(self) -> Floats:
        """(row, column, 768) in float16. Token k covers the pixels from 14·k to 14·k + 13."""
        for _ in self.computing():
            pass
        assert self._grid is not None
        return self._grid

    def sample(self, valid: Mask) -> Floats:
        """Some of the `valid` tokens, from all over the picture, as (token, 768)."""
        chosen = np.flatnonzero(valid if valid.any() else ~valid)
        chosen = np.random.default_rng(0).permutation(chosen)[:SAMPLED_TOKENS]
        return self.grid.reshape(-1, N_FEATURES)[chosen]

    def at(self, rows: Floats, columns: Floats) -> Floats:
        """The (point, 768) tokens at these pixels, interpolated bilinearly."""
        (top, bottom, down), (left, right, across) = map(between, (rows, columns), self.shape)
        grid, down, across = self.grid, down[:, None], across[:, None]
        upper = grid[top, left] * (1 - across) + grid[top, right] * across
        lower = grid[bottom, left] * (1 - across) + grid[bottom, right] * across
        return np.asarray(upper * (1 - down) + lower * down)


def tokens_of(picture: Array, weights: Weights) -> Tokens:
    """The tokens of an 8-bit (row, column, grey or RGB) picture. Nothing is computed yet."""
    key = hashlib.sha1(picture.data).digest() + f"{picture.shape}{weights.checksum}".encode()
    with _lock:
        tokens = _kept[key] = _kept.pop(key) if key in _kept else Tokens(picture, weights)
        while len(_kept) > 1 and sum(kept.n_bytes for kept in _kept.values()) > KEPT_BYTES:
            _kept.popitem(last=False)
    return tokens


def between(pixels: Floats, count: int) -> tuple[Array, Array, Floats]:
    """Along one axis of `count` tokens: the two around each pixel, and the share of the second."""
    places = ((pixels + 0.5) / PATCH - 0.5).clip(0, count - 1)
    first = places.astype(int)
    return first, np.minimum(first + 1, count - 1), (places - first).astype(np.float32)


def _computed(
    picture: Array, shape: tuple[int, int], weights: Weights
) -> Generator[None, None, Floats]:
    positions = yield from _position_components(weights)
    extra = [(0, PATCH * count - side) for count, side in zip(shape, picture.shape, strict=False)]
    picture = np.pad(picture, [*extra, (0, 0)], mode="symmetric")
    grid = np.zeros((*shape, N_FEATURES), np.float16)
    for (rows, row_shares), (columns, column_shares) in product(*map(_windows, shape)):
        pixels = picture[
            *(slice(PATCH * span.start, PATCH * span.stop) for span in (rows, columns))
        ]
        tokens = yield from forward(weights.arrays, pixels / np.full(3, 255, np.float32))
        flat = tokens.reshape(-1, N_FEATURES)
        flat -= flat @ positions.T @ positions
        grid[rows, columns] += tokens * np.outer(row_shares, column_shares)[..., None]
    return grid


def _windows(count: int) -> list[tuple[slice, Floats]]:
    """Spans that cover `count` tokens, each with shares that fade out where the next begins."""
    if count <= WHOLE_SIDE:
        return [(slice(0, count), np.ones(count, np.float32))]
    number = -(-(count - OVERLAP) // (WINDOW - OVERLAP))
    size = OVERLAP - (OVERLAP - count) // number
    spans = [
        slice(at, at + size) for at in np.linspace(0, count - size, number).round().astype(int)
    ]
    tent = np.minimum(np.arange(size) + 0.5, size - 0.5 - np.arange(size)).astype(np.float32)
    totals = np.zeros(count, np.float32)
    for span in spans:
        totals[span] += tent
    return [(span, tent / totals[span]) for span in spans]


def _position_components(weights: Weights) -> Generator[None, None, Floats]:
    """Orthonormal (component, 768) directions. The noise is seeded, so they are always the same."""
    if weights.checksum not in _positions:
        side = PATCH * NOISE_SIDE
        noise = np.random.default_rng(0).random((side, side, 3), np.float32)
        tokens = (yield from forward(weights.arrays, noise)).reshape(-1, N_FEATURES)
        directions = np.linalg.svd(tokens - tokens.mean(axis=0), full_matrices=False)[2]
        _positions[weights.checksum] = directions[:POSITION_COMPONENTS]
    return _positions[weights.checksum]
