"""The one door for arrays: any image becomes grey float64 planes, read only when asked for."""

import zlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fractalseg.arrays import Array, Floats
from fractalseg.errors import InputError
from fractalseg.images.alpha import GUESSED_ALPHA, could_be_alpha, is_surely_opaque
from fractalseg.images.axes import PIXEL_AXES, resolve_axes
from fractalseg.images.calibration import Calibration, checked_calibration
from fractalseg.images.checks import loaded, real_array

_LUMINANCE = (0.2125, 0.7154, 0.0721)  # Rec. 709, as scikit-image's rgb2gray
_DEFAULT_UNIT = "µm"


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

    @property
    def frame_axes(self) -> str:
        hidden = {*PIXEL_AXES, *dict(self.pinned)}
        return "".join(letter for letter in self.axes if letter not in hidden)

    @property
    def frame_shape(self) -> tuple[int, ...]:
        return tuple(self._size(letter) for letter in self.frame_axes)

    @property
    def plane_shape(self) -> tuple[int, int]:
        rows, columns = self._spans(None)
        return len(rows), len(columns)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.frame_shape + self.plane_shape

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

    def digest(self) -> str:
        """Equal for planes of equal values, whatever their type or file."""
        checksum = 0
        for channel in range(self.n_analysed):
            checksum = zlib.crc32(self.read_channel(channel).data, checksum)
        return f"{checksum:08x}"

    def read(
        self, frame: tuple[int, ...] = (), window: tuple[slice, slice] | None = None
    ) -> Floats:
        """A fresh float64 copy of one plane, or of a window of it, in the image's own units.

        Transparent, masked and non-finite pixels are NaN.
        """
        rows, columns = (slice(s.start, s.stop, s.step) for s in self._spans(window))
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
            (letter, int(i) % size)
            for letter, i, size in zip(self.frame_axes, index, sizes, strict=True)
        )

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


def open_source(
    image: Any,
    *,
    channel_axis: int | None = None,
    channel: int | None = None,
    pixel_size: float | tuple[float, float] | None = None,
    pixel_unit: str | None = None,
    axes: str | None = None,
) -> Source:
    """Check an image and say how to read it. Lazy data stays unread.

    Args:
        image: Any array of real numbers, or a `Source` to which the other arguments are applied.
        channel_axis: The axis that holds channels. A last axis of 3 is RGB. Unless it is named
            here or in `axes`, a last axis of 2 or 4 is guessed to end with alpha, and a note says
            so.
        channel: The one channel to use, from 0. By default RGB gives its luminance and other
            channels their mean.
        pixel_size: A pixel's side, or its (height, width).
        pixel_unit: The unit of `pixel_size`; µm by default.
        axes: One letter an axis, such as "TCYX" or "YXS": S for RGB(A), C for other channels.
    """
    if isinstance(image, Source):
        source = image
        if axes is not None or channel_axis is not None:
            source = _with_axes(source, axes, channel_axis)
    else:
        data = real_array(image, "image")
        shape = tuple(data.shape)
        if len(shape) < 2 or 0 in shape:
            problem = "is empty" if 0 in shape else "has fewer than two axes"
            raise InputError(
                f"The image {problem}: its shape is {shape}. Give a 2-D image or a stack of them."
            )
        source = Source(data, resolve_axes(shape, axes, channel_axis))
        if axes is None and channel_axis is None:
            source = _with_alpha_guessed(source)
    source = _with_alpha_note(source)

    channel = source.channel if channel is None else channel
    if channel is not None and channel not in range(source.n_channels):
        hint = f" {GUESSED_ALPHA}" if source.alpha_is_guessed else ""
        raise InputError(
            f"There is no channel {channel!r}: the image has {source.n_channels}, counted from 0. "
            f"Choose one of those, or leave the channel out.{hint}"
        )
    if not isinstance(pixel_unit, str | None):
        raise InputError(f"pixel_unit cannot be {pixel_unit!r}. Give its name, such as 'nm'.")
    calibration = source.calibration
    if pixel_size is not None:
        calibration = checked_calibration(pixel_size, pixel_unit or _DEFAULT_UNIT)
    elif pixel_unit and calibration:
        calibration = replace(calibration, unit=pixel_unit)
    channel = None if channel is None else int(channel)
    return replace(source, channel=channel, calibration=calibration)


def _with_alpha_guessed(source: Source) -> Source:
    if not source.axes.endswith("S") or source.data.shape[-1] not in (2, 4):
        return source
    if could_be_alpha(source.data):
        return replace(source, alpha_is_guessed=True)
    return replace(source, axes=source.axes.replace("S", "C"))


def _with_alpha_note(source: Source) -> Source:
    notes = tuple(note for note in source.notes if note != GUESSED_ALPHA)
    if source.alpha_is_guessed and not is_surely_opaque(source.data):
        notes = (*notes, GUESSED_ALPHA)
    return replace(source, notes=notes)


def _with_axes(source: Source, axes: str | None, channel_axis: int | None) -> Source:
    shape = tuple(source.data.shape)
    letters = resolve_axes(shape, axes or source.axes, channel_axis)
    is_guessed = source.alpha_is_guessed and not axes and letters.endswith("S")
    if is_guessed and channel_axis in (-1, len(shape) - 1):
        letters = resolve_axes(shape, letters[:-1].replace("C", "Q") + "C", None)
        is_guessed = False
    renamed = dict(zip(source.axes, letters, strict=True))
    pinned = tuple((renamed[old], i) for old, i in source.pinned if renamed[old] not in PIXEL_AXES)
    return replace(source, axes=letters, pinned=pinned, alpha_is_guessed=is_guessed)


def _as_floats(sample: Array) -> Floats:
    floats = np.array(sample, np.float64, order="C")
    if np.ma.is_masked(sample):
        floats[np.ma.getmaskarray(sample)] = np.nan
    return floats
