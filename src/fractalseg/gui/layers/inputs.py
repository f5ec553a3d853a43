"""From napari layers to the inputs of a document.

The window must not wait for pixels to be read. So a function in `gui` whose name begins with
`late_` only notes what it needs from the layers, and returns a function that the worker calls to
read them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from napari.layers import Shapes
from napari.utils.transforms import CompositeAffine

from fractalseg.arrays import Floats, Labels
from fractalseg.errors import InputError
from fractalseg.images.calibration import Clock, calibration_of, converted, is_length, seconds_of
from fractalseg.images.resampling import GridMap, outline_on_plane, resample_labels, resample_mask
from fractalseg.images.source import Source, open_source

LateLabels = Callable[[], Labels]

_COPIED_BYTES = 1 << 27


@dataclass(frozen=True)
class Target:
    """What is analysed of an image layer: a resolution level, and one frame or (None) all.

    `shape`, `frame`, `source` and `labels_of` have the plane on screen as their last two axes.
    `data` and `placement` have the layer's own order of axes.
    """

    layer: Any
    level: int
    frame: tuple[int, ...] | None
    order: tuple[int, ...]  # the layer's axes: those that count frames, then the two on screen
    point: tuple[float, ...]  # the viewer's position, for layers with more axes than the image
    point_units: tuple[Any, ...]  # empty if the layers' units disagree, and napari ignores them

    @classmethod
    def of(cls, viewer: Any, layer: Any, level: int = 0, *, all_frames: bool = False) -> "Target":
        dims = viewer.dims
        lacking = dims.ndim - layer.ndim
        shown = [axis - lacking for axis in dims.order if axis >= lacking]
        # Sorted, since a plane is the same plane when it is shown transposed.
        order = (*sorted(shown[:-2]), *sorted(shown[-2:]))
        whole = cls(layer, level, None, order, tuple(dims.point), tuple(dims.units or ()))
        if all_frames or layer.ndim == 2:
            return whole
        point = converted(whole.point, whole.point_units, layer.units)
        position = (layer.world_to_data(point) / whole._factors)[list(order[:-2])]
        frame = np.rint(position).clip(0, np.array(whole.shape[:-2]) - 1)
        return replace(whole, frame=tuple(frame.astype(int).tolist()))

    @property
    def data(self) -> Any:
        return self.layer.data[self.level] if self.layer.multiscale else self.layer.data

    @property
    def shape(self) -> tuple[int, ...]:
        shape = tuple(self.data.shape[axis] for axis in self.order)
        return shape if self.frame is None else shape[-2:]

    def source(self) -> Source:
        """The target as a `Source`. A last axis is taken for colour only if `layer.rgb` says so."""
        letters = [
            "T" if seconds_of(1, unit) else initial if initial in ("T", "Z") else "Q"
            for initial, unit in zip(self._initials, self.layer.units, strict=True)
        ]
        depth, (rows, columns) = self._depth_axis, self.order[-2:]
        if depth is not None:
            letters[depth] = "Z"
        letters[rows], letters[columns] = "Y", "X"
        source = open_source(self.data, axes="".join(letters) + ("S" if self.layer.rgb else ""))
        steps, _ = _linear_map(self.layer.data_to_world, self.layer.ndim)
        size = calibration_of(steps * self._factors, self.layer.units, (rows, columns), depth)
        time = source.axes.find("T")
        seconds = None if time < 0 else seconds_of(self.layer.scale[time], self.layer.units[time])
        source = replace(source, calibration=size, clock=Clock(seconds) if seconds else None)
        return source if self.frame is None else source.frame(self.frame)

    def to_layer_axes(self, array: Any) -> Any:
        """A view of an array of `shape`, as the data of a layer that has `placement`."""
        lifted = array[(None,) * (self.layer.ndim - array.ndim)]
        return lifted.transpose(np.argsort(self.order).tolist())

    def from_layer_axes(self, data: Any) -> Any:
        """The inverse of `to_layer_axes`."""
        return data.transpose(self.order).reshape(self.shape)

    def placement(self, corner: tuple[float, ...] = (), zoom: float = 1.0) -> dict[str, Any]:
        """The layer arguments that put a result exactly over what it was computed from.

        With `corner` and `zoom`, they place a picture whose first pixel lies at `corner`, in this
        target's pixels, and whose pixels are `zoom` times as wide.
        """
        layer, zooms = self.layer, np.ones(self.layer.ndim)
        zooms[list(self.order[-2:])] = zoom
        own = {"rotate": layer.rotate, "shear": layer.shear}
        to_physical = CompositeAffine(scale=layer.scale, translate=layer.translate, **own)
        return {
            **own,
            "scale": layer.scale * self._factors * zooms,
            "translate": to_physical(self._in_layer(np.array(corner or [0] * len(self.shape)))),
            "affine": layer.affine.affine_matrix,
            "units": layer.units,
            "axis_labels": layer.axis_labels,
        }

    def labels_of(
        self, other: Any, name: str, *, is_mask: bool = False, as_now: bool = False
    ) -> LateLabels:
        """A function that reads a Labels or Shapes layer onto this target's pixels.

        The two are matched through world coordinates. With `as_now`, labels in memory are copied at
        once unless they are large, so that a stroke begun before the worker reads them is left out.
        """
        name = f"{name} “{other.name}”"
        grid = GridMap(self.shape, *_linear_map(partial(self._in_other, other), len(self.shape)))
        if isinstance(other, Shapes):
            return _rasteriser(other, grid, name)
        data = other.data[0] if other.multiscale else other.data
        if as_now and isinstance(data, np.ndarray) and data.nbytes <= _COPIED_BYTES:
            data = data.copy()
        return partial(resample_mask if is_mask else resample_labels, data, grid, name)

    @property
    def _factors(self) -> Floats:
        return np.asarray(self.layer.downsample_factors[self.level], float)

    @property
    def _initials(self) -> list[str]:
        return [str(name).upper()[:1] for name in self.layer.axis_labels]

    @property
    def _depth_axis(self) -> int | None:
        """The frame axis that is named z, or else the last that is a length."""
        initials, units, frames = self._initials, self.layer.units, self.order[:-2]
        named = [axis for axis in frames if initials[axis] == "Z"]
        # One unit given for a whole layer lands on its time and channel axes too.
        lengths = [a for a in frames if is_length(units[a]) and initials[a] not in ("T", "C")]
        return max(named or lengths, default=None)

    def _in_layer(self, pixel: Floats) -> Floats:
        """A pixel of this target, in the coordinates of the layer's finest level."""
        index = np.array([*(self.frame or ()), *pixel])[np.argsort(self.order)]
        return np.asarray((index + 0.5) * self._factors - 0.5)

    def _in_other(self, other: Any, pixel: Floats) -> Any:
        """A pixel of this target, in the data coordinates of the layer `other`."""
        layer = self.layer
        world = converted(self.point, self.point_units, other.units)
        own = layer.data_to_world(self._in_layer(pixel))
        world[-layer.ndim :] = converted(own, layer.units, other.units)
        return other.world_to_data(world)


def with_channels(source: Source, others: Sequence[Source]) -> Source:
    """One image whose channels are `source` and `others`, which have one shape. No file is read."""
    if not others:
        return source
    planes = [part.data for part in (source, *others)]
    in_memory = all(isinstance(plane, np.ndarray) for plane in planes)
    data = np.stack(planes) if in_memory else da.stack([da.asarray(plane) for plane in planes])
    return replace(source, data=data, axes="C" + source.axes)


def _linear_map(transform: Callable[[Floats], Any], n_axes: int) -> tuple[Floats, Floats]:
    """The matrix and offset of an affine transform that napari gives only as a function."""
    offset, *ends = (np.array(transform(corner)) for corner in np.eye(n_axes + 1, n_axes, -1))
    return (np.array(ends) - offset).T, offset


def _rasteriser(layer: Any, grid: GridMap, name: str) -> LateLabels:
    """A function that draws a Shapes layer as one (y, x) mask.

    Every shape counts on every frame.
    """
    if not layer.data:
        raise InputError(f"The {name} has no shapes. Draw one, or choose no mask.")
    vertices = [outline_on_plane(outline, grid, name) for outline in layer.data]
    flat = Shapes(vertices, shape_type=layer.shape_type)
    return lambda: np.asarray(flat.to_labels(grid.shape[-2:]) > 0, np.uint8)
