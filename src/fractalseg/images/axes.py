"""What each axis of an array means, as one letter an axis.

Y and X span the plane. S holds the samples of a picture: grey or RGB, each with or without alpha.
C holds independent channels. Every other letter counts frames: T is time, Z depth and P position.
"""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np

from fractalseg.arrays import loaded
from fractalseg.errors import InputError

PIXEL_AXES = "YXSC"
_UNKNOWN = "QI"  # tifffile's letters for "other" and "a sequence of images"
_FRAME_LETTERS = "TZPABDEFGHJKLMNORUVW"
_NAMED_AXES = {
    **dict.fromkeys(("t", "time", "frame", "frames"), "T"),
    **dict.fromkeys(("c", "ch", "channel", "channels", "band", "wavelength", "lambda"), "C"),
    **dict.fromkeys(("z", "depth", "slice", "slices"), "Z"),
    **dict.fromkeys(("p", "position", "scene", "view", "angle", "tile", "well"), "P"),
    "y": "Y",
    "x": "X",
}
GUESSED_ALPHA = (
    "The last plane of the last axis was taken for alpha: it is not analysed, and pixels where it "
    "is 0 are left out. If it is a channel, give channel_axis=-1, or axes that end in C; if it is "
    "alpha, axes that end in S silence this note."
)
_PROBE_SIDE = 512  # pixels; `could_be_alpha` reads no more, since the image may be huge


def resolve_axes(shape: tuple[int, ...], axes: str | None, channel_axis: int | None) -> str:
    """A distinct letter for each axis of `shape`, from whatever the caller knows about them."""
    if len(shape) > len(_FRAME_LETTERS):
        raise InputError(f"The image has {len(shape)} axes. Give a plane or a stack of planes.")
    letters = None if axes is None else _checked_letters(axes, shape)
    if channel_axis is not None:
        letters = _with_channel_axis(shape, letters, channel_axis)
    elif letters is None:
        # No plane is four pixels wide or less, so such a last axis holds samples.
        plane = "YXS" if len(shape) > 2 and shape[-1] <= 4 else "YX"
        letters = plane.rjust(len(shape), "Q")
    if "S" in letters and shape[letters.index("S")] > 4:
        letters = letters.replace("S", "Q" if "C" in letters else "C")

    spare = (letter for letter in _FRAME_LETTERS if letter not in letters)
    return "".join(
        next(spare) if letter in _UNKNOWN or letter in letters[:position] else letter
        for position, letter in enumerate(letters)
    )


def letters_for(names: Iterable[Any]) -> str | None:
    """The letters for axes that a file names in words. None if the names tell nothing."""
    letters = "".join(_NAMED_AXES.get(str(name).lower(), "Q") for name in names)
    if "Y" in letters and "X" in letters:
        return letters
    # With unfamiliar names, the plane is the last two axes that are not time, depth or channels.
    others = [position for position, letter in enumerate(letters) if letter in "QYX"]
    if not 2 <= len(others) < len(letters):
        return None
    named = dict.fromkeys(others, "Q") | {others[-2]: "Y", others[-1]: "X"}
    return "".join(named.get(position, letter) for position, letter in enumerate(letters))


def channel_axis_of(shape: tuple[int, ...]) -> int | None:
    """For a data set with no names for its axes. Unlike a picture, that hardly ever has alpha."""
    return -1 if len(shape) > 2 and shape[-1] in (2, 4) else None


def _checked_letters(axes: str, shape: tuple[int, ...]) -> str:
    letters = axes.upper() if isinstance(axes, str) and axes.isalpha() else ""
    if len(letters) != len(shape) or letters.count("Y") != 1 or letters.count("X") != 1:
        raise InputError(
            f"The axes {axes!r} do not describe an image of shape {shape}. Give one letter for "
            "each axis, with Y and X once each, such as 'TCYX' or 'YXS'."
        )
    return letters


def _with_channel_axis(shape: tuple[int, ...], letters: str | None, channel_axis: int) -> str:
    n_axes = len(shape)
    if n_axes < 3:
        raise InputError(f"An image of shape {shape} has no channels. Leave channel_axis out.")
    if not isinstance(channel_axis, Integral) or channel_axis not in range(-n_axes, n_axes):
        raise InputError(
            f"channel_axis={channel_axis!r} is not an axis of an image of shape {shape}. "
            f"Choose one from 0 to {n_axes - 1}, or -1 for the last."
        )
    position = int(channel_axis) % n_axes
    if letters is not None and letters[position] in "SC":
        return letters
    if letters is None or letters[position] in "YX":
        others = "YX".rjust(n_axes - 1, "Q")
    else:
        others = (letters[:position] + letters[position + 1 :]).replace("C", "Q")
    # Four channels are not taken for RGBA, since zeros in the last would mask the other three.
    is_colour = position == n_axes - 1 and shape[-1] == 3
    return others[:position] + ("S" if is_colour else "C") + others[position:]


def could_be_alpha(data: Any) -> bool:
    """Whether the last sample of `data`, which is (..., y, x, sample), could be alpha.

    Alpha is never negative. If the type is signed, the middle of the first frame is read to check.
    """
    if data.dtype.kind in "bu":
        return True
    corners = (max(side - _PROBE_SIDE, 0) // 2 for side in data.shape[-3:-1])
    window = (slice(corner, corner + _PROBE_SIDE) for corner in corners)
    samples = loaded(data[*(0,) * (len(data.shape) - 3), *window, slice(None)])
    return not (samples[..., -1] < 0).any()


def is_surely_opaque(data: Any) -> bool:
    """Whether the last sample is one positive constant, so that taking it for alpha loses nothing.

    Data on disk is not read to find out, and gives False.
    """
    if not isinstance(data, np.ndarray) or isinstance(data, np.memmap):
        return False
    alpha = data[..., -1]
    return not np.ma.is_masked(alpha) and bool(0 < alpha.min() == alpha.max())
