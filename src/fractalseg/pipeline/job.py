"""An image with all that comes with it, checked once."""

from dataclasses import dataclass, replace
from typing import Any

from fractalseg.arrays import Labels, Mask
from fractalseg.errors import InputError
from fractalseg.features.plane import MIN_SIDE
from fractalseg.images.checks import real_array
from fractalseg.images.labels import as_labels, require_shape
from fractalseg.images.source import Source, open_source
from fractalseg.models.model import Model
from fractalseg.settings import Settings

Window = tuple[slice, slice]
WHOLE_PLANE: Window = (slice(None), slice(None))
MAX_SIDE = 1 << 18


@dataclass(frozen=True)
class Overlay:
    """A mask or scribbles, for one plane or for each frame. Lazy data is read window by window."""

    data: Any
    name: str

    @classmethod
    def on(cls, source: Source, data: Any, name: str) -> "Overlay | None":
        if data is None:
            return None
        data = real_array(data, name)
        require_shape(data, source.plane_shape if len(data.shape) == 2 else source.shape, name)
        return cls(data, name)

    def frame(self, index: tuple[int, ...]) -> "Overlay":
        return replace(self, data=self.data[index]) if len(self.data.shape) > 2 else self

    def read(self, window: Window = WHOLE_PLANE) -> Labels:
        part = self.data[window]
        return as_labels(part, part.shape, self.name)


@dataclass(frozen=True)
class Job:
    """One job: what to segment, and how."""

    source: Source
    settings: Settings
    mask: Overlay | None = None
    scribbles: Overlay | None = None
    model: Model | None = None

    def frame(self, index: tuple[int, ...]) -> "Job":
        """The same job for one plane of a stack."""
        mask, scribbles = (o and o.frame(index) for o in (self.mask, self.scribbles))
        return replace(self, source=self.source.frame(index), mask=mask, scribbles=scribbles)

    def crop(self, window: Window) -> "Job":
        """The same job for a window of one plane."""
        mask, scribbles = (
            o and replace(o, data=o.read(window)) for o in (self.mask, self.scribbles)
        )
        return replace(self, source=self.source.crop(window), mask=mask, scribbles=scribbles)

    def inside(self) -> Mask | None:
        return None if self.mask is None else self.mask.read() > 0


def check_job(
    image: Any,
    settings: Settings | None = None,
    *,
    mask: Any = None,
    scribbles: Any = None,
    model: Model | None = None,
    channel_axis: int | None = None,
    axes: str | None = None,
    pixel_size: float | tuple[float, float] | None = None,
    pixel_unit: str | None = None,
    **changes: Any,
) -> Job:
    """The door that the API, the docks and the command line share. Reads no pixels."""
    settings = combine_settings(settings, model, changes)
    source = open_source(
        image,
        channel_axis=channel_axis,
        channel=settings.channel,
        pixel_size=pixel_size,
        pixel_unit=pixel_unit,
        axes=axes,
    )
    height, width = source.plane_shape
    if min(height, width) < MIN_SIDE or max(height, width) > MAX_SIDE:
        fault = "small" if min(height, width) < MIN_SIDE else "large"
        raise InputError(
            f"The image is {height}×{width} pixels, which is too {fault}: each side must be from "
            f"{MIN_SIDE} to {MAX_SIDE:,}. Give an image of that size, or if one of these axes "
            "holds channels, name it with channel_axis."
        )
    mask, scribbles = Overlay.on(source, mask, "mask"), Overlay.on(source, scribbles, "scribbles")
    return Job(source, settings, mask, scribbles, model)


def combine_settings(
    settings: Settings | None, model: Model | None, changes: dict[str, Any]
) -> Settings:
    """`settings` or the model's own, with `changes`, and under the model's rule."""
    if not isinstance(model, Model | None):
        raise InputError(f"model is a {type(model).__name__}. Give the `model` of a result.")
    if not isinstance(settings, Settings | None):
        raise InputError(
            f"settings is a {type(settings).__name__}. Give a Settings, or keywords such as "
            "n_regions=3."
        )
    if settings is None:
        settings = Settings() if model is None else model.settings
    settings = settings.replace(**changes)
    if model is None:
        return settings
    governed = model.governing(settings)
    for name in changes:
        if getattr(settings, name) not in ("auto", getattr(governed, name)):
            raise InputError(
                f"The model was made with {name}={getattr(governed, name)!r}, which cannot be "
                f"changed. Leave out {name} or the model."
            )
    return governed
