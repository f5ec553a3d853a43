"""Patterns such as `{condition}_w{replicate}_{time}h`, which say what the parts of a name mean.

A batch uses one to join files into time-lapses, and a study uses the same one for its design.
"""

import re
from collections import defaultdict
from typing import NamedTuple

from fractalseg.errors import InputError
from fractalseg.io.frame_names import DATE, DURATION, find_tokens
from fractalseg.io.reading import SUFFIXES

ALL_FRAMES = "#"  # stands for the time in the name of a time-lapse that was joined from files
SERIES = " | "  # between the name of a file and that of an image in it
_WORD = r"[^\W_]+?"
_FIELDS = {
    "condition": r"[^/]+?",
    "replicate": _WORD,
    "time": rf"{ALL_FRAMES}|{DATE}|{DURATION}|(?:(?<=_)-)?\d+(?:[.,]\d+)?",
    "field": _WORD,
    "well": rf"[a-z][-/]?\d{{1,2}}|{_WORD}",
    "plate": r"[^/]+?",
}
_SUFFIX = re.compile(
    rf"(\.ome)?({'|'.join(map(re.escape, SUFFIXES))}|\.zarr)(?=$|{re.escape(SERIES)})", re.I
)


class Parts(NamedTuple):
    """What a pattern found in a name."""

    fields: dict[str, str]  # `time` includes its unit, even if the pattern spells that out
    time_span: tuple[int, int] | None  # of what {time} itself matched


class Pattern:
    """A pattern over the names of images, with `/` after each subfolder and `*` for any text.

    It must match a whole name, but may leave out the suffix and the outer folders. Case is ignored.
    """

    def __init__(self, text: str) -> None:
        if not isinstance(text, str):
            raise InputError(f"The pattern is a {type(text).__name__}. Give it as text.")
        self.text = text
        pieces = re.split(r"\{([^{}]*)\}", remove_suffix(text.strip().replace("\\", "/")))
        self.fields = [field.strip().lower() for field in pieces[1::2]]
        self._check(pieces[::2])
        expression = _translate_literal(pieces[0])
        for index, field in enumerate(self.fields):
            form = _FIELDS[field]
            # With nothing between two fields, as in ctrl12, the second starts at the digits.
            if index and not pieces[2 * index] and form == _WORD:
                form = r"\d+"
            expression += f"(?P<part{index}>{form}){_translate_literal(pieces[2 * index + 2])}"
        self._expression = re.compile(f"(?:.*/)?{expression}", re.I | re.S)

    def _check(self, literals: list[str]) -> None:
        known = ", ".join(f"{{{field}}}" for field in _FIELDS)
        if unknown := [field for field in self.fields if field not in _FIELDS]:
            raise InputError(
                f"The pattern {self.text} has {{{unknown[0]}}}, which is not known. Use {known}, "
                "or * for text that does not matter."
            )
        if any("{" in literal or "}" in literal for literal in literals):
            raise InputError(f"The pattern {self.text} has a brace without its partner.")
        if not self.fields:
            raise InputError(
                f"The pattern {self.text} has no field. Use some of {known}, and in a shell put "
                "the pattern in quotes."
            )
        if self.fields.count("time") > 1:
            raise InputError(f"The pattern {self.text} has {{time}} twice. Put * for one of them.")

    def read(self, name: str) -> Parts | None:
        """The fields of a name, or None if it does not match. A repeated field is joined."""
        bare = remove_suffix(name)
        # A format of a plugin has a suffix that is not listed.
        found = self._expression.fullmatch(bare) or self._expression.fullmatch(
            re.sub(r"\.[a-z]\w{1,4}$", "", bare, flags=re.I)
        )
        if found is None:
            return None
        values, time_span = defaultdict(list), None
        for index, field in enumerate(self.fields):
            value = found[f"part{index}"].strip()
            if field == "time":
                time_span = found.span(f"part{index}")
                value = _add_unit(bare, *time_span)
            values[field].append(value)
        fields = {
            field: own[0] if len(set(own)) == 1 else " ".join(own) for field, own in values.items()
        }
        return Parts(fields, time_span)


def remove_suffix(name: str) -> str:
    return _SUFFIX.sub("", name)


def value_key(text: str) -> tuple[list[str | float], str]:
    """A sort key under which numbers rise by value, so that 0.25 comes before 0.5 and 2."""
    pieces = re.split(r"((?:^-)?\d+(?:[.,]\d+)?)", text.casefold())
    numbered = enumerate(pieces)
    return [float(piece.replace(",", ".")) if k % 2 else piece for k, piece in numbered], text


def _translate_literal(literal: str) -> str:
    return "[^/]*?".join(map(re.escape, re.split(r"\*+", literal)))


def _add_unit(name: str, start: int, end: int) -> str:
    """The time at this place in a name, with the unit that stands beside it."""
    for token in find_tokens(name):
        if token.kind == "duration" and token.start <= start and end <= token.end:
            return token.text
    return name[start:end]
