"""The design of a study: the condition, replicate, time and field of each image."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import pandas as pd

from fractalseg.batch.patterns import Pattern, remove_suffix, value_key
from fractalseg.errors import InputError
from fractalseg.io.frame_names import find_tokens
from fractalseg.io.paths import full_path
from fractalseg.studies.sheets import Sheet, plain_text, read_sheet

_WELL_IN_NAME = r"(?<![^\W_])(?:[Ww]ell)?([A-P]\d{1,2}|r\d\dc\d\d)(?!\d)"

Fields = dict[str, str]


class Place(NamedTuple):
    """Where an image belongs in the design, or the `problem` that keeps it out."""

    condition: str = ""
    replicate: str = ""
    time: str = ""  # as it is written, such as 24h
    field: str = ""
    problem: str = ""
    exclusion: str = ""  # the reason that the sheet gives for leaving it out


class Design(NamedTuple):
    places: list[Place]  # one for each name
    conditions: list[str]  # in the order of the sheet, or else of their names
    notes: list[str]


def read_names(
    names: Sequence[str], pattern: str | None = None, sheet: str | os.PathLike[str] | None = None
) -> pd.DataFrame:
    """Show how a pattern, a sheet or both read the names of images. No result is opened.

    Parameters
    ----------
    names : sequence of str
        The names of the images, with their subfolders.
    pattern, sheet
        As for `fractalseg.study`.

    Returns
    -------
    pandas.DataFrame
        A row of text for each name: `image`, `condition`, `replicate`, `time`, `field`, and a
        `problem` if it would be left out or has the same place as another.

    Examples
    --------
    >>> read_names(["ctrl_24h_1.png"], "{condition}_{time}h_{replicate}").time[0]
    '24h'
    """
    rows = []
    seen: dict[Place, str] = {}
    for name, place in zip(names, read_design(names, pattern, sheet).places, strict=True):
        problem = place.problem
        if place.exclusion:
            problem = f"excluded in the sheet: {place.exclusion}"
        elif not problem and place in seen:
            problem = f"the same place as {seen[place]}"
        seen.setdefault(place, name)
        rows.append((name, place.condition, place.replicate, place.time, place.field, problem))
    return pd.DataFrame(
        rows, columns=["image", "condition", "replicate", "time", "field", "problem"]
    )


def read_design(
    names: Sequence[str], pattern: str | None, sheet: str | os.PathLike[str] | None
) -> Design:
    """Place each name. What the sheet states replaces what the pattern reads."""
    compiled = None if pattern is None else Pattern(pattern)
    fields = [_read_name(name, compiled) for name in names]
    if sheet is None:
        places = [_place(own) for own in fields]
        conditions = {place.condition for place in places if not place.problem}
        return Design(places, sorted(conditions, key=value_key), _doubt_spellings(conditions))

    table = read_sheet(full_path(sheet))
    if table.key == "well" and compiled is None:
        fields = _find_wells(names, table)
    elif table.key == "well" and compiled is not None and "well" not in compiled.fields:
        raise InputError("The sheet lists wells, so the pattern needs {well}.")
    fields, notes = _look_up(names, fields, table)
    if not any({"replicate", "well"} & set(own) for own in fields):
        if any("field" in own for own in fields):
            notes.append("No replicates are named, so all fields of a condition count as one.")
        else:
            fields = [{**own, "replicate": name} for name, own in zip(names, fields, strict=True)]
            notes.append(
                "No replicates are named, so each image counts as one. If some are fields of one "
                "sample, add a column “replicate” to the sheet."
            )
    places = [_place(own) for own in fields]
    order = list(dict.fromkeys(row["condition"] for row in table.rows if row["condition"]))
    return Design(places, order, [*table.notes, *notes, *_doubt_spellings(order)])


def _read_name(name: str, pattern: Pattern | None) -> Fields:
    if pattern is None:
        return {}
    parts = pattern.read(unicodedata.normalize("NFC", name))
    return {"problem": "no match with the pattern"} if parts is None else parts.fields


def _place(fields: Fields) -> Place:
    if "problem" in fields:
        return Place(problem=fields["problem"])
    sample = f"{_spell_number(fields.get('plate', ''))} {_spell_well(fields.get('well', ''))}"
    replicate, field = (_spell_number(fields.get(name, "")) for name in ("replicate", "field"))
    if replicate:  # its wells and plates are repeated measurements of it, as its fields are
        field = f"{sample} {field}".strip()
    else:
        replicate = sample.strip() or "1"
    place = Place(fields.get("condition", ""), replicate, fields.get("time", ""), field)
    if not place.condition:
        return place._replace(
            problem="no condition; put {condition} in the pattern, or give a sheet"
        )
    return place._replace(exclusion=fields.get("exclude", ""))


def _spell_number(text: str) -> str:
    """01, 1 and a spreadsheet's 1.0 are one number."""
    found = re.fullmatch(r"0*(\d+?)(?:[.,]0{1,2})?", text)
    return found[1] if found else text


def _spell_well(text: str) -> str:
    """b2, B-02 and r02c02 are all B02."""
    if found := re.fullmatch(r"(?:well ?)?([a-z])[-/ ]?(\d{1,2})", text, re.I):
        return f"{found[1].upper()}{int(found[2]):02}"
    if found := re.fullmatch(r"r(0[1-9]|1[0-6])c(\d\d)", text):
        return f"{chr(ord('A') + int(found[1]) - 1)}{found[2]}"
    return _spell_number(text)


def _find_wells(names: Sequence[str], sheet: Sheet) -> list[Fields]:
    """Without a pattern: the well in each name, any time that it states, and the rest as field."""
    if len({row.get("plate") for row in sheet.rows}) > 1:
        raise InputError("The sheet lists several plates. Give a pattern with {plate} and {well}.")
    found: list[Fields] = []
    for name in map(remove_suffix, names):
        texts = re.findall(_WELL_IN_NAME, name) or re.findall(_WELL_IN_NAME, name, re.I)
        wells = set(map(_spell_well, texts))
        if len(wells) != 1:
            count = "several parts that may be a well" if wells else "no well such as B02"
            found.append({"problem": f"{count} in the name, so a pattern with {{well}} is needed"})
            continue
        fields = {"well": wells.pop(), "field": name}
        times = [token for token in find_tokens(name) if token.kind != "number"]
        if times:
            time = times[-1]
            fields |= {"time": time.text, "field": name[: time.start] + name[time.end :]}
        found.append(fields)
    # A time that is the same in all images of a well is a part of its treatment, or a date.
    timed = {(fields["well"], fields["time"]) for fields in found if "time" in fields}
    if len(timed) == len({well for well, _ in timed}):
        return [{key: text for key, text in own.items() if key != "time"} for own in found]
    return found


def _look_up(
    names: Sequence[str], fields: list[Fields], sheet: Sheet
) -> tuple[list[Fields], list[str]]:
    """Add its row of the sheet to the fields of each name, and note the rows with no image."""
    has_plates = sheet.key == "well" and any("plate" in own for own in fields)
    has_plates = has_plates and any(row.get("plate") for row in sheet.rows)
    rows = _index_rows(sheet, has_plates)
    by_file = defaultdict(list)
    for key in rows:
        by_file[key[-1]].append(key)
    used, merged = set(), []
    for name, own in zip(names, fields, strict=True):
        if "problem" in own:
            merged.append(own)
            continue
        if sheet.key == "well":
            matches = [key for key in [_key_of_well(own, has_plates)] if key in rows]
        else:
            matches = _match_image(name, by_file)
        used.update(matches)
        if not matches:
            merged.append({"problem": "no row in the sheet"})
        elif len(matches) > 1:
            merged.append({"problem": "several rows in the sheet, for different folders"})
        elif not rows[matches[0]].get("condition"):
            merged.append({"problem": "no condition in the sheet"})
        else:
            merged.append(own | rows[matches[0]])
    if any("replicate" in own for own in merged):
        for own in merged:
            if not {"replicate", "well", "problem"} & set(own):
                own["problem"] = "no replicate in the sheet"
    absent = [row[sheet.key] for key, row in rows.items() if key not in used and "condition" in row]
    notes = [f"Missing: the sheet lists {', '.join(absent)}, with no result."] if absent else []
    return merged, notes


def _index_rows(sheet: Sheet, has_plates: bool) -> dict[tuple[str, ...], Fields]:
    """The filled cells, by image or well. Rows may repeat, but not contradict each other."""
    rows: dict[tuple[str, ...], Fields] = {}
    for row in sheet.rows:
        key = _key_of_well(row, has_plates) if sheet.key == "well" else _split_path(row["image"])
        filled = {meaning: text for meaning, text in row.items() if text}
        earlier = rows.setdefault(key, filled)
        for meaning in sorted(set(filled) - {"line", sheet.key}):
            if earlier.setdefault(meaning, filled[meaning]) != filled[meaning]:
                raise InputError(
                    f"The sheet gives {row[sheet.key]} the {meaning} “{earlier[meaning]}” in line "
                    f"{earlier['line']}, and “{filled[meaning]}” in line {row['line']}. Keep one "
                    f"row for each {sheet.key}."
                )
    return rows


def _key_of_well(fields: Fields, has_plates: bool) -> tuple[str, ...]:
    plate = _spell_number(fields.get("plate", "")) if has_plates else ""
    return plate.casefold(), _spell_well(fields["well"]).casefold()


def _split_path(name: str) -> tuple[str, ...]:
    return tuple(re.split(r"[/\\]+", plain_text(name).casefold()))


def _match_image(name: str, by_file: dict[str, list[tuple[str, ...]]]) -> list[tuple[str, ...]]:
    """The rows that name this image. They may leave out its suffix, or have other outer folders."""
    *folders, file = _split_path(name)
    bare = remove_suffix(file)
    # A result that was saved alone is named without a suffix, and a spreadsheet writes 007 as 7.
    files = [file, bare, _spell_number(bare)]
    if file == bare:
        files += [other for other in by_file if remove_suffix(other) == bare]
    shared = {}
    for key in (key for spelling in files for key in by_file.get(spelling, [])):
        pairs = list(zip(reversed(folders), reversed(key[:-1]), strict=False))
        if all(own == other for own, other in pairs):
            shared[key] = len(pairs)
    return [key for key, count in shared.items() if count == max(shared.values())]


def _doubt_spellings(conditions: Iterable[str]) -> list[str]:
    alike = defaultdict(list)
    for condition in sorted(conditions):
        alike[re.sub(r"[\s_]|\.(?!\d)", "", condition.casefold())].append(f"“{condition}”")
    return [
        f"{' and '.join(spellings)} are spelt nearly alike, and count as different conditions."
        for spellings in alike.values()
        if len(spellings) > 1
    ]
