"""Unsaved work on an image, kept on disk so that it outlives a quit or a crash.

A draft is a document with no outputs. Each is a folder, which the window that writes it keeps
locked. The system frees the lock of a process that ends, so a draft that is not locked is one to
offer back.
"""

import os
import shutil
import time
import zipfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from filelock import FileLock, Timeout
from pydantic import BaseModel, ValidationError

from fractalseg.arrays import Labels
from fractalseg.errors import InputError
from fractalseg.images.marks import Marks
from fractalseg.images.source import open_source
from fractalseg.io.reading import open_image
from fractalseg.io.results import DOCUMENT, DOCUMENT_IMAGE, explaining
from fractalseg.io.schema.format_2 import StoredImage
from fractalseg.io.staging import whole_file
from fractalseg.pipeline.document import Document
from fractalseg.pipeline.inputs import Inputs, Selection
from fractalseg.pipeline.result import load
from fractalseg.pipeline.stored import read_document, with_place, write_document
from fractalseg.settings import Settings

_INDEX = "draft.json"
_DELETED = "deleted"  # an empty file, which says that the user has deleted the image
GRACE_SECONDS = 120  # for so long, such a draft can still be restored


class Description(BaseModel):
    """What the window adds to a draft's document."""

    name: str
    layer: str  # the id of the image's layer, which may still be in the viewer
    names: dict[int, str]
    typed: tuple[str, ...]  # the pixel size and the step between frames
    choices: dict[str, Any]  # the ids of its other layers, such as the mask and the background
    folder: Path | None  # where it was last saved
    has_result: bool = False  # so that restoring it computes one
    # A draft of an earlier release has these in place of a document.
    shape: tuple[int, ...] = ()
    axes: str = ""
    image: StoredImage | None = None


class Draft(NamedTuple):
    about: Description
    document: Document  # its inputs have no pixels if the image was too large to keep, or has moved


def with_drawings(document: Document, strokes: Labels | None, mask: Labels | None) -> Document:
    """A document with the strokes and the mask on view, which may be newer than its own."""
    selection = None if mask is None else Selection.of(mask, document.inputs.shape)
    if document.inputs.fits_in_memory:
        document = replace(document, inputs=replace(document.inputs, mask=selection))
    return document.with_strokes(None if strokes is None else Marks.of(strokes))


class DraftFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock = FileLock(path.with_suffix(".lock"), timeout=0, thread_local=False)
        self._digest: str | None = None  # of the image that the folder holds

    @classmethod
    def left_in(cls, root: Path) -> list[Self]:
        """The drafts that no window is working on, the newest first.

        Those of deleted images are removed once their time is up.
        """
        times = {}
        for index in root.glob(f"*/{_INDEX}"):
            try:
                with (folder := cls(index.parent))._lock:
                    times[folder] = folder.written_at
                    if folder.is_of_deleted and time.time() > times[folder] + GRACE_SECONDS:
                        del times[folder]
                        shutil.rmtree(folder.path, ignore_errors=True)
                if folder not in times:
                    Path(folder._lock.lock_file).unlink(missing_ok=True)
            except (Timeout, OSError):
                continue
        return sorted(times, key=times.__getitem__, reverse=True)

    @property
    def written_at(self) -> float:
        return (self.path / _INDEX).stat().st_mtime

    @property
    def is_of_deleted(self) -> bool:
        return (self.path / _DELETED).exists()

    def mark_as_deleted(self) -> None:
        """Its time is counted from now."""
        with suppress(FileNotFoundError):  # there was nothing to keep
            os.utime(self.path / _INDEX)
            (self.path / _DELETED).touch()

    def claim(self) -> None:
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            if not self._lock.is_locked:
                self._lock.acquire()
                (self.path / _DELETED).unlink(missing_ok=True)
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

    def write(self, draft: Draft) -> None:
        """Each file appears whole. The pixels are written only when they have changed."""
        inputs = draft.document.inputs
        with explaining(self.path):
            self.claim()
            if inputs.digest != self._digest:
                (self.path / DOCUMENT_IMAGE).unlink(missing_ok=True)
            write_document(draft.document, self.path)
            self._digest = inputs.digest
            with whole_file(self.path / _INDEX) as staging:
                staging.write_text(draft.about.model_dump_json(), "utf-8")

    def describe(self) -> Description:
        try:
            return Description.model_validate_json((self.path / _INDEX).read_bytes())
        except (OSError, ValidationError) as error:
            raise self._damaged() from error

    def read(self) -> Draft:
        about = self.describe()
        if not (self.path / DOCUMENT).exists():
            return self._read_old(about)
        try:
            document = read_document(self.path).document
        except InputError as error:
            raise self._damaged() from error
        self._digest = document.inputs.digest
        with suppress(InputError):
            document = replace(document, inputs=document.inputs.identify())
        return Draft(about, document)

    def _read_old(self, about: Description) -> Draft:
        """A draft of format 3: any result, with the strokes and the mask beside it."""
        inputs = with_place(Inputs(pixels=None, shape=about.shape, axes=""), about.image)
        has_result, pixels = (self.path / "result").exists(), self.path / "pixels.npy"
        document = (
            load(self.path / "result").document if has_result else Document(inputs, Settings())
        )
        try:
            with (self.path / "drawn.npz").open("rb") as file, np.load(file) as drawn:
                strokes, mask = drawn.get("strokes"), drawn.get("mask")
            image: Any = np.load(pixels) if pixels.exists() else None
        except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
            raise self._damaged() from error
        with suppress(InputError):  # the image was too large to keep, or has moved
            if files := inputs.files:
                image = open_image(files[0] if len(files) == 1 else files, series=inputs.series)
            source = open_source(image, axes=about.axes)
            if source.shape == about.shape:
                inputs = document.inputs.with_image(source) if has_result else Inputs.of(source)
                document = replace(document, inputs=inputs)
        about = about.model_copy(update={"has_result": has_result})
        return Draft(about, with_drawings(document, strokes, mask))

    def _damaged(self) -> InputError:
        return InputError(f"The unsaved work in {self.path} is damaged, and cannot be restored.")
