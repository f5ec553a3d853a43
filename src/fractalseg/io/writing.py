"""Write arrays so that Fiji and OME-Zarr readers know their axes and pixel size."""

from pathlib import Path
from typing import Any

import numpy as np
import tifffile
import zarr

from fractalseg.images.calibration import Calibration

ZARR_CHUNK = 512
_IMAGEJ_BYTES = 2**32 - 2**25  # ImageJ's own format cannot be BigTIFF
_OME_UNITS = {
    "nm": "nanometer",
    "µm": "micrometer",
    "mm": "millimeter",
    "cm": "centimeter",
    "m": "meter",
}


def write_tiff(path: Path, array: Any, axes: str, calibration: Calibration | None) -> None:
    """An ImageJ TIFF. Frame axes that ImageJ lacks are folded into time."""
    array = np.asarray(array)
    if axes not in ("YX", "TYX", "ZYX", "TZYX"):
        array, axes = array.reshape(-1, *array.shape[-2:]), "TYX"
    metadata, resolution = {"axes": axes}, None
    if calibration is not None:
        # ImageJ's header is ASCII, with \u escapes.
        unit = "".join(
            c if c.isascii() and c.isprintable() else f"\\u{ord(c):04X}" for c in calibration.unit
        )
        metadata["unit"] = "micron" if calibration.unit in ("µm", "μm") else unit
        resolution = (1 / calibration.x, 1 / calibration.y)
    tifffile.imwrite(
        path,
        array,
        imagej=True,
        truncate=array.nbytes > _IMAGEJ_BYTES,
        metadata=metadata,
        resolution=resolution,
        compression="zlib" if array.dtype.kind == "u" and array.nbytes < _IMAGEJ_BYTES else None,
    )


def create_zarr(
    path: Path, shape: tuple[int, ...], dtype: Any, axes: str, calibration: Calibration | None
) -> Any:
    """An empty OME-Zarr 0.4 image; returns its one array."""
    described: list[dict[str, str]] = [
        {"name": letter.lower(), "type": "time" if letter == "T" else "space"} for letter in axes
    ]
    scale = [1.0] * len(shape)
    if calibration is not None:
        scale[-2:] = calibration.y, calibration.x
        for axis in described[-2:]:
            axis["unit"] = _OME_UNITS.get(calibration.unit, calibration.unit)
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": scale}]}
    image: Any = {"version": "0.4", "name": path.stem, "axes": described, "datasets": [level]}
    group = zarr.create_group(path, zarr_format=2, attributes={"multiscales": [image]})
    return group.create_array(
        "0",
        shape=shape,
        dtype=dtype,
        chunks=(*(1 for _ in shape[:-2]), *(min(side, ZARR_CHUNK) for side in shape[-2:])),
        fill_value=np.nan if np.dtype(dtype).kind == "f" else 0,
        chunk_key_encoding={"name": "v2", "separator": "/"},
    )
