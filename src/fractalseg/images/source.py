"""The one door for arrays: any image becomes grey float64 planes, read only when asked for."""

import math
import zlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fractalseg.arrays import Array, Floats, Window
from fractalseg.errors import InputError
from fractalseg.images.axes import PIXEL_AXES
from fractalseg.images.background import Background
from fractalseg.images.calibration import Calibration
from fractalseg.images.checks import loaded
from fractalseg.images.clock import Clock

_DIGESTED_PIXELS = 1 << 20
_DIGESTED_FRAMES = 32
_LUMINANCE = (0.2125, 0.7154, 0.0721)  # Rec. 709, as scikit-image's rgb2gray


@dataclass(frozen=True, eq=False)
class Source:
    """An image or a stack, seen as grey planes. Make one with `open_source`."""

    data: Any
    axes: str  # one letter for each axis of `data`
    channel: int | None = None
    calibration: Calibration | None = None
    pinned: tuple[tuple[str, int], ...] = ()  # frame axes that are held at one position
    region: tuple[range, range] | None = None  # the rows and columns of `data` that are shown
    notes: tuple[str, ...] = ()  # what the user should know about how a file was read
    alpha_is_guessed: bool = False  # only the array's shape and values suggest that it has alpha
    clock: Clock | None = None
    picked: tuple[str, range] | None = None  # a frame axis of which only these positions are shown
    bar_top: int | None = None  # the first row of `data` that is a data bar, and reads as NaN
    background: Background | None = None  # which is taken out of each plane as it is read
    files: tuple[str, ...] = ()  # that it was opened from: one, or the frames of a time-lapse
    series: int | None = None

    @property
    def frame_axes(self) -> str:
        hidden = {*PIXEL_AXES, *dict(self.pinned)}
        return "".join(letter for letter in self.axes if letter not in hidden)

    @property
    def frame_shape(self) -> tuple[int, ...]:
        return tuple(len(self._shown(letter)) for letter in self.frame_axes)

    @property
    def plane_shape(self) -> tuple[int, int]:
        rows, columns = self._spans(None)
        return len(rows), len(columns)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.frame_shape + self.plane_shape

    @property
    def frame_interval(self) -> float | None:
        return self.clock.interval if self.clock and "T" in self.frame_axes else None

    @property
    def n_channels(self) -> int:
        """How many values `channel` can take. Alpha is not a channel."""
        return self._size("C") if self._size("C") > 1 else self._n_colours

    @property
    def n_analysed(self) -> int:
        """How many channels go into the grey plane."""
        return self.n_channels if self.channel is None else 1

    @property
    def is_rgb(self) -> bool:
        return self._size("C") == 1 and self._n_colours == 3

    def read_channel(self, channel: int) -> Floats:
        """As `read`, for one of the `n_analysed` channels of one plane."""
        return (self if self.n_analysed == 1 else replace(self, channel=channel)).read()

    def with_channels(self, channels: Floats) -> "Source":
        """A plane in memory, from (channel, y, x) values of the same kind as this one's."""
        return Source(channels, "SYX" if self.is_rgb and len(channels) == 3 else "CYX")

    def in_memory(self) -> "Source":
        """One plane, read now, and holding nothing of the image that it was cut from."""
        return self.with_channels(np.stack([self.read_channel(k) for k in range(self.n_analysed)]))

    def mosaic(self, rows: list[slice], columns: list[slice]) -> "Source":
        """These strips of one plane, side by side in memory."""
        strips = [self.crop((span, slice(None))).in_memory().data for span in rows]
        return self.with_channels(
            np.block([[strip[..., span] for span in columns] for strip in strips])
        )

    def digest(self) -> str:
        """Equal for planes of equal values, whatever their type. A large one gives some rows."""
        checksum, stride = 0, 1 + math.prod(self.plane_shape) // _DIGESTED_PIXELS
        rows = self.crop((slice(None, None, stride), slice(None)))
        for channel in range(self.n_analysed):
            checksum = zlib.crc32(rows.read_channel(channel).data, checksum)
        return f"{checksum:08x}"

    def raw_digest(self) -> str:
        """Of the pixels as they are stored, in a plane or in frames from all over a stack."""
        raw = replace(self, background=None, bar_top=None)
        frames = list(np.ndindex(self.frame_shape))
        picked = np.unique(np.linspace(0, len(frames) - 1, _DIGESTED_FRAMES).round().astype(int))
        digests = [raw.frame(frames[number]).digest() for number in picked]
        return f"{zlib.crc32(''.join(digests).encode()):08x}" if digests[1:] else digests[0]

    def read(
        self, frame: tuple[int, ...] = (), window: tuple[slice, slice] | None = None
    ) -> Floats:
        """A fresh float64 copy of one plane, or of a window of it, in the image's own units.

        Transparent, masked and non-finite pixels are NaN.
        """
        rows, columns = (slice(s.start, s.stop, s.step) for s in self._spans(window))
        if self.background is not None:
            return self._corrected(self.background, frame, window, (rows, columns))
        where: dict[str, int | slice] = {"Y": rows, "X": columns}
        where.update(self.pinned + self._positions(frame))
        channels = range(self._size("C"))
        colour = self.channel
        if self.channel is not None and len(channels) > 1:
            channels, colour = range(self.channel, self.channel + 1), None

        with np.errstate(invalid="ignore", over="ignore"):
            plane = self._grey({**where, "C": channels[0]}, colour)
            for channel in channels[1:]:
                plane += self._grey({**where, "C": channel}, colour)
            if len(channels) > 1:
                plane /= len(channels)
        plane[np.isinf(plane)] = np.nan
        if self.bar_top is not None:
            plane[np.array(self._spans(window)[0]) >= self.bar_top] = np.nan
        return plane

    def frame(self, index: int | tuple[int, ...]) -> "Source":
        """One plane of a stack, still unread."""
        positions = self._positions(index)
        if not isinstance(self.data, np.ndarray):
            return replace(self, pinned=self.pinned + positions)
        # A view, so that sending the frame to another process does not send the whole stack.
        kept = {letter: slice(position, position + 1) for letter, position in positions}
        view = self.data[tuple(kept.get(letter, slice(None)) for letter in self.axes)]
        return replace(self, data=view, pinned=self.pinned + tuple((letter, 0) for letter in kept))

    def crop(self, window: tuple[slice, slice]) -> "Source":
        """A window of each plane, still unread."""
        return replace(self, region=self._spans(window))

    def with_axes_swapped(self, first: str, second: str) -> "Source":
        """The same data, with each of two letters in the place of the other."""
        swap = str.maketrans(first + second, second + first)
        pinned = tuple((letter.translate(swap), at) for letter, at in self.pinned)
        return replace(self, axes=self.axes.translate(swap), pinned=pinned)

    def without_single_frames(self) -> "Source":
        """The same image without its frame axes of size 1."""
        single = tuple((letter, 0) for letter in self.frame_axes if self._size(letter) == 1)
        return replace(self, pinned=self.pinned + single)

    @property
    def _n_colours(self) -> int:
        return 3 if self._size("S") >= 3 else 1

    def _spans(self, window: tuple[slice, slice] | None) -> tuple[range, range]:
        rows, columns = self.region or (range(self._size("Y")), range(self._size("X")))
        return (rows, columns) if window is None else (rows[window[0]], columns[window[1]])

    def _shown(self, letter: str) -> range:
        return (
            self.picked[1]
            if self.picked and self.picked[0] == letter
            else range(self._size(letter))
        )

    def _size(self, letter: str) -> int:
        return int(self.data.shape[self.axes.index(letter)]) if letter in self.axes else 1

    def _positions(self, frame: int | tuple[int, ...]) -> tuple[tuple[str, int], ...]:
        index, sizes = np.atleast_1d(frame).tolist(), self.frame_shape
        if len(index) != len(sizes) or any(
            i not in range(-size, size) for i, size in zip(index, sizes, strict=True)
        ):
            raise InputError(
                f"An image of shape {self.shape} has no frame {frame}. Give one position, counted "
                f"from 0, for each of its {len(sizes)} frame axes."
            )
        return tuple(
            (letter, self._shown(letter)[int(i)])
            for letter, i in zip(self.frame_axes, index, strict=True)
        )

    def _corrected(
        self, background: Background, frame: tuple[int, ...], window: Window | None, at: Window
    ) -> Floats:
        channels = range(self.n_channels) if self.channel is None else [self.channel]
        weights = (
            _LUMINANCE
            if self.is_rgb and len(channels) == 3
            else [1 / len(channels)] * len(channels)
        )
        plane: Floats = np.zeros(())
        for channel, weight in zip(channels, weights, strict=True):
            seen = replace(self, channel=channel, background=None).read(frame, window)
            plane = plane + weight * background.removed_from(seen, channel, at)
        return plane

    def _grey(self, where: dict[str, int | slice], colour: int | None) -> Floats:
        block = loaded(self.data[tuple(where.get(letter, slice(None)) for letter in self.axes)])
        order = [letter for letter in self.axes if letter in "YXS"]
        if "S" not in order:
            block, order = block[..., None], [*order, "S"]
        samples = block.transpose([order.index(letter) for letter in "SYX"])

        if colour is None and self._n_colours == 3:
            plane = _LUMINANCE[0] * _as_floats(samples[0])
            for weight, sample in zip(_LUMINANCE[1:], samples[1:3], strict=True):
                plane += weight * _as_floats(sample)
        else:
            plane = _as_floats(samples[colour or 0])
        if len(samples) > self._n_colours:
            plane[~(_as_floats(samples[-1]) > 0)] = np.nan
        return plane


def _as_floats(sample: Array) -> Floats:
    floats = np.array(sample, np.float64, order="C")
    if np.ma.is_masked(sample):
        floats[np.ma.getmaskarray(sample)] = np.nan
    return floats
