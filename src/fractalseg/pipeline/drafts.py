"""Unsaved work on an image, kept on disk so that it outlives a quit or a crash.

Each draft is a folder, which the window that writes it keeps locked. The system frees the lock of
a process that ends, so a draft that is not locked is one to offer back.
"""

import shutil
import zipfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from filelock import FileLock, Timeout
from pydantic import BaseModel, ValidationError

from fractalseg.arrays import Labels
from fractalseg.errors import InputError
from fractalseg.images.source import Source, open_source
from fractalseg.io.reading import open_image
from fractalseg.io.record import stored_image
from fractalseg.io.results import explaining
from fractalseg.io.schema.format_2 import StoredImage
from fractalseg.io.staging import whole_file
from fractalseg.pipeline.job import as_in
from fractalseg.pipeline.result import Result, load

_INDEX, _DRAWN, _PIXELS, _RESULT = "draft.json", "drawn.npz", "pixels.npy", "result"
_MOST_BYTES = 1 << 29  # of an image without a file, which is kept with its draft


class Description(BaseModel):
    """All of a draft but its arrays."""

    name: str
    layer: str  # the id of the image's layer, which may still be in the viewer
    names: dict[int, str]
    typed: tuple[str, ...]  # the pixel size and the step between frames
    choices: dict[str, Any]  # the ids of its other layers, such as the mask and the background
    folder: Path | None  # where it was last saved
    shape: tuple[int, ...] = ()
    axes: str = ""
    image: StoredImage | None = None


@dataclass(frozen=True)
class Draft:
    """`strokes` and `mask` have the image's shape, and may be newer than `result`."""

    about: Description
    image: Source | None
    result: Result | None
    strokes: Labels | None
    mask: Labels | None


class DraftFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock = FileLock(path.with_suffix(".lock"), timeout=0, thread_local=False)
        self._pixels_version: object = None

    @classmethod
    def left_in(cls, root: Path) -> list[Self]:
        """The drafts that no window is working on, the newest first."""
        times = {}
        for index in root.glob(f"*/{_INDEX}"):
            try:
                with (folder := cls(index.parent))._lock:
                    times[folder] = folder.written_at
            except (Timeout, OSError):
                continue
        return sorted(times, key=times.__getitem__, reverse=True)

    @property
    def written_at(self) -> float:
        return (self.path / _INDEX).stat().st_mtime

    def claim(self) -> None:
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            if not self._lock.is_locked:
                self._lock.acquire()
        except Timeout:
            raise InputError("Another window has taken up this work.") from None

    def release(self) -> None:
        self._lock.release(force=True)

    def delete(self) -> None:
        with explaining(self.path):
            self.claim()
            shutil.rmtree(self.path, ignore_errors=True)
            self.release()
            Path(self._lock.lock_file).unlink(missing_ok=True)

    def write(self, draft: Draft, pixels_version: object) -> None:
        """Each file appears whole. The pixels are written once for each `pixels_version`."""
        source, result = draft.image, draft.result
        assert source is not None
        stored = stored_image(source) if source.picked is None else None
        drawn = {"strokes": draft.strokes, "mask": draft.mask}
        with explaining(self.path):
            self.claim()
            with whole_file(self.path / _DRAWN) as staging, staging.open("wb") as file:
                arrays = {name: array for name, array in drawn.items() if array is not None}
                np.savez_compressed(file, allow_pickle=False, **arrays)
            size = np.prod(source.data.shape) * source.data.dtype.itemsize
            if stored is None and pixels_version != self._pixels_version and size <= _MOST_BYTES:
                with whole_file(self.path / _PIXELS) as staging, staging.open("wb") as file:
                    np.save(file, np.asarray(source.data))
                self._pixels_version = pixels_version
            if result is not None and isinstance(result.labels, np.ndarray):
                # The maps are most of a result's size, and can be solved again.
                replace(result, v=None, h=None).save(self.path / _RESULT, overwrite=True)
            facts = {"shape": source.shape, "axes": source.axes, "image": stored}
            with whole_file(self.path / _INDEX) as staging:
                staging.write_text(draft.about.model_copy(update=facts).model_dump_json(), "utf-8")

    def describe(self) -> Description:
        try:
            return Description.model_validate_json((self.path / _INDEX).read_bytes())
        except (OSError, ValidationError) as error:
            raise self._damaged() from error

    def read(self) -> Draft:
        """The draft. Its image is None if that was too large to keep, or its file has moved."""
        about = self.describe()
        result = load(self.path / _RESULT) if (self.path / _RESULT).exists() else None
        try:
            with (self.path / _DRAWN).open("rb") as file, np.load(file) as drawn:
                strokes, mask = drawn.get("strokes"), drawn.get("mask")
            image = self._image(about)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
            raise self._damaged() from error
        if image is not None and result is not None:
            image = as_in(result, image)
        return Draft(about, image, result, strokes, mask)

    def _image(self, about: Description) -> Source | None:
        if about.image is None:
            file = self.path / _PIXELS
            return open_source(np.load(file), axes=about.axes) if file.exists() else None
        files = about.image.files
        try:
            source = open_image(files[0] if len(files) == 1 else files, series=about.image.series)
            source = open_source(source, axes=about.axes)
        except InputError:
            return None
        return source if source.shape == about.shape else None

    def _damaged(self) -> InputError:
        return InputError(f"The unsaved work in {self.path} is damaged, and cannot be restored.")
