"""NumPy's .npy files."""

from pathlib import Path

import numpy as np

from fractalseg.images.source import Source, open_source
from fractalseg.io.formats.lazy import FileArray, RawPixels, Reading, check_level


def read_npy(path: Path, how: Reading) -> Source:
    check_level(how.level, 1)
    mapped = np.load(path, mmap_mode="r", allow_pickle=False)
    pixels = RawPixels(
        path, mapped.offset, mapped.shape, mapped.dtype, "C" if mapped.flags.c_contiguous else "F"
    )
    return open_source(FileArray(path, mapped.shape, mapped.dtype, pixels))
