"""Zip archives of JSON and plain arrays, which hold models and documents. Never a pickle."""

import io
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from fractalseg.arrays import Array
from fractalseg.errors import InputError
from fractalseg.io.formats.lazy import raise_if_refused

# The limits when unpacked. Even a model that was taught on hundreds of images is smaller, and a
# document holds at most a few arrays of a result's size.
MAX_MODEL_BYTES, MAX_DOCUMENT_BYTES = 1 << 30, 1 << 31


class ArchiveError(Exception):
    """Its text is a clause, which the caller completes to a sentence about the file."""


def write_archive(members: Mapping[str, bytes], path: Path) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, compresslevel=1)


def read_archive(path: Path, required: str, most_bytes: int) -> dict[str, bytes]:
    """The content of each member. One of them must have the `required` name."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > most_bytes:
                raise ArchiveError(f"it would unpack to over {most_bytes:,} bytes")
            if required not in archive.namelist():
                raise ArchiveError(f"it holds no {required}")
            return {name: archive.read(name) for name in archive.namelist()}
    except MemoryError:
        raise InputError(f"Cannot read {path}. It is too large for the free memory.") from None
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise_if_refused(error, path)
        raise ArchiveError(getattr(error, "strerror", None) or str(error)) from None


def array_bytes(array: Array) -> bytes:
    np.save(buffer := io.BytesIO(), array, allow_pickle=False)
    return buffer.getvalue()


def parse_array(content: bytes) -> Array:
    try:
        return np.asarray(np.load(io.BytesIO(content), allow_pickle=False))
    except (ValueError, EOFError, MemoryError, SyntaxError) as error:
        raise ArchiveError(str(error)) from None
