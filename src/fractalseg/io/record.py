"""settings.json: all of a saved result that is neither an array nor a table."""

import json
from pathlib import Path
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict, ValidationError

from fractalseg import __version__
from fractalseg.errors import InputError
from fractalseg.images.calibration import Calibration
from fractalseg.models.model import Model
from fractalseg.settings import Settings

FILE_NAME = "settings.json"
FORMAT_VERSION = 1


class Choice(BaseModel):
    """A setting that the run did not use as it was asked for, such as an auto."""

    asked: Any
    used: Any


def choices(requested: Settings, settings: Settings) -> dict[str, Choice]:
    asked, used = requested.model_dump(mode="json"), settings.model_dump(mode="json")
    return {
        key: Choice(asked=asked[key], used=used[key]) for key in used if asked[key] != used[key]
    }


class Record(BaseModel):
    """Format 1. A change to it needs a new FORMAT_VERSION, and a migration in `_read_json`."""

    model_config = ConfigDict(frozen=True)
    RESULT_FIELDS: ClassVar = (
        "settings",
        "model",
        "gap",
        "iterations",
        "converged",
        "notes",
        "calibration",
        "axes",
    )

    format_version: int = FORMAT_VERSION
    package_version: str = __version__
    settings: Settings
    chosen: dict[str, Choice]
    gap: float
    iterations: int
    converged: bool
    notes: tuple[str, ...]
    calibration: Calibration | None
    axes: str
    shape: tuple[int, ...]
    origin: dict[str, Any] | None = None  # what a batch compares, to know that it may resume
    model: Model

    @property
    def requested(self) -> Settings:
        """`settings` with each auto back in place, unless someone has edited its value since."""
        now = self.settings.model_dump(mode="json")
        kept = {key: pick.asked for key, pick in self.chosen.items() if now.get(key) == pick.used}
        return self.settings.replace(**kept)

    def write(self, folder: Path) -> None:
        (folder / FILE_NAME).write_text(self.model_dump_json(indent=2) + "\n", encoding="utf-8")


def read_record(path: Path) -> Record:
    """The record of a result's folder, or in the file itself."""
    path, content = _read_json(path)
    try:
        return Record.model_validate(content)
    except ValidationError as error:
        first = error.errors()[0]
        cause = first.get("ctx", {}).get("error")
        if first["loc"] == ("settings",) and isinstance(cause, InputError):  # edited by hand
            raise InputError(f"{path}: {cause}") from None
        place = ".".join(map(str, first["loc"]))
        raise InputError(
            f"{path} is not the settings file of a whole result ({place}: {first['msg']}). "
            "Restore it, or segment the image again."
        ) from None


def read_settings(path: Path) -> Settings:
    """What a saved run was asked to do, or the fields of a JSON file written by hand."""
    path, content = _read_json(path)
    if "format_version" in content:
        return read_record(path).requested
    try:
        return Settings(**content)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read_json(path: Path) -> tuple[Path, dict[str, Any]]:
    path = path / FILE_NAME if path.is_dir() else path
    try:
        # From bytes, json detects the byte-order marks and UTF-16 that Windows editors save.
        content = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Give a saved result.") from None
    except ValueError as error:
        raise InputError(
            f"{path} is not valid JSON: {error}. Mend it, and save as UTF-8."
        ) from None
    if not isinstance(content, dict):
        raise InputError(f"{path} holds no settings. Give the settings.json of a result.")
    version = content.get("format_version", FORMAT_VERSION)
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
    return path, content
