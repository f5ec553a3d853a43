"""Format 3, which this release writes.

It only adds fields to format 2. Each has a default that says "not known", so a file of format 2
is read as it is.
"""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, model_serializer

from fractalseg.io.schema import format_2

FORMAT_VERSION = 3

_ArrayName = Literal[
    "labels", "v", "h", "confidence", "strokes", "stroke_order", "raw_labels", "objects"
]


class _Extended(BaseModel):
    """Writes the fields that are new in this format only if they are set.

    A model of format 2 then keeps its digest, by which a stopped batch knows it.
    """

    new_fields: ClassVar[tuple[str, ...]]

    @model_serializer(mode="wrap")
    def _without_unset(self, serialize: Callable[[Any], dict[str, Any]]) -> Any:
        dumped = serialize(self)
        return {key: value for key, value in dumped.items() if value or key not in self.new_fields}


class StoredNetwork(BaseModel):
    """The pretrained voter. Its arrays are among those of its classifier."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    weights: Literal["facebook/dinov2-small"]
    sha256: str
    share: float = Field(ge=0, le=1)
    grey_range: tuple[float, float]


class StoredTaught(format_2.StoredTaught, _Extended):
    new_fields: ClassVar = ("keeps_levels", "network")

    keeps_levels: bool = False
    network: StoredNetwork | None = None


StoredClassifier = format_2.StoredFound | format_2.StoredThresholded | StoredTaught


class StoredModel(format_2.StoredModel, _Extended):
    new_fields: ClassVar = ("pixel_size", "channel_names", "legend")

    classifier: StoredClassifier = Field(discriminator="kind")
    pixel_size: tuple[PositiveFloat, PositiveFloat] | None = None  # (y, x) in µm
    channel_names: tuple[str, ...] = ()
    legend: dict[str, Annotated[int, Field(ge=1, le=65535)]] = {}


class StoredModelFile(format_2.StoredModelFile):
    format_version: int = FORMAT_VERSION
    model: StoredModel


class StoredResult(format_2.StoredResult):
    format_version: int = FORMAT_VERSION
    arrays: tuple[_ArrayName, ...] = ("labels", "v", "h")  # type: ignore[assignment]
    model: StoredModel
    is_masked: bool = False
    started_from: Literal["click", "strokes", "model"] | None = None
    has_first_model: bool = False  # in a file of its own, after a correction
    is_checked: bool = False  # it has the points that a user checked, with the answers
