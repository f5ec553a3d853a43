"""A fixed pattern that every frame is seen through, or against."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fractalseg.arrays import Floats, Window

_MOST_ZEROS = 0.001  # of its pixels may be dead, and it is still divided


@dataclass(frozen=True, eq=False)
class Background:
    planes: Floats  # float32: one for each channel, or one for all
    divides: bool

    @classmethod
    def of(cls, planes: Floats) -> "Background":
        """Light multiplies, so it is divided out, unless values can be zero or negative."""
        is_positive = not (planes < 0).any() and np.mean(planes == 0) <= _MOST_ZEROS
        return cls(planes.astype(np.float32), bool(is_positive))

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.planes.tobytes()).hexdigest()[:16]

    def removed_from(self, values: Floats, channel: int, window: Window) -> Floats:
        """The mean level is put back, so that the result is in the image's units."""
        channel = min(channel, len(self.planes) - 1)
        pattern, level = self.planes[channel][window], self._levels[channel]
        if not self.divides:
            return np.asarray(values - pattern + level)
        return np.where(pattern == 0, level, values * level / np.where(pattern == 0, 1, pattern))

    @cached_property
    def _levels(self) -> list[float]:
        return [float(plane[~np.isnan(plane)].mean(dtype=float)) for plane in self.planes]
