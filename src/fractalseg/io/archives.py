"""Zip archives of JSON and plain arrays, which hold models and documents. Never a pickle."""

import io
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from fractalseg.arrays import Array
from fractalseg.errors import InputError
from fractalseg.io.formats.lazy import explain_failure, is_refusal

_MAX_BYTES = 1 << 31  # when unpacked; even a model taught on hundreds of images is smaller


class ArchiveError(Exception):
    """Its text is a clause, which the caller completes to a sentence about the file."""


def write_archive(members: Mapping[str, bytes], path: Path) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, compresslevel=1)


def read_archive(path: Path, required: str) -> dict[str, bytes]:
    """The content of each member. One of them must have the `required` name."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MAX_BYTES:
                raise ArchiveError(f"it would unpack to over {_MAX_BYTES:,} bytes")
            if required not in archive.namelist():
                raise ArchiveError(f"it holds no {required}")
            return {name: archive.read(name) for name in archive.namelist()}
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        if is_refusal(error):
            raise InputError(f"Cannot read {path}. {explain_failure(error)}") from error
        raise ArchiveError(getattr(error, "strerror", None) or str(error)) from None


def array_bytes(array: Array) -> bytes:
    np.save(buffer := io.BytesIO(), array, allow_pickle=False)
    return buffer.getvalue()


def parse_array(content: bytes) -> Array:
    try:
        return np.asarray(np.load(io.BytesIO(content), allow_pickle=False))
    except (ValueError, EOFError, MemoryError, SyntaxError) as error:
        raise ArchiveError(str(error)) from None
