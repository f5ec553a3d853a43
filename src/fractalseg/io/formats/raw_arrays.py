"""Formats that are a header and then one uncompressed array: NumPy's .npy, and MRC."""

import tokenize
import warnings
from pathlib import Path

import numpy as np

from fractalseg.errors import InputError
from fractalseg.images.source import Source, open_source
from fractalseg.io.formats.lazy import FileArray, RawPixels, Reading, check_level
from fractalseg.io.formats.metadata import Metadata, with_metadata

_VOLUME_GROUPS = range(1, 231)  # MRC's space groups; 0 is a stack of pictures, as in a tilt series


def read_npy(path: Path, how: Reading) -> Source:
    check_level(how.level, 1)
    try:
        mapped = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, OverflowError, SyntaxError, tokenize.TokenError) as error:
        raise OSError(error) from error
    pixels = RawPixels(
        path, mapped.offset, mapped.shape, mapped.dtype, "C" if mapped.flags.c_contiguous else "F"
    )
    return open_source(FileArray(path, mapped.shape, mapped.dtype, pixels))


def read_mrc(path: Path, how: Reading) -> Source:
    import mrcfile

    check_level(how.level, 1)
    with warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")
        # Permissive, since many microscopes leave out the stamps that the standard asks for.
        with mrcfile.mmap(path, permissive=True) as file:
            if file.data is None:
                raise EOFError(complaints[-1].message if complaints else "its pixels break off")
            shape, dtype, offset = file.data.shape, file.data.dtype, file.data.offset
            is_volume = int(file.header.ispg) in _VOLUME_GROUPS
            sides = [float(f"{side:.7g}") for side in file.voxel_size.item()]
            # Which of the cell's axes run along the columns, rows and sections, counted from 1.
            order = [int(file.header[name]) for name in ("mapc", "mapr", "maps")]
    x, y, z = (sides[axis - 1] for axis in order) if sorted(order) == [1, 2, 3] else sides
    if dtype.kind == "c":
        raise InputError("It holds a Fourier transform. Give the picture itself.")
    data = FileArray(path, shape, dtype, RawPixels(path, offset, shape, dtype))
    axes = ("TZYX" if is_volume or len(shape) > 3 else "TYX")[-len(shape) :]
    source = open_source(data, axes=axes)
    if x == y == 1:  # programs write 1 when they know no size
        return source
    sizes = (x, "Å"), (y, "Å"), (z if "Z" in axes else 0, "Å")
    return with_metadata(source, Metadata("the MRC header", *sizes, from_instrument=True))
