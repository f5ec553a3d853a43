"""The features of one plane, each computed when it is first needed and then kept."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fractalseg.arrays import WHOLE_EXTENT, Extent, Floats, Mask, Window
from fractalseg.compute.filters import bin_mean, blur
from fractalseg.compute.generators import outcome
from fractalseg.errors import InputError
from fractalseg.features.appearance import Appearance, channel_names, channel_plane
from fractalseg.features.cells import Cells
from fractalseg.features.energies import (
    COARSE_CELL,
    FINE_CELL,
    ChannelRatios,
    Energies,
    channel_ratios,
    relative_energies,
)
from fractalseg.features.pretrained.tokens import Tokens, tokens_of
from fractalseg.features.pretrained.weights import fetch_weights
from fractalseg.features.sets import (
    BRIGHTNESS,
    COARSE_ENERGIES,
    FINE_ENERGIES,
    RELATIVE_ENERGIES,
    SLANT,
    FeatureSet,
    channel_ratios_of,
)
from fractalseg.features.wavelets import leader_logs
from fractalseg.images.source import Source
from fractalseg.notes import Note
from fractalseg.preprocess.plane import Kept, Plane
from fractalseg.settings import Settings
from fractalseg.solvers.fractal import regress

_GREY_QUANTILES = (0.001, 0.999)
# Channel ratios are used only if their shares have a higher standard deviation than this. A grey
# scene under a colour camera stays below it.
_LEAST_COLOUR = 0.03
# One click uses the slant only if it varies by this share of the energy that varies most. Otherwise
# it would follow the directions of single cells or grains, which are seldom what is meant.
LEAST_SLANT = 0.8


@dataclass(frozen=True, eq=False)
class PlaneFeatures:
    """A prepared plane and its features. Models ask it for the sets that they need."""

    source: Source
    mask: Mask | None
    plane: Plane
    settings: Settings  # with the octaves that the plane's size allows
    notes: tuple[Note, ...] = ()
    extent: Extent = WHOLE_EXTENT
    _appearances: dict[tuple[FeatureSet, ...], Appearance] = field(default_factory=dict)
    _tokens: dict[tuple[float, float], Tokens] = field(default_factory=dict)
    _part_of: tuple["PlaneFeatures", Window] | None = None

    @cached_property
    def digest(self) -> str:
        return self.source.digest()

    @cached_property
    def channels(self) -> tuple[str, ...]:
        """The names of the channels beside grey. A grey picture saved as RGB has none."""
        names = channel_names(self.source)
        if self.source.is_rgb and not any(self._channel(name).values.any() for name in names):
            return ()
        return names

    def appearance(self, sets: tuple[FeatureSet, ...]) -> Appearance:
        if sets not in self._appearances:
            regression = regress(self.log_leaders, self.settings.octaves)
            self._appearances[sets] = Appearance.of(sets, self._channel, regression)
        return self._appearances[sets]

    @cached_property
    def grey_range(self) -> tuple[float, float]:
        """The values that the pretrained network should see as black and as white."""
        stride = 1 + self.plane.valid.size // 100_000
        values = [channel[self.plane.valid][::stride] for channel in self._picture()]
        low, high = np.nanquantile(values, _GREY_QUANTILES).tolist()
        return low, max(high, low + self.plane.contrast)

    def tokens(
        self, grey_range: tuple[float, float], checksum: str | None = None
    ) -> tuple[Tokens, tuple[int, int]]:
        """The network's tokens, and the (row, column) pixel at which this plane starts in them.

        That pixel is (0, 0) unless this is a crop, which shares the tokens of its whole plane.
        Weights are refused unless they have the `checksum`, if one is given.
        """
        if self._part_of is not None:
            whole, (rows, columns) = self._part_of
            return whole.tokens(grey_range, checksum)[0], (rows.start, columns.start)
        weights = outcome(fetch_weights(checksum))
        known = self._tokens.get(grey_range)
        if known is None or known.checksum != weights.checksum:
            low, high = grey_range
            shares = (
                np.nan_to_num((one - low) / (high - low)).clip(0, 1) for one in self._picture()
            )
            picture = np.stack([(255 * one).round().astype(np.uint8) for one in shares], axis=2)
            self._tokens[grey_range] = tokens_of(picture, weights)
        return self._tokens[grey_range], (0, 0)

    def cropped(self, window: Window) -> "PlaneFeatures":
        """A window that starts on a wide cell, with the appearances that the whole plane has."""
        return replace(
            self,
            source=self.source.crop(window),
            plane=self.plane.cropped(window),
            _part_of=(self, window),
            _appearances={sets: whole.cropped(window) for sets, whole in self._appearances.items()},
        )

    @cached_property
    def log_leaders(self) -> Floats:
        """log₂ of the wavelet leaders, as (octave, row, column)."""
        settings = self.settings
        logs = leader_logs(
            self.plane.values,
            settings.octaves,
            settings.wavelet,
            settings.neighbourhood,
            settings.integration,
        )
        return self.plane.extend(logs)

    def cells(self, sets: Sequence[FeatureSet], gain: float = 0.0) -> Cells:
        """The features of one click: a set of energies, then any channel ratios and brightness.

        `gain` is in log₂, and the brightness is divided by it.
        """
        size = FINE_CELL if sets[0] == FINE_ENERGIES else COARSE_CELL
        energies = self._energies.fine if size == FINE_CELL else self._energies.coarse
        cells = Cells.over(energies, self.plane.valid, size)
        if sets[0] == RELATIVE_ENERGIES:
            relative = relative_energies(energies, cells.inside)
            return replace(cells, features=relative, unlit=len(relative))
        lit, unlit = [energies], []
        for features in sets[1:]:
            if features == BRIGHTNESS:
                level = np.float32(self.plane.level / self.plane.contrast)
                unlit.append(
                    (bin_mean(self.plane.values[None], size) + level) * np.float32(2**-gain / 4)
                )
            elif features == SLANT:
                unlit.append(bin_mean(self._energies.slant, size // FINE_CELL))
            else:
                grain, shares = (
                    bin_mean(part, size // FINE_CELL) for part in self._channel_ratios_of(features)
                )
                lit.append(grain)
                unlit.append(shares)
        if not unlit:
            return cells
        return replace(cells, features=np.concatenate([*lit, *unlit]), unlit=sum(map(len, unlit)))

    def beside_energies(self, appearance: str) -> tuple[FeatureSet, ...]:
        """The sets beside the energies that one click may use under this `appearance` setting."""
        sets = [BRIGHTNESS] * (appearance == "on")
        if appearance != "off" and self.source.n_analysed > 1:
            spread = self._channel_ratios.shares[:, ::4, ::4].std(axis=(1, 2)).max()
            sets = [channel_ratios_of(self.source.n_analysed)] * bool(spread > _LEAST_COLOUR) + sets
        return (*self.slant_if_telling(), *sets)

    def slant_if_telling(self) -> tuple[FeatureSet, ...]:
        """The slant, if it varies over the plane about as much as any energy does."""
        cells = self.cells([COARSE_ENERGIES, SLANT]).binned(4)
        broad = blur(cells.features, 1.5)[:, cells.inside]
        spreads = np.ptp(np.quantile(broad, [0.05, 0.95], axis=1), axis=0)
        if spreads[cells.lit == 0].max() > LEAST_SLANT * spreads[cells.lit > 0].max():
            return (SLANT,)
        return ()

    def in_image_units(self, maps: Floats) -> Floats:
        """Turn (v, h) of the plane into those of the image, in place.

        They are NaN where there is no label, and on large flat areas, which have no texture.
        """
        maps[0] += np.float32(np.log2(self.plane.contrast))
        if not self.plane.labelled.all():
            maps[:, ~self.plane.labelled] = np.nan
        if Kept.FLAT_LABELS in self.plane.found:
            maps[:, self.plane.found[Kept.FLAT_LABELS]] = np.nan
        return maps

    def _channel_ratios_of(self, features: FeatureSet) -> ChannelRatios:
        if features.n_channels != self.source.n_analysed:
            raise InputError(
                f"The model compares {features.n_channels} channels, and this image has "
                f"{self.source.n_analysed}. Give an image like the one that it was made on, or "
                "make a model with appearance off."
            )
        return self._channel_ratios

    @cached_property
    def _channel_ratios(self) -> ChannelRatios:
        return channel_ratios(
            map(self.source.read_channel, range(self.source.n_analysed)), self.plane
        )

    def _picture(self) -> Iterator[Floats]:
        """Red, green and blue, or else grey, in the image's units and with any holes filled."""
        if self.source.is_rgb and self.source.n_analysed == 3 and self.settings.appearance != "off":
            return (self.plane.extend(self.source.read_channel(k)) for k in range(3))
        return iter([self.plane.in_image_units()])

    def _channel(self, name: str) -> Plane:
        return channel_plane(self.source, self.plane, name)

    @cached_property
    def _energies(self) -> Energies:
        return Energies(self.plane, self.settings.octaves)
