"""The appearance of a plane: all the features that strokes can train on.

`descriptors.py` computes the features of one channel. This file chooses the channels (grey, and
either two colour differences or each separate channel) and stacks their features for the trees.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from fractalseg.arrays import Array, Floats, Mask, Window
from fractalseg.compute.filters import bin_mean, blur, dilate
from fractalseg.errors import BlankImageError, InputError
from fractalseg.features import descriptors
from fractalseg.features.descriptors import FINE_CELL, WIDE_CELL, Kind
from fractalseg.features.sets import DIRECTIONS, GRAIN, GREY, LEVELS, OPPONENTS, TEXTURE, FeatureSet
from fractalseg.images.source import Source
from fractalseg.preprocess.plane import LARGEST_VALUE, Plane, contrast_of

_MIXES = dict(zip(OPPONENTS, ((1, -1, 0), (0.5, 0.5, -1)), strict=True))

# An outline costs half as much along an edge whose slope is this many times the median, on cells
# and on pixels.
_EDGE_SLOPE, _PIXEL_EDGE_SLOPE = 1.5, 1.2
# An edge starts to count as very strong at the first of these multiples of the median slope, and
# does so fully from the second.
_STRONG_EDGE = (6, 16)
FLANK_COST = 2  # at the foot of such an edge; an outline costs 1 on average
_FLANK_WIDTH = 3  # pixels
_LEAST_SLOPE = 0.05  # in contrasts; it is added to the median, which is 0 on a black ground
_SAMPLED_CELLS = 4096


class Scaling(NamedTuple):
    """A feature's value in the image's units is `centre` + `scale` × the stored one."""

    centre: Floats
    scale: Floats


@dataclass(frozen=True, eq=False)
class Appearance:
    """The features of one plane, in units of its own contrast."""

    fine: Floats  # (feature, row, column) on 2×2 cells
    wide: Floats  # (feature, row, column) on 4×4 cells; the fine features come first
    kinds: Array  # the `Kind` of each wide feature
    is_colour: Mask  # which wide features come from another channel than grey
    units: Scaling
    edges: Floats  # on the fine cells: the weight of an outline, about 1 on average
    inside: Mask  # the wide cells that hold any valid pixel
    channels: tuple[Floats, ...]  # the pixels of each channel, grey first

    @classmethod
    def of(
        cls, sets: Sequence[FeatureSet], plane_of: Callable[[str], Plane], regression: Floats
    ) -> Self:
        """Compute the features of `sets`.

        Args:
            sets: Which features of which channels.
            plane_of: Gives the plane of a channel from its name.
            regression: The unsmoothed v and h of the grey plane, as (2, row, column).
        """
        fine: list[tuple[Kind, Floats, bool, float, float]] = []
        wide = fine.copy()
        slopes, channels = [], []
        for channel in dict.fromkeys(features.channel for features in sets):
            plane = plane_of(channel)
            channels.append(plane.values)
            slopes.append(descriptors.slope(blur(bin_mean(plane.values, FINE_CELL), 0.85)))
            origin = (channel != GREY, plane.level, plane.contrast)
            for features in (features for features in sets if features.channel == channel):
                described = _described(features, plane.values, regression)
                fine += [(*feature, *origin) for feature in described.fine]
                wide += [(*feature, *origin) for feature in described.wide]
        cells = np.stack([row[1] for row in fine])
        kinds, _, is_colour, levels, contrasts = zip(*fine, *wide, strict=True)
        return cls(
            cells,
            np.stack([*bin_mean(cells, 2), *(row[1] for row in wide)]),
            np.array(kinds),
            np.array(is_colour),
            _units(np.array(kinds), np.array(levels), np.array(contrasts)),
            _edge_weights(_combine_slopes(slopes), _EDGE_SLOPE),
            bin_mean(plane.valid, WIDE_CELL) > 0,
            tuple(channels),
        )

    @cached_property
    def pixel_edges(self) -> Floats:
        """As `edges`, on pixels.

        All pixels of a very strong edge would cost next to nothing, and an outline would stay on
        whichever flank the votes put it. So there it costs more, the further it is from the
        steepest line.
        """
        slope = _combine_slopes(descriptors.slope(blur(channel, 1)) for channel in self.channels)
        steepest = dilate(slope, _FLANK_WIDTH)
        ratio = steepest / np.float32(np.median(slope[::3, ::3]) + _LEAST_SLOPE)
        low, high = _STRONG_EDGE
        flanks = ((ratio - low) / (high - low)).clip(0, 1) * (1 - slope / (steepest + 1e-6))
        return np.asarray(_edge_weights(slope, _PIXEL_EDGE_SLOPE) + FLANK_COST * flanks)

    @property
    def levels(self) -> Array:
        """The indices of the fine features that are brightness or colour."""
        return np.flatnonzero(self.kinds[: len(self.fine)] == Kind.LEVEL)

    def cropped(self, window: Window) -> Self:
        """A part of the plane. `window` is in pixels, and must start on a wide cell."""
        fine, wide = (
            tuple(slice(side.start // cell, -(-side.stop // cell)) for side in window)
            for cell in (FINE_CELL, WIDE_CELL)
        )
        return replace(
            self,
            fine=np.ascontiguousarray(self.fine[:, *fine]),
            wide=np.ascontiguousarray(self.wide[:, *wide]),
            edges=self.edges[fine],
            inside=self.inside[wide],
            channels=tuple(channel[window] for channel in self.channels),
        )

    def sample(self, count: int = _SAMPLED_CELLS, seed: int = 0) -> Floats:
        """The wide features of some cells from all over the plane, one cell a row."""
        cells = np.random.default_rng(seed).choice(np.flatnonzero(self.inside), count)
        return self.wide.reshape(len(self.wide), -1)[:, np.sort(cells)].T


def sets_for(channels: Sequence[str], appearance: str) -> tuple[FeatureSet, ...]:
    """The feature sets for strokes, given the image's `channels` beside grey and the setting."""
    if appearance == "off":
        return (TEXTURE, DIRECTIONS)
    further = (FeatureSet(name, channel) for channel in channels for name in (LEVELS, GRAIN))
    return (TEXTURE, DIRECTIONS, FeatureSet(LEVELS), *further)


def counts(sets: Sequence[FeatureSet]) -> tuple[int, int]:
    """How many fine features the sets hold, and how many in all."""
    sizes = {TEXTURE.name: (19, 50), DIRECTIONS.name: (0, 4), LEVELS: (4, 9), GRAIN: (1, 3)}
    fine, wide = (sum(sizes[features.name][part] for features in sets) for part in (0, 1))
    return fine, fine + wide


def channel_names(source: Source) -> tuple[str, ...]:
    """The names that feature sets give to the channels that an image has beside its grey."""
    if source.n_analysed == 1:
        return ()
    return OPPONENTS if source.is_rgb else tuple(f"channel {k}" for k in range(source.n_analysed))


def channel_plane(source: Source, grey: Plane, name: str) -> Plane:
    """A channel made ready as `grey` was, with the same holes.

    Colour keeps grey's unit, so that a faint colour stays faint. Separate channels have their own.
    """
    if name == GREY:
        return grey
    mix = _MIXES.get(name) or (0,) * int(name.split()[1]) + (1,)
    if source.n_analysed < max(len(mix), 2):
        raise InputError(
            f"The model uses {'colour' if name in _MIXES else name}, and this image has "
            f"{source.n_analysed} channel(s). Give an image like those that it was made on, or "
            "make a model with appearance off."
        )
    image = np.zeros(grey.shape)
    for channel in np.flatnonzero(mix).tolist():
        image += mix[channel] * source.read_channel(channel)
    known = grey.valid & np.isfinite(image)
    level = float(np.median(image[known][:: 1 + image.size // 32768])) if known.any() else 0.0
    contrast = grey.contrast
    if name not in _MIXES:
        try:
            contrast, _ = contrast_of(np.where(known, image, np.nan))
        except BlankImageError:  # an empty channel
            contrast = grey.contrast
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.where(known, (image - level) / contrast, 0)
    plane = values.clip(-LARGEST_VALUE, LARGEST_VALUE).astype(np.float32)
    return replace(grey, values=grey.extend(plane), level=level, contrast=contrast)


def _described(features: FeatureSet, image: Floats, regression: Floats) -> descriptors.Described:
    if features == TEXTURE:
        return descriptors.texture(image, regression)
    if features == DIRECTIONS:
        return descriptors.directions(image)
    if features.name == LEVELS:
        return descriptors.levels(image)
    return descriptors.grain(image)


def _units(kinds: Array, levels: Floats, contrasts: Floats) -> Scaling:
    centre = np.select([kinds == Kind.LEVEL, kinds == Kind.LOGARITHM], [levels, np.log2(contrasts)])
    return Scaling(centre, np.where(kinds <= Kind.AMPLITUDE, contrasts, 1.0))


def _combine_slopes(slopes: Iterable[Floats]) -> Floats:
    """One slope for all channels."""
    return np.asarray(np.sqrt(sum(np.square(slope) for slope in slopes)))


def _edge_weights(slope: Floats, edge_slope: float) -> Floats:
    """What an outline costs at each place: less where the image has an edge, and 1 on average."""
    typical = float(np.median(slope[::3, ::3])) + 1e-3
    ratio = slope / np.float32(edge_slope * typical)
    weights = 1 / (1 + np.minimum(ratio, 100) ** 3)
    return np.asarray(weights / weights.mean())
