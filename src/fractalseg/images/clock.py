"""When the frames of a time-lapse were taken."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_JITTER = 0.1  # of the interval; frames that stray less count as evenly spaced


class Clock(NamedTuple):
    """In seconds."""

    interval: float  # the usual one, if they differ
    start: float = 0.0
    stamps: tuple[float, ...] = ()  # of each frame, unless they are evenly spaced

    @classmethod
    def of_stamps(cls, stamps: Sequence[float]) -> "Clock | None":
        """None unless the times rise."""
        times = np.asarray(stamps, float)
        if len(times) < 2 or not (np.diff(times) > 0).all():
            return None
        times -= times[0]
        mean = float(f"{times[-1] / (len(times) - 1):.9g}")
        if np.abs(times - mean * np.arange(len(times))).max() < _JITTER * mean:
            return cls(mean)
        return cls(float(np.median(np.diff(times))), stamps=tuple(times.tolist()))

    def at(self, frame: int) -> float:
        if self.stamps:
            return self.stamps[frame]
        return float(f"{self.start + frame * self.interval:.12g}")

    def of_frames(self, frames: range) -> "Clock":
        stamps = tuple(self.stamps[frame] for frame in frames) if self.stamps else ()
        return Clock(self.interval * frames.step, self.at(frames[0]), stamps)
