"""Read and write settings.json. A file of an older format is converted as it is read."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from fractalseg import __version__
from fractalseg.errors import InputError
from fractalseg.images.calibration import Calibration
from fractalseg.io.schema import format_1
from fractalseg.io.schema.format_2 import StoredChoice, StoredNote
from fractalseg.io.schema.format_4 import FORMAT_VERSION, StoredResult
from fractalseg.io.staging import whole_file
from fractalseg.io.text import parse_object
from fractalseg.notes import Note, NoteKind
from fractalseg.settings import Settings

FILE_NAME = "settings.json"


def choices(requested: Settings, settings: Settings) -> dict[str, StoredChoice]:
    """The requested and the used value of each setting in which they differ, such as an auto."""
    asked, used = requested.model_dump(mode="json"), settings.model_dump(mode="json")
    return {
        key: StoredChoice(asked=asked[key], used=used[key])
        for key in used
        if asked[key] != used[key]
    }


def requested_settings(record: StoredResult) -> Settings:
    """The settings with each auto back in place, unless someone has edited its value since."""
    used = Settings(**record.settings)
    now = used.model_dump(mode="json")
    kept = {key: pick.asked for key, pick in record.chosen.items() if now.get(key) == pick.used}
    return used.replace(**kept)


def stored_notes(notes: Iterable[str]) -> tuple[StoredNote, ...]:
    return tuple(
        StoredNote(kind=getattr(note, "kind", NoteKind.OTHER), text=note) for note in notes
    )


def restored_notes(notes: Iterable[StoredNote]) -> tuple[Note, ...]:
    kinds = {kind.value: kind for kind in NoteKind}
    return tuple(Note(kinds.get(note.kind, NoteKind.OTHER), note.text) for note in notes)


def restored_calibration(record: StoredResult) -> Calibration | None:
    return None if record.calibration is None else Calibration(**record.calibration.model_dump())


def write_record(record: StoredResult, folder: Path) -> None:
    (folder / FILE_NAME).write_text(record.model_dump_json(indent=2) + "\n", encoding="utf-8")


def amend_record(folder: Path, changes: dict[str, Any]) -> None:
    """Update some parts of a settings.json, and leave its format and any remarks as they are."""
    file, content = _read_json(folder)
    for name, values in changes.items():
        content[name] = (content.get(name) or {}) | values
    with whole_file(file) as staging:
        staging.write_text(json.dumps(content, indent=2, ensure_ascii=False) + "\n", "utf-8")


def read_record(path: Path) -> StoredResult:
    """The record in a settings.json. `path` is that file, or the folder of a result."""
    path, content = _read_json(path)
    version = stored_version(content, path)
    try:
        record = StoredResult.model_validate(
            format_1.migrated(content) if version == 1 else content
        )
        requested_settings(record)
    except InputError as error:  # edited by hand
        raise InputError(f"{path}: {error}") from None
    except ValidationError as error:
        raise InputError(
            f"{path} is not the settings file of a whole result ({first_fault(error)}). "
            "Restore it, or segment the image again."
        ) from None
    return record


def read_settings(path: Path) -> Settings:
    """What a saved run was asked to do, or the fields of a JSON file written by hand."""
    path, content = _read_json(path)
    if "format_version" in content:
        return requested_settings(read_record(path))
    try:
        return Settings(**content)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def stored_version(content: dict[str, Any], path: Path) -> int:
    """The format of a file, if this release can read it."""
    version = content.get("format_version", 1)
    if type(version) not in (int, float) or version < 1 or version % 1:
        raise InputError(
            f"{path} has format_version {version!r}; it should be a whole number, without quotes."
        )
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version {version}, from a later version of napari-fractalseg "
            f"({content.get('package_version', 'unknown')}); this one ({__version__}) reads up to "
            f"{FORMAT_VERSION}. Upgrade to open it."
        )
    return int(version)


def first_fault(error: ValidationError) -> str:
    first = error.errors()[0]
    return f"{'.'.join(map(str, first['loc']))}: {first['msg']}"


def _read_json(path: Path) -> tuple[Path, dict[str, Any]]:
    path = path / FILE_NAME if path.is_dir() else path
    try:
        return path, parse_object(path.read_bytes(), path)
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Give a saved result or model."
        ) from None
