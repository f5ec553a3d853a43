"""Which files a batch takes, and which folder each result gets."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

from fractalseg.errors import InputError
from fractalseg.io import record
from fractalseg.io.paths import full_path
from fractalseg.io.reading import find_images, is_image, is_litter

SUMMARY = "regions.csv"
_NAME_BYTES = 200  # file systems allow 255, and a number may be added


class Entry(NamedTuple):
    """An image, its name below the folder that was given, and where its result goes."""

    path: Path
    name: str
    folder: Path


def plan(paths: Iterable[Path], out: Path) -> list[Entry]:
    """Every image under `paths`, each with a folder of its own in `out`."""
    found = {path: name for given in paths for path, name in _images(full_path(given))}
    if not found:
        raise InputError(
            "No images were found. Give TIFF, PNG, JPEG, BMP, NPY or Zarr files, or their folder."
        )
    out, taken = full_path(out), {SUMMARY}
    entries = []
    for path, name in _distinct(found).items():
        folder = next(
            c for c in _candidates(name) if c.casefold() not in taken and _is_for(out / c, name)
        )
        taken.add(folder.casefold())
        entries.append(Entry(path, name, out / folder))
    return entries


def origin_name(folder: Path) -> str | None:
    """The image that a result was made from, if a batch made it."""
    with suppress(InputError):
        return (record.read_record(folder).origin or {}).get("image")
    return None


def is_result(folder: Path) -> bool:
    return (folder / record.FILE_NAME).is_file() and (folder / SUMMARY).is_file()


def _images(given: Path) -> Iterator[tuple[Path, str]]:
    if not given.is_dir() or is_image(given):
        yield given, _printable(given.name)
        return
    for path in find_images(given):
        # Results are images too, and `out` is often inside the folder.
        if path.parent == given or not is_result(path.parent):
            yield path, _printable(path.relative_to(given).as_posix())


def _distinct(names: dict[Path, str]) -> dict[Path, str]:
    """Put as many of their parent folders before equal names as it takes to tell them apart."""
    for _ in range(max(len(path.parts) for path in names)):
        counts = Counter(names.values())
        names = {
            path: _printable("/".join(path.parts[1:][-name.count("/") - 2 :]))
            if counts[name] > 1
            else name
            for path, name in names.items()
        }
    return names


def _printable(name: str) -> str:
    """A name in a legacy code page has bytes that no text file or terminal would take."""
    return name.encode(errors="backslashreplace").decode()


def _candidates(name: str) -> Iterator[str]:
    flat = name.replace("/", "_").replace("\\", "_")
    flat = flat.encode()[-_NAME_BYTES:].decode(errors="ignore")
    stem, suffix = Path(flat).stem, Path(flat).suffix[1:]
    stem = stem.removesuffix(".ome").strip(". ") or "image"
    yield stem
    yield f"{stem}_{suffix}"
    yield from (f"{stem}_{suffix}_{number}" for number in count(2))


def _is_for(folder: Path, name: str) -> bool:
    """A folder keeps to the image that first had it, so that a rerun finds its own results."""
    if not folder.exists():
        return True
    if (folder / record.FILE_NAME).exists():
        return origin_name(folder) in (name, None)
    return folder.is_dir() and all(is_litter(entry.name) for entry in folder.iterdir())
