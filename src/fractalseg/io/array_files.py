"""Write arrays with their axes and pixel size: as ImageJ TIFF, or if large as OME-Zarr 0.4.

Both formats allow only a few axes in a fixed order, so other frame axes are folded into one.
"""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeAlias

import imagecodecs
import numpy as np
import tifffile

from fractalseg.arrays import Array, Window
from fractalseg.images.annotations import rgb_of
from fractalseg.images.calibration import Calibration
from fractalseg.images.units import ome_name, symbol_of

# Small numbers would open black. So labels get the regions' colours, and other arrays of few values
# ("steps") a range to be shown in.
Content: TypeAlias = Literal["image", "labels", "steps"]

CHUNK = 512
_OTHER = "P"  # the one axis into which all but time and space are folded
_IMAGEJ_BYTES = 2**32 - 2**25  # ImageJ's own format cannot be BigTIFF
# TIFF holds pixels per unit as a ratio of 32-bit integers, which is inexact long before its limit.
_EXACT_SIZES, _POSSIBLE_SIZES = 1e6, 4e9


def write_tiff(
    path: Path,
    array: Any,
    axes: str,
    calibration: Calibration | None,
    interval: float | None = None,
    *,
    content: Content = "image",
) -> None:
    """Write an ImageJ TIFF. Frame axes that ImageJ lacks are folded into time.

    `axes` has a letter for each axis of `array`, and `interval` is the seconds between frames.
    An image of floats is not compressed, since that gains next to nothing.
    """
    array = np.asarray(array)
    is_compressed = (content != "image" or array.dtype.kind == "u") and array.nbytes < _IMAGEJ_BYTES
    metadata: dict[str, Any] = {}
    palette = None
    if content == "labels" and array.dtype == np.uint8:
        palette = 257 * np.array([(0, 0, 0), *map(rgb_of, range(1, 256))], np.uint16).T
    elif content != "image":
        metadata |= {"min": 0, "max": max(1, int(array.max()))}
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
        colormap=palette,
        compression="zlib" if is_compressed else None,
        compressionargs={"level": 1} if is_compressed else None,
    )


def write_png(path: Path, pixels: Array) -> None:
    """PNG's filters make a texture no smaller, and Pillow cannot be told to leave them out."""
    pixels = np.ascontiguousarray(pixels)
    path.write_bytes(imagecodecs.png_encode(pixels, level=1, filter=imagecodecs.PNG.FILTER.NONE))


def _is_within(calibration: Calibration, limit: float) -> bool:
    return all(1 / limit <= size <= limit for size in (calibration.y, calibration.x))


def _imagej_unit(unit: str) -> str:
    """ImageJ's header is ASCII, with \\u escapes."""
    if symbol_of(unit) == "µm":
        return "micron"
    return "".join(c if c.isascii() and c.isprintable() else f"\\u{ord(c):04X}" for c in unit)


@dataclass(frozen=True)
class ZarrWriter:
    """An OME-Zarr image that is written window by window.

    `axes` and `shape` are those of the result. The `stored` array may have its frame axes folded.
    """

    stored: Any
    axes: str
    shape: tuple[int, ...]

    @classmethod
    def create(
        cls,
        path: Path,
        shape: tuple[int, ...],
        dtype: Any,
        axes: str,
        size: Calibration | None,
        interval: float | None = None,
        blank: float = 0,
    ) -> "ZarrWriter":
        import zarr  # slow to import, and only large results need it

        groups = _stored_axes(axes)
        sides = [math.prod(shape[axis] for axis in group) for group in groups.values()]
        image = _description(path.stem, "".join(groups), size, interval)
        group = zarr.create_group(path, zarr_format=2, attributes={"multiscales": [image]})
        stored = group.create_array(
            "0",
            shape=sides,
            dtype=dtype,
            chunks=(*(1 for _ in sides[:-2]), *(min(side, CHUNK) for side in sides[-2:])),
            fill_value=blank,
            chunk_key_encoding={"name": "v2", "separator": "/"},
        )
        return cls(stored, axes, shape)

    def write(self, frame: tuple[int, ...], window: Window, values: Any) -> None:
        place = [
            int(np.ravel_multi_index([frame[k] for k in group], [self.shape[k] for k in group]))
            for group in list(_stored_axes(self.axes).values())[:-2]
        ]
        self.stored[(*place, *window)] = values

    def copy_from(self, array: Any) -> None:
        step = 4 * CHUNK
        height, width = self.shape[-2:]
        for *frame, row, column in np.ndindex(
            *self.shape[:-2], -(-height // step), -(-width // step)
        ):
            window = np.s_[row * step : (row + 1) * step, column * step : (column + 1) * step]
            self.write(tuple(frame), window, np.asarray(array[(*frame, *window)]))

    @property
    def array(self) -> Any:
        return _as_in_result(self.stored, self.axes, self.shape)


def open_zarr(path: Path, axes: str, shape: tuple[int, ...], may_be_one_plane: bool = False) -> Any:
    """The Zarr array itself, or a dask view of it where its axes had to be rearranged."""
    import zarr

    group: Any = zarr.open_group(path, mode="r")
    if may_be_one_plane and group["0"].shape == shape[-2:]:
        return group["0"]
    if group["0"].size != math.prod(shape):
        raise OSError(f"its shape is {group['0'].shape}, and the result's is {shape}")
    names = "".join(axis["name"] for axis in group.attrs["multiscales"][0]["axes"])
    # Format 1 stored any axes as they came.
    return group["0"] if names.upper() == axes else _as_in_result(group["0"], axes, shape)


def _stored_axes(axes: str) -> dict[str, list[int]]:
    """For each stored axis, in order, the axes of the result that it holds."""
    others = [k for k, letter in enumerate(axes) if letter not in "TZYX"]
    own = {letter: [k] for k, letter in enumerate(axes)}
    own[_OTHER] = others
    return {letter: own[letter] for letter in f"T{_OTHER}ZYX" if own.get(letter)}


def _as_in_result(stored: Any, axes: str, shape: tuple[int, ...]) -> Any:
    """The stored array with the result's axes: itself, or a dask view that unfolds them."""
    order = [axis for group in _stored_axes(axes).values() for axis in group]
    if order == sorted(order) and stored.ndim == len(axes):
        return stored
    import dask.array as da  # slow to import, and rarely needed

    unfolded = da.from_zarr(stored).reshape([shape[axis] for axis in order])
    return unfolded.transpose(np.argsort(order).tolist())


def _description(name: str, letters: str, size: Calibration | None, interval: float | None) -> Any:
    kinds = {"T": "time", _OTHER: "other"}
    axes = [{"name": letter.lower(), "type": kinds.get(letter, "space")} for letter in letters]
    scale = [1.0] * len(letters)
    if interval is not None and letters[0] == "T":
        scale[0], axes[0]["unit"] = interval, "second"
    if size is not None:
        for letter, spacing in zip("ZYX", (size.z, size.y, size.x), strict=True):
            if spacing is not None and letter in letters:
                scale[letters.index(letter)] = spacing
                if unit := ome_name(size.unit):  # OME allows no other unit
                    axes[letters.index(letter)]["unit"] = unit
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": scale}]}
    return {"version": "0.4", "name": name, "axes": axes, "datasets": [level]}
