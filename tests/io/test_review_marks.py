from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import zarr

import fractalseg as fs
from fractalseg.io.review_marks import FILE_NAME, Mark, accept, exclude, read_marks, unmark


@pytest.fixture
def folder(clean, tmp_path):
    return clean.save(tmp_path / "a")


def test_an_acceptance_holds_for_the_labels_that_were_seen(clean, folder, tmp_path):
    accept(folder)
    clean.named({1: "rough"}).save(folder, overwrite=True)
    assert read_marks(tmp_path) == {folder: Mark("accepted")}
    replace(clean, labels=np.roll(clean.labels, 1)).save(folder, overwrite=True)
    assert read_marks(tmp_path) == {folder: Mark("changed")}
    accept(folder, clean.labels)
    assert read_marks(tmp_path) == {folder: Mark("changed")}
    accept(folder, zarr.array(np.roll(clean.labels, 1).astype(np.int32)))
    assert read_marks(tmp_path) == {folder: Mark("accepted")}
    (folder / "labels.tif").write_bytes(b"II*\0")
    assert read_marks(tmp_path) == {folder: Mark("changed")}


def test_an_exclusion_holds_until_it_is_taken_back(clean, folder, tmp_path):
    with pytest.raises(fs.InputError, match="Give a reason"):
        exclude(folder, " ")
    exclude(folder, "a bubble, 40 µm")
    replace(clean, labels=np.roll(clean.labels, 1)).save(folder, overwrite=True)
    assert read_marks(tmp_path) == {folder: Mark("excluded", "a bubble, 40 µm")}
    unmark(folder)
    assert read_marks(tmp_path) == {}


def test_writers_at_the_same_time_lose_no_mark(tmp_path):
    folders = [tmp_path / str(number) for number in range(8)]
    for folder in folders:
        folder.mkdir()
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(exclude, folders, "abcdefgh"))
    assert [read_marks(tmp_path)[folder].reason for folder in folders] == list("abcdefgh")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"marks": {"a": {"sta', "damaged"),
        ('{"marks": {"a": {"state": "excluded"}}}', "damaged"),
        ('{"format_version": 2}', "later version"),
    ],
)
def test_a_file_that_cannot_be_read_is_neither_ignored_nor_replaced(tmp_path, content, message):
    (tmp_path / "a").mkdir()
    (tmp_path / FILE_NAME).write_text(content)
    with pytest.raises(fs.InputError, match=message):
        read_marks(tmp_path)
    with pytest.raises(fs.InputError, match=message):
        unmark(tmp_path / "a")
    assert (tmp_path / FILE_NAME).read_text() == content
