"""Get the network's weights: from a folder that the user names, or from Hugging Face.

Nothing is downloaded until a job asks for the network. Only a safetensors file is read, which
holds plain arrays and cannot run code.
"""

import hashlib
import os
import threading
from collections.abc import Generator, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, Final, NamedTuple

from fractalseg.arrays import Floats
from fractalseg.errors import InputError

NAME: Final = "facebook/dinov2-small"
FILE = "model.safetensors"
FOLDER_VARIABLE = "FRACTALSEG_WEIGHTS"
_BY_HAND = (
    f"Without a network, copy {FILE} of {NAME} from Hugging Face into a folder, and set the "
    f"environment variable {FOLDER_VARIABLE} to that folder."
)
_EXTRA = (
    "The pretrained network needs the extra `pretrained`. Run: python -m pip install "
    "huggingface_hub safetensors"
)
# The client's own errors derive from OSError. A proxy that it cannot use gives an ImportError or a
# ValueError, and a connection that it has given up a RuntimeError.
_CLIENT_ERRORS = (OSError, ImportError, ValueError, RuntimeError)
_NETWORK_LIBRARIES = ("http", "socks")  # how their names begin
_ONE_DOWNLOAD = threading.Lock()
# These tell DINOv2-S from its larger relatives and from other networks.
_SHAPES = {
    "embeddings.position_embeddings": (1, 1370, 384),
    "embeddings.patch_embeddings.projection.weight": (384, 3, 14, 14),
    "encoder.layer.11.mlp.fc2.weight": (384, 1536),
}


class Weights(NamedTuple):
    arrays: dict[str, Floats]  # by the names that they have in the file
    checksum: str  # SHA-256 of the file
    path: Path


class Download(NamedTuple):
    """The progress of the download."""

    share: float


class _CancelledError(Exception):
    """Raised inside the download's progress callback, which is the only way to stop it."""


def fetch_weights(checksum: str | None = None) -> Generator[Download, None, Weights]:
    """The weights, downloaded if need be. Closing the generator cancels the download.

    A model gives the `checksum` of the weights that it was taught with, and others are refused.
    """
    if folder := os.environ.get(FOLDER_VARIABLE):
        path = Path(folder).expanduser()
        path = path if path.is_file() else path / FILE
        if not path.is_file():
            raise InputError(f"{FOLDER_VARIABLE} is set, but {path} does not exist. {_BY_HAND}")
    else:
        path = _cached() or (yield from _downloaded())
    weights = _read(path, path.stat().st_mtime_ns)
    if checksum not in (None, weights.checksum):
        raise InputError(
            f"The model was taught with weights of {NAME} whose SHA-256 is {checksum}, but those "
            f"in {path} have {weights.checksum}. Set {FOLDER_VARIABLE} to a folder with the right "
            f"{FILE}, or teach the model again."
        )
    return weights


def _cached() -> Path | None:
    try:
        from huggingface_hub import try_to_load_from_cache
    except ImportError:
        raise InputError(_EXTRA) from None
    found = try_to_load_from_cache(NAME, FILE)
    return Path(found) if isinstance(found, str) else None


def _downloaded() -> Generator[Download, None, Path]:
    """The hub's client blocks, so it runs on a thread of its own while this reports on it."""
    from huggingface_hub import hf_hub_download
    from tqdm import tqdm

    share, is_cancelled, outcome = 0.0, False, Future[str]()

    class Progress(tqdm):  # type: ignore[misc]
        def __init__(self, **options: Any) -> None:
            super().__init__(
                total=options.get("total"), initial=options.get("initial", 0), disable=True
            )

        def update(self, count: float = 1) -> None:
            nonlocal share
            if is_cancelled:
                raise _CancelledError
            self.n += count
            share = self.n / (self.total or float("inf"))

    def download() -> None:
        try:
            with _without_xet():
                outcome.set_result(hf_hub_download(NAME, FILE, tqdm_class=Progress))
        except Exception as error:  # it is raised again on the caller's thread
            outcome.set_exception(error)

    threading.Thread(target=download, name="fractalseg-download", daemon=True).start()
    try:
        while not wait([outcome], timeout=0.1).done:
            yield Download(min(share, 1))
    finally:
        is_cancelled = True
    error = outcome.exception()
    if isinstance(error, _CLIENT_ERRORS) or type(error).__module__.startswith(_NETWORK_LIBRARIES):
        cause = str(error).strip().partition("\n")[0].rstrip(".") or type(error).__name__
        raise InputError(
            f"The weights of {NAME} could not be downloaded ({cause}). Check the connection, and "
            f"any proxy or firewall. {_BY_HAND}"
        ) from error
    path = Path(outcome.result())
    yield Download(1)
    return path


@contextmanager
def _without_xet() -> Iterator[None]:
    """Make the hub's client use plain HTTP, as it does with HF_HUB_DISABLE_XET.

    Its Xet storage is read by native code with connections of its own, which cannot be cancelled.
    """
    from huggingface_hub import constants

    with _ONE_DOWNLOAD:
        was_disabled, constants.HF_HUB_DISABLE_XET = constants.HF_HUB_DISABLE_XET, True
        try:
            yield
        finally:
            constants.HF_HUB_DISABLE_XET = was_disabled


@lru_cache(1)
def _read(path: Path, modified: int) -> Weights:
    """`modified` is only there to tell the cache that the file has changed."""
    try:
        from safetensors import SafetensorError
        from safetensors.numpy import load
    except ImportError:
        raise InputError(_EXTRA) from None
    try:
        content = path.read_bytes()
        arrays = load(content)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check that you may.") from error
    except SafetensorError as error:
        # The hub's cache holds a link, and would only make it again from the damaged file.
        raise InputError(
            f"{path.resolve()} is damaged ({error}). Delete it, and get it again. {_BY_HAND}"
        ) from None
    if any(name not in arrays or arrays[name].shape != shape for name, shape in _SHAPES.items()):
        raise InputError(f"{path} does not hold the weights of {NAME}. {_BY_HAND}")
    arrays = {name: array.astype("f4", copy=False) for name, array in arrays.items()}
    return Weights(arrays, hashlib.sha256(content).hexdigest(), path)
