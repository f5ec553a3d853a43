"""The small model that labels other images with the same meaning for each label."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from fractalseg.learning.refinement import Textures
from fractalseg.settings import MAX_REGIONS, Settings

Basis = Literal["h", "maps", "coarse", "fine"]
_Vector = tuple[float, ...]

# The fields of Settings that decide what the means are means of.
_DEFINING = (
    "n_regions",
    "refine",
    "threshold",
    "penalty",
    "neighbourhood",
    "wavelet",
    "octaves",
    "integration",
)


class Model(BaseModel):
    """What each label looks like. Take it from `Result.model`, and give it to `segment`.

    Only `labels` and `settings` are for callers; the other fields may change between releases.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    labels: tuple[Annotated[int, Field(ge=1)], ...] = Field(min_length=1, max_length=MAX_REGIONS)
    settings: Settings
    basis: Basis  # the features: h, (v, h), or local energies at either scale
    means: tuple[_Vector, ...]  # a row for each label
    covariance: tuple[_Vector, ...]
    bias: _Vector
    smoothing: float = Field(ge=0)  # of the refined regions, at settings.lam
    contrast: float = Field(gt=0)  # the unit of the features, in the image's own units
    light: _Vector = Field(min_length=6, max_length=6)
    evidence: float  # how much better than a single texture the labels explained the image

    @classmethod
    def of(cls, textures: Textures, **fields: Any) -> Self:
        return cls(
            means=textures.means.tolist(),
            covariance=textures.covariance.tolist(),
            bias=textures.bias.tolist(),
            **fields,
        )

    @property
    def textures(self) -> Textures:
        return Textures(np.array(self.means), np.array(self.covariance), np.array(self.bias))

    def governing(self, settings: Settings) -> Settings:
        """`settings`, with this model's features, and its λ and α in place of auto."""
        weights = [name for name in ("lam", "alpha") if getattr(settings, name) == "auto"]
        taken = {name: getattr(self.settings, name) for name in (*_DEFINING, *weights)}
        return settings.replace(**taken)

    def smoothing_at(self, lam: float) -> float:
        return self.smoothing * lam / float(self.settings.lam)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        first, last = self.settings.octaves
        width = {"h": 1, "maps": 2, "fine": 4, "coarse": 2 + 4 * (last - first + 1)}[self.basis]
        count = len(self.labels)
        shapes = np.shape(self.means), np.shape(self.covariance), np.shape(self.bias)
        if shapes != ((count, width), (width, width), (count,)):
            raise ValueError("its means, covariance and labels do not match in size")
        if np.linalg.eigvalsh(self.covariance)[0] <= 0:
            raise ValueError("its covariance is not positive definite")
        if "auto" in (self.settings.lam, self.settings.alpha):
            raise ValueError("its settings lack a number for lam or alpha")
        if self.settings.refine != (self.basis in ("coarse", "fine")):
            raise ValueError("its basis contradicts its refine setting")
        return self
