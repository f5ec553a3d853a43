"""How a model says which features its numbers refer to."""

import re
from dataclasses import dataclass

from fractalseg.errors import InputError
from fractalseg.features.energies import coarse_scales

GREY = "grey"
OPPONENTS = ("red-green", "yellow-blue")
_CHANNELS = re.compile("|".join([GREY, *OPPONENTS, r"channel \d{1,4}"]))


@dataclass(frozen=True)
class FeatureSet:
    """A group of features, named by what is computed, from which channel, and in which version.

    The values of a released version never change, since saved models depend on them.
    """

    name: str
    channel: str = GREY
    version: int = 1

    def count(self, octaves: tuple[int, int]) -> int:
        """How many features this set holds. For appearance sets, use `appearance.counts`."""
        counts = {
            FINE_ENERGIES: 4,
            COARSE_ENERGIES: len(coarse_scales(octaves)),
            RELATIVE_ENERGIES: octaves[1] - octaves[0] + 1,
            BRIGHTNESS: 1,
            SLANT: 2,
            V_MAP: 1,
            H_MAP: 1,
        }
        if self == channel_ratios_of(self.n_channels):
            return 2 * (self.n_channels - 1)
        if self not in counts:
            raise self.unknown()
        return counts[self]

    @property
    def n_channels(self) -> int:
        """How many channels a set of channel ratios compares. It is 2 for any other set."""
        count = self.channel.removesuffix(" channels")
        return max(int(count), 2) if count.isdecimal() else 2

    @property
    def is_appearance(self) -> bool:
        is_of_channel = self.name in (LEVELS, GRAIN) and bool(_CHANNELS.fullmatch(self.channel))
        return self in (TEXTURE, DIRECTIONS) or (is_of_channel and self.version == 1)

    def unknown(self) -> InputError:
        return InputError(
            f"it uses version {self.version} of the features “{self.name}” of "
            f"“{self.channel}”, which this release does not have"
        )


FINE_ENERGIES = FeatureSet("fine energies")
COARSE_ENERGIES = FeatureSet("coarse energies")
RELATIVE_ENERGIES = FeatureSet("relative energies")
BRIGHTNESS = FeatureSet("brightness")
V_MAP = FeatureSet("v")
H_MAP = FeatureSet("h")
SLANT = FeatureSet("slant")
TEXTURE = FeatureSet("texture")
DIRECTIONS = FeatureSet("directions")
LEVELS, GRAIN = "levels", "grain"  # the names of two sets that any channel has


def channel_ratios_of(n_channels: int) -> FeatureSet:
    """The set that compares this many channels. Saved models know it by the name used here."""
    return FeatureSet("tints", f"{n_channels} channels")
