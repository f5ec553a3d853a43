"""MRC, as electron microscopes and their software write it."""

import warnings
from dataclasses import replace
from pathlib import Path

from fractalseg.errors import InputError
from fractalseg.images.source import Source, open_source
from fractalseg.io.formats.lazy import FileArray, RawPixels, Reading, check_level
from fractalseg.io.formats.pixel_sizes import from_lengths

_VOLUME_GROUPS = range(1, 231)  # space groups; 0 is a stack of pictures, such as a tilt series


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
            x, y, z = (float(f"{side:.7g}") for side in file.voxel_size.item())
    if dtype.kind == "c":
        raise InputError("It holds a Fourier transform. Give the picture itself.")
    data = FileArray(path, shape, dtype, RawPixels(path, offset, shape, dtype))
    source = open_source(
        data, axes=("TZYX" if is_volume or len(shape) > 3 else "TYX")[-len(shape) :]
    )
    size = from_lengths("the MRC header", y, x, "Å", "Å", z if "Z" in source.axes else 0, "Å")
    is_unset = size is None or x == y == 1  # which programs write when they know no size
    return source if size is None or is_unset else replace(source, calibration=size.in_handy_unit())
