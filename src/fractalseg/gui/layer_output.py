"""The layers that a run writes: v, h and the regions."""

import zlib
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
from napari.layers import Image, Labels
from napari.utils.colormaps import CyclicLabelColormap

from fractalseg.gui.layer_input import Target
from fractalseg.io.display import readable
from fractalseg.io.overview import PALETTE, display_range

_TAG = "fractalseg_output"  # in a layer's metadata: (its source's id, its role, its own id)
_CHECKSUM = "fractalseg_checksum"
_COLOURS = {"v": "magma", "h": "viridis"}
_LARGEST_TEXTURE = 4096


def is_output(layer: Any) -> bool:
    """A duplicate has the same metadata, but it is the user's and is never written to."""
    return is_derived(layer) and layer.metadata[_TAG][-1] == str(layer.unique_id)


def is_derived(layer: Any) -> bool:
    """Whether a layer is an output or a duplicate of one."""
    return _TAG in layer.metadata


class Outputs:
    """Writes one run's layers, reusing those of earlier runs on the same image."""

    def __init__(self, viewer: Any, target: Target) -> None:
        self._viewer, self._target = viewer, target
        self._written: dict[str, tuple[Any, Any]] = {}

    @property
    def regions(self) -> Any:
        """The regions layer of this run, if it is still in the viewer."""
        layer, _ = self._written.get("regions", (None, None))
        return layer if layer in self._viewer.layers else None

    def show_maps(self, v: Any, h: Any, *, watch: bool) -> None:
        """With `watch`, bring h into view, so that the user sees the maps form."""
        for role, values in (("v", v), ("h", h)):
            is_first = role not in self._written
            if layer := self._write(role, values):
                low, high = display_range(
                    values if isinstance(values, np.ndarray) else _middle(values)
                )
                layer.contrast_limits_range = (2 * low - high, 2 * high - low)
                layer.contrast_limits = (low, high)
                if watch and is_first:
                    layer.visible = role == "h"
                    if regions := self._find("regions"):
                        regions.visible = False

    def show_regions(self, labels: Any, table: pd.DataFrame | None, *, reveal: bool) -> None:
        """With `reveal`, hide the maps, so that the regions lie over the image."""
        if table is not None:
            self._written.pop("regions", None)  # a result is shown even if its preview was deleted
        if not (layer := self._write("regions", labels)):
            return
        if table is not None:
            describe_labels(layer, table)
        if reveal:
            layer.visible = True
            for role in _COLOURS:
                if maps := self._find(role):
                    maps.visible = True  # a hidden layer's thumbnail is never redrawn
                    maps.visible = False
            if self._viewer.dims.ndisplay == 2:  # in 3-D, napari may fail to read the cursor
                self._viewer.layers.selection.active = layer

    def _find(self, role: str) -> Any:
        tag = (str(self._target.layer.unique_id), role)
        outputs = filter(is_output, self._viewer.layers)
        return next((layer for layer in outputs if layer.metadata[_TAG][:2] == tag), None)

    def _write(self, role: str, array: Any) -> Any:
        """The layer that now holds `array`, or None if there was nothing to do."""
        layers, source = self._viewer.layers, self._target.layer
        mine, shown = self._written.get(role, (None, None))
        if source not in layers or shown is array or (mine is not None and mine not in layers):
            return None
        data, layer = self._as_layer_data(role, array), self._find(role)
        if layer is not None and role == "regions" and is_edited(layer):
            del layer.metadata[_TAG]
            layer.name, layer.visible = f"{layer.name} (edited)", False
            layer = None
        if layer is not None and (
            layer.multiscale or isinstance(data, list) or layer.ndim != source.ndim
        ):
            layers.remove(layer)
            layer = None
        if layer is None:
            layer = self._add(role, data)
        else:
            layer.data = data
            if mine is not layer:
                for name, value in self._target.placement().items():
                    setattr(layer, name, value)
        if role == "regions":
            layer.metadata[_CHECKSUM] = checksum(layer)
        self._written[role] = layer, array
        return layer

    def _as_layer_data(self, role: str, array: Any) -> Any:
        if isinstance(array, np.ndarray):
            data = self._target.to_layer_axes(array)
            return data.copy() if role == "regions" else data  # painting edits it
        levels = [array if isinstance(array, da.Array) else da.from_zarr(array)]
        while max(levels[-1].shape[-2:]) > _LARGEST_TEXTURE:
            levels.append(levels[-1][..., ::2, ::2])
        levels = [self._target.to_layer_axes(level) for level in levels]
        return levels if len(levels) > 1 else levels[0]

    def _add(self, role: str, data: Any) -> Any:
        source, selection = self._target.layer, self._viewer.layers.selection
        active = selection.active
        options = {"name": f"{source.name} {role}", **self._target.placement()}
        if role == "regions":
            layer = Labels(data, colormap=region_colours(), opacity=0.35, **options)
        else:
            options |= {"colormap": _COLOURS[role], "contrast_limits": (0, 1), "rgb": False}
            layer = Image(data, visible=False, **options)
        layer.metadata[_TAG] = (str(source.unique_id), role, str(layer.unique_id))
        self._viewer.add_layer(layer)
        selection.active = active  # the user may be painting scribbles
        return layer


def region_colours() -> Any:
    return CyclicLabelColormap(colors=["transparent", *PALETTE])


def is_edited(layer: Any) -> bool:
    """Whether the regions differ from what was written, by the brush or in any other way."""
    return bool(checksum(layer) != layer.metadata.get(_CHECKSUM))


def describe_labels(layer: Any, table: pd.DataFrame) -> None:
    """Ĥ on hover. A stack has a row for each frame, so it shows the mean over frames."""
    if "frame" in table:
        means = table.groupby("label", as_index=False)["hurst"].mean()
        features = pd.DataFrame({"index": means["label"], "mean Ĥ": means["hurst"].round(3)})
    else:
        shown = readable(table).iloc[:, 1:4]
        features = pd.concat([table["label"].rename("index"), shown], axis=1)
    background = pd.DataFrame({"index": [0]})
    layer.features = pd.concat([background, features], ignore_index=True)


def checksum(layer: Any) -> int | None:
    data = layer.data
    return zlib.crc32(np.ascontiguousarray(data).data) if isinstance(data, np.ndarray) else None


def _middle(array: Any) -> Any:
    """The middle of the first plane of an array on disk."""
    window = (slice(max(side // 2 - 1024, 0), side // 2 + 1024) for side in array.shape[-2:])
    return array[*(0,) * (array.ndim - 2), *window]
