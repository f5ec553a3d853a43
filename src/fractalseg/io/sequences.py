"""Numbered files as one time-lapse."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from fractalseg.errors import InputError
from fractalseg.images.source import Source
from fractalseg.io.formats.lazy import FileArray, version_of
from fractalseg.io.formats.stacked import Stacking, with_first_axis
from fractalseg.io.paths import full_path
from fractalseg.io.reading import read_image


def is_list_of_paths(image: Any) -> bool:
    is_list = isinstance(image, list | tuple) and len(image) > 0
    return is_list and all(isinstance(part, str | os.PathLike) for part in image)


def read_sequence(paths: Sequence[str | os.PathLike[str]]) -> Source:
    """In the order given. Each file is read, and compared with the first, when its turn comes."""
    files = tuple(map(full_path, paths))
    first = read_image(files[0])
    if "T" in first.frame_axes:
        raise InputError(
            f"{files[0]} is a time-lapse itself, so it cannot be one frame of another. Segment "
            "each file alone, with one model."
        )
    frames = _Files(files, _kind(first))
    frames(len(files) - 1)  # most often the odd one out
    shape = (len(files), *first.data.shape)
    data = FileArray(files[0].parent, shape, first.data.dtype, Stacking(frames, len(files)))
    source = with_first_axis(first, data, "T")
    notes = (*source.notes, *_notes_on_numbers(files))
    return replace(source, clock=None, notes=notes, files=tuple(map(str, files)))


def sequences_among(paths: Iterable[Path]) -> list[list[Path]]:
    """Files of one folder whose names differ only in their numbers, in the order given."""
    groups = defaultdict(list)
    for path in paths:
        groups[path.parent, re.sub(r"\d+", "0", path.stem), path.suffix].append(path)
    return list(groups.values())


@dataclass(frozen=True)
class _Files:
    paths: tuple[Path, ...]
    kind: tuple[Any, ...]

    def __call__(self, number: int) -> Any:
        path = self.paths[number]
        source = _opened(path, version_of(path)) if path.exists() else read_image(path)
        if _kind(source) != self.kind:
            raise InputError(
                f"Cannot read {path} as a frame after {self.paths[0].name}: it is "
                f"{_described(*_kind(source))}, and that is {_described(*self.kind)}. Leave it out."
            )
        return source.data


@lru_cache(maxsize=4)
def _opened(path: Path, version: tuple[int, ...]) -> Source:
    return read_image(path)


def _kind(source: Source) -> tuple[Any, ...]:
    size = source.calibration
    return tuple(source.data.shape), source.data.dtype.name, size and f"{size.x:.4g} {size.unit}"


def _described(shape: tuple[int, ...], dtype: str, size: str | None) -> str:
    return f"{'×'.join(map(str, shape))} of {dtype}" + (f" at {size} a pixel" if size else "")


def _notes_on_numbers(files: Sequence[Path]) -> list[str]:
    if len(files) < 3 or len(sequences_among(files)) > 1:
        return []
    numbers = np.array([[float(n) for n in re.findall(r"\d+", file.stem)] for file in files])
    steps = np.diff(numbers, axis=0)
    if np.count_nonzero(steps.any(axis=0)) > 1:
        return [
            "Several numbers vary in the files' names. If one of them counts positions or "
            "channels, give each of those a folder of its own."
        ]
    if odd := np.flatnonzero((steps != np.median(steps, axis=0)).any(axis=1)).tolist():
        return [
            f"The numbers jump from {files[odd[0]].name} to {files[odd[0] + 1].name}, but the "
            "frames were taken as evenly spaced. Check that none is missing."
        ]
    return []
