"""An image as the rest of the package sees it: float64 planes that are read on demand.

`open_source` checks an array and wraps it in a `Source`. `with_spacings` and `with_frames` then
apply what the user says about a stack.
"""

import hashlib
import math
import re
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np

from fractalseg.arrays import Array, Floats, Window, loaded, real_array
from fractalseg.errors import InputError
from fractalseg.images.axes import (
    GUESSED_ALPHA,
    PIXEL_AXES,
    could_be_alpha,
    is_surely_opaque,
    resolve_axes,
)
from fractalseg.images.calibration import Calibration, Clock, checked_calibration
from fractalseg.images.units import converted_length

MAX_PLANES = 1_000_000  # frames times channels
_DEFAULT_UNIT = "µm"
_SQUARE_TOLERANCE = 0.01  # a pixel counts as square if its aspect ratio is this close to 1
_MOST_ZEROS = 0.001  # the share of dead pixels up to which a background is still divided out
_DIGESTED_PIXELS = 1 << 20
_DIGESTED_FRAMES = 32
LUMINANCE = (0.2125, 0.7154, 0.0721)  # Rec. 709, as scikit-image's rgb2gray


class _Assumption(str):
    settled_by: tuple[str, ...]


def assumption(text: str, *settled_by: str) -> str:
    """A note on what was assumed. It is dropped once the user gives one of these arguments."""
    note = _Assumption(text)
    note.settled_by = settled_by
    return note


def oblong_notes(aspect: float) -> list[str]:
    """A note if pixels that are measured as square are `aspect` times as wide as high."""
    if abs(aspect - 1) <= _SQUARE_TOLERANCE:
        return []
    text = (
        f"The file states pixels with an aspect ratio (width over height) of {aspect:.4g}, but "
        "they were measured as square. Give the pixel size as its height and width."
    )
    return [assumption(text, "pixel_shape")]


@dataclass(frozen=True, eq=False)
class Background:
    """A fixed pattern that is in every frame, such as uneven light or dirt on a window."""

    planes: Floats  # float32 (channel, y, x), or (1, y, x) for all channels
    divides: bool

    @classmethod
    def of(cls, planes: Floats) -> "Background":
        """The background with these planes, which is divided out if possible and else subtracted.

        Uneven light multiplies the image, but a pattern with negative values or more than a few
        zeros cannot be divided by.
        """
        is_positive = not (planes < 0).any() and np.mean(planes == 0) <= _MOST_ZEROS
        return cls(planes.astype(np.float32), bool(is_positive))

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.planes.tobytes()).hexdigest()[:16]

    def removed_from(self, values: Floats, channel: int, window: Window) -> Floats:
        """`values`, a window of one channel, without the pattern but at its mean level."""
        channel = min(channel, len(self.planes) - 1)
        pattern, level = self.planes[channel][window], self._levels[channel]
        if not self.divides:
            return np.asarray(values - pattern + level)
        return np.where(pattern == 0, level, values * level / np.where(pattern == 0, 1, pattern))

    @cached_property
    def _levels(self) -> list[float]:
        return [float(plane[~np.isnan(plane)].mean(dtype=float)) for plane in self.planes]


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
    background: Background | None = None  # it is taken out of each plane as it is read
    files: tuple[str, ...] = ()  # the file that it was opened from, or one for each frame
    series: int | None = None  # which of the file's images it is
    channel_names: tuple[str, ...] = ()  # one for each of `n_channels`, if the file names them all
    channel_order: tuple[int, ...] = ()  # if not empty, the channels to analyse, in this order

    @property
    def frame_axes(self) -> str:
        hidden = {*PIXEL_AXES, *dict(self.pinned)}
        return "".join(letter for letter in self.axes if letter not in hidden)

    @property
    def frame_shape(self) -> tuple[int, ...]:
        return tuple(len(self.shown(letter)) for letter in self.frame_axes)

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
        return (len(self.channel_order) or self.n_channels) if self.channel is None else 1

    @property
    def is_rgb(self) -> bool:
        return self._size("C") == 1 and self._n_colours == 3

    def shown(self, letter: str) -> range:
        """The positions in `data` of the frames along one axis."""
        if self.picked and self.picked[0] == letter:
            return self.picked[1]
        return range(self._size(letter))

    def read_channel(self, channel: int) -> Floats:
        """As `read`, for one of the `n_analysed` channels of a single plane: (y, x)."""
        channel = self.channel_order[channel] if self.channel_order else channel
        return (self if self.n_analysed == 1 else replace(self, channel=channel)).read()

    def with_channels(self, channels: Floats) -> "Source":
        """A plane in memory, from (channel, y, x) values of the same kind as this one's."""
        names = self.channel_names
        names = names if self.channel is None else names[self.channel : self.channel + 1]
        return Source(
            channels,
            "SYX" if self.is_rgb and len(channels) == 3 else "CYX",
            channel_names=names if len(names) == len(channels) else (),
        )

    def with_channel_names(self, names: Iterable[str | None]) -> "Source":
        """Names are kept only if each channel has its own. The colours of RGB have none."""
        given = tuple((name or "").strip() for name in names)
        fits = len(set(given)) == len(given) == self.n_channels and all(given) and not self.is_rgb
        return replace(self, channel_names=given if fits else ())

    def in_memory(self) -> "Source":
        """One plane, read now, and holding nothing of the image that it was cut from."""
        channels = np.stack([self.read_channel(k) for k in range(self.n_analysed)])
        return replace(self.with_channels(channels), calibration=self.calibration)

    def digest(self) -> str:
        """A checksum of one plane's values, whatever their type. A large plane is subsampled."""
        checksum, stride = 0, 1 + math.prod(self.plane_shape) // _DIGESTED_PIXELS
        rows = self.crop((slice(None, None, stride), slice(None)))
        for channel in range(self.n_analysed):
            checksum = zlib.crc32(rows.read_channel(channel).data, checksum)
        return f"{checksum:08x}"

    def raw_digest(self) -> str:
        """A checksum of the uncorrected pixels. Of a stack, a few evenly spread frames are used."""
        raw = replace(self, background=None, bar_top=None, channel_order=())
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
        channels: Sequence[int] = self.channel_order or range(self._size("C"))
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

    def close(self) -> None:
        """Close the files that were opened to read this source, and those derived from it.

        A later read opens them again. An array that the caller gave is left as it is.
        """
        if close_files := getattr(self.data, "close_files", None):
            close_files()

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
        picked = self.picked and (self.picked[0].translate(swap), self.picked[1])
        return replace(self, axes=self.axes.translate(swap), pinned=pinned, picked=picked)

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
            (letter, self.shown(letter)[int(i)])
            for letter, i in zip(self.frame_axes, index, strict=True)
        )

    def _corrected(
        self, background: Background, frame: tuple[int, ...], window: Window | None, at: Window
    ) -> Floats:
        """As `read`, with the background removed from each channel before the channels are mixed.

        `at` is the same part of the plane as `window`, in the rows and columns of `data`.
        """
        channels = (
            (self.channel_order or range(self.n_channels))
            if self.channel is None
            else [self.channel]
        )
        weights = (
            LUMINANCE if self.is_rgb and len(channels) == 3 else [1 / len(channels)] * len(channels)
        )
        plane: Floats = np.zeros(())
        for channel, weight in zip(channels, weights, strict=True):
            seen = replace(self, channel=channel, background=None).read(frame, window)
            plane = plane + weight * background.removed_from(seen, channel, at)
        return plane

    def _grey(self, where: dict[str, int | slice], colour: int | None) -> Floats:
        """The samples at `where` as one (y, x) plane: their luminance, or the one `colour`."""
        block = loaded(self.data[tuple(where.get(letter, slice(None)) for letter in self.axes)])
        order = [letter for letter in self.axes if letter in "YXS"]
        if "S" not in order:
            block, order = block[..., None], [*order, "S"]
        samples = block.transpose([order.index(letter) for letter in "SYX"])

        if colour is None and self._n_colours == 3:
            plane = LUMINANCE[0] * _as_floats(samples[0])
            for weight, sample in zip(LUMINANCE[1:], samples[1:3], strict=True):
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
        check_frame_count(math.prod(source.frame_shape) * source.n_channels)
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
    source = replace(source, channel=None if channel is None else int(channel))
    return _with_pixel_size(source, pixel_size, pixel_unit)


def check_frame_count(count: float) -> None:
    """Refuse a count of planes before anything is made for each. A small file may declare any."""
    if count > MAX_PLANES:
        raise InputError(
            f"The image has {count:,.0f} planes, and the limit is {MAX_PLANES:,}. Save a part of "
            "it."
        )


def _with_pixel_size(source: Source, pixel_size: Any, unit: Any) -> Source:
    if not isinstance(unit, str | None):
        raise InputError(f"pixel_unit cannot be {unit!r}. Give its name, such as 'nm'.")
    stated, notes = source.calibration, list(source.notes)
    if pixel_size is not None:
        size = checked_calibration(pixel_size, unit or _DEFAULT_UNIT, stated)
        if stated is not None:
            notes += oblong_notes(stated.x / stated.y)
        source = replace(source, calibration=size, notes=tuple(notes))
        return _settled(source, "pixel_size", *["pixel_shape"] * (np.size(pixel_size) == 2))
    if not unit or stated is None:
        return source
    if converted_length(1, stated.unit, unit) not in (None, 1):
        notes.append(
            f"The pixel size of {stated.x:.5g} {stated.unit} was taken as {stated.x:.5g} {unit}, "
            "since a unit was given without a size. To convert it, give the size too."
        )
    return replace(source, calibration=replace(stated, unit=unit), notes=tuple(notes))


def _settled(source: Source, *given: str) -> Source:
    """Drop the notes on assumptions that the `given` arguments have replaced."""
    kept = (note for note in source.notes if not {*given} & {*getattr(note, "settled_by", ())})
    return replace(source, notes=tuple(kept))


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
    picked = source.picked and (renamed[source.picked[0]], source.picked[1])
    names = source.channel_names if renamed.get("C") == "C" or "C" not in renamed else ()
    # An interval holds for whichever axis is time, but stamps belong to the frames of one axis.
    clock = (
        None if source.clock and source.clock.stamps and renamed.get("T") != "T" else source.clock
    )
    source = replace(
        source, axes=letters, pinned=pinned, picked=picked, clock=clock, alpha_is_guessed=is_guessed
    ).with_channel_names(names)
    return _settled(source, "axes") if axes else source


def with_spacings(source: Source, frame_interval: Any, z_spacing: Any) -> Source:
    """Apply the user's seconds between frames and distance between slices, unless they are None.

    The distance is in the unit of the pixel size. If the stack has one frame axis, it becomes time
    or depth according to which of the two is given.
    """
    if frame_interval is not None:
        source = replace(source, clock=Clock(_positive(frame_interval, "frame_interval")))
        source = _settled(source, "frame_interval")
    if z_spacing is not None:
        size = source.calibration or Calibration(1, 1, "px", origin="the user")
        source = replace(source, calibration=replace(size, z=_positive(z_spacing, "z_spacing")))
        source = _settled(source, "z_spacing")
    axes, wanted = (
        source.frame_axes,
        "T" * (frame_interval is not None) + "Z" * (z_spacing is not None),
    )
    if len(axes) == len(wanted) == 1:
        return source.with_axes_swapped(axes, wanted)
    if axes and (lacking := set(wanted) - set(axes)):
        raise InputError(
            f"The stack's frame axes are {axes}, with no {min(lacking)} for that spacing. Name "
            "them with axes, such as 'TZYX'."
        )
    return source


def with_frames(source: Source, frames: Any) -> Source:
    """Keep a range of the time axis or, if there is none, of the first frame axis."""
    if frames is None:
        return source
    wanted = checked_frames(frames)
    if not source.frame_axes:
        return source
    letter = "T" if "T" in source.frame_axes else source.frame_axes[0]
    shown = source.shown(letter)
    count = len(shown)
    if not (picked := range(count)[wanted]):
        raise InputError(f"frames={frames!r} holds none of the {count} frames, counted from 0.")
    size, clock = source.calibration, source.clock
    if letter == "Z" and size is not None and size.z is not None:
        size = replace(size, z=size.z * picked.step)
    if letter == "T" and clock is not None:
        clock = clock.of_frames(picked)
    return replace(source, picked=(letter, shown[wanted]), calibration=size, clock=clock)


def checked_frames(frames: Any) -> slice:
    """The slice that is meant by a slice, a range, a tuple or text such as 10:200:5."""
    parts = frames
    if isinstance(frames, str) and re.fullmatch(r"\s*([-+]?\d+)?\s*(:\s*([-+]?\d+)?\s*)+", frames):
        parts = [int(part) if part.strip() else None for part in frames.split(":")]
    elif isinstance(frames, range | slice):
        parts = [frames.start, frames.stop, frames.step]
    is_list = isinstance(parts, tuple | list) and len(parts) in (2, 3)
    if is_list and all(isinstance(part, Integral | None) for part in parts):
        wanted = slice(*parts)
        if wanted.step is None or wanted.step > 0:
            return wanted
    raise InputError(
        f"frames cannot be {frames!r}. Give START:STOP or START:STOP:STEP, counted from 0, such as "
        "0:500:10 or ::10."
    )


def _positive(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} cannot be {value!r}. Give a positive number.")
    return float(value)
