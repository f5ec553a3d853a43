"""Open a path, a list of paths or an array as a `Source`.

`open_image` calls `read_image` for a file, which picks one of the readers in `formats`, or
`read_sequence` for numbered files. The last part of this module finds the images in a folder.
"""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from numbers import Integral, Real
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from fractalseg.arrays import Array
from fractalseg.errors import InputError
from fractalseg.images.source import Source, assumption, open_source, with_frames, with_spacings
from fractalseg.io.formats import hdf5, movies
from fractalseg.io.formats.bioio_plugins import plugin_suffixes, read_with_plugin
from fractalseg.io.formats.handles import Handle, version_of
from fractalseg.io.formats.lazy import (
    FileArray,
    Key,
    Parts,
    Reading,
    Series,
    blaming,
    stacked,
    with_first_axis,
)
from fractalseg.io.formats.leica import read_lif
from fractalseg.io.formats.nikon import read_nd2
from fractalseg.io.formats.ome_zarr import is_zarr, read_zarr
from fractalseg.io.formats.pictures import read_bmp, read_jpeg, read_png
from fractalseg.io.formats.raw_arrays import read_mrc, read_npy
from fractalseg.io.formats.tiff import read_tiff
from fractalseg.io.formats.zeiss import read_czi
from fractalseg.io.frame_names import doubt_interval, group_frames, read_timeline
from fractalseg.io.paths import full_path, is_litter, natural_key

Reader = Callable[[Path, Reading], list[Series]]


def _lone(read: Callable[[Path, Reading], Source]) -> Reader:
    """The reader for a format whose files hold one image each."""
    return lambda path, how: [Series(partial(read, path, how))]


JPEG_START = b"\xff\xd8\xff"
# These formats are known by a file's first bytes, since its suffix is sometimes wrong.
_BY_SIGNATURE: dict[tuple[bytes, ...], Reader] = {
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"): read_tiff,
    (b"\x89PNG",): _lone(read_png),
    (JPEG_START,): _lone(read_jpeg),
    (b"BM",): _lone(read_bmp),
    (b"\x93NUMPY",): _lone(read_npy),
}
_MRC_SUFFIXES = (".mrc", ".mrcs", ".rec", ".st", ".ali")
_BY_SUFFIX: dict[str, Reader] = {
    **dict.fromkeys(_MRC_SUFFIXES, _lone(read_mrc)),
    **dict.fromkeys(movies.SUFFIXES, _lone(movies.read_movie)),
    **dict.fromkeys(hdf5.SUFFIXES, hdf5.read_hdf5),
    ".nd2": read_nd2,
    ".lif": read_lif,
    ".czi": read_czi,
}
SUFFIXES = (
    *(".tif", ".tiff", ".btf", ".tf8", ".svs", ".ndpi", ".scn", ".qptiff", ".lsm", ".stk"),
    *(".png", ".jpg", ".jpeg", ".jpe", ".jfif", ".bmp", ".npy"),
    *_BY_SUFFIX,
)

_EXPORT = "Export it as TIFF, for instance with Fiji"
_BIOFORMATS = f"{_EXPORT}, or run: python -m pip install bioio bioio-bioformats"
_PLAIN = "Save it as PNG or TIFF"
# Formats that have no reader here, by suffix: what such a file is, and what the user can do.
_REFUSED = {
    ".dcm .dicom .ima": ("a DICOM image", _BIOFORMATS),
    ".dm2 .dm3 .dm4 .dm5": ("a Gatan DigitalMicrograph file", "Save it there as TIFF"),
    ".emd .ser .emi": ("an FEI Velox or TIA file", "Export it there as TIFF or MRC"),
    ".nii .nii.gz": ("a NIfTI volume", _BIOFORMATS),
    ".nrrd .nhdr .mha .mhd": ("an ITK volume", _EXPORT),
    ".dv": ("a DeltaVision file", f"{_EXPORT}, or run: python -m pip install bioio bioio-dv"),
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
# Files that often lie beside images but are not images, although a bioio plugin may claim them.
_NOT_IMAGES = (
    ".txt .csv .tsv .xml .json .hdr .log .md .ini .db .pdf .xlsx .zip .roi .model .npz .mat"
    " .geojson"
)
_MOST_STACKED = 1000  # of a file with more series, only the first is opened
_EXTRAS_NAMED = 6
_KEPT_FILES = 4
_TIME_TOLERANCE = 0.02  # series share their times if these agree to this share of the duration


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
        image = read_sequence(image, frame_interval)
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
    """Open a file with its axes, pixel size and times. Pixels stay on disk where they can.

    Args:
        path: A file, or a Zarr folder.
        level: The resolution of a pyramid, from 0 for the finest.
        series: One of the file's images. By default they are the positions of one stack if they
            are alike, and otherwise the first is read.
        is_labels: Give the stored values, and not the colours in which they are shown.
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
        return replace(source, files=(str(location),), series=series).without_single_frames()


def list_series(path: Path) -> list[Series]:
    """The images that a file holds, without their pixels."""
    with blaming(path):
        return _reader_for(path)(path, Reading())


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
    suffix, refused = path.suffix.lower(), refusal(path)
    # A camera's raw file begins as a TIFF does, and an MRC file may begin with any bytes.
    if not refused and suffix not in _MRC_SUFFIXES:
        for signatures, reader in _BY_SIGNATURE.items():
            if start.startswith(signatures):
                return reader
    if suffix in _BY_SUFFIX:
        return _BY_SUFFIX[suffix]
    if suffix not in SUFFIXES and path.name.lower().endswith(plugin_suffixes()):
        return read_with_plugin
    raise InputError(
        refused
        or (refusal(Path("scan.dcm")) if start.endswith(b"DICM") else None)
        or "It is not a TIFF or any other image that this program reads. Export it as TIFF."
    )


def refusal(path: PurePath) -> str | None:
    """For a known format that has no reader here: what the file is, and what to do."""
    for suffixes, (kind, remedy) in _REFUSED.items():
        if path.name.lower().endswith(tuple(suffixes.split())):
            return f"It is {kind}, which this program does not read. {remedy}."
    return None


def _all_or_first(path: Path, found: list[Series]) -> Source:
    """All series as the positions of one stack if they are alike, or else only the first."""
    extras = [
        f"{k} ({one.name})" if one.name else str(k) for k, one in enumerate(found) if one.is_extra
    ]
    found = [series for series in found if not series.is_extra]
    sources = [series.open() for series in (found if len(found) <= _MOST_STACKED else found[:1])]
    first, count = sources[0], len(found)
    if extras:
        note = (
            f"The file's series {', '.join(extras[:_EXTRAS_NAMED])} were taken for parts, smaller "
            "copies or labels of its image. To read one as an image, choose it with series."
        )
        first = sources[0] = replace(first, notes=(*first.notes, note))
    if count == 1:
        return first
    choose = "choose one with series, or run a batch on it"
    kinds = {(one.data.shape, one.axes, one.calibration, one.channel_names) for one in sources}
    if len(kinds) > 1 or len(sources) < count:
        why = " that differ in shape, pixel size or channels" if len(kinds) > 1 else ""
        note = (
            f"The file holds {count} images{why}. The first was read and {count - 1} more left "
            f"out: {choose}."
        )
        return replace(first, notes=(*first.notes, note))
    notes = [note for one in sources for note in one.notes]
    notes.append(f"The file's {count} images were read as positions. To part them, {choose}.")
    clock = first.clock
    if not all(_have_same_times(first, other) for other in sources[1:]):
        text = f"Their times differ, so none were used: {choose}."
        clock, notes = None, [*notes, assumption(text, "frame_interval")]
    return replace(stacked(path, sources, "P"), clock=clock, notes=tuple(dict.fromkeys(notes)))


def _have_same_times(first: Source, other: Source) -> bool:
    if first.clock is None or other.clock is None:
        return first.clock is other.clock or len(first.shown("T")) == 1
    times = np.array([(first.clock.at(t), other.clock.at(t)) for t in first.shown("T")])
    return bool(np.ptp(times, axis=1).max() <= _TIME_TOLERANCE * times.max())


def as_dask(data: Any) -> Any:
    """The data of a `Source`, still unread, as an array that takes any index."""
    import dask.array as da  # slow to import

    n_inner = 3 if data.shape[-1] <= 4 else 2
    chunks = tuple(1 if axis < data.ndim - n_inner else 2048 for axis in range(data.ndim))
    meta = np.empty((0,) * data.ndim, data.dtype)
    return da.from_array(data, chunks, name=False, meta=meta, fancy=False)


def is_list_of_paths(image: Any) -> bool:
    is_list = isinstance(image, list | tuple) and len(image) > 0
    return is_list and all(isinstance(part, str | os.PathLike) for part in image)


def read_sequence(paths: Sequence[str | os.PathLike[str]], frame_interval: Any = None) -> Source:
    """Open files as the frames of one time-lapse. Each is checked when it is first read."""
    files, clock, notes = read_timeline([full_path(path) for path in paths])
    first = read_image(files[0])
    if "T" in first.frame_axes:
        raise InputError(
            f"{files[0]} is a time-lapse itself, so it cannot be one frame of another. Segment "
            "each file alone, with one model."
        )
    recent = Handle(files[0].parent, _recent_sources)
    frames = _Files(tuple(files), _described(first), first.channel_names, recent)
    frames.source(len(files) - 1)  # the last file is most often the one that does not belong
    shape = (len(files), *first.data.shape)
    data = FileArray(recent.path, shape, first.data.dtype, Parts(frames, (len(files),)), (recent,))
    source = with_first_axis(first, data, "T")
    notes = [*source.notes, *notes]
    if isinstance(frame_interval, Real):
        notes += doubt_interval(clock, float(frame_interval))
    return replace(source, clock=clock, notes=tuple(notes), files=tuple(map(str, files)))


def sequences_among(paths: Iterable[Path]) -> list[list[Path]]:
    """Group the files of each folder into time-lapses, by their names."""
    return group_frames(paths)


@dataclass(frozen=True)
class _Files:
    paths: tuple[Path, ...]
    first: str  # the description of the first, which all must match
    channel_names: tuple[str, ...]
    recent: Handle

    def __call__(self, index: tuple[int, ...], key: Key) -> Array:
        return np.asarray(self.source(index[0]).data[key])

    def source(self, number: int) -> Source:
        path = self.paths[number]
        with blaming(path), self.recent.opened() as read_recent:
            version = version_of(path)
        source: Source = read_recent(path, version)  # unlocked, so that threads decode at once
        if _described(source) != self.first:
            raise InputError(
                f"Cannot read {path} as a frame after {self.paths[0].name}: it is "
                f"{_described(source)}, and that is {self.first}. Leave it out."
            )
        names = source.channel_names
        if names != self.channel_names and set(names) == set(self.channel_names):
            raise InputError(
                f"Cannot read {path} as a frame after {self.paths[0].name}: it has its channels in "
                f"another order, {', '.join(names)}. Save all files with one order."
            )
        return source


@contextmanager
def _recent_sources(folder: Path) -> Iterator[Callable[[Path, tuple[int, ...]], Source]]:
    """A reader that keeps the last few files of a sequence, since each is read many times."""
    read = lru_cache(_KEPT_FILES)(lambda path, version: read_image(path))
    try:
        yield read
    finally:
        read.cache_clear()


def _described(source: Source) -> str:
    text = f"{'×'.join(map(str, source.data.shape))} of {source.data.dtype.name}"
    if size := source.calibration:
        sides = dict.fromkeys(f"{side:.4g}" for side in (size.y, size.x))
        text += f" at {' × '.join(sides)} {size.unit} a pixel"
    return text


def is_image(path: str | os.PathLike[str]) -> bool:
    """Whether this is an image file by its name, or a Zarr folder.

    Hidden and system files are not.
    """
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
    found = [path for path in walk(folder) if is_image(path)]
    # An HDF5 file with the name of an image holds what another program has made of that image.
    stems = {path.with_suffix("") for path in found if path.suffix.lower() not in hdf5.SUFFIXES}
    return [
        path
        for path in found
        if path.suffix.lower() not in hdf5.SUFFIXES or path.with_suffix("") not in stems
    ]


def walk(folder: Path, parents: frozenset[Path] = frozenset()) -> Iterator[Path]:
    """Every file and Zarr image under `folder` in natural order, but no hidden or system file."""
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
