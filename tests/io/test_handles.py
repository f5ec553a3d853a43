"""A file is opened once for its source, and closed with it."""

import pickle

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from fractalseg.images.source import open_source
from fractalseg.io.formats import handles
from fractalseg.io.formats.handles import Handle
from fractalseg.io.reading import read_image

STACK = np.random.default_rng(0).integers(0, 255, (3, 64, 80), dtype=np.uint8)


def open_bytes(path):
    return path.open("rb")


def file_of(handle):
    with handle.opened() as file:
        return file


@pytest.fixture
def path(tmp_path):
    (tmp_path / "a").write_bytes(b"old")
    return tmp_path / "a"


def test_a_changed_file_is_opened_again(path):
    handle = Handle(path, open_bytes)
    first = file_of(handle)
    assert file_of(handle) is first
    path.write_bytes(b"newer")
    assert (file_of(handle).read(), first.closed) == (b"newer", True)


def test_an_error_closes_the_file(path):
    handle = Handle(path, open_bytes)
    with pytest.raises(EOFError), handle.opened() as file:
        raise EOFError
    assert file.closed


def test_the_tasks_of_a_worker_share_a_file_until_they_stop_coming(path):
    sent = pickle.dumps(Handle(path, open_bytes))
    file = file_of(pickle.loads(sent))
    assert file_of(pickle.loads(sent)) is file
    timer = handles._received[path, open_bytes][1]
    timer.cancel()
    timer.function(*timer.args)
    assert file.closed


@pytest.mark.parametrize("options", [{}, {"compression": "zlib"}, {"tile": (32, 32)}])
def test_a_tiff_is_open_only_while_it_is_read(tmp_path, is_open, options):
    tifffile.imwrite(path := tmp_path / "a.tif", STACK, photometric="minisblack", **options)
    source = read_image(path)
    assert_array_equal(source.read((1,)), STACK[1])
    assert not is_open(path)


def test_an_array_of_the_caller_is_not_closed():
    class Closable(np.ndarray):
        is_closed = False

        def close(self):
            Closable.is_closed = True

    open_source(STACK.view(Closable)).close()
    assert not Closable.is_closed
