"""Format 4, which this release writes.

It adds the document, which is all that was asked for, in an archive beside settings.json. Results
of earlier formats are read as they are, and `pipeline/old_results.py` infers their document.
"""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, PositiveFloat

from fractalseg import __version__
from fractalseg.io.schema import format_3
from fractalseg.io.schema.classifiers_4 import StoredClassifier
from fractalseg.io.schema.format_2 import StoredCalibration, StoredImage, StoredNote

FORMAT_VERSION = 4

_Label = Annotated[int, Field(ge=1, le=65535)]
_Member = str  # the name of an array or a model in the archive


class StoredModel(format_3.StoredModel):
    new_fields: ClassVar = (*format_3.StoredModel.new_fields, "kept")  # type: ignore[assignment]

    classifier: StoredClassifier = Field(discriminator="kind")  # type: ignore[assignment]
    kept: tuple[Literal["flat_labels", "flat", "spots", "padding", "margins", "blank"], ...] = ()


class StoredModelFile(format_3.StoredModelFile):
    format_version: int = FORMAT_VERSION
    model: StoredModel


class StoredResult(format_3.StoredResult):
    format_version: int = FORMAT_VERSION
    model: StoredModel
    doubt: float = 0.0  # the share of the first plane's pixels whose label is unsure
    # Of the result's files as they were written. One that still has them needs no closer look.
    sizes: dict[str, int] = Field(default_factory=dict)
    checksums: dict[str, int] = Field(default_factory=dict)  # CRC-32, of the tables


class _Stored(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class StoredMarks(_Stored):
    shape: tuple[NonNegativeInt, ...] = Field(min_length=2)
    steps: _Member  # from each position to the next, which compress far better than positions
    labels: _Member


class StoredEdit(_Stored):
    kind: Literal["stroke", "paint"]
    marks: StoredMarks


class StoredPacked(_Stored):
    content: _Member  # the bytes of a label image, compressed with zlib
    dtype: str


class StoredAssumption(StoredNote):
    settled_by: tuple[str, ...] = ()  # the arguments that make the note needless


class StoredClock(_Stored):
    interval: PositiveFloat
    start: float
    stamps: tuple[float, ...]


class StoredInputs(_Stored):
    image: StoredImage | None  # if it came from files
    layout: str
    frames: tuple[int, int, int] | None
    digest: str | None
    picture: _Member | None
    shape: tuple[NonNegativeInt, ...] = Field(min_length=2)
    axes: str
    channel: NonNegativeInt | None
    channel_names: tuple[str, ...]
    bar_top: NonNegativeInt | None
    calibration: StoredCalibration | None
    clock: StoredClock | None
    background: _Member | None  # a result has it in its model instead
    mask: _Member | None
    tile: int | None
    notes: tuple[StoredAssumption, ...]


class StoredRegions(_Stored):
    """What is needed to go on from drawn regions, beyond their arrays and models."""

    notes: tuple[StoredNote, ...]
    first_settings: dict[str, Any]  # of the first model
    first_notes: tuple[StoredNote, ...]
    checkpoints: dict[NonNegativeInt, StoredPacked]


class StoredBase(StoredRegions):
    """The regions of an earlier release."""

    key: str
    edits: tuple[str, ...]
    fit_key: str
    first_model: _Member
    model: _Member | None  # None if it is the first
    labels: _Member
    confidence: _Member | None


class StoredCheck(_Stored):
    points: _Member  # as CSV
    labels_digest: str


class StoredDocument(_Stored):
    """document.json, in the archive of a result or a draft."""

    format_version: int = FORMAT_VERSION
    package_version: str = __version__
    inputs: StoredInputs
    settings: dict[str, Any]
    start: Literal["click", "strokes", "model"]
    model: _Member | None  # a result has it as its first model instead
    strokes: StoredMarks | None
    numbering_regions: StoredMarks | None
    numbering_strokes: StoredMarks | None
    edits: tuple[StoredEdit, ...]
    names: dict[_Label, str]
    legend: dict[str, _Label]
    check: StoredCheck | None
    base: StoredBase | None
    # A draft lacks these two.
    regions: StoredRegions | None = None
    labels: StoredPacked | None = None  # as computed, to tell what another program has painted


class StoredReading(_Stored):
    """Arguments of `fractalseg.segment`."""

    axes: str | None = None
    pixel_size: float | tuple[float, float] | None = None
    pixel_unit: str | None = None
    frame_interval: float | None = None
    z_spacing: float | None = None
    frames: str | None = None
    background: str | None = None  # a path, median or none
    names: dict[int, str] | None = None


class StoredTemplate(_Stored):
    """folder.template.json: what a batch does to every image. Its model is a file beside it."""

    model_config = ConfigDict(extra="ignore")  # users add remarks of their own

    format_version: int = FORMAT_VERSION
    package_version: str = __version__
    inputs: tuple[str, ...] = ()
    settings: dict[str, Any]
    has_model: bool = False
    can_unlearn: bool = False
    mask: str | None = None
    scribbles: str | None = None
    tile: int | None = None
    reading: StoredReading = StoredReading()
    with_movie: bool = False
    outlines: Literal["qupath", "imagej"] | None = None
    as_sequences: bool = False
    pattern: str | None = None
