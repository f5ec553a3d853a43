import errno
import os
import shutil
from collections import Counter
from pathlib import Path

import pytest

import fractalseg as fs
from fractalseg.io import staging
from fractalseg.io.gathered import require_usable
from fractalseg.io.staging import retry_if_in_use, whole_file, whole_folder


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(staging, "_PAUSES", (0,) * len(staging._PAUSES))


@pytest.fixture(params=[errno.EACCES, errno.EBUSY])
def scanner(request, monkeypatch):
    """Refuse each rename and deletion twice, as Windows does while a virus scanner reads a file."""
    tries = Counter()

    def hinder(owner, name):
        real = getattr(owner, name)

        def hindered(path, *rest, **options):
            tries[name, path, *rest] += 1
            if tries[name, path, *rest] <= 2:
                raise OSError(request.param, "In use")
            return real(path, *rest, **options)

        monkeypatch.setattr(owner, name, hindered)

    for name in ("rename", "replace", "unlink"):
        hinder(Path, name)
    hinder(shutil, "rmtree")
    return tries


def contents(folder):
    files = (file for file in folder.rglob("*") if file.is_file())
    return {file.relative_to(folder).as_posix(): file.read_text() for file in files}


def write_folder(target, text):
    with whole_folder(target, lambda entry: entry.name == "result") as folder:
        (folder / "result").write_text(text)


def test_a_scanner_delays_a_folder_and_loses_nothing(tmp_path, scanner):
    write_folder(tmp_path / "out", "first")
    assert contents(tmp_path) == {"out/result": "first"}
    (tmp_path / "out" / "notes").write_text("mine")
    write_folder(tmp_path / "out", "second")
    assert contents(tmp_path) == {"out/result": "second", "out/notes": "mine"}
    assert max(scanner.values()) == 3


def test_a_scanner_delays_a_file_and_loses_nothing(tmp_path, scanner):
    for text in ("first", "second"):
        with whole_file(tmp_path / "table") as file:
            file.write_text(text)
        assert contents(tmp_path) == {"table": text}


def test_the_earlier_folder_comes_back_if_the_new_one_stays_held(tmp_path, monkeypatch, scanner):
    write_folder(tmp_path / "out", "first")
    real = Path.rename

    def rename(path, target):
        if "-new-" in path.name:
            raise PermissionError(errno.EACCES, "In use")
        return real(path, target)

    monkeypatch.setattr(Path, "rename", rename)
    with pytest.raises(PermissionError):
        write_folder(tmp_path / "out", "second")
    assert contents(tmp_path) == {"out/result": "first"}


def test_another_failure_is_not_tried_again():
    tries = []

    def fill_the_disk():
        tries.append(1)
        raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.raises(OSError, match="No space"):
        retry_if_in_use(fill_the_disk)
    assert len(tries) == 1


def test_a_folder_that_refuses_new_files_is_asked_once(tmp_path, monkeypatch):
    require_usable(tmp_path)
    assert not list(tmp_path.iterdir())
    tries = []

    def refuse(path, *_, **__):
        tries.append(path)
        assert len(tries) == 1
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(os, "open", refuse)
    with pytest.raises(fs.InputError, match=r"Cannot write in .*Access is denied"):
        require_usable(tmp_path)
