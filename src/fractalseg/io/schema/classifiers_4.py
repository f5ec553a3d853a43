"""The classifiers of format 4, which adds the voters on pixels and the cuts of brightness."""

from typing import ClassVar, Literal

from pydantic import BaseModel, ConfigDict, Field, PositiveFloat

from fractalseg.io.schema import format_2, format_3


class _Stored(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class StoredPixelVoter(_Stored):
    """Its trees, levels and examples are among the arrays of its classifier."""

    share: float = Field(ge=0, le=1)
    level_skill: float = Field(ge=0, le=1)
    level_trust: float = Field(ge=0, le=1)
    weight: PositiveFloat


class StoredTaught(format_3.StoredTaught):
    new_fields: ClassVar = ("keeps_levels", "network", "pixels")  # type: ignore[assignment]

    pixels: StoredPixelVoter | None = None


class StoredBrightness(_Stored):
    kind: Literal["brightness"] = "brightness"
    cuts: tuple[float, ...] = Field(min_length=1)
    contrast: PositiveFloat
    plain_lam: PositiveFloat


StoredClassifier = (
    format_2.StoredFound | format_2.StoredThresholded | StoredTaught | StoredBrightness
)
