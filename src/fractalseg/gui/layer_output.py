"""The layers that a run writes: v, h and the regions."""

import zlib
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
from napari.layers import Image, Labels
from napari.utils.colormaps import Colormap, CyclicLabelColormap

from fractalseg.gui.layer_input import Target
from fractalseg.io.display import readable
from fractalseg.io.overview import PALETTE, display_range
from fractalseg.pipeline.result import Result

_TAG = "fractalseg_output"  # in a layer's metadata: (its source's id, its role, its own id)
OWNER = "fractalseg_strokes_of"  # in the metadata of strokes: their image's id
_FILL_OPACITY = 0.35
_SHADE = Colormap([(1, 0, 1, 0), (1, 0, 1, 0.8)], name="doubt")
_CHECKSUM = "fractalseg_checksum"
_COLOURS = {"v": "magma", "h": "viridis"}
_ORDER = ("v", "h", "regions", "doubt")
_LARGEST_TEXTURE = 4096


def is_output(layer: Any) -> bool:
    """A duplicate has the same metadata, but it is the user's and is never written to."""
    return is_derived(layer) and layer.metadata[_TAG][-1] == str(layer.unique_id)


def is_derived(layer: Any) -> bool:
    """Whether a layer is an output or a duplicate of one."""
    return _TAG in layer.metadata


class Outputs:
    """Writes an image's layers, reusing those of its earlier runs."""

    def __init__(self, viewer: Any, target: Target) -> None:
        self._viewer, self._target = viewer, target
        self._written: dict[str, tuple[Any, Any]] = {}

    @property
    def regions(self) -> Any:
        """The regions layer that was last written, if it is still in the viewer."""
        layer, _ = self._written.get("regions", (None, None))
        return layer if layer in self._viewer.layers else None

    def show_maps(self, v: Any, h: Any) -> None:
        for role, values in (("v", v), ("h", h)):
            if layer := self._write(role, values):
                low, high = display_range(
                    values if isinstance(values, np.ndarray) else _middle(values)
                )
                layer.contrast_limits_range = (2 * low - high, 2 * high - low)
                layer.contrast_limits = (low, high)

    def show_regions(self, labels: Any, table: pd.DataFrame | None) -> None:
        if table is not None and self.regions is None:
            self._written.pop("regions", None)  # a result is shown even if its preview was deleted
        self._write("regions", labels)
        if table is not None and self.regions is not None:
            describe_labels(self.regions, table)

    def show_doubt(self, result: Result | None) -> None:
        """Shade where the confidence is low, or with None take the shade away."""
        if result is not None and result.confidence is not None:
            self._written.pop("doubt", None)
            self._write("doubt", doubt_of(result))
        elif layer := self._find("doubt"):
            self._viewer.layers.remove(layer)

    def bring_into_view(self, view: str) -> None:
        """The regions, their outlines, or the map h or v with outlines over it."""
        for role in _COLOURS:
            if (layer := self._find(role)) and layer.visible != (role == view):
                layer.visible = layer.colorbar.visible = role == view
        if layer := self._find("regions"):
            is_filled = view == "regions"
            layer.visible = True
            if layer.contour != (0 if is_filled else 2):
                layer.contour, layer.opacity = (0, _FILL_OPACITY) if is_filled else (2, 1)

    def accept_edit(self, labels: Any) -> None:
        """The regions layer, which the user has painted on, now stands for `labels`."""
        self._written["regions"] = self.regions, labels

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
            layer = Labels(data, colormap=region_colours(), opacity=_FILL_OPACITY, **options)
        elif role == "doubt":
            layer = Image(data, colormap=_SHADE, contrast_limits=(0.15, 0.5), rgb=False, **options)
        else:
            options |= {"colormap": _COLOURS[role], "contrast_limits": (0, 1), "rgb": False}
            layer = Image(data, visible=False, **options)
        layer.metadata[_TAG] = (str(source.unique_id), role, str(layer.unique_id))
        self._viewer.layers.insert(self._place_for(role), layer)
        selection.active = active  # the user may be painting
        return layer

    def _place_for(self, role: str) -> int:
        """Maps go under the regions, and all under the strokes."""
        above = _ORDER[_ORDER.index(role) + 1 :]
        layers, owner = self._viewer.layers, str(self._target.layer.unique_id)
        covering = [*map(self._find, above), *(k for k in layers if k.metadata.get(OWNER) == owner)]
        places = [layers.index(layer) for layer in covering if layer is not None]
        return int(max(min(places, default=len(layers)), layers.index(self._target.layer) + 1))


def doubt_of(result: Result) -> Any:
    confidence, labels = result.confidence, result.labels
    if not isinstance(confidence, np.ndarray):
        confidence, labels = (
            part if isinstance(part, da.Array) else da.from_zarr(part)
            for part in (confidence, labels)
        )
    return (1 - confidence) * (labels > 0)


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
        if "name" in table and table["name"].astype(bool).any():
            features.insert(1, "Name", table.groupby("label")["name"].first().to_numpy())
    else:
        shown = readable(table).filter(regex="Name|Ĥ|Share")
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
