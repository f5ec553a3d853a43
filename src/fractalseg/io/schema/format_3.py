"""Format 3, which this release writes.

It only adds fields to format 2. Each has a default that says "not known", so a file of format 2
is read as it is.
"""

from typing import Literal

from fractalseg.io.schema import format_2

FORMAT_VERSION = 3

_ArrayName = Literal["labels", "v", "h", "confidence", "strokes", "stroke_order", "raw_labels"]


class StoredModelFile(format_2.StoredModelFile):
    format_version: int = FORMAT_VERSION


class StoredResult(format_2.StoredResult):
    format_version: int = FORMAT_VERSION
    arrays: tuple[_ArrayName, ...] = ("labels", "v", "h")  # type: ignore[assignment]
    started_from: Literal["click", "strokes", "model"] | None = None
    has_first_model: bool = False  # in a file of its own, after a correction
