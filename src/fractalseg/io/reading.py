"""Open any image file as a `Source`.

Image formats that have no reader here, so that each can be refused by its name.

Find the images in a folder. Those that cannot be read count too, so that they are named.

Numbered files as one time-lapse.
"""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from numbers import Integral
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from fractalseg.errors import InputError
from fractalseg.images.source import Source, open_source, with_frames, with_spacings
from fractalseg.io.formats import microscopes, movies
from fractalseg.io.formats.lazy import (
    FileArray,
    Reading,
    Series,
    Stacking,
    blaming,
    stacked,
    version_of,
    with_first_axis,
)
from fractalseg.io.formats.makers import stated_beside, with_stated
from fractalseg.io.formats.microscopes import plugin_suffixes
from fractalseg.io.formats.mrc import read_mrc
from fractalseg.io.formats.npy import read_npy
from fractalseg.io.formats.ome_zarr import is_zarr, read_zarr
from fractalseg.io.formats.pictures import read_bmp, read_jpeg, read_png
from fractalseg.io.formats.tiff import read_tiff
from fractalseg.io.paths import full_path, is_litter, natural_key

_EXPORT = "Export it as TIFF, for instance with Fiji"
_BIOFORMATS = f"{_EXPORT}, or run: python -m pip install bioio bioio-bioformats"
_PLAIN = "Save it as PNG or TIFF"
_KINDS = {
    ".dcm .dicom .ima": ("a DICOM image", _BIOFORMATS),
    ".dm2 .dm3 .dm4 .dm5": ("a Gatan DigitalMicrograph file", "Save it there as TIFF"),
    ".emd .ser .emi": ("an FEI Velox or TIA file", "Export it there as TIFF or MRC"),
    ".nii .nii.gz": ("a NIfTI volume", _BIOFORMATS),
    ".nrrd .nhdr .mha .mhd": ("an ITK volume", _EXPORT),
    ".h5 .hdf5 .hdf .nxs": ("an HDF5 file", "Read its data set with h5py, or export it as TIFF"),
    ".npz .mat": ("an archive of arrays", "Save the one array as .npy or TIFF"),
    ".ims": ("an Imaris file", _BIOFORMATS),
    ".oib .oif .oir .vsi": ("an Olympus file", _BIOFORMATS),
    ".zvi": ("a Zeiss AxioVision file", _BIOFORMATS),
    ".lof .xlef .lei": ("a Leica file", _BIOFORMATS),
    ".mrxs .vms .isyntax": ("a whole-slide image", _BIOFORMATS),
    ".ics .ids .sld .spe .sif .cxd .dcimg .im7 .seq": ("a camera's own format", _BIOFORMATS),
    ".mraw .cih .cihx": ("a Photron recording", "Export it as AVI or TIFF"),
    ".spm .ibw .gwy .sxm .jpk": ("a probe microscope's scan", "Export it as TIFF with Gwyddion"),
    ".fits .fit .fts": ("a FITS image", _EXPORT),
    ".dng .nef .cr2 .cr3 .arw .orf .raf .rw2": ("a camera raw file", "Develop it to TIFF"),
    ".raw": ("a file of bare pixels", "Import it in Fiji with its size, and save it as TIFF"),
    ".gif": ("a GIF picture", _PLAIN),
    ".webp": ("a WebP picture", _PLAIN),
    ".jp2 .j2k .jpx": ("a JPEG 2000 picture", _PLAIN),
    ".heic .heif .avif .jxl": ("a HEIF, AVIF or JPEG XL picture", _PLAIN),
    ".pgm .ppm .pbm .pnm": ("a Netpbm picture", _PLAIN),
    ".psd .tga .exr .pcx": ("a graphics program's picture", _PLAIN),
    ".flv .mts .m2ts .3gp .ogv": ("a movie of a rare kind", "Convert it to MP4 or AVI"),
}


def refusal(path: PurePath) -> str | None:
    """What the file is by its name, and the way forward."""
    for suffixes, (kind, remedy) in _KINDS.items():
        if path.name.lower().endswith(tuple(suffixes.split())):
            return f"It is {kind}, which this program does not read. {remedy}."
    return None


Reader = Callable[[Path, Reading], list[Series]]

MRC_SUFFIXES = (".mrc", ".mrcs", ".rec", ".st", ".ali")
SUFFIXES = (
    *(".tif", ".tiff", ".btf", ".tf8", ".svs", ".ndpi", ".scn", ".qptiff", ".lsm", ".stk"),
    *(".png", ".jpg", ".jpeg", ".jpe", ".jfif", ".bmp", ".npy"),
    *MRC_SUFFIXES,
    *movies.SUFFIXES,
    *microscopes.PLUGINS,
)
JPEG_START = b"\xff\xd8\xff"
_MOST_STACKED = 1000  # series that are opened to see whether they are alike


def _lone(read: Callable[[Path, Reading], Source]) -> Reader:
    return lambda path, how: [Series(partial(read, path, how))]


# By a file's first bytes, since its extension is sometimes wrong.
_READERS: dict[tuple[bytes, ...], Reader] = {
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"): read_tiff,
    (b"\x89PNG",): _lone(read_png),
    (JPEG_START,): _lone(read_jpeg),
    (b"BM",): _lone(read_bmp),
    (b"\x93NUMPY",): _lone(read_npy),
}


def open_image(
    image: Any,
    *,
    series: int | None = None,
    channel_axis: int | None = None,
    axes: str | None = None,
    pixel_size: float | tuple[float, float] | None = None,
    pixel_unit: str | None = None,
    frame_interval: float | None = None,
    z_spacing: float | None = None,
    frames: Any = None,
) -> Source:
    """Open a file, a list of files or an array. What the caller states replaces the file's values.

    The keywords are those of `fractalseg.segment`.
    """
    if isinstance(image, str | os.PathLike):
        image = read_image(image, series=series)
    elif series is not None:
        raise InputError("series picks one of the images in a file. Give a path, or leave it out.")
    elif is_list_of_paths(image):
        image = read_sequence(image)
    source = open_source(
        image, channel_axis=channel_axis, axes=axes, pixel_size=pixel_size, pixel_unit=pixel_unit
    )
    return with_frames(with_spacings(source, frame_interval, z_spacing), frames)


def read_image(
    path: str | os.PathLike[str],
    *,
    level: int = 0,
    series: int | None = None,
    is_labels: bool = False,
) -> Source:
    """Open an image with its axes, pixel size and times. Pixels stay on disk where they can.

    `level` picks a resolution of a pyramid, from 0 for the finest. Without `series`, those of a
    file are positions of one stack if they are alike, and else the first is read.
    """
    with blaming(path := Path(path)):
        location = full_path(path)
        found = _reader_for(location)(location, Reading(level, is_labels))
        if series is None:
            source = _all_or_first(location, found)
        elif isinstance(series, Integral) and series in range(len(found)):
            source = found[series].open()
        else:
            raise InputError(f"It has no series {series!r}: it has {len(found)}, counted from 0.")
        if source.calibration is None and location.is_file():
            source = with_stated(source, stated_beside(location, source.plane_shape[0]))
        return replace(source, files=(str(location),), series=series).without_single_frames()


def list_series(path: Path) -> list[Series]:
    """The images that a file holds, without their pixels."""
    with blaming(path):
        return _reader_for(path)(path, Reading())


def as_dask(data: Any) -> Any:
    """The data of a `Source`, still unread, as an array that takes any index."""
    import dask.array as da  # slow to import

    n_inner = 3 if data.shape[-1] <= 4 else 2
    chunks = tuple(1 if axis < data.ndim - n_inner else 2048 for axis in range(data.ndim))
    meta = np.empty((0,) * data.ndim, data.dtype)
    return da.from_array(data, chunks, name=False, meta=meta, fancy=False)


def _all_or_first(path: Path, found: list[Series]) -> Source:
    sources = [series.open() for series in (found if len(found) <= _MOST_STACKED else found[:1])]
    kinds = {(source.data.shape, source.axes, source.calibration) for source in sources}
    if len(kinds) == 1 and len(sources) == len(found):
        return stacked(path, sources, "P")
    note = (
        f"The file holds {len(found)} images that differ in shape or pixel size. The first was "
        f"read and {len(found) - 1} more left out: choose one with series, or run a batch on it."
    )
    return replace(sources[0], notes=(*sources[0].notes, note))


def _reader_for(path: Path) -> Reader:
    if path.is_dir():
        if not is_zarr(path):
            raise InputError(
                "It is a folder with no Zarr metadata. Give an image, or a list of frames."
            )
        return read_zarr
    with path.open("rb") as file:
        start = file.read(132)
    if not start:
        raise InputError("It is empty. Copy or export it again.")
    name, refused = path.name.lower(), refusal(path)
    # A camera's raw file begins as a TIFF does, and would give its thumbnail.
    for signatures, reader in () if refused or name.endswith(MRC_SUFFIXES) else _READERS.items():
        if start.startswith(signatures):
            return reader
    if name.endswith(MRC_SUFFIXES):
        return _lone(read_mrc)
    if name.endswith(movies.SUFFIXES):
        return _lone(movies.read_movie)
    if name.endswith(tuple(microscopes.PLUGINS)) or (
        not name.endswith(SUFFIXES) and name.endswith(microscopes.plugin_suffixes())
    ):
        return microscopes.read_microscope
    raise InputError(
        refused
        or (refusal(Path("scan.dcm")) if start.endswith(b"DICM") else None)
        or "It is not a TIFF or any other image that this program reads. Export it as TIFF."
    )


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


def is_list_of_paths(image: Any) -> bool:
    is_list = isinstance(image, list | tuple) and len(image) > 0
    return is_list and all(isinstance(part, str | os.PathLike) for part in image)


def read_sequence(paths: Sequence[str | os.PathLike[str]]) -> Source:
    """In the order given. Each file is read, and compared with the first, when its turn comes."""
    files = tuple(map(full_path, paths))
    first = read_image(files[0])
    if "T" in first.frame_axes:
        raise InputError(
            f"{files[0]} is a time-lapse itself, so it cannot be one frame of another. Segment "
            "each file alone, with one model."
        )
    frames = _Files(files, _kind(first))
    frames(len(files) - 1)  # most often the odd one out
    shape = (len(files), *first.data.shape)
    data = FileArray(files[0].parent, shape, first.data.dtype, Stacking(frames, len(files)))
    source = with_first_axis(first, data, "T")
    notes = (*source.notes, *_notes_on_numbers(files))
    return replace(source, clock=None, notes=notes, files=tuple(map(str, files)))


def sequences_among(paths: Iterable[Path]) -> list[list[Path]]:
    """Files of one folder whose names differ only in their numbers, in the order given."""
    groups = defaultdict(list)
    for path in paths:
        groups[path.parent, re.sub(r"\d+", "0", path.stem), path.suffix].append(path)
    return list(groups.values())


@dataclass(frozen=True)
class _Files:
    paths: tuple[Path, ...]
    kind: tuple[Any, ...]

    def __call__(self, number: int) -> Any:
        path = self.paths[number]
        source = _opened(path, version_of(path)) if path.exists() else read_image(path)
        if _kind(source) != self.kind:
            raise InputError(
                f"Cannot read {path} as a frame after {self.paths[0].name}: it is "
                f"{_described(*_kind(source))}, and that is {_described(*self.kind)}. Leave it out."
            )
        return source.data


@lru_cache(maxsize=4)
def _opened(path: Path, version: tuple[int, ...]) -> Source:
    return read_image(path)


def _kind(source: Source) -> tuple[Any, ...]:
    size = source.calibration
    return tuple(source.data.shape), source.data.dtype.name, size and f"{size.x:.4g} {size.unit}"


def _described(shape: tuple[int, ...], dtype: str, size: str | None) -> str:
    return f"{'×'.join(map(str, shape))} of {dtype}" + (f" at {size} a pixel" if size else "")


def _notes_on_numbers(files: Sequence[Path]) -> list[str]:
    if len(files) < 3 or len(sequences_among(files)) > 1:
        return []
    numbers = np.array([[float(n) for n in re.findall(r"\d+", file.stem)] for file in files])
    steps = np.diff(numbers, axis=0)
    if np.count_nonzero(steps.any(axis=0)) > 1:
        return [
            "Several numbers vary in the files' names. If one of them counts positions or "
            "channels, give each of those a folder of its own."
        ]
    if odd := np.flatnonzero((steps != np.median(steps, axis=0)).any(axis=1)).tolist():
        return [
            f"The numbers jump from {files[odd[0]].name} to {files[odd[0] + 1].name}, but the "
            "frames were taken as evenly spaced. Check that none is missing."
        ]
    return []
