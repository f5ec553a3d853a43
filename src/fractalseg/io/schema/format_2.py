"""Format 2, on which later formats build.

Settings are stored whole, so that a later change of a default cannot alter them.
"""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from fractalseg import __version__

FORMAT_VERSION = 2

_Vector = tuple[float, ...]
_Positive = Annotated[float, Field(gt=0)]
_ArrayName = Literal["labels", "v", "h", "confidence", "strokes", "raw_labels"]
_Label = Annotated[int, Field(ge=1, le=65535)]


class _Stored(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class StoredFeatures(_Stored):
    name: str
    channel: str
    version: int


class StoredGaussians(_Stored):
    means: tuple[_Vector, ...]
    covariance: tuple[_Vector, ...]
    bias: _Vector


class StoredFound(_Stored):
    kind: Literal["found"] = "found"
    features: tuple[StoredFeatures, ...]
    gaussians: StoredGaussians
    block: int = Field(ge=1, le=256)
    smoothing: float = Field(ge=0)
    contrast: _Positive
    light: _Vector = Field(min_length=6, max_length=6)
    is_framed: bool
    keeps_rims: bool


class StoredThresholded(_Stored):
    kind: Literal["thresholded"] = "thresholded"
    features: tuple[StoredFeatures, ...]
    gaussians: StoredGaussians
    contrast: _Positive


class StoredTextureVoter(_Stored):
    labels: tuple[_Label, ...] = Field(min_length=1, max_length=12)
    textures: StoredFound


class StoredTaught(_Stored):
    """Its trees and examples are `arrays`, which lie beside the JSON as .npy files."""

    kind: Literal["taught"] = "taught"
    features: tuple[StoredFeatures, ...] = Field(min_length=1)
    smoothing: float = Field(ge=0)
    contrast: _Positive
    aliases: tuple[Annotated[int, Field(ge=0)], ...] = Field(max_length=12)
    voter: StoredTextureVoter | None
    trust: float = Field(ge=0, le=1)
    support: float = Field(ge=0)
    dissent: float = Field(ge=0)
    examples: tuple[str, ...] = Field(min_length=1)
    arrays_digest: str
    arrays: dict[str, Any] = Field(default_factory=dict, exclude=True)


StoredClassifier = StoredFound | StoredThresholded | StoredTaught


class StoredBackground(_Stored):
    """Its planes are the one array in `arrays`."""

    divides: bool
    digest: str
    arrays: dict[str, Any] = Field(default_factory=dict, exclude=True)


class StoredModel(_Stored):
    labels: tuple[_Label, ...] = Field(min_length=1, max_length=12)
    settings: dict[str, Any]
    classifier: StoredClassifier = Field(discriminator="kind")
    names: dict[_Label, str] = {}
    background: StoredBackground | None = None

    @property
    def holders(self) -> list[StoredTaught | StoredBackground]:
        """The parts that have arrays."""
        parts = (self.classifier, self.background)
        return [part for part in parts if isinstance(part, StoredTaught | StoredBackground)]


class StoredModelFile(_Stored):
    """model.json, in the zip archive of a model that is saved alone."""

    format_version: int = FORMAT_VERSION
    package_version: str = __version__
    model: StoredModel


class StoredChoice(_Stored):
    """A setting that the run did not use as it was asked for, such as an auto."""

    asked: Any
    used: Any


class StoredNote(_Stored):
    kind: str
    text: str


class StoredCalibration(_Stored):
    y: _Positive
    x: _Positive
    unit: str
    z: _Positive | None = None
    origin: str = ""


class StoredImage(_Stored):
    """Where a result's image lay, so that the two can be opened together."""

    files: tuple[str, ...] = Field(min_length=1)
    series: int | None = None
    axes: str
    frames: tuple[int, int, int] | None = None


class StoredResult(_Stored):
    """settings.json: all of a result that is neither an array nor a table."""

    model_config = ConfigDict(extra="ignore", allow_inf_nan=True)  # users add remarks of their own

    format_version: int = FORMAT_VERSION
    package_version: str = __version__
    settings: dict[str, Any]
    chosen: dict[str, StoredChoice]
    gap: float
    iterations: int
    converged: bool
    notes: tuple[StoredNote, ...]
    calibration: StoredCalibration | None
    frame_interval: _Positive | None = None  # in seconds
    axes: str
    shape: tuple[int, ...]
    arrays: tuple[_ArrayName, ...] = ("labels", "v", "h")  # those that the result has
    tables: tuple[Literal["regions", "scaling", "objects"], ...] = ("regions", "scaling")
    image: StoredImage | None = None
    image_digest: str | None = None  # of a lone plane
    origin: dict[str, Any] | None = None  # what a batch compares, to know that it may resume
    model: StoredModel
