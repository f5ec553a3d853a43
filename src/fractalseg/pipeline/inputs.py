"""The image of a document, and all that says how it is read."""

import math
import zlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from fractalseg.arrays import Array
from fractalseg.errors import InputError
from fractalseg.images.annotations import LabelImage, as_labels, require_shape
from fractalseg.images.calibration import Calibration, Clock
from fractalseg.images.marks import bands_of
from fractalseg.images.source import Background, Source, open_source, with_frames
from fractalseg.io.reading import open_image
from fractalseg.report.overview import read_thumbnail

MEMORY_PIXELS = 1 << 28  # of a result that is held in memory
_SAME_PICTURE = 0.9  # the correlation of two thumbnails, of which one may have been cleaned


class Selection(NamedTuple):
    """A mask: the pixels to analyse are non-zero in `data`, which is one plane or a whole stack."""

    data: Any
    digest: str
    is_everything: bool  # it leaves no pixel out

    @classmethod
    def of(cls, data: Any, shape: tuple[int, ...]) -> Self:
        """Check a mask for an image of this shape, and copy it unless it is too large."""
        data = LabelImage.covering(shape, data, "mask").data
        if math.prod(data.shape) <= MEMORY_PIXELS:
            data = as_labels(data, data.shape, "mask") > 0
            first = data[(0,) * (data.ndim - 2)]
            data = first.copy() if data.ndim > 2 and (data == first).all() else data
        checksum, is_everything = 0, True
        for _, index in bands_of(tuple(data.shape)):
            band = np.ascontiguousarray(np.asarray(data[index]) != 0)
            checksum = zlib.crc32(band.data, checksum)
            is_everything = is_everything and bool(band.all())
        return cls(data, f"{checksum:08x}", is_everything)


@dataclass(frozen=True, eq=False, kw_only=True)
class Inputs:
    """What is known of an image holds here, whether its pixels are at hand or not."""

    pixels: Source | None  # None if they are to be read from `files`, or are lost
    digest: str | None = None  # of the pixels, once `identify` has read them
    picture: Array | None = None  # stands in for the digest, which the oldest results lack

    files: tuple[str, ...] = ()
    series: int | None = None
    layout: str = ""  # a letter for each axis of the file or array
    frames: tuple[int, int, int] | None = None  # those that are taken, if not all

    shape: tuple[int, ...]
    axes: str  # a letter for each axis of `shape`
    channel: int | None = None
    channel_names: tuple[str, ...] = ()
    bar_top: int | None = None  # as the file states it
    calibration: Calibration | None = None
    clock: Clock | None = None
    background: Background | None = None
    mask: Selection | None = None
    tile: int | None = None  # the side that was asked for
    notes: tuple[str, ...] = ()  # what was assumed in reading

    @classmethod
    def of(cls, source: Source) -> Self:
        inputs = cls(pixels=source, shape=source.shape, axes="", **_place_of(source))
        return inputs.with_facts_of(source)

    @property
    def fits_in_memory(self) -> bool:
        return math.prod(self.shape) <= MEMORY_PIXELS

    def open(self) -> Source:
        """The image as it was asked for. Raises an InputError if it is gone or has changed."""
        if self.pixels is None:
            return self._reopen().open()
        source = self.pixels
        for position, letter in enumerate(self.axes[:-2]):
            source = source.with_axes_swapped(source.frame_axes[position], letter)
        return replace(source, **{name: getattr(self, name) for name in _FACTS})

    def identify(self) -> Self:
        """These inputs with the digest of their pixels, which a result must know them by."""
        inputs = self._reopen() if self.pixels is None else self
        return inputs if inputs.digest else replace(inputs, digest=inputs.open().raw_digest())

    def is_unchanged(self) -> bool:
        """Whether the pixels at hand are still those that were identified."""
        return self.digest in (None, self.open().raw_digest())

    def release(self) -> Self:
        """These inputs without pixels that can be read again, so that they hold no file open."""
        return replace(self, pixels=None) if self.files else self

    def has_pixels_of(self, other: Self) -> bool:
        """Whether `other`, which must be identified, has the same pixels in the same channels."""
        if self.shape != other.shape:
            return False
        if self.digest == other.digest:
            return True
        if self.picture is None:
            return self.digest is None
        # Format 2 took the digest of a plane after its background and data bar were removed. Its
        # stacks, and all of format 1, know their image only by a picture of its first plane.
        source = replace(other.open(), background=self.background)
        first = source.frame((0,) * len(source.frame_shape))
        if self.digest is not None:
            return self.digest == first.digest()
        return _look_alike(self.picture, read_thumbnail(first))

    def with_image(self, source: Source) -> Self:
        """These inputs with their pixels taken from `source`, which may lie elsewhere by now."""
        if source.shape != self.shape:
            source = self._arrange(source)
        require_shape(self, source.shape, "previous result")
        is_one_of_them = self.channel is not None and 0 <= self.channel < source.n_channels
        inputs = replace(
            self,
            pixels=source,
            digest=None,
            picture=None,
            channel=self.channel if is_one_of_them else None,
            channel_names=source.channel_names or self.channel_names,
            bar_top=self.bar_top if source.bar_top is None else source.bar_top,
            **(_place_of(source) if source.files or not self.files else {}),
        ).identify()
        if not self.has_pixels_of(inputs):
            raise InputError(
                "The previous result is that of another image or channel. To label this one "
                "alike, give that result's model instead."
            )
        return inputs

    def with_facts_of(self, source: Source) -> Self:
        """These inputs with the axes, scales, background and notes of the same image."""
        facts = {name: getattr(source, name) for name in _FACTS}
        return replace(self, axes=source.frame_axes + "YX", **facts)

    def _reopen(self) -> Self:
        if not self.files:
            raise InputError("The image of this result was not saved with it. Give the image.")
        if gone := [file for file in self.files if not Path(file).exists()]:
            raise InputError(f"The image of this result, {gone[0]}, is no longer there.")
        image = self.files[0] if len(self.files) == 1 else self.files
        source = self._arrange(open_image(image, series=self.series))
        try:
            return self.with_image(source)
        except InputError:
            raise InputError(f"{self.files[0]} has changed since this result was made.") from None

    def _arrange(self, source: Source) -> Source:
        """`source` with the axes and frames that these inputs were read with."""
        # The stored axes are applied, since the user may have chosen them. The exception is when
        # they are only the file's own axes in another order and give the same frames: that order
        # came from the reader of an earlier release.
        is_reordered = (
            sorted(self.layout) == sorted(source.axes)
            and self.axes == source.frame_axes + "YX"
            and self.layout.endswith("YX")
        )
        if len(self.layout) == len(source.axes) and not is_reordered:
            source = open_source(source, axes=self.layout)
        return source if source.picked else with_frames(source, self.frames)


# The fields that `Inputs` and `Source` share.
_FACTS = (
    *("channel", "channel_names", "bar_top"),
    *("calibration", "clock", "background", "notes"),
)


def _place_of(source: Source) -> dict[str, Any]:
    frames = None
    if source.picked is not None:
        _, picked = source.picked
        frames = picked.start, picked.stop, picked.step
    return {"files": source.files, "series": source.series, "layout": source.axes, "frames": frames}


def _look_alike(then: Array, now: Array) -> bool:
    if then.shape != now.shape:
        return True
    seen = (then > 0) & (now > 0)  # pixels that were left out are black
    then, now = (picture[seen].astype(float) for picture in (then, now))
    if not (then.size and then.std() and now.std()):
        return True
    return bool(np.corrcoef(then, now)[0, 1] > _SAME_PICTURE)
