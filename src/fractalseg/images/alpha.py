"""Whether the last sample of an array with unnamed axes is alpha."""

from typing import Any

import numpy as np

from fractalseg.images.checks import loaded

GUESSED_ALPHA = (
    "The last plane of the last axis was taken for alpha: it is not analysed, and pixels where it "
    "is 0 are left out. If it is a channel, give channel_axis=-1, or axes that end in C; if it is "
    "alpha, axes that end in S silence this note."
)
_PROBE_SIDE = 512  # pixels; all that is read of an image that may be huge and on disk


def could_be_alpha(data: Any) -> bool:
    """Alpha is never negative. This reads the middle of the first frame, if its type is signed."""
    if data.dtype.kind in "bu":
        return True
    corners = (max(side - _PROBE_SIDE, 0) // 2 for side in data.shape[-3:-1])
    window = (slice(corner, corner + _PROBE_SIDE) for corner in corners)
    samples = loaded(data[*(0,) * (len(data.shape) - 3), *window, slice(None)])
    return not (samples[..., -1] < 0).any()


def is_surely_opaque(data: Any) -> bool:
    """Whether taking the last sample for alpha loses nothing. Lazy data is not read to see."""
    if not isinstance(data, np.ndarray) or isinstance(data, np.memmap):
        return False
    alpha = data[..., -1]
    return not np.ma.is_masked(alpha) and bool(0 < alpha.min() == alpha.max())
