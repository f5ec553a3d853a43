"""Propose a pattern for the names of a study's images.

Each name is cut at its separators, and each part is given a role by its form. That gives a pattern
for each name, and the one that tells the most names apart is proposed.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import lru_cache

from fractalseg.batch.patterns import ALL_FRAMES, Pattern, remove_suffix
from fractalseg.io.frame_names import DATE, find_tokens

_SEPARATORS = r"[/_ |]+"
# The forms of a part that show its role. What is outside the brackets stays in the pattern.
_FORMS = {
    "time": rf"(?:t|tp|time|timepoint|frame|day)(\d+|{ALL_FRAMES})|(\d+(?:[.,]\d+)?|{ALL_FRAMES})"
    r"(?:h|hrs?|hours?|hp[if]|mins?|s|sec|(?-i:d)|days?)",
    "well": r"(?:well)?((?-i:[A-P]\d{1,2}|r\d\dc\d\d))",
    "replicate": r"(?:w|well|r|rep|replicate|n|exp|sample|mouse|animal|dish|donor)-?(\d+)",
    "field": r"(?:f|field|fov|s|site|p|pos|position|xy|img|image)-?(\d+)",
    "plate": r"plate-?(\d+)",
}
_ASKED = 200  # names that are enough to give their patterns
_TRIED = 12  # of the commonest patterns


def propose_pattern(names: Sequence[str]) -> str | None:
    """Guess the pattern of these names. Show the user how it reads them, with `read_names`.

    Parameters
    ----------
    names : sequence of str
        The names of the images, with their subfolders.

    Returns
    -------
    str or None
        The pattern, or None if the names have nothing to tell them apart. A pattern with {well}
        and no {condition} needs a sheet.

    Examples
    --------
    >>> propose_pattern(["ctrl_0h_1.png", "ctrl_24h_2.png", "drug_0h_1.png"])
    '{condition}_{time}h_{replicate}'
    """
    bare = [remove_suffix(name) for name in names]
    separators = _SEPARATORS
    if 2 * sum(bool(re.search("[_ ]", name)) for name in bare) < len(bare):
        separators = r"[-/_ |]+"
    cut = [_cut(name, separators) for name in bare]
    values = defaultdict(set)  # of the parts at each position from the end
    for pieces in cut:
        for position, part in enumerate(reversed(pieces[::2])):
            values[position].add(part)
    guesses = Counter(_guess(pieces, values) for pieces in cut[:: 1 + len(cut) // _ASKED])
    # A stray file must not decide, though its pattern may be so loose that it matches all names.
    least = max(guesses.values(), default=0) / 3
    patterns = [
        text for text, count in guesses.most_common(_TRIED) if count > least and "{" in text
    ]
    return max(patterns, key=lambda text: _count_places(text, names), default=None)


def _cut(name: str, separators: str) -> list[str]:
    """Parts and separators in turn. A date or a duration is not cut."""
    times = [token for token in find_tokens(name) if token.kind in ("date", "duration")]
    pieces, start = [], 0
    for found in re.finditer(separators, name):
        if not any(token.start < found.start() < token.end for token in times):
            pieces += [name[start : found.start()], found[0]]
            start = found.end()
    return [*pieces, name[start:]]


def _guess(pieces: list[str], values: dict[int, set[str]]) -> str:
    """The pattern for one name."""
    parts = pieces[::2]
    seen = [values[position] for position in reversed(range(len(parts)))]
    roles: list[str] = [""] * len(parts)
    for index in reversed(range(len(parts))):
        marked = _mark_role(parts[index])
        if "{time}" in marked and sum("{time}" in m for m in set(map(_mark_role, seen[index]))) > 1:
            marked = "{time}"  # the unit varies, as in 30min and 1h
        if len(seen[index]) == 1 and ALL_FRAMES not in parts[index]:
            roles[index] = re.sub("[{}]", "*", parts[index])
        elif marked and not any(re.findall("{.*}", marked)[0] in role for role in roles):
            roles[index] = marked
    counters = [k for k, role in enumerate(roles) if not role and _is_counter(seen[k])]
    wanted = ["{replicate}", "{field}"]
    if any("{well}" in role or "{replicate}" in role for role in roles):
        wanted = ["{field}"]
    wanted = [field for field in wanted if not any(field in role for role in roles)]
    # The first open part is the condition even if it is a number, unless a well stands for that.
    if counters and all(roles[: counters[0]]) and not any("{well}" in role for role in roles):
        is_last_open = all(role or k in counters for k, role in enumerate(roles))
        counters = counters[1:] if is_last_open else counters
    for index, field in zip(counters[-len(wanted) :], wanted, strict=False):
        roles[index] = field
    open_parts = [index for index, role in enumerate(roles) if not role]
    if open_parts and "{replicate}" in wanted and not counters:
        last = open_parts[-1]
        endings = {re.sub(r".*\D", "", part) for part in seen[last]}
        if _is_counter(endings) and (dash := re.fullmatch(r".*?\D??(-?)\d+", parts[last])):
            roles[last] = f"{{condition}}{dash[1]}{{replicate}}"
    is_unnamed = all(roles) and not re.search("{condition}|{well}", "".join(roles))
    if is_unnamed and "{" in "".join(roles) and "{" not in roles[0]:
        roles[0] = "{condition}"  # there is only one
    text = "".join(
        (role or "{condition}") + separator
        for role, separator in zip(roles, [*pieces[1::2], ""], strict=True)
    )
    return re.sub(r"\{condition\}(?:[-_ ]+\{condition\})+", "{condition}", text)


@lru_cache(maxsize=4096)
def _mark_role(part: str) -> str:
    """The part with a field in place of its number, or nothing if its form shows no role."""
    for role, form in _FORMS.items():
        if found := re.fullmatch(form, part, re.I):
            start, end = found.span(found.lastindex or 0)
            return f"{part[:start]}{{{role}}}{part[end:]}"
    is_duration = [(token.kind, token.text) for token in find_tokens(part)] == [("duration", part)]
    if is_duration or part == ALL_FRAMES or re.fullmatch(DATE, part):
        return "{time}"
    return ""


def _is_counter(parts: set[str]) -> bool:
    """Whether these are numbers that count from 0 or 1 with few gaps, as doses do not."""
    numbers = {int(part) for part in parts if part.isdecimal()}
    if len(numbers) < 2 or 4 * len(numbers) < 3 * len(parts) - 2:
        return False
    return min(numbers) <= 1 and max(numbers) <= len(numbers) + 1


def _count_places(text: str, names: Sequence[str]) -> tuple[int, int]:
    """How many names the pattern tells apart, and then how many fields it has."""
    pattern = Pattern(text)
    found = filter(None, map(pattern.read, names))
    return len({tuple(parts.fields.values()) for parts in found}), len(set(pattern.fields))
