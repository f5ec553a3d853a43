"""A job: an image with its settings, mask, strokes and model, checked once.

The API, the docks and the command line all make theirs with `check_job`, so the rest of the
pipeline can trust what it is given. No pixels are read until they are needed.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fractalseg.arrays import Extent, Labels, Window
from fractalseg.errors import InputError
from fractalseg.images.annotations import LabelImage, as_labels, checked_names
from fractalseg.images.calibration import Clock
from fractalseg.images.source import Source, open_source, with_frames
from fractalseg.images.tiling import WHOLE_PIXELS, Tile, checked_tile, tiles_for
from fractalseg.io.annotations import read_annotations
from fractalseg.io.reading import open_image
from fractalseg.models.protocol import Pooled
from fractalseg.pipeline import transfer
from fractalseg.pipeline.model import Model, TaughtOn
from fractalseg.pipeline.previous import Previous
from fractalseg.pipeline.result import Result, Start
from fractalseg.preprocess.background import with_background
from fractalseg.preprocess.plane import MIN_SIDE
from fractalseg.preprocess.specimen import data_bar_top, left_out_note
from fractalseg.settings import Settings

_PROBED_PIXELS = 1 << 23

MAX_SIDE = 1 << 18
MEMORY_PIXELS = 1 << 28  # of a result that is held in memory


class WholePlane(NamedTuple):
    """What a tile must know of its plane. Its model is already matched to that plane."""

    contrast: float | None
    extent: Extent


@dataclass(frozen=True)
class Job:
    """What to segment, and how."""

    source: Source
    settings: Settings
    mask: LabelImage | None = None
    strokes: LabelImage | None = None
    model: Model | None = None
    tile: int | None = None  # the side that was asked for
    within: WholePlane | None = None
    previous: Previous | None = None
    names: Mapping[int, str] = field(default_factory=dict)
    legend: Mapping[str, int] = field(default_factory=dict)  # see io/annotations.py
    pooled: Pooled | None = None  # for a slice of a volume
    is_matched: bool = False  # the model was fitted on this very plane, so it needs no matching
    zoom: transfer.Zoom | None = None  # if the model was taught at another pixel size

    @property
    def started_from(self) -> Start:
        if self.previous is not None:
            return self.previous.started_from
        if self.model is not None:
            return "model"
        return "click" if self.strokes is None else "strokes"

    @property
    def tiles(self) -> list[Tile]:
        """The tiles of each plane, or an empty list if planes are processed whole."""
        return tiles_for(self.source.plane_shape, self.tile, self.settings, self.zoom or (1, 1))

    @property
    def is_one_plane(self) -> bool:
        return not self.source.frame_shape and not self.tiles

    @property
    def fits_in_memory(self) -> bool:
        return math.prod(self.source.shape) <= MEMORY_PIXELS

    def with_strokes(self, strokes: Labels | None) -> "Job":
        return replace(self, strokes=None if strokes is None else LabelImage(strokes, "strokes"))

    def correcting(self, result: Result, turn: int = 1) -> "Job":
        """This job as a correction of `result`, whose model then rules the settings."""
        previous = replace(Previous.of(result, self.source), turn=turn)
        settings = previous.model.governing(self.settings)
        legend = {**result.model.legend, **self.legend}
        job = replace(self, model=None, previous=previous, settings=settings, legend=legend)
        # A model that was fitted on this image suits it, whatever pixel size it is given later.
        if previous.started_from != "model":
            return job
        return job.following(previous.model)

    def following(self, model: Model) -> "Job":
        """This job for a model from other images, which also decides whether the network votes."""
        settings = self.settings.replace(pretrained=model.settings.pretrained)
        return replace(self, settings=settings).adapted_to(model.taught_on)

    def adapted_to(self, model: TaughtOn) -> "Job":
        """This job with the order of channels and the pixel size that a model was taught on."""
        source, settings = self.source, self.settings
        if source.channel is None and len(model.channel_names) > 1:
            source = transfer.with_channels_of(model, source)
        zoom, source = transfer.zoom_for(model, source, settings)
        return replace(self, source=source, zoom=zoom)

    def zoomed(self) -> "Job":
        """The job for one plane or tile as the model sees it, resampled to its pixel size."""
        if self.zoom is None:
            return self
        source, within = self.source, self.within
        shape = transfer.zoomed_shape(source.plane_shape, self.zoom)
        channels = [
            transfer.resized(source.read_channel(k), shape) for k in range(source.n_analysed)
        ]
        mask, strokes = (
            None if part is None else replace(part, data=resize(part.read(), shape))
            for part, resize in (
                (self.mask, transfer.nearest_pixels),
                (self.strokes, transfer.resized_strokes),
            )
        )
        if within is not None and self.model is not None:
            within = within._replace(contrast=self.model.classifier.contrast)
        return replace(
            self,
            source=source.with_channels(np.stack(channels)),
            mask=mask,
            strokes=strokes,
            previous=None if self.previous is None else self.previous.resized(shape),
            within=within,
            zoom=None,
        )

    def described(self, model: Model) -> Model:
        """`model` with this job's background, and if it was fitted here, what it was taught on."""
        if self.started_from != "model":
            model = replace(model, taught_on=transfer.taught_on(self.source))
        model = replace(model, legend={**model.legend, **self.legend})
        return replace(model, background=self.source.background)

    def frame(self, index: tuple[int, ...]) -> "Job":
        """The same job for one plane of a stack."""
        return self._narrowed(self.source.frame(index), lambda part: part.frame(index))

    def crop(self, window: Window) -> "Job":
        """The same job for a window of one plane."""
        return self._narrowed(self.source.crop(window), lambda part: part.crop(window))

    def _narrowed(self, source: Source, narrow: Callable[[Any], Any]) -> "Job":
        mask, strokes, previous = (
            None if part is None else narrow(part)
            for part in (self.mask, self.strokes, self.previous)
        )
        return replace(self, source=source, mask=mask, strokes=strokes, previous=previous)


def check_job(
    image: Any,
    settings: Settings | None = None,
    *,
    mask: Any = None,
    scribbles: Any = None,
    model: Model | None = None,
    previous: Any = None,
    names: Any = None,
    channel_axis: int | None = None,
    axes: str | None = None,
    pixel_size: float | tuple[float, float] | None = None,
    pixel_unit: str | None = None,
    frame_interval: float | None = None,
    z_spacing: float | None = None,
    frames: Any = None,
    series: int | None = None,
    background: Any = None,
    tile: int | None = None,
    **changes: Any,
) -> Job:
    """Check what a user gave. The arguments are those of `fractalseg.segment`."""
    ruling = model
    if previous is not None:
        if not isinstance(previous, Result):
            raise InputError(
                f"previous is a {type(previous).__name__}. Give the result that is to be corrected."
            )
        if model is not None:
            raise InputError("previous brings its own model. Leave out model or previous.")
        changes.pop("n_regions", None)  # the strokes may add a region
        ruling = replace(previous.model, settings=previous.settings)
    channel = changes.get("channel", getattr(settings, "channel", None))
    settings = combine_settings(settings, ruling, changes)
    source = open_image(
        image,
        series=series,
        channel_axis=channel_axis,
        pixel_size=pixel_size,
        pixel_unit=pixel_unit,
        axes=axes,
        frame_interval=frame_interval,
        z_spacing=z_spacing,
        frames=frames,
    )
    if previous is not None:
        is_sized = pixel_size is not None or pixel_unit is not None or z_spacing is not None
        source = _with_scales_of(
            previous, source, is_sized, frame_interval is not None, axes is not None
        )
        if mask is None and previous.is_masked and tuple(previous.labels.shape) == source.shape:
            mask = previous.labels
    source = with_data_bar(source, settings.specimen_only)
    # Unless the user chooses another channel than the model's, the model's is found by its name.
    by_name = (
        model is not None and "channel" not in changes and channel in (None, model.settings.channel)
    )
    if model is not None and by_name:
        source = transfer.with_channels_of(model.taught_on, source)
        if source.channel is not None:
            settings = settings.replace(channel=source.channel)
    # The one channel of a grey image stands for whichever the model was made on.
    if source.n_channels > 1 or ruling is None or settings.channel != ruling.settings.channel:
        source = open_source(source, channel=settings.channel)
    height, width = source.plane_shape
    if min(height, width) < MIN_SIDE or max(height, width) > MAX_SIDE:
        fault = "small" if min(height, width) < MIN_SIDE else "large"
        raise InputError(
            f"The image is {height}×{width} pixels, which is too {fault}: each side must be from "
            f"{MIN_SIDE} to {MAX_SIDE:,}. Give an image of that size, or if one of these axes "
            "holds channels, name it with channel_axis."
        )
    names = checked_names(names)
    legend, known = (None, {}) if ruling is None else (ruling.legend, ruling.names)
    masking = read_annotations([mask], "mask")[0].fitted_to(source)
    drawn = read_annotations([scribbles], "strokes", legend, {**known, **names})
    strokes = drawn[0].fitted_to(source)
    mask, scribbles = masking.labels, strokes.labels
    names = {k: name for k, name in strokes.names.items() if k not in known} | names
    source = replace(source, notes=(*source.notes, *masking.notes, *strokes.notes))
    source = with_background(
        source, background, None if ruling is None else ruling.background, open_image
    )
    if previous is not None:
        scribbles = _with_earlier_strokes(scribbles, previous.strokes)
    mask, scribbles = (
        None if data is None else LabelImage.covering(source.shape, data, name)
        for name, data in (("mask", mask), ("strokes", scribbles))
    )
    tile = None if tile is None else checked_tile(tile)
    job = Job(source, settings, mask, scribbles, model, tile, names=names, legend=strokes.legend)
    if previous is not None:
        job = job.correcting(previous)
    elif model is not None:
        job = job.following(model)
    if "pretrained" in changes and job.settings.pretrained != settings.pretrained:
        raise _cannot_change("pretrained", job.settings)
    return job


def combine_settings(
    settings: Settings | None, model: Model | None, changes: dict[str, Any]
) -> Settings:
    """`settings`, or else the model's, with `changes` applied.

    A change to a field that the model decides raises an InputError.
    """
    if not isinstance(model, Model | None):
        raise InputError(f"model is a {type(model).__name__}. Give the `model` of a result.")
    if not isinstance(settings, Settings | None):
        raise InputError(
            f"settings is a {type(settings).__name__}. Give a Settings, or keywords such as "
            "n_regions=3."
        )
    if settings is None:
        settings = Settings() if model is None else model.settings.replace(maps=True)
    settings = settings.replace(**changes)
    if model is None:
        return settings
    governed = model.governing(settings)
    for name in changes:
        if getattr(settings, name) not in ("auto", None, getattr(governed, name)):
            raise _cannot_change(name, governed)
    return governed


def _cannot_change(name: str, settings: Settings) -> InputError:
    return InputError(
        f"The model was made with {name}={getattr(settings, name)!r}, which cannot be changed. "
        f"Leave out {name}, "
        "or start again without the model or the previous result."
    )


def _with_scales_of(
    result: Result, source: Source, has_size: bool, has_interval: bool, has_axes: bool
) -> Source:
    """`source` with the result's pixel size, times and frame axis, where the user gave none."""
    if tuple(result.labels.shape) != source.shape:
        return source  # it is the result of another image, and is refused later
    then, now = result.axes[:-2], source.frame_axes
    if not (has_size or has_interval or has_axes) and len(now) == 1:
        source = source.with_axes_swapped(now, then)
    if not has_size and result.calibration is not None:
        source = replace(source, calibration=result.calibration)
    if not has_interval and result.frame_interval not in (None, source.frame_interval):
        source = replace(source, clock=as_in(result, source).clock)
    return source


def _with_earlier_strokes(scribbles: Any, earlier: Any) -> Any:
    """`scribbles` should hold all strokes so far. If it has only new ones, add the earlier."""
    if scribbles is None:
        return earlier
    if isinstance(earlier, np.ndarray) and np.shape(scribbles) == earlier.shape:
        drawn = as_labels(scribbles, earlier.shape, "strokes")
        if drawn.any() and not drawn[earlier > 0].any():
            return np.where(drawn > 0, drawn, earlier)
    return scribbles


def with_data_bar(source: Source, is_left_out: bool) -> Source:
    """`source` with its data bar left out, or kept if `is_left_out` is false.

    The file may state the bar. If not, it is looked for here on a large plane, because a tile
    cannot recognise it. On other planes `not_specimen` finds it later.
    """
    top, (height, width) = source.bar_top, source.plane_shape
    if not is_left_out:
        return replace(source, bar_top=None)
    if top is None and height * width > WHOLE_PIXELS and height <= _PROBED_PIXELS // 512:
        first = (0,) * len(source.frame_shape)
        top = data_bar_top(source.read(first, (slice(None), slice(_PROBED_PIXELS // height))))
    if top is None:
        return source
    note = left_out_note([f"the data bar from row {top}"])
    return replace(source, bar_top=top, notes=tuple(dict.fromkeys([*source.notes, note])))


def image_of(result: Result) -> Source | None:
    """The image of a result, read as it was then. None if it is unknown, gone or changed."""
    stored = result.image
    if stored is None or not all(Path(file).exists() for file in stored.files):
        return None
    files = stored.files[0] if len(stored.files) == 1 else stored.files
    try:
        source = open_image(files, series=stored.series)
        # The stored axes are applied, since the user may have chosen them. The exception is when
        # they are only the file's own axes in another order and give the same frames: that order
        # came from the reader of an earlier release.
        is_reordered = sorted(stored.axes) == sorted(source.axes)
        if len(stored.axes) == len(source.axes) and not (
            is_reordered and result.axes == source.frame_axes + "YX" and stored.axes.endswith("YX")
        ):
            source = open_source(source, axes=stored.axes)
        source = with_frames(source, stored.frames)
    except InputError:
        return None
    return as_in(result, source) if source.shape == tuple(result.labels.shape) else None


def as_in(result: Result, source: Source) -> Source:
    """`source` with the result's pixel size, times and background."""
    clock, times = source.clock, result.regions.get("time")
    if result.frame_interval is not None and times is not None:
        stamps = tuple(times.unique().tolist())
        clock = Clock(result.frame_interval, min(stamps))
        is_even = np.allclose(np.diff(stamps), clock.interval)
        if not is_even and len(stamps) == len(source.shown("T")):
            clock = clock._replace(stamps=stamps)
    return replace(
        source, calibration=result.calibration, clock=clock, background=result.model.background
    )
