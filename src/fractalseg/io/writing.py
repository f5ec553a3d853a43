"""Write arrays so that Fiji knows their axes and pixel size."""

from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from fractalseg.images.calibration import Calibration
from fractalseg.images.units import symbol_of

_IMAGEJ_BYTES = 2**32 - 2**25  # ImageJ's own format cannot be BigTIFF
# TIFF holds pixels per unit as a ratio of 32-bit integers, which is inexact long before its limit.
_EXACT_SIZES, _POSSIBLE_SIZES = 1e6, 4e9


def write_tiff(
    path: Path,
    array: Any,
    axes: str,
    calibration: Calibration | None,
    interval: float | None = None,
) -> None:
    """An ImageJ TIFF. Frame axes that ImageJ lacks are folded into time."""
    array = np.asarray(array)
    metadata: dict[str, Any] = {}
    if interval is not None and axes in ("TYX", "TZYX"):
        metadata["finterval"] = interval
    if axes not in ("YX", "CYX", "TYX", "ZYX", "TZYX"):
        depth = "Z" if axes.endswith("ZYX") else ""
        array, axes = array.reshape(-1, *array.shape[-2 - len(depth) :]), f"T{depth}YX"
    metadata["axes"] = axes
    resolution = None
    if calibration is not None and not _is_within(calibration, _EXACT_SIZES):
        calibration = calibration.in_handy_unit()
    if calibration is not None and _is_within(calibration, _POSSIBLE_SIZES):
        metadata["unit"] = _imagej_unit(calibration.unit)
        resolution = (1 / calibration.x, 1 / calibration.y)
        if calibration.z is not None:
            metadata["spacing"] = calibration.z
    tifffile.imwrite(
        path,
        array,
        imagej=True,
        truncate=array.nbytes > _IMAGEJ_BYTES,
        metadata=metadata,
        resolution=resolution,
        compression="zlib" if array.dtype.kind == "u" and array.nbytes < _IMAGEJ_BYTES else None,
    )


def _is_within(calibration: Calibration, limit: float) -> bool:
    return all(1 / limit <= size <= limit for size in (calibration.y, calibration.x))


def _imagej_unit(unit: str) -> str:
    """ImageJ's header is ASCII, with \\u escapes."""
    if symbol_of(unit) == "µm":
        return "micron"
    return "".join(c if c.isascii() and c.isprintable() else f"\\u{ord(c):04X}" for c in unit)
