"""The formats of light microscopes, through whichever bioio plugins are installed."""

import math
import threading
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from importlib.metadata import entry_points
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from fractalseg.arrays import Array
from fractalseg.images.calibration import Clock
from fractalseg.images.source import Source, open_source
from fractalseg.images.units import in_seconds
from fractalseg.io.formats.lazy import (
    FileArray,
    Key,
    Reading,
    Series,
    check_level,
    missing_reader,
    version_of,
)
from fractalseg.io.formats.pixel_sizes import from_lengths

PLUGINS = {".nd2": "bioio-nd2", ".lif": "bioio-lif", ".czi": "bioio-czi", ".dv": "bioio-dv"}
_LOCK = threading.Lock()  # few of their libraries may be used by two threads at once


@cache
def plugin_suffixes() -> tuple[str, ...]:
    """bioio takes seconds to import, so ask only about a file that nothing else reads."""
    if not entry_points(group="bioio.readers") or find_spec("bioio") is None:
        return ()
    from bioio.plugins import get_plugins

    return tuple(suffix.lower() for suffix in get_plugins(use_cache=True))


def read_microscope(path: Path, how: Reading) -> list[Series]:
    check_level(how.level, 1)
    if not path.name.lower().endswith(plugin_suffixes()):
        suffix = path.suffix.lower()
        raise missing_reader(f"{suffix[1:].upper()} files", f"bioio {PLUGINS[suffix]}")
    with _LOCK:
        names = _opened(path, 0, version_of(path)).scenes
    return [
        Series(partial(_read_scene, path, scene), str(name) if len(names) > 1 else "")
        for scene, name in enumerate(names)
    ]


def _read_scene(path: Path, scene: int) -> Source:
    with _LOCK:
        image = _opened(path, scene, version_of(path))
        z, y, x = (size or math.nan for size in image.physical_pixel_sizes)
        data = FileArray(path, tuple(image.shape), np.dtype(image.dtype), _Scene(path, scene))
        source = _wavelength_sweep(path, scene) or open_source(data, axes=image.dims.order)
        clock = _clock(image) if getattr(image.dims, "T", 1) > 1 else None
        has_depth = getattr(image.dims, "Z", 1) > 1
    origin = f"the {path.suffix[1:].upper()} metadata"
    size = from_lengths(origin, abs(y), abs(x), "µm", "µm", abs(z) * has_depth, "µm")
    # Readers answer exactly 1 for a microscope that was never calibrated.
    return replace(source, calibration=None if x == y == 1 else size, clock=clock)


def _wavelength_sweep(path: Path, scene: int) -> Source | None:
    """bioio-lif fails on these, so its own library reads them. Wavelengths become channels."""
    if path.suffix.lower() != ".lif" or find_spec("liffile") is None:
        return None
    import liffile

    with liffile.LifFile(path) as file:
        image = file.images[scene]
        if not {"λ", "Λ"} & set(image.dims):
            return None
        letters = (
            "C" if name in "λΛ" else name if name in "TZCYXS" else "Q" for name in image.dims
        )
        return open_source(image.asarray(), axes="".join(letters))


def _clock(image: Any) -> Clock | None:
    """Each plugin tells the time in another way, and raises what it likes about the others."""
    with suppress(Exception):
        stamps: dict[int, float] = {}
        for plane in image.ome_metadata.images[image.current_scene_index].pixels.planes:
            unit = in_seconds(1, plane.delta_t_unit.value) or math.nan
            stamps.setdefault(plane.the_t, plane.delta_t * unit)
        if clock := Clock.of_stamps([stamps[frame] for frame in range(image.dims.T)]):
            return clock
    with suppress(Exception):
        times = image.xarray_dask_data.coords["T"].values
        if times.dtype.kind == "f" and (clock := Clock.of_stamps(times)):
            return clock
    with suppress(Exception):
        if (seconds := image.time_interval.total_seconds()) > 0:
            return Clock(seconds)
    return None


@dataclass(frozen=True)
class _Scene:
    path: Path
    scene: int

    def __call__(self, key: Key) -> Array:
        with _LOCK:
            data = _opened(self.path, self.scene, version_of(self.path)).dask_data
            return np.asarray(data[key].compute(scheduler="synchronous"))


@lru_cache(maxsize=4)
def _opened(path: Path, scene: int, version: tuple[int, ...]) -> Any:
    from bioio import BioImage

    image = BioImage(path)
    image.set_scene(scene)
    return image
