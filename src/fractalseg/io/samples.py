"""The sample images, and the UMD High-Resolution textures from a copy that the user has.

`sample_data/README.md` has the samples' origins and licences.
"""

import os
import tempfile
import zipfile
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import numpy as np
import tifffile
from PIL import Image

from fractalseg.arrays import Array, Floats, Labels
from fractalseg.errors import InputError
from fractalseg.io.formats.lazy import blaming
from fractalseg.io.paths import is_litter, natural_key
from fractalseg.io.reading import has_image_name, read_image, walk

_FOLDER = Path(__file__).parents[1] / "sample_data"


@dataclass(frozen=True)
class Sample:
    """An image, and the number of textures to look for in it."""

    title: str
    n_regions: int
    path: Path
    names: tuple[str, ...] = ()  # of labels 1, 2 and so on
    has_background: bool = False  # a fixed pattern must be divided out of its frames

    @property
    def truth_path(self) -> Path:
        """Where the ground truth is, for the samples that have one."""
        return self.path.with_stem(f"{self.path.stem}_truth")

    def strokes(self) -> Labels | None:
        path = self.path.with_stem(f"{self.path.stem}_strokes")
        return _read(path) if path.exists() else None

    def load(self) -> tuple[Array, Labels | None]:
        """The image as stored (grey, RGB or frames), and its labels 1..K if they are known."""
        return _read(self.path), _read(self.truth_path) if self.truth_path.exists() else None


def _read(path: Path) -> Array:
    if path.suffix == ".tif":
        return np.asarray(tifffile.imread(path))
    with Image.open(path) as picture:
        return np.array(picture)


SAMPLES = {
    "ellipse": Sample("Fractal ellipse", 2, _FOLDER / "ellipse.tif"),
    "regions": Sample("Four fractal regions", 4, _FOLDER / "regions.tif"),
    "mixture": Sample("Grass in gravel", 2, _FOLDER / "mixture.png"),
    "mixture3": Sample("Brick, grass and gravel", 3, _FOLDER / "mixture3.png"),
    "micrograph": Sample("Cell in saline (micrograph)", 2, _FOLDER / "micrograph.png"),
    "flow": Sample("Two-phase flow (simulated)", 2, _FOLDER / "flow.png"),
    "wound": Sample("Wound closure time-lapse (simulated)", 2, _FOLDER / "wound.tif"),
    "tissue": Sample(
        "Stained tissue, with strokes", 2, _FOLDER / "tissue.png", ("stroma", "glands")
    ),
    "bubbles": Sample(
        "Bubbles behind a foam (simulated)", 2, _FOLDER / "bubbles.tif", has_background=True
    ),
}


class UmdLibrary:
    """Texture images by class, where a class is the folder that an image lies in.

    `path` is one zip archive, or a folder that holds archives or extracted class folders at any
    depth. Nothing is extracted beside it.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser().absolute()
        # class → image → (file, its member if the file is an archive)
        self._index: dict[str, dict[str, tuple[Path, str | None]]] = {}
        for file in walk(self.path) if self.path.is_dir() else [self.path]:
            if file == self.path or file.suffix.lower() == ".zip":
                self._add_archive(file)
            elif has_image_name(file):
                self._index.setdefault(file.parent.name, {})[file.name] = (file, None)
        if not self._index:
            raise InputError(
                f"{path} holds no texture images. Choose a UMD HR archive such as textures-1.zip, "
                "or the folder that holds the archives or the class folders."
            )

    @property
    def classes(self) -> list[str]:
        return sorted(self._index, key=natural_key)

    def images(self, class_name: str) -> list[str]:
        """The file names in one class, in natural order."""
        if str(class_name) not in self._index:
            raise InputError(
                f"{self.path} has no class {class_name!r}. Choose from {', '.join(self.classes)}."
            )
        return sorted(self._index[str(class_name)], key=natural_key)

    def read(self, class_name: str, image_name: str) -> Floats:
        """One image as a grey plane."""
        names = self.images(class_name)
        if image_name not in names:
            raise InputError(
                f"Class {class_name} has no image {image_name!r}. Choose one of its {len(names)}, "
                f"such as {names[0]}."
            )
        file, member = self._index[str(class_name)][image_name]
        if member is None:
            return read_image(file).read()
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, "texture")
            with blaming(file), zipfile.ZipFile(file) as archive:
                copy.write_bytes(archive.read(member))
            try:
                return read_image(copy).read()
            except InputError as error:
                raise InputError(str(error).replace(str(copy), f"{member} in {file}")) from error

    def _add_archive(self, file: Path) -> None:
        with blaming(file), zipfile.ZipFile(file) as archive:
            members = archive.namelist()
        for member in members:
            inner = PurePosixPath(member.replace("\\", "/"))
            if has_image_name(inner) and not any(map(is_litter, inner.parts)):
                images = self._index.setdefault(inner.parent.name or file.stem, {})
                images.setdefault(inner.name, (file, member))  # an extracted copy comes first
