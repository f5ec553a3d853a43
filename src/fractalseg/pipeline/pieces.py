"""Cut the image of a document into pieces, and read them. A piece is a frame or a tile of one.

A single plane is one piece, so that planes, stacks and mosaics all take the same way.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from fractalseg.arrays import Labels, Window
from fractalseg.errors import InputError
from fractalseg.features.plane_features import PlaneFeatures
from fractalseg.images.annotations import LabelImage
from fractalseg.images.source import Source
from fractalseg.images.tiling import UNTILED, WHOLE_PIXELS, Tile, tiles_for
from fractalseg.measures.geometry.runs import Frame
from fractalseg.notes import Note, NoteKind
from fractalseg.pipeline import transfer
from fractalseg.pipeline.document import Document
from fractalseg.preprocess.keeping import kept_by_strokes
from fractalseg.preprocess.plane import Kept, prepare
from fractalseg.preprocess.specimen import Margins, data_bar_top, left_out_note, not_specimen
from fractalseg.settings import Settings, Stage
from fractalseg.solvers.fractal import Cascade, FractalFit

MAX_PLANE_PIXELS = 8192**2  # held whole; `segment` tiles long before this
_PROBED_PIXELS = 1 << 23
_FLAT_LEFT_OUT = Note(
    NoteKind.LEFT_OUT,
    "Perfectly flat areas, such as padding, were left out and labelled 0. To keep them, paint a "
    "stroke there, or turn off Ignore artefacts (clean).",
)

Value = TypeVar("Value")


class Context(NamedTuple):
    """What a part of a plane must be told, since it may hold one texture and none of the rim."""

    contrast: float | None = None
    zoomed_contrast: float | None = None  # at the model's pixel size
    margins: Margins | None = None  # what is not the specimen
    stride: int = 1  # the margins of a very large plane are known at every so many pixels

    def crop(self, window: Window, shape: tuple[int, int]) -> Self:
        """The context of a window of a plane of this shape."""
        if self.margins is None:
            return self
        lines = (
            np.arange(side)[span] // self.stride for side, span in zip(shape, window, strict=True)
        )
        places = np.ix_(*lines)
        return self._with_margins(lambda mask: mask[places])

    def zoom_to(self, shape: tuple[int, int]) -> Self:
        zoomed = self._replace(contrast=self.zoomed_contrast)
        return zoomed._with_margins(lambda mask: transfer.nearest_pixels(mask, shape))

    def _with_margins(self, change: Callable[[Any], Any]) -> Self:
        if (margins := self.margins) is None:
            return self
        changed = {name: change(getattr(margins, name)) for name in ("outside", "unreliable")}
        return self._replace(margins=margins._replace(**changed), stride=1)


@dataclass(frozen=True, eq=False)
class Piece:
    """A plane, or a window of one. It is read when first needed, and keeps what is computed.

    What it keeps stays valid if a run is abandoned at any step.
    """

    source: Source
    settings: Settings  # of the stage PREPARE
    mask: LabelImage | None = None
    zoom: transfer.Zoom | None = None  # if the model was taught at another pixel size
    context: Context | None = None  # None for a whole plane, which can tell these things itself
    tile: Tile = UNTILED
    blank_contrast: float | None = None  # with one, a constant piece is specimen and not refused
    _variants: dict[Kept, PlaneFeatures] = field(default_factory=dict, init=False)
    _kept: dict[str, tuple[object, Any]] = field(default_factory=dict, init=False)

    @cached_property
    def features(self) -> PlaneFeatures:
        return self.read()

    @cached_property
    def cascade(self) -> Cascade:
        return Cascade(fractal_fit(self.features))

    @property
    def zoomed(self) -> "Piece":
        """The piece as the model sees it, resampled to the model's pixel size."""
        return self if self.zoom is None else self._resampled

    def keeping(self, kept: Kept) -> PlaneFeatures:
        """The features for a model that keeps this. Measuring always uses `features`."""
        plane = self.features.plane
        if all((flag in kept) == (flag in plane.kept) for flag in plane.found):
            return self.features
        return self._read_once(kept & ~Kept.BLANK)

    def keeping_strokes(self, strokes: Labels, kept: Kept) -> Kept:
        """`kept`, and what the strokes say is a region. A margin may have hidden more of that."""
        while True:
            more = kept | kept_by_strokes(self.keeping(kept).plane, strokes)
            if more == kept:
                return kept
            kept = more

    def _read_once(self, kept: Kept) -> PlaneFeatures:
        if kept not in self._variants:
            self._variants[kept] = self.read(kept)
        return self._variants[kept]

    def read(self, kept: Kept = Kept.FLAT_LABELS) -> PlaneFeatures:
        """Read and normalise the pixels. Their features are computed when they are asked for."""
        source, settings, notes = self.source, self.settings, []
        if math.prod(source.plane_shape) > MAX_PLANE_PIXELS:
            raise InputError(
                f"This holds the whole plane in memory, which is limited to {MAX_PLANE_PIXELS:,} "
                f"pixels; the image has shape {source.shape}. Give a crop of it."
            )
        inside = None if self.mask is None else self.mask.read() > 0
        image = source.read()
        contrast, margins = None, None
        if self.context is not None:
            contrast, margins = self.context.contrast, self.context.margins
        elif settings.specimen_only:
            margins = not_specimen(image)
        if margins is not None and inside is not None and not (inside & margins.outside).any():
            margins = None
        if margins is None or Kept.MARGINS in kept:
            plane = prepare(image, inside, settings.clean, contrast, kept, self.blank_contrast)
        else:
            rim = margins.unreliable & ~margins.outside & ~np.isnan(image)
            image[margins.unreliable] = np.nan
            plane = prepare(image, inside, settings.clean, contrast, kept, self.blank_contrast)
            if inside is not None:
                rim &= inside
            found = {**plane.found, Kept.MARGINS: margins.outside}
            plane = replace(plane, labelled=plane.labelled | rim, found=found)
            notes.append(margins.note)
        if any(
            flag in plane.found and flag not in kept for flag in (Kept.PADDING, Kept.FLAT_LABELS)
        ):
            notes.append(_FLAT_LEFT_OUT)
        return PlaneFeatures(source, inside, plane, settings, tuple(notes), self.tile.extent)

    def cut(self, tile: Tile, context: Context) -> "Piece":
        """A tile of this plane, given the plane's context."""
        return replace(
            self,
            source=self.source.crop(tile.window),
            mask=self.mask and self.mask.crop(tile.window),
            context=context.crop(tile.window, self.source.plane_shape),
            tile=tile,
        )

    def keep(
        self, name: str, key: object, make: Callable[[], Generator[None, None, Value]]
    ) -> Generator[None, None, Value]:
        """Run `make` and keep its value under `name`, or reuse the value for the same `key`."""
        if name not in self._kept or self._kept[name][0] != key:
            self._kept[name] = key, (yield from make())
        value: Value = self._kept[name][1]
        return value

    def with_features_alone(self) -> "Piece":
        """A copy without the solver's state and the search, which a stroke does not need."""
        piece = replace(self)
        if "features" in vars(self):
            vars(piece)["features"] = self.features
        piece._variants.update(list(self._variants.items())[-1:])
        return piece

    @cached_property
    def _resampled(self) -> "Piece":
        assert self.zoom is not None
        source, mask = self.source, self.mask
        shape = transfer.zoomed_shape(source.plane_shape, self.zoom)
        channels = [
            transfer.resized(source.read_channel(k), shape) for k in range(source.n_analysed)
        ]
        return replace(
            self,
            source=source.with_channels(np.stack(channels)),
            mask=mask and replace(mask, data=transfer.nearest_pixels(mask.read(), shape)),
            context=self.context and self.context.zoom_to(shape),
            zoom=None,
        )


@dataclass
class Cache:
    """What the runs on one image share. It only saves time: without it every result is the same.

    The exception is that the maps start from the last ones, so they agree only to their tolerance.
    """

    is_watched: bool = False  # whether a window shows the runs, so that previews are worth it
    key: object = None
    plane: Piece | None = None  # of an image that is one piece


@dataclass(frozen=True, eq=False)
class Pieces:
    """What the stage PREPARE gives. No pixels are read until a piece needs them."""

    source: Source
    settings: Settings  # of that stage, with the octaves that the planes' size allows
    mask: LabelImage | None
    zoom: transfer.Zoom | None
    tiles: list[Tile]  # of each plane; none if planes are processed whole
    notes: tuple[Note, ...]
    only: Piece | None = None  # the piece, if there is just one
    blank_contrast: float | None = None  # as in `Piece`

    @classmethod
    def of(cls, document: Document, cache: Cache | None = None) -> Self:
        inputs, (zoom, zoom_note) = document.inputs, document.zoom
        settings, size_note = _fit_octaves(document)
        source = _find_data_bar(inputs.open(), settings.specimen_only)
        model = document.start.model
        if model is not None and source.channel is None and len(model.taught_on.channel_names) > 1:
            source = transfer.with_channels_of(model.taught_on, source)
        bar_note = None
        if source.bar_top is not None:
            bar_note = left_out_note([f"the data bar from row {source.bar_top}"])
        notes = [Note(getattr(text, "kind", NoteKind.FILE), text) for text in source.notes]
        pieces = cls(
            source,
            settings,
            inputs.mask and LabelImage(inputs.mask.data, "mask"),
            zoom,
            tiles_for(source.plane_shape, inputs.tile, settings, zoom or (1, 1)),
            (*notes, *filter(None, [bar_note, zoom_note, size_note])),
            blank_contrast=None if model is None else model.blank_contrast,
        )
        if source.frame_shape or pieces.tiles:
            return pieces
        cache = cache or Cache()
        key = inputs.digest, document.key(Stage.PREPARE), pieces.blank_contrast
        if cache.plane is None or cache.key != key:
            cache.key, cache.plane = key, pieces.plane(())
        return replace(pieces, only=cache.plane)

    @property
    def frames(self) -> list[Frame]:
        return list(np.ndindex(self.source.frame_shape))

    def plane(self, frame: Frame) -> Piece:
        """A whole frame. If there are `tiles`, it may be too large to read."""
        if self.only is not None:
            return self.only
        mask = self.mask and self.mask.frame(frame)
        source = self.source.frame(frame)
        return Piece(source, self.settings, mask, self.zoom, blank_contrast=self.blank_contrast)

    def adapt(self, source: Source, zoom: transfer.Zoom | None) -> Self:
        """The pieces of the same image in other channels, or for a model of another pixel size."""
        tiles = tiles_for(source.plane_shape, None, self.settings, zoom or (1, 1))
        return replace(self, source=source, zoom=zoom, tiles=tiles, only=None)

    def lone_plane(self) -> Piece:
        """The image as one piece, for the jobs that cannot work on frames or tiles."""
        if self.source.frame_shape:
            raise InputError(
                f"This needs one plane, not a stack of shape {self.source.shape}. Give one frame."
            )
        return self.plane(())


def fractal_fit(features: PlaneFeatures) -> FractalFit:
    return FractalFit(features.log_leaders, features.settings.octaves, features.settings.penalty)


def _find_data_bar(source: Source, is_left_out: bool) -> Source:
    """`source` with its data bar left out, or kept if `is_left_out` is false.

    The file may state the bar. If not, it is looked for here on a plane that is too large to read
    whole. On other planes `not_specimen` finds it later.
    """
    height, width = source.plane_shape
    if not is_left_out:
        return replace(source, bar_top=None)
    if source.bar_top is None and height * width > WHOLE_PIXELS and height <= _PROBED_PIXELS // 512:
        first = (0,) * len(source.frame_shape)
        top = data_bar_top(source.read(first, (slice(None), slice(_PROBED_PIXELS // height))))
        return replace(source, bar_top=top)
    return source


def _fit_octaves(document: Document) -> tuple[Settings, Note | None]:
    """Drop the octaves whose filters would span most of the image."""
    settings, side = document.settings.up_to(Stage.PREPARE), min(document.inputs.shape[-2:])
    first, last = settings.octaves
    most = int(np.log2(side)) - 2
    if last <= most:
        return settings, None
    if document.start.model is not None:
        raise InputError(
            f"The image is {side} pixels across, too small for the model's octaves {first} to "
            f"{last}, which need {2 ** (last + 2)}. Segment it without the model."
        )
    octaves = (min(first, most - 1), most)
    text = (
        f"The image is too small for octaves {first} to {last}, so octaves {octaves[0]} to {most} "
        "were used."
    )
    return settings.replace(octaves=octaves), Note(NoteKind.SETTINGS, text)
