"""Models on disk: their JSON and their arrays, in one archive."""

import zipfile
from collections.abc import Mapping
from pathlib import Path

from pydantic import ValidationError

from fractalseg.errors import InputError
from fractalseg.io import record
from fractalseg.io.archives import (
    MAX_MODEL_BYTES,
    ArchiveError,
    array_bytes,
    parse_array,
    read_archive,
    write_archive,
)
from fractalseg.io.schema.format_2 import StoredTaught
from fractalseg.io.schema.format_4 import StoredModel, StoredModelFile
from fractalseg.io.text import parse_object

IN_RESULT = "model.npz"  # a model's arrays, if it has any, beside settings.json
_JSON = "model.json"


def write_model(model: StoredModel, path: Path) -> None:
    write_archive(members_of(model), path)


def members_of(model: StoredModel) -> dict[str, bytes]:
    members = {_JSON: StoredModelFile(model=model).model_dump_json(indent=2).encode()}
    for part in model.holders:
        members |= {f"{name}.npy": array_bytes(array) for name, array in part.arrays.items()}
    return members


def is_model_file(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return _JSON in archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return False


def read_model(path: Path) -> StoredModel:
    """The model in a file of its own, or in a result's folder or settings.json."""
    model, archive = None, path
    if path.is_dir() or not path.exists() or path.suffix.lower() == ".json":
        model = record.read_record(path).model
        if not model.holders:
            return model
        archive = (path if path.is_dir() else path.parent) / IN_RESULT
    try:
        return parse_model(read_archive(archive, _JSON, MAX_MODEL_BYTES), archive, model)
    except ArchiveError as error:
        raise InputError(
            f"{archive} is not a whole model ({error}). Give a file that Model.save or "
            "`fractalseg teach` wrote, or the folder of a result."
        ) from None


def parse_model(
    members: Mapping[str, bytes], path: Path, model: StoredModel | None = None
) -> StoredModel:
    """The model in the members of the archive at `path`, or else `model` with their arrays."""
    if model is None:
        content = parse_object(members[_JSON], path)
        record.stored_version(content, path)
        try:
            model = StoredModelFile.model_validate(content).model
        except ValidationError as error:
            raise ArchiveError(record.first_fault(error)) from None
    arrays = {
        name.removesuffix(".npy"): parse_array(content)
        for name, content in members.items()
        if name.endswith(".npy")
    }
    if model.background is not None and "background" in arrays:
        model.background.arrays["background"] = arrays.pop("background")
    if isinstance(model.classifier, StoredTaught):
        model.classifier.arrays.update(arrays)
    return model
