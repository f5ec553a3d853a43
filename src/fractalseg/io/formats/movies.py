"""Movies through PyAV, frame by frame and at their full bit depth."""

import struct
import threading
from bisect import bisect_right
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from fractalseg.arrays import Array
from fractalseg.errors import InputError
from fractalseg.images.calibration import Clock
from fractalseg.images.source import Source, open_source
from fractalseg.io.formats.lazy import (
    FileArray,
    Reading,
    Stacking,
    check_level,
    missing_reader,
    version_of,
)

SUFFIXES = (".avi", ".mp4", ".m4v", ".mov", ".mkv", ".webm", ".wmv", ".mpg", ".mpeg", ".cine")
_KEPT_FRAMES = 8  # workers ask for theirs a little out of order, and once for each colour
_GREY_SPREAD = 2 / 255  # between the colours of a grey scene, once it has been compressed
_CINE_RATE = 768  # its place in the camera's setup


def require_pyav() -> Any:
    if find_spec("av") is None:
        raise missing_reader("Movies", "av")
    import av

    return av


def read_movie(path: Path, how: Reading) -> Source:
    check_level(how.level, 1)
    movie = _opened(path, version_of(path))
    first, count = movie.frame(0), len(movie.ticks)
    data = FileArray(path, (count, *first.shape), first.dtype, Stacking(_Frames(path), count))
    return replace(open_source(data, axes="TYXS"[: data.ndim]), clock=movie.clock)


@dataclass(frozen=True)
class _Frames:
    path: Path

    def __call__(self, number: int) -> Array:
        return _opened(self.path, version_of(self.path)).frame(number)


class _Movie:
    """A decoder that goes on where it stands, and seeks only when that is quicker."""

    def __init__(self, path: Path) -> None:
        self._path, self._lock = path, threading.Lock()
        with path.open("rb") as file:
            rate = _cine_rate(file) if file.read(2) == b"CI" else None
        self._rewind()
        stream = self._stream
        self.ticks, self._keys = _index(self._container, stream, path)
        self._shape = stream.height, stream.width
        # An AVI does not say in which order its packets are shown, so its frames are counted.
        self._can_seek = not (
            stream.codec_context.has_b_frames and self._container.format.name == "avi"
        )
        self.clock = Clock(1 / rate) if rate else _clock(self.ticks, stream)
        self._kept: OrderedDict[int, Array] = OrderedDict()
        self._rewind()
        self._is_grey = False
        count = len(self.ticks)
        colours = [self.frame(number) for number in (0, count // 2, count - 1)]
        self._is_grey = all(map(_is_grey, colours))
        self._kept.clear()

    def frame(self, number: int) -> Array:
        with self._lock:
            if number not in self._kept:
                self._decode_to(number)
            return self._kept[number]

    def _rewind(self) -> None:
        self._container = require_pyav().open(str(self._path))
        if not self._container.streams.video:
            raise InputError("It holds no video. Give a movie.")
        self._stream = self._container.streams.video[0]
        self._frames: Iterator[Any] = self._container.decode(self._stream)
        self._next = 0

    def _decode_to(self, number: int) -> None:
        key = self._keys[max(bisect_right(self._keys, number) - 1, 0)]
        if self._can_seek and not key <= self._next <= number:
            self._container.seek(self.ticks[key], stream=self._stream)
            self._frames = self._container.decode(self._stream)
            if self._read_on(number):
                return
            self._next = len(self.ticks)  # the seek went too far
        if self._next > number:
            self._rewind()
        if not self._read_on(number):
            raise EOFError(f"its frame {number} cannot be decoded")

    def _read_on(self, number: int) -> bool:
        for frame in self._frames:
            at = self._next
            if self._can_seek and frame.pts is not None:
                at = bisect_right(self.ticks, frame.pts) - 1
            self._next = at + 1
            if number - 1 <= at <= number:
                self._kept[at] = self._pixels(frame)
                while len(self._kept) > _KEPT_FRAMES:
                    self._kept.popitem(last=False)
            if at >= number:
                return at == number
        return False

    def _pixels(self, frame: Any) -> Array:
        name, bits = frame.format.name, frame.format.components[0].bits
        height, width = self._shape
        if name.startswith("gray") and bits <= 16 and (frame.height, frame.width) == self._shape:
            kind = "u1" if bits <= 8 else ">u2" if frame.format.is_big_endian else "<u2"
            rows = np.frombuffer(frame.planes[0], kind).reshape(height, -1)[:, :width]
            return rows[:: np.sign(frame.planes[0].line_size)].copy()  # some lie bottom up
        if self._is_grey and "yuv" in name:
            return np.asarray(
                frame.to_ndarray(
                    width=width, height=height, format="gray16le" if bits > 8 else "gray"
                )
            )
        colour = frame.to_ndarray(
            width=width, height=height, format="rgb48le" if bits > 8 else "rgb24"
        )
        return np.asarray(colour[..., 1] if self._is_grey else colour)


@lru_cache(maxsize=2)
def _opened(path: Path, version: tuple[int, ...]) -> _Movie:
    return _Movie(path)


def _index(container: Any, stream: Any, path: Path) -> tuple[Sequence[int], Sequence[int]]:
    """The time of each frame in the stream's ticks, and the frames that decoding can start at."""
    promised = stream.frames
    if container.format.name == "cine":
        with path.open("rb") as file:
            (count,) = struct.unpack_from("<I", file.read(24), 20)
        return range(count), range(count)
    ticks, keys, packets, last = [], [], 0, 0
    for packet in container.demux(stream):
        if packet.is_corrupt:
            raise EOFError(f"it breaks off in frame {packets}")
        if packet.size:
            tick = next(tick for tick in (packet.pts, packet.dts, packets) if tick is not None)
            packets, last = packets + 1, max(last, tick)
            ticks += [tick] * (not packet.is_discard)
            keys += [tick] * packet.is_keyframe
    # An AVI counts the frames that the camera dropped, too.
    reached = max(packets, last + 1) if container.format.name == "avi" else packets
    if not ticks or reached < promised - 1:
        raise EOFError(f"it holds {packets} of its {promised} frames")
    ticks.sort()
    return ticks, np.searchsorted(ticks, sorted(keys) or [0]).tolist()


def _clock(ticks: Sequence[int], stream: Any) -> Clock | None:
    stamps, rate = np.array(ticks) * float(stream.time_base), stream.guessed_rate
    # Some containers round their stamps to the millisecond, where the rate is exact.
    if rate and np.allclose(stamps - stamps[0], np.arange(len(ticks)) / float(rate), 0, 0.5 / rate):
        return Clock(float(1 / rate))
    return Clock.of_stamps(stamps.tolist())


def _cine_rate(file: Any) -> int:
    file.seek(24)
    bitmap, setup = struct.unpack("<II", file.read(8))
    file.seek(bitmap + 16)
    if struct.unpack("<I", file.read(4))[0]:
        raise InputError(
            "It is a Phantom cine with packed pixels, which PyAV cannot decode. Save it again in "
            "the camera's software with packing off, or as TIFF."
        )
    file.seek(setup + _CINE_RATE)
    return int(struct.unpack("<I", file.read(4))[0])


def _is_grey(pixels: Array) -> bool:
    spread = 0 if pixels.ndim == 2 else np.ptp(pixels[::3, ::3], axis=2).max()
    return bool(spread <= _GREY_SPREAD * np.iinfo(pixels.dtype).max)
