"""The layers that show a result, and the layer of its strokes.

Each output layer has a *role*, such as "regions", "v" or "doubt". An image has at most one layer
for each role, which later runs write to again.
"""

import time
import uuid
import zlib
from enum import Enum
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
from napari.layers import Image, Labels
from napari.utils.colormaps import Colormap, CyclicLabelColormap, DirectLabelColormap

from fractalseg.gui.layers.inputs import Target
from fractalseg.gui.layers.samples import strokes_name
from fractalseg.images.annotations import PALETTE, label_colour
from fractalseg.images.calibration import converted
from fractalseg.images.marks import Marks
from fractalseg.images.source import Source
from fractalseg.pipeline.inputs import Inputs
from fractalseg.pipeline.result import Result
from fractalseg.report.overview import display_range
from fractalseg.report.wording import leading_figure, readable

_TAG = "fractalseg_output"  # in a layer's metadata: (its source's id, its role, its own id)
OWNER = "fractalseg_strokes_of"  # in the metadata of strokes: their image's id
_FILL_OPACITY, _OBJECT_OPACITY = 0.35, 0.5
_SHADE = Colormap([(1, 0, 1, 0), (1, 0, 1, 0.8)], name="doubt")
_INK = Colormap([(1, 1, 1, 0), (1, 1, 1, 1)], name="ring")
_RING = (np.abs(np.hypot(*np.mgrid[-63.5:64, -63.5:64]) - 59) < 1.6).astype(np.float32)
# Yellow with a black edge shows on any ground.
_YELLOW = Colormap([(0, 0, 0, 0), (0, 0, 0, 1), (1, 1, 0, 1)], name="cross-hair")
_NEAR, _FAR = np.sort(np.abs(np.mgrid[-63.5:64, -63.5:64]), axis=0)
# It is open, so that the pixel can be seen.
_CROSS = np.mean([(_NEAR < 1) & (_FAR > 10), (_NEAR < 3) & (_FAR > 8)], axis=0, dtype=np.float32)
_CROSS_PIXELS, _CROSSES_IN_VIEW = 40, 4  # wide enough to judge the texture around the pixel
CROSS_HAIR = "cross-hair"
_CHECKSUM, _CLEARED = "fractalseg_checksum", "fractalseg_cleared"
MAP_COLOURS = {"v": "magma", "h": "viridis"}
_COVERED = ("corrected", "v", "h")  # these lie under the image unless they are on view
_ORDER = (*_COVERED, "objects", "regions", "regions beside", "doubt", "object", CROSS_HAIR)
_BETWEEN_LAYERS = 0.2  # seconds to wait after adding a layer before a map is added
_LARGEST_TEXTURE = 4096  # pixels a side; a larger array on disk is shown as a pyramid
# The (row, column) of each layer in the 2×2 view, where the image is at (0, 0).
_PANELS = {"v": (0, 1), "h": (1, 0), "regions beside": (1, 1)}
_CAPTION = (
    "Above: the image, and v, the strength of its finest detail\n"
    "Below: h, the regularity, and the regions"
)
_PANEL_STEP = 1.03
_CORNERS = {"v": "top_right", "h": "bottom_left"}  # of the canvas, beside each map's panel
_OBJECT_CHUNK = 2048  # pixels a side that are numbered at once, for labels on disk


class View(Enum):
    """What the canvas can show. A value that is the role of a layer brings that to the front."""

    REGIONS = "regions"
    OUTLINES = "outlines"
    OBJECTS = "objects"
    H = "h"
    V = "v"
    SIDE_BY_SIDE = "2×2"
    CORRECTED = "corrected"

    @property
    def shows_a_map(self) -> bool:
        return self in (View.H, View.V, View.SIDE_BY_SIDE)


def new_strokes_layer(viewer: Any, target: Target, strokes: Any = None) -> Any:
    data = np.zeros(target.shape, np.uint8) if strokes is None else np.asarray(strokes)
    layer = viewer.add_labels(
        target.to_layer_axes(data).copy(),
        name=strokes_name(target.layer.name),
        opacity=1,
        colormap=region_colours(),
        metadata={OWNER: str(target.layer.unique_id)},
        **target.placement(),
    )
    layer.brush_size = int(np.clip(max(target.shape[-2:]) // 90, 3, 40))
    return layer


def new_mask_layer(viewer: Any, target: Target, mask: Any) -> Any:
    """A hidden layer for the mask of a saved result, since the regions show where it lies."""
    data = target.to_layer_axes(np.broadcast_to(mask, target.shape)).astype(np.uint8, order="C")
    name = f"{target.layer.name} mask"
    return viewer.add_labels(data, name=name, visible=False, opacity=0.2, **target.placement())


def fit_camera(viewer: Any, layers: list[Any]) -> None:
    """As `viewer.fit_to_view`, which fails on layers that have fewer axes than the viewer."""
    dims = viewer.dims
    shown = [axis - dims.ndim for axis in dims.displayed]
    if dims.ndisplay == 2 and all(layer.ndim >= -min(shown) for layer in layers):
        corners = [
            converted(corner, layer.units, dims.units or ())[shown]
            for layer in layers
            for corner in layer.extent.world
        ]
        low, high = np.min(corners, axis=0), np.max(corners, axis=0)
        if (high > low).all():
            viewer.scene.camera.center = tuple((low + high) / 2)
            viewer.scene.camera.zoom = 0.95 * min(np.array(viewer.canvas.size) / (high - low))


def owner_of(layer: Any) -> str | None:
    """The id of the image that an output or a layer of strokes was made for."""
    owner: str | None = layer.metadata[_TAG][0] if is_output(layer) else layer.metadata.get(OWNER)
    return owner


def mark_as_output(layer: Any, owner: str, role: str) -> None:
    """Say that a layer is ours, so that no dock offers it as an image, a mask or strokes."""
    layer.metadata[_TAG] = (owner, role, str(layer.unique_id))


def is_output(layer: Any) -> bool:
    """Whether a run may write to this layer.

    A duplicate of an output has the same metadata, but it is the user's and is never written to.
    """
    return is_derived(layer) and layer.metadata[_TAG][-1] == str(layer.unique_id)


def shows_regions(layer: Any) -> bool:
    """Whether a layer is derived from the regions or the maps. The corrected image is neither."""
    return is_derived(layer) and layer.metadata[_TAG][1] != "corrected"


def is_derived(layer: Any) -> bool:
    """Whether a layer is an output or a duplicate of one."""
    return _TAG in layer.metadata


class Outputs:
    """Writes an image's layers, reusing those of its earlier runs."""

    def __init__(self, viewer: Any, target: Target, view: View = View.REGIONS) -> None:
        self._viewer, self.target, self._view = viewer, target, view
        self._added_at = 0.0
        self._unpainted: Any = None  # the labels that the regions layer shows, but for new paint
        # For each role, the layer that was last written and the array that it was given.
        self._written: dict[str, tuple[Any, Any]] = {}

    def renewed(self, target: Target, view: View) -> "Outputs":
        """The outputs for another run, which bring back any layers that were deleted."""
        outputs, own = Outputs(self._viewer, target, view), self.target
        if (target.frame, target.level, target.order) == (own.frame, own.level, own.order):
            outputs._unpainted = self._unpainted
        return outputs

    @property
    def regions(self) -> Any:
        """The regions layer that was last written, if it is still in the viewer."""
        layer, _ = self._written.get("regions", (None, None))
        return layer if layer in self._viewer.layers else None

    def show_maps(self, v: Any, h: Any) -> bool:
        """Show v and h, and return whether both are shown.

        A new layer is slow to add, so none is added right after another. Call again to add the
        rest.
        """
        for role, values in (("h", h), ("v", v)):
            if self._find(role) is None and time.monotonic() < self._added_at + _BETWEEN_LAYERS:
                return False
            if layer := self._write(role, values):
                low, high = display_range(
                    values if isinstance(values, np.ndarray) else _middle(values)
                )
                layer.contrast_limits_range = (2 * low - high, 2 * high - low)
                layer.contrast_limits = (low, high)
        return True

    def show_regions(self, labels: Any, table: pd.DataFrame | None) -> None:
        if table is not None and self.regions is None:
            self._written.pop("regions", None)  # a result is shown even if its preview was deleted
        if self._view is View.SIDE_BY_SIDE:
            self._write("regions beside", labels)
        if self._write("regions", labels) is not None:
            self.remove("object")
        if table is not None and self.regions is not None:
            self.regions.features = features_of(table)

    @property
    def has_objects(self) -> bool:
        return self._find("objects") is not None

    def show_objects(self, numbers: Any, table: pd.DataFrame) -> None:
        """Show `numbers`, which come from `object_numbers`, with their table on hover."""
        self._written.pop("objects", None)
        if (layer := self._write("objects", numbers)) is not None:
            layer.features, layer.editable = object_features(table), False
            if self._view is not View.OBJECTS:
                layer.visible = False

    def show_doubt(self, result: Result | None) -> None:
        """Shade where the confidence is low, or with None take the shade away."""
        if result is not None and result.confidence is not None:
            self._written.pop("doubt", None)
            self._write("doubt", doubt_of(result))
        else:
            self.remove("doubt")

    def bring_into_view(self, view: View) -> None:
        """Arrange the layers for `view`.

        A map that is not on view is moved under the image. It is not hidden, which is left to the
        user.
        """
        layers, source, before = self._viewer.layers, self.target.layer, self._view
        if source not in layers:
            return
        self._view = view
        for role in _COVERED:
            if layer := self._find(role):
                at, image, is_chosen = layers.index(layer), layers.index(source), role == view.value
                if (at > image) != is_chosen:
                    layers.move(at, image + 1 if is_chosen else image)
                    layer.visible = True
                if role in MAP_COLOURS:
                    _show_legend(layer, role, is_chosen, view is View.SIDE_BY_SIDE)
        if (layer := self._find("objects")) and view is not before:
            layer.visible = view is View.OBJECTS
        if layer := self._find("regions"):
            self._see_through(layer)
            is_filled = view is View.REGIONS
            if layer.contour != (0 if is_filled else 2):
                layer.contour, layer.opacity = (0, _FILL_OPACITY) if is_filled else (2, 1)
            if view is not before:
                layer.visible = True
        if (view is View.SIDE_BY_SIDE) != (before is View.SIDE_BY_SIDE):
            self._arrange_panels()

    def put_away(self) -> None:
        """Go back to showing only the regions or their outlines, when another image is chosen."""
        self.bring_into_view(View.OUTLINES if self._view is View.OUTLINES else View.REGIONS)

    def hide_colour_bars(self) -> None:
        for layer in filter(None, map(self._find, MAP_COLOURS)):
            layer.colorbar.visible = layer.name_overlay.visible = False
        if (caption := self._viewer.canvas.overlays.text).text == _CAPTION:
            caption.visible = False

    def show_corrected(self, inputs: Inputs) -> None:
        """Show the frames without their background. Each is computed when it comes on screen."""
        pixels = inputs.digest, inputs.background and inputs.background.digest
        if self._written.get("source", (None, None))[1] != pixels:
            self._written["source"], source = (None, pixels), inputs.open()
            if layer := self._write("corrected", grey_planes(source)):
                layer.contrast_limits = display_range(source.read((0,) * len(source.frame_shape)))

    def mark(self, place: tuple[float, ...], diameter: float) -> None:
        """Draw a ring around an object and centre the canvas on it.

        The arguments are in the target's pixels.
        """
        self._go_to(place, "object", _RING, _INK, 1.3 * diameter + 10)

    def point_at(self, place: tuple[int, ...]) -> None:
        """Put a cross-hair on a pixel. Only the first zooms in, so that the user's zoom stays."""
        is_first = self._find(CROSS_HAIR) is None
        self._go_to(place, CROSS_HAIR, _CROSS, _YELLOW, _CROSS_PIXELS)
        if is_first:
            fit_camera(self._viewer, [self._find(CROSS_HAIR)])
            self._viewer.scene.camera.zoom /= _CROSSES_IN_VIEW

    def remove(self, role: str) -> None:
        if layer := self._find(role):
            self._viewer.layers.remove(layer)

    def _go_to(
        self, place: tuple[float, ...], role: str, sign: Any, colours: Colormap, width: float
    ) -> None:
        """Centre the canvas on `place`, under a square `sign` that is `width` pixels wide."""
        zoom = width / len(sign)
        corner = (*place[:-2], *(at - zoom * (len(sign) - 1) / 2 for at in place[-2:]))
        placement = self.target.placement(corner, zoom)
        if (layer := self._find(role)) is None:
            data, name = self.target.to_layer_axes(sign), self._options(role)["name"]
            layer = self._insert(
                role, Image(data, name=name, colormap=colours, rgb=False, **placement)
            )
        layer.scale, layer.translate = placement["scale"], placement["translate"]
        world, dims = layer.data_to_world((np.array(layer.data.shape) - 1) / 2), self._viewer.dims
        point = [*dims.point[: -len(world)], *world]
        for axis in dims.not_displayed:
            dims.set_point(axis, point[axis])
        self._viewer.scene.camera.center = [point[axis] for axis in dims.displayed]

    def _arrange_panels(self) -> None:
        for role in MAP_COLOURS:
            if layer := self._find(role):
                layer.translate = self._placement(role)["translate"]
        caption = self._viewer.canvas.overlays.text
        if not caption.visible or caption.text == _CAPTION:  # or else the user has written there
            caption.text, caption.position, caption.font_size = _CAPTION, "top_left", 9
            caption.visible = self._view is View.SIDE_BY_SIDE
        self.remove("regions beside")
        self._written.pop("regions beside", None)
        if self._view is View.SIDE_BY_SIDE and "regions" in self._written:
            self._write("regions beside", self._written["regions"][1])
        self._fit_camera()

    def _fit_camera(self) -> None:
        fit_camera(self._viewer, [self.target.layer, *filter(None, map(self._find, _PANELS))])

    def _placement(self, role: str) -> dict[str, Any]:
        if self._view is not View.SIDE_BY_SIDE or role not in _PANELS:
            return self.target.placement()
        *frames, height, width = self.target.shape
        down, right = np.multiply(_PANELS[role], _PANEL_STEP) * (height, width)
        return self.target.placement((*(0 for _ in frames), down, right))

    def _see_through(self, layer: Any) -> None:
        """In 3-D, make the outermost region transparent, or it would hide all the others."""
        outer = None
        if self._viewer.dims.ndisplay == 3 and layer.ndim > 2 and not layer.multiscale:
            sides = [np.asarray(layer.data[..., end]).ravel() for end in (0, -1)]
            outer = int(np.bincount(np.concatenate(sides), minlength=2)[1:].argmax()) + 1
        if layer.metadata.get(_CLEARED) != outer:
            layer.metadata[_CLEARED], layer.colormap = outer, region_colours(outer)

    def take_paint(self) -> Marks | None:
        """What the user has painted on the regions since they were written or this was called."""
        layer, shown = self._find("regions"), self._unpainted
        if layer is None or shown is None or not is_edited(layer) or layer.data.size != shown.size:
            return None
        painted = self.target.from_layer_axes(layer.data).copy()
        self._record("regions", layer, painted)
        return Marks.of_changes(shown, painted) or None

    def _record(self, role: str, layer: Any, array: Any) -> None:
        self._written[role] = layer, array
        if role == "regions":
            layer.metadata[_CHECKSUM], self._unpainted = checksum(layer), array

    def _find(self, role: str) -> Any:
        tag = (str(self.target.layer.unique_id), role)
        outputs = filter(is_output, self._viewer.layers)
        return next((layer for layer in outputs if layer.metadata[_TAG][:2] == tag), None)

    def _write(self, role: str, array: Any) -> Any:
        """The layer that now holds `array`, or None if there was nothing to do."""
        layers, source = self._viewer.layers, self.target.layer
        mine, shown = self._written.get(role, (None, None))
        if source not in layers or shown is array or (mine is not None and mine not in layers):
            return None
        # A layer that shows these labels already is left alone, as the user may be painting on it.
        are_arrays = isinstance(shown, np.ndarray) and isinstance(array, np.ndarray)
        if role == "regions" and are_arrays and np.array_equal(shown, array):
            self._written[role] = mine, array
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
                for name, value in self._placement(role).items():
                    now = layer.affine.affine_matrix if name == "affine" else getattr(layer, name)
                    if not np.array_equal(np.array(now, object), np.array(value, object)):
                        setattr(layer, name, value)
        if role == "regions beside":
            layer.editable = False  # it shows the result's own array
        self._record(role, layer, array)
        return layer

    def _as_layer_data(self, role: str, array: Any) -> Any:
        if isinstance(array, np.ndarray):
            data = self.target.to_layer_axes(array)
            return data.copy() if role == "regions" else data  # the brush edits in place
        levels = [as_lazy(array)]
        while max(levels[-1].shape[-2:]) > _LARGEST_TEXTURE:
            levels.append(levels[-1][..., ::2, ::2])
        levels = [self.target.to_layer_axes(level) for level in levels]
        return levels if len(levels) > 1 else levels[0]

    def _add(self, role: str, data: Any) -> Any:
        options = self._options(role)
        if role == "regions":
            layer = Labels(data, colormap=region_colours(), opacity=_FILL_OPACITY, **options)
        elif role == "regions beside":
            layer = Labels(data, colormap=region_colours(), opacity=1, **options)
        elif role == "objects":
            layer = Labels(data, opacity=_OBJECT_OPACITY, **options)
        elif role == "doubt":
            layer = Image(data, colormap=_SHADE, contrast_limits=(0.15, 0.5), rgb=False, **options)
        else:
            colours = MAP_COLOURS.get(role, "gray")
            layer = Image(data, colormap=colours, contrast_limits=(0, 1), rgb=False, **options)
        self._insert(role, layer)
        if self._view is View.SIDE_BY_SIDE and role in _PANELS:
            self._fit_camera()
        return layer

    def _options(self, role: str) -> dict[str, Any]:
        return {"name": f"{self.target.layer.name} {role}", **self._placement(role)}

    def _insert(self, role: str, layer: Any) -> Any:
        selection = self._viewer.layers.selection
        selected = set(selection)
        mark_as_output(layer, str(self.target.layer.unique_id), role)
        # napari selects a new layer. The user may be painting, and a switch of controls is slow.
        with selection.events.blocker_all():
            self._viewer.layers.insert(self._place_for(role), layer)
            selection.clear()
            selection.update(selected)
        self._added_at = time.monotonic()
        return layer

    def _place_for(self, role: str) -> int:
        """The index of a new layer. Maps go under the image, and the rest under the strokes."""
        layers, source = self._viewer.layers, self.target.layer
        if role in _COVERED:
            return int(layers.index(source))
        strokes = (k for k in layers if k.name == strokes_name(source.name) or OWNER in k.metadata)
        covering = [*map(self._find, _ORDER[_ORDER.index(role) + 1 :]), *strokes]
        places = [
            at for k in covering if k is not None and (at := layers.index(k)) > layers.index(source)
        ]
        return int(min(places, default=len(layers)))


def as_lazy(array: Any) -> Any:
    """A result's array in a form that napari can slice."""
    return array if isinstance(array, np.ndarray | da.Array) else da.from_zarr(array)


def grey_planes(source: Source) -> Any:
    def plane(block_id: tuple[int, ...]) -> Any:
        frame = block_id[:-2]
        return source.read(frame).astype(np.float32)[(None,) * len(frame)]

    chunks = (*((1,) * count for count in source.frame_shape), *zip(source.plane_shape))
    meta = np.empty((0,) * len(chunks), np.float32)
    return da.map_blocks(plane, chunks=chunks, meta=meta, name=f"corrected-{uuid.uuid4().hex}")


def doubt_of(result: Result) -> Any:
    return (1 - as_lazy(result.confidence)) * (as_lazy(result.labels) > 0)


def region_colours(cleared: int | None = None) -> Any:
    """The colormap of the regions. The label `cleared`, if given, is transparent."""
    if cleared is None:
        return CyclicLabelColormap(colors=["transparent", *PALETTE])
    colours: dict[int | None, str] = {k: label_colour(k) for k in range(1, 256) if k != cleared}
    return DirectLabelColormap(color_dict={None: "transparent", **colours})


def _show_legend(layer: Any, role: str, is_alone: bool, is_panel: bool) -> None:
    """Show a map's name and colour scale while it is on view, alone or as one of four panels."""
    layer.colorbar.position = _CORNERS[role] if is_panel else "top_right"
    layer.colorbar.size = (15, 90) if is_panel else (25, 150)
    layer.name_overlay.position = _CORNERS[role] if is_panel else "top_left"
    layer.colorbar.visible = layer.name_overlay.visible = is_alone or is_panel


def is_edited(layer: Any) -> bool:
    """Whether the regions differ from what was written, by the brush or in any other way."""
    return bool(checksum(layer) != layer.metadata.get(_CHECKSUM))


def features_of(table: pd.DataFrame) -> pd.DataFrame:
    """The table that napari shows on hover. For a stack it holds the means over frames."""
    figure = leading_figure(table)
    if "frame" in table:
        means = table.groupby("label")[figure.column].mean().round(3)
        title = f"{figure.title} of all frames"
        features = pd.DataFrame({"index": means.index, title: means.to_numpy()})
        if "name" in table and table["name"].astype(bool).any():
            features.insert(1, "Name", table.groupby("label")["name"].first().to_numpy())
    else:
        shown = readable(table).filter(regex=f"Name|{figure.title}|Share")
        features = pd.concat([table["label"].rename("index"), shown], axis=1)
    if figure.sizes in table and len(table):
        features["Over details of"] = table[figure.sizes].iloc[0]
    background = pd.DataFrame({"index": [0]})
    return pd.concat([background, features], ignore_index=True)


def object_numbers(result: Result) -> Any:
    """The result's `object_labels`, in a form that napari can draw. This takes a while."""
    numbers = result.object_labels
    if isinstance(numbers, np.ndarray):
        return numbers.astype(np.uint16) if numbers.max() < 2**16 else numbers
    # Reading one pixel finds the first plane's objects now, on the worker, and not in the window.
    numbers[(0,) * numbers.ndim]
    chunks = (*(1,) * (numbers.ndim - 2), _OBJECT_CHUNK, _OBJECT_CHUNK)
    meta = np.empty((0,) * numbers.ndim, numbers.dtype)
    return da.from_array(numbers, chunks, name=False, lock=True, fancy=False, meta=meta)


def object_features(table: pd.DataFrame) -> pd.DataFrame:
    """The objects table after a row for 0, with the `index` by which napari finds a row on hover.

    Where the numbers start again in each frame, no row is found, since it could be another frame's.
    """
    rows = table.assign(index=table["object"] if table["object"].is_unique else -1)
    blank = {name: "" if kind.kind == "O" else kind.type(0) for name, kind in rows.dtypes.items()}
    return pd.concat([pd.DataFrame([blank]), rows], ignore_index=True)


def checksum(layer: Any) -> int | None:
    data = layer.data
    return zlib.crc32(np.ascontiguousarray(data).data) if isinstance(data, np.ndarray) else None


def _middle(array: Any) -> Any:
    """The middle of the first plane of an array on disk."""
    window = (slice(max(side // 2 - 1024, 0), side // 2 + 1024) for side in array.shape[-2:])
    return array[*(0,) * (array.ndim - 2), *window]
