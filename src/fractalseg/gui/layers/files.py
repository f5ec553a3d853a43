"""Layers for files that napari cannot open well by itself, and for saved results."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fractalseg.errors import InputError
from fractalseg.gui.layers.outputs import as_lazy, features_of, region_colours
from fractalseg.gui.layers.samples import LayerData, strokes_name
from fractalseg.images.calibration import Calibration, is_length
from fractalseg.images.source import Source
from fractalseg.io.reading import as_dask, list_series, open_image, read_image
from fractalseg.io.record import FILE_NAME
from fractalseg.pipeline.result import load

# Keys in the metadata of an image layer.
SOURCE_KEY = "fractalseg_source"  # the `Source`, with all that its file states
RESULT_KEY = "fractalseg_result"  # a saved result, until a dock takes it over
FOLDER_KEY = "fractalseg_folder"  # the folder of that result
_IN_MEMORY_BYTES = 1 << 26


def get_reader(path: str | list[str]) -> Callable[[str | list[str]], list[LayerData]] | None:
    """napari's reader hook. It declines any JSON file but the settings.json of a result."""
    file = Path(path if isinstance(path, str) else path[0])
    if file.suffix == ".json" and not (
        file.name == FILE_NAME and file.with_name("regions.csv").exists()
    ):
        return None
    return file_layers


def file_layers(path: str | list[str]) -> list[LayerData]:
    files = [path] if isinstance(path, str) else path
    first = Path(files[0]).absolute()
    if first.name == FILE_NAME:
        return saved_layers(first.parent)
    if len(files) > 1:
        return source_layers(open_image(files), first.stem)
    return [
        layer
        for number, series in enumerate(list_series(first))
        for layer in source_layers(
            read_image(first, series=number), f"{first.stem} {series.name}".strip()
        )
    ]


def source_layers(source: Source, name: str, *, in_pixels: bool = False) -> list[LayerData]:
    """A layer for each channel, with the file's axes, pixel size and z spacing.

    Layers `in_pixels` have the size of those that napari opens itself, and can lie beside them.
    Their pixel size reaches the docks through their metadata.
    """
    held: dict[str, Any] = dict(source.pinned)
    axes = [letter for letter in source.axes if letter not in held]
    if source.picked is not None:
        letter, frames = source.picked
        held[letter] = slice(frames.start, frames.stop, frames.step)
    data = as_dask(source.data)[tuple(held.get(letter, slice(None)) for letter in source.axes)]
    order = [letter for letter in f"C{source.frame_axes}YXS" if letter in axes]
    data = data.transpose([axes.index(letter) for letter in order])
    is_colour = "S" in order and data.shape[-1] > 1
    if "S" in order and data.shape[-1] < 3:
        data = data[..., [0, 0, 0, 1] if is_colour else 0]  # napari has alpha only with RGB
    if data.nbytes <= _IN_MEMORY_BYTES:
        data = data.compute(scheduler="synchronous")  # a movie is decoded fastest in order
    planes = list(data) if "C" in order else [data]
    options = {"rgb": is_colour, **_placement(source.frame_axes, source.calibration, in_pixels)}
    return [
        (
            plane,
            {
                "name": f"{name} {channel}" if len(planes) > 1 else name,
                "metadata": {SOURCE_KEY: source},
                "blending": "additive" if channel else "translucent",
                **options,
            },
            "image",
        )
        for channel, plane in enumerate(planes)
    ]


def saved_layers(folder: Path, otherwise: Callable[[], Source] | None = None) -> list[LayerData]:
    """The layers of a saved result: its image if that can be found, its regions and its strokes.

    If the image is not found, the one from `otherwise` is used, provided that it matches.
    """
    result = load(folder)
    inputs, name = result.document.inputs, folder.name
    with suppress(InputError):
        inputs = inputs.identify()
    if inputs.pixels is None and otherwise is not None:
        with suppress(InputError):
            inputs = inputs.with_image(otherwise())
    result = replace(result, document=replace(result.document, inputs=inputs))
    image = None if inputs.pixels is None else inputs.open()
    layers = [] if image is None else source_layers(image, name, in_pixels=True)
    if layers:
        name = layers[-1][1]["name"]
        layers[-1][1]["metadata"] |= {RESULT_KEY: result, FOLDER_KEY: folder}
    placed = {
        "colormap": region_colours(),
        **_placement(result.axes[:-2], result.calibration, True),
    }
    regions = {"name": f"{name} regions", "metadata": {RESULT_KEY: result}, "opacity": 0.35}
    layers.append(
        (
            as_lazy(result.labels),
            {**regions, "features": features_of(result.regions), **placed},
            "labels",
        )
    )
    if isinstance(result.strokes, np.ndarray):
        layers.append(
            (result.strokes.copy(), {"name": strokes_name(name), "opacity": 1, **placed}, "labels")
        )
    return layers


def add_layers(viewer: Any, layers: list[LayerData]) -> list[Any]:
    return [getattr(viewer, f"add_{kind}")(data, **options) for data, options, kind in layers]


def _placement(frame_axes: str, size: Calibration | None, in_pixels: bool) -> dict[str, Any]:
    options: dict[str, Any] = {"axis_labels": [*frame_axes.lower(), "y", "x"]}
    if size is not None and in_pixels:  # a volume keeps its proportions
        depth = (size.z or size.x) / size.x
        options["scale"] = [*(depth if letter == "Z" else 1 for letter in frame_axes), 1, 1]
    elif size is not None:
        spacings = [*(size.z if letter == "Z" else None for letter in frame_axes), size.y, size.x]
        options["scale"] = [spacing or 1 for spacing in spacings]
        if is_length(size.unit):
            options["units"] = [size.unit if spacing else "pixel" for spacing in spacings]
    return options


def late_facts(layer: Any) -> Callable[[Source], Source]:
    """A function for the worker, which adds the metadata of the layer's file to its source.

    napari's own reader keeps only the pixels, and drops the pixel size, times and data bar.
    """
    known, path = layer.metadata.get(SOURCE_KEY), layer.source.path

    def with_facts(source: Source) -> Source:
        with suppress(InputError):
            if known is not None or path:
                return _with_facts(source, known or read_image(path))
        return source

    return with_facts


def _with_facts(source: Source, stored: Source) -> Source:
    """A layer's `source`, with whatever still applies of the metadata of its file, `stored`."""
    size, own = _stored_calibration(source, stored), source.calibration
    if own is None or (size is not None and str(replace(size, origin=own.origin)) == str(own)):
        source = replace(source, calibration=size)
    if stored.plane_shape != source.plane_shape or not source.axes.removesuffix("S").endswith("YX"):
        return source
    source = replace(
        source, bar_top=stored.bar_top, notes=stored.notes, background=stored.background
    )
    source = source.with_channel_names(stored.channel_names)
    if stored.frame_shape != source.frame_shape:
        return source
    for position, letter in enumerate(stored.frame_axes):
        source = source.with_axes_swapped(source.frame_axes[position], letter)
    is_same_array = stored.picked is None and stored.axes == source.axes
    files = {"files": stored.files, "series": stored.series} if is_same_array else {}
    return replace(source, clock=source.clock or stored.clock, **files)  # type: ignore[arg-type]


def _stored_calibration(source: Source, stored: Source) -> Calibration | None:
    """The file's pixel size in the plane of `source`, which may be a side view of the file's."""
    size, shown = stored.calibration, source.axes.removesuffix("S")
    if size is None or shown.endswith("YX"):
        return size if stored.plane_shape == source.plane_shape else None
    in_file = [
        (letter, length)
        for letter, length in zip(stored.axes, stored.data.shape, strict=True)
        if letter != "S" and length > 1
    ]
    if len(in_file) != len(shown):
        return None
    (rows, height), (columns, width) = (in_file[shown.index(letter)] for letter in "YX")
    spacings = {"Z": size.z, "Y": size.y, "X": size.x}
    y, x = spacings.get(rows), spacings.get(columns)
    return (
        Calibration(y, x, size.unit) if y and x and (height, width) == source.plane_shape else None
    )
