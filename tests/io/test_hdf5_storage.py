"""HDF5 files whose pixels are in other files, behind a filter, or held by another program."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from fractalseg import InputError
from fractalseg.io.reading import list_series, read_image

h5py = pytest.importorskip("h5py")

PLANE = np.random.default_rng(0).integers(0, 255, (32, 40), dtype=np.uint8)


def write_part(folder):
    with h5py.File(folder / "part.h5", "w") as file:
        file["group/raw"] = PLANE
        file["group/loop"] = h5py.ExternalLink("part.h5", "group")
    return [folder / "part.h5"]


def add_virtual(file, source, name):
    layout = h5py.VirtualLayout(PLANE.shape, PLANE.dtype)
    layout[:] = h5py.VirtualSource(source, name, PLANE.shape)
    file.create_virtual_dataset("raw", layout)


def virtual(file, folder):
    add_virtual(file, "part.h5", "group/raw")
    return write_part(folder)


def virtual_and_moved(file, folder):
    add_virtual(file, str(folder / "earlier" / "part.h5"), "group/raw")
    return write_part(folder)


def virtual_twice(file, folder):
    with h5py.File(folder / "middle.h5", "w") as middle:
        parts = virtual(middle, folder)
    add_virtual(file, "middle.h5", "raw")
    return [folder / "middle.h5", *parts]


def linked(file, folder):
    file["raw"] = h5py.ExternalLink("part.h5", "group/raw")
    return write_part(folder)


def linked_group(file, folder):
    file["entry"] = h5py.ExternalLink("part.h5", "group")
    return write_part(folder)


def bare_bytes(file, folder):
    file.create_dataset("raw", PLANE.shape, PLANE.dtype, external=[("part.bin", 0, PLANE.nbytes)])
    PLANE.tofile(folder / "part.bin")
    return [folder / "part.bin"]


@pytest.mark.parametrize(
    "fill", [virtual, virtual_and_moved, virtual_twice, linked, linked_group, bare_bytes]
)
def test_the_files_that_hold_the_pixels_are_listed_and_missed(tmp_path, fill):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        others = fill(file, tmp_path)
    (series,) = list_series(path)
    assert series.files == (path, *others)
    assert_array_equal(read_image(path).read(), PLANE)
    others[-1].unlink()
    with pytest.raises(InputError, match=f"{others[-1].name}, which is missing"):
        read_image(path)


def test_a_data_set_counts_once_under_all_its_names(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["raw"] = PLANE
        file["same"], file["soft"] = file["raw"], h5py.SoftLink("/raw")
        file["log"] = h5py.ExternalLink("log.h5", "/")
    assert [series.files for series in list_series(path)] == [()]


def test_blosc_is_read(tmp_path):
    filters = pytest.importorskip("hdf5plugin")
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_dataset("raw", data=PLANE // 64, **filters.Blosc())
    # In another process, since writing the file has registered the filter in this one.
    script = (
        "import sys; from fractalseg.io.reading import read_image;"
        "print(read_image(sys.argv[1]).read().sum())"
    )
    total = subprocess.check_output([sys.executable, "-c", script, path])
    assert float(total) == (PLANE // 64).sum()


def test_a_filter_that_is_not_installed_is_named(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        options = {"chunks": PLANE.shape, "compression": 300, "allow_unknown_filter": True}
        stored = file.create_dataset("raw", PLANE.shape, PLANE.dtype, **options)
        stored.id.write_direct_chunk((0, 0), PLANE.tobytes())
    with pytest.raises(InputError, match="filter 300") as refused:
        read_image(path)
    assert "damaged" not in str(refused.value)


@pytest.mark.parametrize("fill", [None, virtual, linked])
def test_a_file_that_another_program_writes_is_not_called_damaged(tmp_path, fill):
    (path,) = (held,) = write_part(tmp_path)
    if fill:
        with h5py.File(path := tmp_path / "a.h5", "w") as file:
            fill(file, tmp_path)
    script = "import h5py, sys; file = h5py.File(sys.argv[1], 'r+'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, held], **pipes) as writer:
        writer.stdout.readline()
        try:
            with pytest.raises(InputError, match=r"other program has") as refused:
                read_image(path)
        finally:
            writer.communicate(b"\n")
    assert "damaged" not in str(refused.value)
    assert_array_equal(read_image(path).read(), PLANE)
