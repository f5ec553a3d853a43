"""Find the images in a folder. Those that cannot be read count too, so that they are named."""

import os
from collections.abc import Iterator
from pathlib import Path, PurePath

from fractalseg.errors import InputError
from fractalseg.io.formats.microscopes import plugin_suffixes
from fractalseg.io.formats.ome_zarr import is_zarr
from fractalseg.io.formats.unread import refusal
from fractalseg.io.paths import is_litter, natural_key
from fractalseg.io.reading import SUFFIXES

# What lies beside images, although some plugin may offer to read it.
_NOT_IMAGES = (
    ".txt .csv .tsv .xml .json .hdr .log .md .ini .db .pdf .xlsx .zip .roi .model .npz .mat"
)


def is_image(path: str | os.PathLike[str]) -> bool:
    """Whether this is, by its name, an image file or a Zarr folder, and not litter."""
    path = Path(path)
    if path.is_dir():
        return not is_litter(path.name) and (path.suffix.lower() == ".zarr" or is_zarr(path))
    if is_litter(path.name) or path.suffix.lower() in ("", *_NOT_IMAGES.split()):
        return False
    return bool(
        has_image_name(path) or refusal(path) or path.name.lower().endswith(plugin_suffixes())
    )


def find_images(folder: str | os.PathLike[str]) -> list[Path]:
    """The images in a folder and all its subfolders, with 2.tif before 10.tif."""
    folder = Path(folder)
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Check its name.")
    if is_zarr(folder):
        return [folder]
    return [path for path in walk(folder) if is_image(path)]


def walk(folder: Path, parents: frozenset[Path] = frozenset()) -> Iterator[Path]:
    """Every file and Zarr image under `folder` that is not litter, in natural order."""
    if folder.resolve() in parents:  # a link back up the tree
        return
    try:
        entries = sorted(folder.iterdir(), key=lambda entry: natural_key(entry.name))
    except OSError as error:
        raise InputError(
            f"Cannot list {folder}: {error.strerror}. Check that you may open it, or move it away."
        ) from error
    for entry in entries:
        if is_litter(entry.name):
            continue
        if entry.is_dir() and not is_image(entry):
            yield from walk(entry, parents | {folder.resolve()})
        else:
            yield entry


def has_image_name(path: PurePath) -> bool:
    return path.suffix.lower() in SUFFIXES and not is_litter(path.name)
