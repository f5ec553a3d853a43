"""How a model says which features its numbers refer to."""

from dataclasses import dataclass

from fractalseg.errors import InputError
from fractalseg.features.energies import coarse_scales

GREY = "grey"


@dataclass(frozen=True)
class FeatureSet:
    """The values of a released version never change, since saved models depend on them."""

    name: str
    channel: str = GREY
    version: int = 1

    def count(self, octaves: tuple[int, int]) -> int:
        """How many features the set holds."""
        counts = {
            FINE_ENERGIES: 4,
            COARSE_ENERGIES: len(coarse_scales(octaves)),
            V_MAP: 1,
            H_MAP: 1,
        }
        if self not in counts:
            raise InputError(
                f"it uses version {self.version} of the features “{self.name}” of "
                f"“{self.channel}”, which this release does not have"
            )
        return counts[self]


FINE_ENERGIES = FeatureSet("fine energies")
COARSE_ENERGIES = FeatureSet("coarse energies")
V_MAP = FeatureSet("v")
H_MAP = FeatureSet("h")
