"""What is done to every image of a folder. It is saved there, so that nothing need be typed again.

A template makes the document of each image. A run resumes by comparing that with the saved one.
"""

import hashlib
import json
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from pydantic import ValidationError

from fractalseg.batch.naming import Entry, fingerprint
from fractalseg.errors import InputError
from fractalseg.images.source import checked_frames
from fractalseg.images.tiling import checked_tile
from fractalseg.io import record
from fractalseg.io.annotations import read_annotations
from fractalseg.io.folder_index import Index
from fractalseg.io.paths import full_path
from fractalseg.io.results import explaining, is_whole
from fractalseg.io.schema import format_1
from fractalseg.io.schema.format_4 import StoredReading, StoredResult, StoredTemplate
from fractalseg.io.staging import whole_file
from fractalseg.io.text import parse_object
from fractalseg.pipeline.arguments import make_document, require_regions
from fractalseg.pipeline.document import Document, Start
from fractalseg.pipeline.model import DEFINING, Model
from fractalseg.pipeline.result import load_document
from fractalseg.preprocess.background import MEDIAN, NONE
from fractalseg.settings import Settings, Stage

FILE_NAME, MODEL_FILE, FIRST_MODEL_FILE = (
    "folder.template.json",
    "folder.model",
    "folder.first.model",
)
_EARLIER_MODEL_FILE = "folder.earlier.model"


@dataclass(frozen=True)
class Template:
    settings: Settings = field(default_factory=Settings)
    model: Model | None = None
    mask: Path | None = None
    scribbles: Path | None = None
    tile: int | None = None
    # Further arguments of `make_document`, such as axes, none of which is None.
    reading: Mapping[str, Any] = field(default_factory=dict)
    with_movie: bool = False  # also write a movie of each stack, with its outlines
    outlines: str | None = None  # also write the objects' outlines: a key of OUTLINE_FILES
    as_sequences: bool = False  # these two say which files are the frames of one time-lapse
    pattern: str | None = None
    inputs: tuple[Path, ...] = ()  # the files and folders that were given, for the window
    # If `model` has learned corrections, the one that it started from. Only then does a run replace
    # the results of other models.
    first_model: Model | None = None
    # Whether the last learning can be taken back, and the model from before it, if there was one.
    can_unlearn: bool = False
    earlier_model: Model | None = None
    is_unlearning: bool = False  # for one run, which also replaces the results of other models

    @classmethod
    def saved_in(cls, out: Path) -> Self | None:
        """The template of a folder, or None. That of an earlier release is inferred."""
        if (file := out / FILE_NAME).exists():
            try:
                return cls._read(file)
            except (OSError, InputError, ValidationError) as error:
                cause = record.first_fault(error) if isinstance(error, ValidationError) else error
                warnings.warn(f"{file} cannot be used, and is passed over. {cause}", stacklevel=2)
        return cls._infer(out)

    def save(self, out: Path) -> None:
        """The file that names the models comes last, so that it names none that is missing."""
        if self.first_model is not None:
            self.first_model.save(out / FIRST_MODEL_FILE, overwrite=True)
        if self.earlier_model is not None:
            self.earlier_model.save(out / _EARLIER_MODEL_FILE, overwrite=True)
        if self.model is not None:
            self.model.save(out / MODEL_FILE, overwrite=True)
        reading = {k: str(v) if isinstance(v, Path) else v for k, v in self.reading.items()}
        stored = StoredTemplate(
            settings=self.settings.model_dump(mode="json"),
            has_model=self.model is not None,
            mask=str(self.mask) if self.mask else None,
            scribbles=str(self.scribbles) if self.scribbles else None,
            reading=StoredReading.model_validate(reading),
            inputs=tuple(map(str, self.inputs)),
            **{name: getattr(self, name) for name in _PLAIN},
        )
        with explaining(out / FILE_NAME):
            needless = {
                FIRST_MODEL_FILE: self.first_model is None,
                _EARLIER_MODEL_FILE: self.earlier_model is None,
                MODEL_FILE: self.model is None and self.is_unlearning,
            }
            with whole_file(out / FILE_NAME) as staging:
                staging.write_text(json.dumps(stored.model_dump(), indent=2) + "\n", "utf-8")
            for name in (name for name, is_needless in needless.items() if is_needless):
                (out / name).unlink(missing_ok=True)

    def with_learned(self, model: Model, first: Model) -> Self:
        """This template with a model that has learned corrections, and a way back."""
        if model == self.model:
            return self
        return replace(
            self, model=model, first_model=first, can_unlearn=True, earlier_model=self.model
        )

    def unlearn(self) -> Self:
        """This template as it was before the last learning."""
        if not self.can_unlearn:
            raise InputError("The folder's model has learned nothing that could be taken back.")
        first = None if self.earlier_model is None else self.first_model
        return replace(
            self,
            model=self.earlier_model,
            first_model=first,
            can_unlearn=False,
            earlier_model=None,
            is_unlearning=True,
        )

    def checked(self) -> Self:
        """This template with absolute paths. What would fail for every file is refused here."""
        if self.tile is not None:
            checked_tile(self.tile)
        mask, scribbles = (file and full_path(file) for file in (self.mask, self.scribbles))
        read_annotations([mask, scribbles], "mask")
        if "frames" in self.reading:
            checked_frames(self.reading["frames"])
        return replace(
            self, mask=mask, scribbles=scribbles, inputs=tuple(map(full_path, self.inputs))
        )

    def document(self, entry: Entry) -> Document:
        options: dict[str, Any] = dict(
            self.reading, mask=self.mask, scribbles=self.scribbles, tile=self.tile
        )
        document = make_document(
            entry.image, self.settings, model=self.model, series=entry.series, **options
        )
        require_regions(document)
        return document

    @cached_property
    def digest(self) -> str:
        """Equal for templates that are sure to make the same documents."""
        settings = self.settings.model_dump(mode="json")
        extras = self.with_movie, self.outlines
        return _digest([settings, self.model and self.model.digest, *self._rest, *extras])

    def difference(self, document: Document, folder: Path, stored: StoredResult) -> str | None:
        """How the result in `folder` differs from that of `document`, in words; or None.

        `document` is this template's, for the image of that result.
        """
        return self._compare(document, folder, stored, any_model=False)

    def supersedes(self, document: Document, folder: Path, stored: StoredResult) -> bool:
        """Whether this model has learned corrections, and the result differs only in its model."""
        is_learned = self.first_model is not None or self.is_unlearning
        return is_learned and self._compare(document, folder, stored, any_model=True) is None

    def _compare(
        self, document: Document, folder: Path, stored: StoredResult, *, any_model: bool
    ) -> str | None:
        then, moot = record.requested_settings(stored), set[str]()
        if any_model:
            moot = {*DEFINING, "maps", "pretrained"}
            moot |= {name for name, value in self.settings if value == "auto" and name != "solver"}
        if "format_1_model" in (stored.origin or {}):
            # Format 1 did not have these settings. Their defaults change nothing on most grey
            # images, so they do not stop such a batch from resuming.
            moot |= {"specimen_only", "across_slices"}
            if document.inputs.open().n_analysed == 1 and document.settings.appearance == "auto":
                moot.add("appearance")
        if then.tolerance <= document.settings.tolerance:  # its maps are at least as exact
            moot.add("tol")
        for name, value in document.settings:
            if name not in moot and getattr(then, name) != value:
                return f"other settings ({name} was {getattr(then, name)!r})"
        if (size := record.restored_calibration(stored)) != document.inputs.calibration:
            return f"another pixel size ({size or 'none'})"
        if stored.format_version < 4:
            return None if self._matches_old_digest(stored, any_model) else "other settings"
        try:
            saved = replace(load_document(folder), settings=document.settings)
        except InputError:
            if is_whole(folder, stored):
                raise
            return None  # a result that was cut short is made again
        if any_model:
            saved, document = (
                replace(one, start=Start(), edits=(), names={}) for one in (saved, document)
            )
        if saved.key(Stage.MEASURE) == document.key(Stage.MEASURE):
            return None if saved.names == document.names else "other settings (the names)"
        if saved.start.model != document.start.model:
            return "other settings (the model)"
        return "other settings"

    def _matches_old_digest(self, stored: StoredResult, any_model: bool) -> bool:
        """Formats 1 to 3 have no document, but a hash of the arguments that made them."""
        origin, (*others, reading) = stored.origin or {}, self._rest
        if any_model:
            stated = ("pixel_size", "pixel_unit", "names")  # the result itself states these
            inputs = _digest([*others, {k: v for k, v in reading.items() if k not in stated}])
            return bool(origin.get("inputs", inputs) == inputs)
        if "format_1_model" not in origin:
            return origin.get("recipe") == _digest([self.model and self.model.digest, *self._rest])
        if self.model is not None and self.model != Model.restored(stored.model):
            return False
        settings = record.requested_settings(stored).model_dump(mode="json")
        model = origin["format_1_model"] if self.model else None
        return origin.get("recipe") == format_1.recipe_digest(settings, model, self._rest)

    @cached_property
    def _rest(self) -> list[Any]:
        """All but the model and the settings, in the form that formats 1 to 3 hashed."""
        return [
            [file and fingerprint(file) for file in (self.mask, self.scribbles)],
            self.tile,
            {k: fingerprint(v) if isinstance(v, Path) else v for k, v in self.reading.items()},
        ]

    @classmethod
    def _read(cls, file: Path) -> Self:
        content = parse_object(file.read_bytes(), file)
        record.stored_version(content, file)
        stored, first = StoredTemplate.model_validate(content), file.with_name(FIRST_MODEL_FILE)
        earlier = file.with_name(_EARLIER_MODEL_FILE)
        reading = stored.reading.model_dump(exclude_none=True)
        if reading.get("background", NONE) not in (MEDIAN, NONE):
            reading["background"] = Path(reading["background"])
        return cls(
            Settings(**stored.settings),
            Model.load(file.with_name(MODEL_FILE)) if stored.has_model else None,
            Path(stored.mask) if stored.mask else None,
            Path(stored.scribbles) if stored.scribbles else None,
            reading=reading,
            inputs=tuple(map(Path, stored.inputs)),
            first_model=Model.load(first) if stored.has_model and first.exists() else None,
            earlier_model=Model.load(earlier) if stored.can_unlearn and earlier.exists() else None,
            **{name: getattr(stored, name) for name in _PLAIN},
        )

    @classmethod
    def _infer(cls, out: Path) -> Self | None:
        """As much as a result tells. A corrected one may have settings of its own."""
        own = {name: one for name, one in Index.of(out).results.items() if one.image}
        if not own:
            return None
        folder = out / min(own, key=lambda name: own[name].corrected is not None)
        stored, model = record.read_record(folder), None
        if stored.started_from in ("model", None) and (out / MODEL_FILE).exists():
            model = Model.load(out / MODEL_FILE)
        elif stored.started_from == "model":
            model = Model.load(folder)
        reading: dict[str, Any] = {}
        if (size := stored.calibration) is not None and size.origin == "the user":
            reading["pixel_size"] = size.x if size.x == size.y else (size.y, size.x)
            reading |= {} if size.unit == "µm" else {"pixel_unit": size.unit}
        files = stored.image.files if stored.image else ()
        return cls(
            record.requested_settings(stored), model, reading=reading, as_sequences=len(files) > 1
        )


# These fields are stored as they are.
_PLAIN = ("tile", "with_movie", "outlines", "as_sequences", "pattern", "can_unlearn")


def _digest(parts: list[Any]) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]
