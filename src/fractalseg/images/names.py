"""The names that users give their regions."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

from fractalseg.errors import InputError

MAX_LENGTH = 200


def checked_names(names: Any) -> dict[int, str]:
    """Any text will do, on one line. An empty name takes an earlier one away."""
    if names is None:
        return {}
    if not isinstance(names, Mapping):
        raise InputError(f"names is a {type(names).__name__}. Give a dict such as {{1: 'wound'}}.")
    for label, name in names.items():
        if not isinstance(label, Integral) or int(label) < 1 or not isinstance(name, str):
            raise InputError(
                f"names cannot hold {label!r}: {name!r}. Give text for labels from 1, such as "
                "{1: 'wound'}."
            )
        if len(name) > MAX_LENGTH:
            raise InputError(f"The name of label {label} is over {MAX_LENGTH} characters long.")
        if any(ord(c) < 32 or 0xD800 <= ord(c) < 0xE000 for c in name):
            raise InputError(
                f"The name of label {label} holds a line break or an unprintable character. Give "
                "one line of text."
            )
    return {int(label): str(name) for label, name in names.items()}
