"""The forward pass of DINOv2-S (Oquab and others, 2023), in NumPy.

It is a vision transformer: each patch of 14×14 pixels becomes a token of 384 numbers, and twelve
layers let the tokens attend to each other. `benchmarks/pretrained.py` checks it against the
`transformers` library.
"""

import threading
from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

import numpy as np

from fractalseg.arrays import Floats
from fractalseg.compute.threads import split, thread_map

PATCH, WIDTH, HEADS = 14, 384, 6
KEPT_LAYERS = (9, 12)  # layer 9 still describes texture, and layer 12 describes structure
_GRID = 37  # the side, in tokens, of the position embeddings
_MEAN, _DEVIATION = np.array([[0.485, 0.456, 0.406], [0.229, 0.224, 0.225]], "f4")  # ImageNet's
_BAND = 256  # tokens that one thread takes at a time; their attention then fits in the cache
_blas_lock, _blas_limit = threading.Lock(), ExitStack()
_blas_users: set[int] = set()


def forward(weights: dict[str, Floats], picture: Floats) -> Generator[None, None, Floats]:
    """The tokens of a picture. Yields after each layer.

    Args:
        weights: The arrays of `facebook/dinov2-small`.
        picture: (row, column, RGB) from 0 to 1. Its sides are multiples of 14.

    Returns:
        (row, column, 768): the tokens of KEPT_LAYERS side by side, each through the final norm.
    """
    rows, columns = (side // PATCH for side in picture.shape[:2])
    patches = ((picture - _MEAN) / _DEVIATION).reshape(rows, PATCH, columns, PATCH, 3)
    patches = patches.transpose(0, 2, 4, 1, 3).reshape(rows * columns, -1)
    positions = weights["embeddings.position_embeddings"][0]
    tokens = _linear(patches, weights, "embeddings.patch_embeddings.projection")
    grid = positions[1:].reshape(_GRID, _GRID, WIDTH)
    tokens += (_bicubic(columns) @ np.tensordot(_bicubic(rows), grid, 1)).reshape(-1, WIDTH)
    tokens = np.vstack([weights["embeddings.cls_token"][0] + positions[0], tokens])
    kept = []
    for number in range(max(KEPT_LAYERS)):
        with _one_blas_thread():
            _layer(tokens, weights, f"encoder.layer.{number}")
        if number + 1 in KEPT_LAYERS:
            kept.append(_norm(tokens[1:], weights, "layernorm"))
        yield
    return np.hstack(kept).reshape(rows, columns, -1)


def _layer(tokens: Floats, weights: dict[str, Floats], name: str) -> None:
    """Attention and then a perceptron, each added to `tokens` in place."""
    projected = np.empty((3, HEADS, len(tokens), WIDTH // HEADS), np.float32)

    def project(band: slice) -> None:
        normed = _norm(tokens[band], weights, f"{name}.norm1")
        for heads, part in zip(projected, ("query", "key", "value"), strict=True):
            values = _linear(normed, weights, f"{name}.attention.attention.{part}")
            heads[:, band] = values.reshape(len(normed), HEADS, -1).swapaxes(0, 1)

    def update(band: slice) -> None:
        own, heads = tokens[band], []
        for queries, keys, values in zip(*projected, strict=True):
            attention = (queries[band] * (WIDTH // HEADS) ** -0.5) @ keys.T
            attention -= attention.max(axis=1, keepdims=True)
            np.exp(attention, out=attention)
            heads.append(attention @ values / attention.sum(axis=1, keepdims=True))
        attended = _linear(np.hstack(heads), weights, f"{name}.attention.output.dense")
        own += attended * weights[f"{name}.layer_scale1.lambda1"]
        hidden = _linear(_norm(own, weights, f"{name}.norm2"), weights, f"{name}.mlp.fc1")
        own += (
            _linear(_gelu(hidden), weights, f"{name}.mlp.fc2")
            * weights[f"{name}.layer_scale2.lambda1"]
        )

    bands = [slice(*span) for span in split(len(tokens), 2 * -(-len(tokens) // (2 * _BAND)))]
    thread_map(project, bands)
    thread_map(update, bands)


def _linear(values: Floats, weights: dict[str, Floats], name: str) -> Floats:
    matrix = weights[f"{name}.weight"]
    product: Floats = values @ matrix.reshape(len(matrix), -1).T
    product += weights[f"{name}.bias"]
    return product


def _norm(values: Floats, weights: dict[str, Floats], name: str) -> Floats:
    centred = values - values.mean(axis=1, keepdims=True)
    centred /= np.sqrt(np.square(centred).mean(axis=1, keepdims=True) + 1e-6)
    return np.asarray(centred * weights[f"{name}.weight"] + weights[f"{name}.bias"])


def _gelu(values: Floats) -> Floats:
    """In its tanh form, since NumPy has no quick erf. The two differ by under 0.001."""
    gate: Floats = np.square(values)
    gate *= 0.044715 * 0.7978846
    gate += 0.7978846  # √(2/π)
    gate *= values
    np.tanh(gate, out=gate)
    gate += 1
    gate *= values
    gate /= 2
    return gate


def _bicubic(size: int) -> Floats:
    """The (size, 37) matrix that resizes the position embeddings, with PyTorch's cubic kernel."""
    centres = (np.arange(size)[:, None] + 0.5) * _GRID / size - 0.5
    taps = np.floor(centres).astype(int) + np.arange(-1, 3)
    t = np.abs(centres - taps)
    kernel = np.where(t <= 1, (1.25 * t - 2.25) * t * t + 1, -0.75 * (((t - 5) * t + 8) * t - 4))
    matrix = np.zeros((size, _GRID), np.float32)
    np.add.at(matrix, (np.arange(size)[:, None], taps.clip(0, _GRID - 1)), kernel)
    return matrix


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread, since the bands of tokens already use every core.

    The limit holds for the whole process, so it is lifted only when the last thread leaves.
    """
    with _blas_lock:
        if not _blas_users:
            _blas_limit.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
        _blas_users.add(threading.get_ident())
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users.discard(threading.get_ident())
            if not _blas_users:
                _blas_limit.close()


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
