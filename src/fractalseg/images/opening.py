"""Check an array, and say how it is to be read."""

from dataclasses import replace
from typing import Any

from fractalseg.errors import InputError
from fractalseg.images.alpha import GUESSED_ALPHA, could_be_alpha, is_surely_opaque
from fractalseg.images.axes import PIXEL_AXES, resolve_axes
from fractalseg.images.calibration import checked_calibration
from fractalseg.images.checks import real_array
from fractalseg.images.source import Source

_DEFAULT_UNIT = "µm"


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
        calibration = checked_calibration(pixel_size, pixel_unit or _DEFAULT_UNIT, calibration)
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
