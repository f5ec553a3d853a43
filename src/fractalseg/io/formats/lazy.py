"""What all readers share: arrays that stay in their file, and the errors of reading one."""

import csv
import errno
import importlib
import math
import os
import re
import struct
import traceback
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias
from xml.etree import ElementTree

import numpy as np

from fractalseg.arrays import Array
from fractalseg.errors import InputError
from fractalseg.images.axes import resolve_axes
from fractalseg.images.source import Source
from fractalseg.io.formats.handles import Handle

Key: TypeAlias = tuple[int | slice, ...]  # one integer or slice for each axis
Loader: TypeAlias = Callable[[Key], Array]

MAX_DECODED_BYTES = 1 << 31  # of a picture, strip, tile or chunk that must be decoded in one piece
# Given a damaged file, these libraries raise errors of any type.
_DECODERS = (
    *("tifffile", "imagecodecs", "PIL", "av", "zarr", "numcodecs", "mrcfile", "h5py"),
    *("nd2", "liffile", "pylibCZIrw", "bioio", "roifile", "zipfile"),
)
_DAMAGE = (OSError, EOFError, csv.Error, struct.error, zlib.error, ElementTree.ParseError)
# The system answers with these when a damaged file gives an absurd position or size.
_BAD_POSITION = (errno.EINVAL, errno.EOVERFLOW, errno.EFBIG)


class Reading(NamedTuple):
    """What a reader is asked for."""

    level: int = 0  # of a pyramid, from the finest
    is_labels: bool = False  # read the stored values, and not the colours in which they are shown


class Series(NamedTuple):
    """One of the images in a file."""

    open: Callable[[], Source]
    name: str = ""
    files: tuple[Path, ...] = ()  # those that hold its pixels, if not just the file itself
    # It is a part, a smaller copy or the labels of another, so it is read only when asked for.
    is_extra: bool = False


@dataclass(frozen=True)
class FileArray:
    """An array that is read piece by piece.

    It holds no pixels, and its handles are sent without their files, so it is cheap to send to
    another process.
    """

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    load: Loader
    handles: tuple[Handle, ...] = ()  # those through which `load` reads

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, key: Key) -> Array:
        with blaming(self.path):
            return self.load(key)

    def close_files(self) -> None:
        for handle in self.handles:
            handle.close()


@dataclass(frozen=True)
class RawPixels:
    """A loader for pixels that lie uncompressed and in one piece in a file."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    order: Literal["C", "F"] = "C"

    def __call__(self, key: Key) -> Array:
        if self.offset + math.prod(self.shape) * self.dtype.itemsize > self.path.stat().st_size:
            raise EOFError("its pixels break off")
        # The file is mapped anew for each read, so that what was read does not stay in memory.
        mapped = np.memmap(self.path, self.dtype, "r", self.offset, self.shape, self.order)
        return np.array(mapped[key])


@dataclass(frozen=True)
class Parts:
    """A loader for an array that is read one part at a time, such as a frame or a file.

    `read(index, key)` gives the piece `key` of the part at `index` on the leading axes.
    """

    read: Callable[[tuple[int, ...], Key], Array]
    counts: tuple[int, ...]  # the sizes of those leading axes

    def __call__(self, key: Key, index: tuple[int, ...] = ()) -> Array:
        if len(index) == len(self.counts):
            return np.asarray(self.read(index, key))
        picked = range(self.counts[len(index)])[key[0]]
        if isinstance(picked, range):
            return np.stack([self(key[1:], (*index, position)) for position in picked])
        return self(key[1:], (*index, picked))


def stacked(path: Path, sources: Sequence[Source], letter: str) -> Source:
    """Stack images of one shape along a new first axis, with the metadata of the first image."""
    first = sources[0]
    if len(sources) == 1:
        return first
    dtype = np.result_type(*(source.data.dtype for source in sources))
    load = Parts(_OneOf(tuple(source.data for source in sources)), (len(sources),))
    handles = {handle for source in sources for handle in source.data.handles}
    data = FileArray(path, (len(sources), *first.data.shape), dtype, load, tuple(handles))
    return with_first_axis(first, data, letter)


def with_first_axis(part: Source, data: FileArray, letter: str) -> Source:
    """A source for `data`, which stacks many arrays like that of `part` along the axis `letter`."""
    if letter in part.axes:
        spare = next(free for free in "ABDE" if free not in part.axes)
        part = part.with_axes_swapped(letter, spare)
    return replace(part, data=data, axes=resolve_axes(data.shape, letter + part.axes, None))


@dataclass(frozen=True)
class _OneOf:
    arrays: tuple[Any, ...]

    def __call__(self, index: tuple[int, ...], key: Key) -> Array:
        return np.asarray(self.arrays[index[0]][key])


def is_reduced(array: Any, full: Any) -> bool:
    """Whether an array has the shape and type of a coarser level of a pyramid of `full`."""
    if array.dtype != full.dtype or len(array.shape) != len(full.shape):
        return False
    pairs = [(side, own) for side, own in zip(full.shape, array.shape, strict=True) if side != own]
    factors = (2**level for level in range(1, 12))
    return len(pairs) >= 2 and any(
        all(abs(side / factor - own) < 1 for side, own in pairs) for factor in factors
    )


def optional_library(name: str, kind: str) -> Any:
    """Import the library of an extra, or raise an InputError that says how to install it.

    `kind` is what the message calls the files that need it, such as "LIF files".
    """
    package = name.partition(".")[0]
    if find_spec(package) is None:
        raise InputError(
            f"{kind} need a reader that is not installed. Run: python -m pip install {package}"
        )
    return importlib.import_module(name)


def check_level(level: int, n_levels: int) -> None:
    if level not in range(n_levels):
        raise InputError(
            f"It has no resolution level {level!r}. Choose one below {n_levels}; 0 is the finest."
        )


def check_decoded_size(shape: Sequence[int], item_bytes: int) -> None:
    """Refuse a piece that is too large to decode, before any memory is taken for it."""
    if (size := math.prod(map(int, shape)) * item_bytes) > MAX_DECODED_BYTES:
        raise InputError(
            f"It is too large: {'×'.join(map(str, shape))} values would have to be decoded at "
            f"once, which takes {size / 2**30:.1f} GiB, and the limit is "
            f"{MAX_DECODED_BYTES >> 30}. Convert it to a TIFF or OME-Zarr with small tiles."
        )


@contextmanager
def blaming(path: Path | str) -> Iterator[None]:
    """Turn what is wrong with the file `path` into an InputError that names it.

    An error that arises in our own code, outside any decoder, is a bug and passes unchanged.
    """
    try:
        yield
    except InputError as error:
        if str(error).startswith("Cannot read"):  # it already names one of the image's files
            raise
        raise InputError(f"Cannot read {path}. {error}") from error
    except MemoryError as error:
        raise InputError(
            f"Cannot read {path}. It is too large for the free memory. Close other programs, or "
            "convert it to a TIFF or OME-Zarr with small tiles."
        ) from error
    except Exception as error:
        if not is_damage(error):
            raise
        raise InputError(f"Cannot read {path}. {explain_failure(error)}") from error


def explain_failure(error: Exception) -> str:
    """The cause of a failed read, and a remedy. A file is called damaged only if we found it so."""
    decoder = _decoder_behind(error)
    # FFmpeg reports its own failures with the system's error numbers.
    if isinstance(error, OSError) and decoder != "av":
        if isinstance(error, FileNotFoundError | NotADirectoryError):
            return f"{error.strerror or 'It is missing'}: check the name."
        if isinstance(error, PermissionError):  # Windows also raises it for a file that is in use
            return (
                f"{error.strerror or 'Permission denied'}: check that you may open it, and that "
                "no other program has it open."
            )
        if error.errno and error.errno not in _BAD_POSITION:
            return (
                f"The system could not read it ({os.strerror(error.errno)}). Check its drive or "
                "network connection, and try again."
            )
    if decoder is None:
        return f"It is damaged or truncated ({error}). Copy or export it again."
    failure = f"Its reader, {decoder}, failed ({type(error).__name__}: {error})."
    if isinstance(error, ImportError | NotImplementedError):
        return f"{failure} The file needs something that this reader lacks. Export it as TIFF."
    return (
        f"{failure} If other programs cannot open it either, it is damaged: copy or export it "
        "again. If they can, save it from one of them as TIFF, and please report this message."
    )


def raise_if_refused(error: Exception, path: Path) -> None:
    """Say so if the system would not read a file that is there, which may well be whole."""
    is_missing = isinstance(error, FileNotFoundError | NotADirectoryError | IsADirectoryError)
    if isinstance(error, OSError) and not is_missing and error.errno not in (None, *_BAD_POSITION):
        raise InputError(f"Cannot read {path}. {explain_failure(error)}") from error


def is_damage(error: Exception) -> bool:
    """Whether an error while reading may come from the file, rather than from a bug of ours."""
    return isinstance(error, _DAMAGE) or _decoder_behind(error) is not None


def _decoder_behind(error: Exception) -> str | None:
    """The decoder in which an error arose after the last call from this package, if any."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    for frame in reversed(frames):
        # A frame of Cython code has no module, and the full name of its function instead.
        name = frame.f_globals.get("__name__") or frame.f_code.co_name
        package = re.split("[._]", name)[0]  # bioio's plugins are called bioio_dv and so on
        if package == "fractalseg":
            break
        if package in _DECODERS:
            return package
    return None
