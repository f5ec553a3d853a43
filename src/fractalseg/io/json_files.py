"""JSON as people and their editors save it."""

import json
from pathlib import Path
from typing import Any

from fractalseg.errors import InputError

MAX_DEPTH = 20  # our files nest a few levels; much more would overflow whatever walks them


def parse_object(encoded: bytes, path: Path) -> dict[str, Any]:
    """The JSON object in `encoded`, which errors blame on `path`."""
    too_deep = InputError(
        f"{path} nests its brackets over {MAX_DEPTH} deep, which no settings do. Give the "
        "settings.json of a result."
    )
    try:
        # From bytes, json detects the byte-order marks and UTF-16 that Windows editors save.
        content = json.loads(encoded)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InputError(
            f"{path} is not valid JSON: {error}. Mend it, and save as UTF-8."
        ) from None
    if not isinstance(content, dict):
        raise InputError(f"{path} holds no settings. Give the settings.json of a result.")
    level: list[Any] = [content]
    for _ in range(MAX_DEPTH):
        members = (item.values() if isinstance(item, dict) else item for item in level)
        level = [item for group in members for item in group if isinstance(item, dict | list)]
    if level:
        raise too_deep
    return content
