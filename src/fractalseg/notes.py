"""What the user should know before trusting a result."""

from enum import StrEnum
from typing import Any, Self


class NoteKind(StrEnum):
    FILE = "file"  # how the image was read
    SETTINGS = "settings"  # a setting that could not be used as it was given
    LEFT_OUT = "left out"  # pixels or frames that got label 0
    DOUBT = "doubt"  # the regions may not be the ones that were meant
    CONVERGENCE = "convergence"  # the maps are short of their tolerance
    EDITED = "edited"  # the regions were changed by hand
    OTHER = "other"


class Note(str):
    """A sentence for people, with a `kind` for programs, which must not parse the sentence."""

    kind: NoteKind

    def __new__(cls, kind: NoteKind, text: str) -> Self:
        note = super().__new__(cls, text)
        note.kind = kind
        return note

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.kind, str(self))
