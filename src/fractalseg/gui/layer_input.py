"""From napari layers to the inputs of a job. Pixels are read later, on the worker."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.layers import Shapes
from napari.utils.transforms import CompositeAffine

from fractalseg.arrays import Floats, Labels
from fractalseg.errors import InputError
from fractalseg.images.calibration import Calibration
from fractalseg.images.resampling import Drawing, shared_if_single
from fractalseg.images.source import Source, open_source
from fractalseg.io.reading import read_image

LateLabels = Callable[[], Labels]


@dataclass(frozen=True)
class Target:
    """What is analysed of an image layer: a resolution level, and one frame or (None) all."""

    layer: Any
    level: int
    frame: tuple[int, ...] | None
    point: tuple[float, ...]  # the viewer's position, for layers with more axes than the image

    @classmethod
    def of(cls, viewer: Any, layer: Any, level: int = 0, *, all_frames: bool = False) -> "Target":
        whole = cls(layer, level, None, tuple(viewer.dims.point))
        if all_frames or layer.ndim == 2:
            return whole
        position = np.array(layer.world_to_data(viewer.dims.point)) / whole._factors
        frame = np.rint(position[:-2]).clip(0, np.array(whole.shape[:-2]) - 1)
        return replace(whole, frame=tuple(frame.astype(int).tolist()))

    @property
    def data(self) -> Any:
        return self.layer.data[self.level] if self.layer.multiscale else self.layer.data

    @property
    def shape(self) -> tuple[int, ...]:
        shape = tuple(self.data.shape[: self.layer.ndim])
        return shape if self.frame is None else shape[-2:]

    def source(self) -> Source:
        """Only `layer.rgb` says whether a last axis is colour."""
        names = [str(name).upper()[:1] for name in self.layer.axis_labels[:-2]]
        axes = "".join(name if name in ("T", "Z") else "Q" for name in names)
        source = open_source(self.data, axes=axes + ("YXS" if self.layer.rgb else "YX"))
        source = replace(source, calibration=self._calibration())
        return source if self.frame is None else source.frame(self.frame)

    def placement(self) -> dict[str, Any]:
        """The arguments that put a result exactly over what it was computed from."""
        layer = self.layer
        own = {"rotate": layer.rotate, "shear": layer.shear}
        to_physical = CompositeAffine(scale=layer.scale, translate=layer.translate, **own)
        return {
            **own,
            "scale": layer.scale * self._factors,
            "translate": to_physical(self._origin),
            "affine": layer.affine.affine_matrix,
            "units": layer.units,
            "axis_labels": layer.axis_labels,
        }

    def labels_of(self, other: Any, name: str, *, is_mask: bool = False) -> LateLabels:
        """A Labels or Shapes layer on this target's pixels, matched through world coordinates."""
        count = len(self.shape)
        corners = np.vstack([np.zeros(count), np.eye(count)])
        moved = np.array([other.world_to_data(self._world(corner)) for corner in corners])
        matrix, offset, shape = (moved[1:] - moved[0]).T, moved[0], self.shape
        if isinstance(other, Shapes):
            return _rasteriser(other, matrix[-2:, -2:], offset[-2:], shape[-2:])
        data = other.data[0] if other.multiscale else other.data
        drawing = Drawing(f"{name} “{other.name}”", data, matrix, offset)

        def read() -> Labels:
            labels = drawing.on(shape)
            if not is_mask:
                return labels
            if self.frame is not None and not labels.any() and other.ndim > 2:
                single = shared_if_single(np.asarray(data))
                if single.ndim == 2:
                    return Drawing(drawing.name, single, matrix[-2:], offset[-2:]).on(shape)
            return shared_if_single(labels)

        return read

    @property
    def _factors(self) -> Floats:
        return np.asarray(self.layer.downsample_factors[self.level], float)

    @property
    def _origin(self) -> Floats:
        """The first pixel, in the coordinates of the layer's finest level."""
        first = np.zeros(self.layer.ndim) if self.frame is None else np.array([*self.frame, 0, 0])
        return np.asarray((first + 0.5) * self._factors - 0.5)

    def _world(self, pixel: Floats) -> tuple[float, ...]:
        step = np.pad(pixel, (self.layer.ndim - len(pixel), 0)) * self._factors
        return (*self.point[: -self.layer.ndim], *self.layer.data_to_world(self._origin + step))

    def _calibration(self) -> Calibration | None:
        y, x = np.abs(self.layer.scale * self._factors)[-2:].tolist()
        y_unit, unit = self.layer.units[-2:]
        if str(unit) not in ("pixel", "dimensionless", "None"):
            with suppress(TypeError):
                return Calibration(
                    (y * y_unit).to(unit).magnitude, x, f"{unit:~}".replace("μ", "µ")
                )
        # A scale with no unit is most often µm, but that is the user's to say.
        return None if (self.layer.scale[-2:] == 1).all() else Calibration(y, x, "units")


def with_file_calibration(source: Source, path: str | None) -> Source:
    """napari's own reader drops the pixel size that a file states."""
    if source.calibration is None and path:
        with suppress(InputError):
            stored = read_image(path)
            if stored.plane_shape == source.plane_shape:
                return replace(source, calibration=stored.calibration)
    return source


def _rasteriser(layer: Any, steps: Floats, corner: Floats, shape: tuple[int, ...]) -> LateLabels:
    """Every shape counts on every frame."""
    if not layer.data:
        raise InputError(f"The mask “{layer.name}” has no shapes. Draw one, or choose no mask.")
    to_pixels = np.linalg.inv(steps)
    vertices = [(outline[:, -2:] - corner) @ to_pixels.T for outline in layer.data]
    flat = Shapes(vertices, shape_type=layer.shape_type)
    return lambda: np.asarray(flat.to_labels(shape) > 0, np.uint8)
