import shutil

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

from fractalseg import InputError
from fractalseg.io.samples import UmdLibrary


def texture(class_number, image_number):
    return np.random.default_rng([class_number, image_number]).integers(0, 256, (12, 16), np.uint8)


@pytest.fixture
def downloads(tmp_path):
    for archive, classes in {"textures-1": (1, 2), "textures-2": (10,)}.items():
        root = tmp_path / "extracted" / archive
        for number in classes:
            folder = root / "textures" / str(number)
            folder.mkdir(parents=True)
            (folder / "Thumbs.db").touch()
            (folder / "._1.png").touch()
            for image in (1, 2, 10):
                Image.fromarray(texture(number, image)).save(folder / f"{image}.png")
        shutil.make_archive(tmp_path / "archives" / archive, "zip", root)
    return tmp_path


@pytest.mark.parametrize(
    ("where", "classes"),
    [
        ("extracted", ["1", "2", "10"]),
        ("archives", ["1", "2", "10"]),
        (".", ["1", "2", "10"]),
        ("archives/textures-1.zip", ["1", "2"]),
        ("extracted/textures-1/textures/2", ["2"]),
    ],
)
def test_any_form_of_the_download(downloads, where, classes):
    library = UmdLibrary(downloads / where)
    assert library.classes == classes
    assert library.images("2") == ["1.png", "2.png", "10.png"]
    assert_array_equal(library.read("2", "10.png"), texture(2, 10))


def test_unknown_names_suggest_known_ones(downloads):
    library = UmdLibrary(downloads)
    with pytest.raises(InputError, match="1, 2, 10"):
        library.images("3")
    with pytest.raises(InputError, match=r"such as 1\.png"):
        library.read("1", "3.png")


def test_broken_downloads_are_named(downloads):
    (downloads / "empty").mkdir()
    with pytest.raises(InputError, match="no texture images"):
        UmdLibrary(downloads / "empty")

    (downloads / "extracted/textures-2/textures/10/1.png").write_bytes(b"")
    archive = shutil.make_archive(downloads / "bad", "zip", downloads / "extracted/textures-2")
    with pytest.raises(InputError, match=r"10/1\.png in .*bad\.zip"):
        UmdLibrary(archive).read("10", "1.png")

    (downloads / "archives/textures-2.zip").write_bytes(b"PK")
    with pytest.raises(InputError, match=r"textures-2\.zip"):
        UmdLibrary(downloads / "archives")
