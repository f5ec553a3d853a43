"""Formats that have no reader here, through whichever bioio plugins the user has installed."""

import threading
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cache, partial
from importlib.metadata import entry_points
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from fractalseg.arrays import Array
from fractalseg.images.source import Source, open_source
from fractalseg.images.units import in_seconds
from fractalseg.io.formats.handles import Handle
from fractalseg.io.formats.lazy import FileArray, Key, Reading, Series, check_level
from fractalseg.io.formats.metadata import UNKNOWN, Metadata, number, with_metadata

_LOCK = threading.Lock()  # few of the plugins' libraries may be used by two threads at once


@cache
def plugin_suffixes() -> tuple[str, ...]:
    """The suffixes that the installed plugins read.

    bioio takes seconds to import, so call this only for a file that no other reader takes.
    """
    if not entry_points(group="bioio.readers") or find_spec("bioio") is None:
        return ()
    from bioio.plugins import get_plugins

    return tuple(suffix.lower() for suffix in get_plugins(use_cache=True))


def read_with_plugin(path: Path, how: Reading) -> list[Series]:
    check_level(how.level, 1)
    handle = Handle(path, _open)
    with _LOCK, handle.opened() as image:
        names = image.scenes
    return [
        Series(partial(_read_scene, handle, scene), str(name) if len(names) > 1 else "")
        for scene, name in enumerate(names)
    ]


def _open(path: Path) -> nullcontext[Any]:
    """bioio has no way to close an image, so a plugin's file is closed when the image is gone."""
    from bioio import BioImage

    return nullcontext(BioImage(path))


def _read_scene(handle: Handle, scene: int) -> Source:
    path, load = handle.path, _Scene(handle, scene)
    with _LOCK, handle.opened() as image:
        image.set_scene(scene)
        data = FileArray(path, tuple(image.shape), np.dtype(image.dtype), load, (handle,))
        source = open_source(data, axes=image.dims.order)
        z, y, x = ((number(size), "µm") for size in image.physical_pixel_sizes)
        n_frames = getattr(image.dims, "T", 1)
        interval = image.time_interval if n_frames > 1 else None
        stated = Metadata(
            f"the {path.suffix[1:].upper()} metadata",
            UNKNOWN if x[0] == y[0] == 1 else x,  # plugins answer 1 if there is no calibration
            y,
            z if getattr(image.dims, "Z", 1) > 1 else UNKNOWN,
            interval=(interval.total_seconds(), "s") if interval else UNKNOWN,
            stamps=_stamps(image) if n_frames > 1 else (),
            # bioio makes up names such as Channel:0:1 for channels that have none.
            channel_names=[str(n) for n in image.channel_names if not n.startswith("Channel:")],
        )
    return with_metadata(source, stated)


def _stamps(image: Any) -> list[float]:
    """The time of each frame in seconds, which is that of its earliest plane."""
    try:
        described = image.ome_metadata
    except NotImplementedError:  # how a plugin says that it has none
        return []
    stamps: dict[int, float] = {}
    for plane in described.images[image.current_scene_index].pixels.planes:
        if plane.delta_t is not None:
            seconds = plane.delta_t * number(in_seconds(1, plane.delta_t_unit.value))
            stamps[plane.the_t] = min(seconds, stamps.get(plane.the_t, seconds))
    return [stamps[frame] for frame in sorted(stamps)]


@dataclass(frozen=True)
class _Scene:
    handle: Handle
    scene: int

    def __call__(self, key: Key) -> Array:
        with _LOCK, self.handle.opened() as image:
            image.set_scene(self.scene)
            return np.asarray(image.dask_data[key].compute(scheduler="synchronous"))
