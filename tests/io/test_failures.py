"""A failed read is blamed on what caused it."""

import errno
import os

import numpy as np
import pytest
import tifffile
import zarr

from fractalseg import InputError
from fractalseg.io.formats import tiff
from fractalseg.io.reading import read_image

PLANE = np.random.default_rng(0).integers(0, 255, (64, 80), dtype=np.uint8)


@pytest.fixture
def path(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", PLANE, compression="zlib")
    return tmp_path / "a.tif"


def refusal_of(path):
    with pytest.raises(InputError, match=path.name) as refused:
        read_image(path).read()
    return str(refused.value)


def test_a_cut_file_is_called_damaged(path):
    path.write_bytes(path.read_bytes()[:-100])
    assert "It is damaged" in refusal_of(path)


@pytest.mark.parametrize(
    ("code", "words"),
    [
        (errno.EIO, "drive or network"),
        (errno.EMFILE, os.strerror(errno.EMFILE)),
        (errno.EACCES, "other program"),
    ],
)
def test_a_failure_of_the_system_is_no_damage(path, monkeypatch, code, words):
    def fail(file):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(tifffile, "TiffFile", fail)
    message = refusal_of(path)
    assert (words in message, "damaged" in message) == (True, False)


def test_a_failure_of_a_library_is_named_as_that(path, monkeypatch):
    monkeypatch.setattr(tiff, "_decoded", lambda page: page.asarray(out="no such output\0"))
    message = refusal_of(path)
    assert ("Its reader, tifffile, failed" in message, "It is damaged" in message) == (True, False)


def test_a_bug_of_ours_is_not_blamed_on_the_file(path, monkeypatch):
    monkeypatch.setattr(tiff, "_decoded", None)
    with pytest.raises(TypeError):
        read_image(path).read()


def test_a_compression_with_no_decoder_is_named(path):
    with tifffile.TiffFile(path, mode="r+b") as file:
        file.pages.first.tags["Compression"].overwrite(tifffile.COMPRESSION.JBIG)
    message = refusal_of(path)
    assert ("JBIG" in message, "damaged" in message) == (True, False)


def test_what_finder_leaves_in_a_zarr_folder_is_passed_over(tmp_path):
    zarr.open_group(path := tmp_path / "a.zarr", mode="w").create_array("raw", data=PLANE)
    (path / ".DS_Store").write_bytes(b"\0")
    assert (read_image(path).read() == PLANE).all()
