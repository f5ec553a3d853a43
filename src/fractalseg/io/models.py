"""Models on disk: plain arrays and JSON in a zip archive, and never a pickle."""

import io
import zipfile
import zlib
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from fractalseg.arrays import Array
from fractalseg.errors import InputError
from fractalseg.io import record
from fractalseg.io.schema.format_3 import StoredModel, StoredModelFile, StoredTaught
from fractalseg.io.text import parse_object

IN_RESULT = "model.npz"  # a model's arrays, if it has any, beside settings.json
_JSON = "model.json"
_MAX_BYTES = 1 << 31  # when unpacked; even a model taught on hundreds of images is smaller


def write_model(model: StoredModel, path: Path) -> None:
    members = {_JSON: StoredModelFile(model=model).model_dump_json(indent=2).encode()}
    for part in model.holders:
        for name, array in part.arrays.items():
            np.save(buffer := io.BytesIO(), array, allow_pickle=False)
            members[f"{name}.npy"] = buffer.getvalue()
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, compresslevel=1)


def is_model_file(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return _JSON in archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return False


def read_model(path: Path) -> StoredModel:
    """The model in a file of its own, or in a result's folder or settings.json."""
    if path.is_dir() or not path.exists() or path.suffix.lower() == ".json":
        model = record.read_record(path).model
        if not model.holders:
            return model
        members = _members((path if path.is_dir() else path.parent) / IN_RESULT)
    else:
        members = _members(path)
        content = parse_object(members[_JSON], path)
        record.stored_version(content, path)
        try:
            model = StoredModelFile.model_validate(content).model
        except ValidationError as error:
            raise _damaged(path, record.first_fault(error)) from None
    arrays = _arrays(members, path)
    if model.background is not None and "background" in arrays:
        model.background.arrays["background"] = arrays.pop("background")
    if isinstance(model.classifier, StoredTaught):
        model.classifier.arrays.update(arrays)
    return model


def _members(path: Path) -> dict[str, bytes]:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MAX_BYTES:
                raise _damaged(path, f"it would unpack to over {_MAX_BYTES:,} bytes")
            if _JSON not in archive.namelist():
                raise _damaged(path, f"it holds no {_JSON}")
            return {name: archive.read(name) for name in archive.namelist()}
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise _damaged(path, getattr(error, "strerror", None) or str(error)) from None


def _arrays(members: dict[str, bytes], path: Path) -> dict[str, Array]:
    try:
        return {
            name.removesuffix(".npy"): np.load(io.BytesIO(content), allow_pickle=False)
            for name, content in members.items()
            if name.endswith(".npy")
        }
    except (ValueError, EOFError, MemoryError, SyntaxError) as error:
        raise _damaged(path, str(error)) from None


def _damaged(path: Path, cause: str) -> InputError:
    return InputError(
        f"{path} is not a whole model ({cause}). Give a file that Model.save or `fractalseg teach` "
        "wrote, or the folder of a result."
    )
