"""Movies through PyAV, frame by frame and at their full bit depth.

Frames are numbered in the order in which the decoder gives them. Their time stamps are used to
seek only if they are sound, since they may repeat or run out of order.
"""

import math
import struct
from bisect import bisect_right
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fractalseg.arrays import Array
from fractalseg.errors import InputError
from fractalseg.images.source import Source, open_source
from fractalseg.io.formats.handles import Handle
from fractalseg.io.formats.lazy import (
    FileArray,
    Key,
    Parts,
    Reading,
    check_decoded_size,
    check_level,
    optional_library,
)
from fractalseg.io.formats.metadata import UNKNOWN, Metadata, number, with_metadata

SUFFIXES = (".avi", ".mp4", ".m4v", ".mov", ".mkv", ".webm", ".wmv", ".mpg", ".mpeg", ".cine")
_KEPT_FRAMES = 8  # since workers ask for frames slightly out of order, and once for each colour
_GREY_SPREAD = 2 / 255  # the most by which R, G and B differ in a compressed grey scene
_CINE_RATE = 768  # the offset of the frame rate in a Phantom camera's setup block
_MOST_REORDERED = 32  # no codec stores a frame further than this from where it is shown


def require_pyav() -> Any:
    return optional_library("av", "Movies")


def read_movie(path: Path, how: Reading) -> Source:
    check_level(how.level, 1)
    handle = Handle(path, _open)
    with handle.opened() as movie:
        first, count, stated = movie.frame(0), len(movie.index.ticks), movie.metadata
    load = Parts(_Frames(handle), (count,))
    data = FileArray(path, (count, *first.shape), first.dtype, load, (handle,))
    return with_metadata(open_source(data, axes="TYXS"[: data.ndim]), stated)


@contextmanager
def _open(path: Path) -> Iterator["_Movie"]:
    with ExitStack() as closing:
        yield _Movie(path, closing)


@dataclass(frozen=True)
class _Frames:
    handle: Handle

    def __call__(self, index: tuple[int, ...], key: Key) -> Array:
        with self.handle.opened() as movie:
            return np.asarray(movie.frame(index[0])[key])


class _Index(NamedTuple):
    ticks: Sequence[int]  # the time stamp of each frame, in the stream's time base
    keys: Sequence[int]  # the frames at which decoding can start
    can_seek: bool  # each frame has a stamp of its own, and they rise


class _Movie:
    """A decoder that goes on from the last frame that it gave, unless jumping is quicker."""

    def __init__(self, path: Path, closing: ExitStack) -> None:
        self._path, self._closing = path, closing
        with path.open("rb") as file:
            rate = _cine_rate(file) if file.read(2) == b"CI" else None
        self._rewind()
        stream = self._stream
        if stream.codec_context is None:
            raise InputError("PyAV has no decoder for its codec. Export it as MP4, AVI or TIFF.")
        self._shape = stream.codec_context.height, stream.codec_context.width
        check_decoded_size((*self._shape, 3), 1)
        self.index = _index(self._container, stream, path)
        self._rewind()
        self.metadata = _metadata(self._stream, next(self._frames, None), self.index.ticks, rate)
        self._rewind()
        self._kept: OrderedDict[int, Array] = OrderedDict()
        self._is_grey = False
        count = len(self.index.ticks)
        colours = [self.frame(wanted) for wanted in (0, count // 2, count - 1)]
        self._is_grey = all(map(_is_grey, colours))
        self._kept.clear()

    def frame(self, wanted: int) -> Array:
        """(y, x) if the movie is grey, or else (y, x, RGB)."""
        if wanted not in self._kept:
            self._decode_to(wanted)
        return self._kept[wanted]

    def _rewind(self, first: int = 0) -> None:
        """Open the movie again, and pass over the packets before the key frame `first`."""
        self._closing.close()
        self._container = self._closing.enter_context(require_pyav().open(str(self._path)))
        if not self._container.streams.video:
            raise InputError("It holds no video. Give a movie.")
        self._stream = self._container.streams.video[0]
        packets, self._next = self._container.demux(self._stream), 0
        while self._next < first and (packet := next(packets, None)) is not None:
            self._next += bool(packet.size and not packet.is_discard)
        self._frames: Iterator[Any] = (frame for packet in packets for frame in packet.decode())

    def _decode_to(self, wanted: int) -> None:
        ticks, keys, can_seek = self.index
        key = keys[max(bisect_right(keys, wanted) - 1, 0)]
        if can_seek and not key <= self._next <= wanted:
            self._container.seek(ticks[key], stream=self._stream)
            self._frames = self._container.decode(self._stream)
            if self._read_on(wanted):
                return
            self._rewind()  # the seek went too far
        elif not key <= self._next <= wanted:
            self._rewind(key)
        if not self._read_on(wanted):
            raise EOFError(f"its frame {wanted} cannot be decoded")

    def _read_on(self, wanted: int) -> bool:
        """Decode forward to the frame `wanted`, keep it, and return whether it was found."""
        for frame in self._frames:
            at = self._next
            if self.index.can_seek and frame.pts is not None:
                at = bisect_right(self.index.ticks, frame.pts) - 1
            self._next = at + 1
            if wanted - 1 <= at <= wanted:
                self._kept[at] = self._pixels(frame)
                while len(self._kept) > _KEPT_FRAMES:
                    self._kept.popitem(last=False)
            if at >= wanted:
                return at == wanted
        return False

    def _pixels(self, frame: Any) -> Array:
        name, bits = frame.format.name, frame.format.components[0].bits
        height, width = self._shape
        if name.startswith("gray") and bits <= 16 and (frame.height, frame.width) == self._shape:
            kind = "u1" if bits <= 8 else ">u2" if frame.format.is_big_endian else "<u2"
            rows = np.frombuffer(frame.planes[0], kind).reshape(height, -1)[:, :width]
            return rows[:: np.sign(frame.planes[0].line_size)].copy()  # some are stored bottom up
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


def _index(container: Any, stream: Any, path: Path) -> _Index:
    """Go through the packets without decoding them, and check that none is missing."""
    if container.format.name == "cine":
        with path.open("rb") as file:
            (count,) = struct.unpack_from("<I", file.read(24), 20)
        if not 0 < count < path.stat().st_size:
            raise EOFError(f"it cannot hold its {count} frames")
        return _Index(range(count), range(count), True)
    ticks: list[int] = []
    keys, packets, is_avi = [], 0, container.format.name == "avi"
    for packet in container.demux(stream):
        if packet.is_corrupt:
            raise EOFError(f"it breaks off in frame {packets}")
        if packet.size:
            tick = next(tick for tick in (packet.pts, packet.dts, packets) if tick is not None)
            packets += 1
            if not packet.is_discard:
                keys += [len(ticks)] * packet.is_keyframe
                ticks.append(tick)
    # An AVI counts the frames that the camera dropped, too.
    reached = max(packets, max(ticks, default=0) + 1) if is_avi else packets
    if not ticks or reached < stream.frames - 1:
        raise EOFError(f"it holds {packets} of its {stream.frames} frames")

    # Only a codec with B-frames stores frames in another order than it shows them, and then only
    # near their place and after the key frames before them. Any other disorder is in the stamps.
    is_reordered = stream.codec_context.has_b_frames
    ranks = np.argsort(np.argsort(ticks, kind="stable"))
    distance = np.abs(ranks - np.arange(len(ticks))).max()
    is_in_order = distance <= _MOST_REORDERED * is_reordered and (np.diff(ranks[keys]) > 0).all()
    # An AVI does not say in which order its packets are shown.
    if is_in_order and len(set(ticks)) == len(ticks) and not (is_reordered and is_avi):
        return _Index(sorted(ticks), sorted({0, *ranks[keys].tolist()}), True)
    # A frame after a key frame may refer to one before it if there are B-frames.
    starts = [0] if is_reordered else sorted({0, *keys})
    return _Index(sorted(ticks) if is_in_order else ticks, starts, False)


def _metadata(stream: Any, first: Any, ticks: Sequence[int], cine_rate: int | None) -> Metadata:
    """What the movie states of its times, its pixels' shape and its orientation.

    `first` is the first frame, which says whether viewers should turn the picture.
    """
    tick = number(stream.time_base and float(stream.time_base))
    stamps = (np.array(ticks) - ticks[0]) * tick
    rates = [float(rate) for rate in (stream.guessed_rate, stream.average_rate) if rate]
    # Containers round their stamps, often to the millisecond, where the rate is exact.
    exact = [
        rate
        for rate in rates
        if np.abs(stamps - np.arange(len(ticks)) / rate).max() <= 0.501 * max(1 / rate, tick)
    ]
    # If all stamps are equal, a rate that does not fit them is only the decoder's default.
    rate = cine_rate or next(iter(exact or rates * bool(stamps.any())), None)
    matrix = first and first.side_data.get("DISPLAYMATRIX")
    turn = np.sign(np.frombuffer(matrix, np.int32)[[0, 1, 3, 4]]).tolist() if matrix else None
    return Metadata(
        interval=(1 / rate, "s") if rate else UNKNOWN,
        stamps=() if cine_rate or exact else stamps.tolist(),
        aspect=float(stream.sample_aspect_ratio or math.nan),
        is_turned=turn not in (None, [1, 0, 0, 1]),
    )


def _cine_rate(file: Any) -> int:
    """The frames per second of a Phantom cine. One with packed pixels is refused."""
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
