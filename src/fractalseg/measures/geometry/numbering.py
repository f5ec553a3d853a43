"""Which pixels make one object, and its number. The objects table and its image both start here."""

from collections import defaultdict
from typing import Any

import numpy as np

from fractalseg.arrays import Array
from fractalseg.images.calibration import Calibration
from fractalseg.measures.geometry.runs import Frame, Runs, without_small_parts
from fractalseg.measures.geometry.splitting import split_at_necks
from fractalseg.settings import Settings


def frame_groups(shape: tuple[int, ...], axes: str) -> list[list[Frame]]:
    """The frames whose objects connect: the slices of each volume, or else each plane alone."""
    groups = defaultdict(list)
    for frame in np.ndindex(shape[:-2]):
        others = tuple(at for letter, at in zip(axes, frame, strict=False) if letter != "Z")
        groups[others].append(frame)
    return list(groups.values())


def spacing_of(size: Calibration | None, is_volume: bool) -> tuple[float, ...]:
    """A pixel's (height, width), or a voxel's (depth, height, width).

    Without a calibration all sides are 1. An unknown depth is taken to equal the width.
    """
    sides = (1.0, 1.0, 1.0) if size is None else (size.z or size.x, size.y, size.x)
    return sides if is_volume else sides[1:]


def find_objects(
    labels: Any, frames: list[Frame], settings: Settings, size: Calibration | None
) -> Runs:
    """The runs of one of the `frame_groups`, cut as `split` says but to no less than `min_area`."""
    runs = Runs.of(labels, frames)
    if settings.split:
        runs = split_at_necks(runs, settings.split, spacing_of(size, len(frames) > 1))
        if settings.removes_specks:
            runs = without_small_parts(runs, settings.min_area)
    return runs


def object_numbers(runs: Runs) -> Array:
    """Number the objects from 1, by label and then by first pixel. Label 0 gets 0."""
    order = np.argsort(runs.owners, kind="stable")
    numbers = np.empty(len(order), np.uint32)
    numbers[order] = np.cumsum(runs.owners[order] > 0)
    return numbers


class ObjectImage:
    """An array in which each object's pixels hold its number. It is computed as it is indexed.

    Only the runs of one plane or volume are kept, so it serves for labels that lie on disk.
    """

    dtype = np.dtype(np.uint32)

    def __init__(
        self, labels: Any, axes: str, settings: Settings, size: Calibration | None
    ) -> None:
        self.shape: tuple[int, ...] = tuple(labels.shape)
        self.ndim = len(self.shape)
        self._labels, self._settings, self._size = labels, settings, size
        self._groups = {own: group for group in frame_groups(self.shape, axes) for own in group}
        self._last: tuple[list[Frame], Runs, Array] | None = None

    def __getitem__(self, key: Any) -> Array:
        """Takes integers, slices and an ellipsis."""
        key = list(key) if isinstance(key, tuple) else [key]
        gap = key.index(...) if ... in key else len(key)
        key[gap : gap + 1] = [slice(None)] * (self.ndim - len(key) + (... in key))
        picked = [np.arange(side)[at] for side, at in zip(self.shape, key, strict=True)]
        *frames, rows, columns = map(np.atleast_1d, picked)
        pixels = np.zeros([len(own) for own in (*frames, rows, columns)], self.dtype)
        for place in np.ndindex(pixels.shape[:-2]) if pixels.size else ():
            frame = tuple(int(own[at]) for own, at in zip(frames, place, strict=True))
            window = np.s_[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
            group, runs, numbers = self._objects_around(frame)
            painted = runs.paint(numbers, window, [group.index(frame)])[0]
            pixels[place] = painted[
                tuple(slice(None, None, getattr(k, "step", 1)) for k in key[-2:])
            ]
        return pixels.reshape([own.size for own in picked if own.ndim])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[...], dtype)

    def _objects_around(self, frame: Frame) -> tuple[list[Frame], Runs, Array]:
        group, last = self._groups[frame], self._last
        if last is None or last[0] is not group:
            runs = find_objects(self._labels, group, self._settings, self._size)
            self._last = last = group, runs, object_numbers(runs)[runs.objects]
        return last
