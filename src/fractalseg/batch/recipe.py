"""What is done to every file of a batch."""

import hashlib
import json
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from fractalseg.batch.naming import Entry
from fractalseg.errors import InputError
from fractalseg.images.source import Source, checked_frames
from fractalseg.images.tiling import checked_tile
from fractalseg.io.annotations import read_annotations
from fractalseg.io.paths import full_path
from fractalseg.io.record import requested_settings, restored_calibration
from fractalseg.io.schema import format_1
from fractalseg.io.schema.format_3 import StoredResult
from fractalseg.pipeline.job import Job, check_job
from fractalseg.pipeline.model import Model
from fractalseg.settings import Settings


@dataclass(frozen=True)
class Recipe:
    """What is done to every file. `reading` holds the arguments of `check_job`, such as axes."""

    settings: Settings
    model: Model | None = None
    mask: Path | None = None
    scribbles: Path | None = None
    tile: int | None = None
    reading: tuple[tuple[str, Any], ...] = ()
    with_movie: bool = False  # also write a movie of each stack, with its outlines
    is_retaught: bool = False  # its model has learned corrections, and may replace earlier results

    def checked(self) -> "Recipe":
        """This recipe with absolute paths. Input that would fail for every file is refused here."""
        if self.tile is not None:
            checked_tile(self.tile)
        mask, scribbles = (file and full_path(file) for file in (self.mask, self.scribbles))
        read_annotations([mask, scribbles], "mask")
        if (frames := dict(self.reading).get("frames")) is not None:
            checked_frames(frames)
        return replace(self, mask=mask, scribbles=scribbles)

    def under(self, model: Model) -> "Recipe":
        """This recipe with `model`, which also fixes some of the settings."""
        return replace(self, model=model, settings=model.governing(self.settings))

    def job(self, entry: Entry) -> Job:
        options: dict[str, Any] = dict(
            self.reading, mask=self.mask, scribbles=self.scribbles, tile=self.tile
        )
        return check_job(
            entry.image, self.settings, model=self.model, series=entry.series, **options
        )

    @cached_property
    def digests(self) -> dict[str, str]:
        """What a result records, so that a later run can tell whether it would do the same.

        `recipe` changes with anything but the settings. `inputs` also ignores the model, the
        names and the pixel size, which the result itself states.
        """
        *others, reading = self._all_but_model_and_settings
        stated = ("pixel_size", "pixel_unit", "names")
        return {
            "recipe": _digest([self.model and self.model.digest, *others, reading]),
            "inputs": _digest([*others, {k: v for k, v in reading.items() if k not in stated}]),
        }

    def supersedes(self, earlier: StoredResult, source: Source) -> bool:
        """Whether this repeats the run that saved `earlier`, with a model taught by corrections."""
        if not self.is_retaught or self.model is None:
            return False
        inputs = self.digests["inputs"]
        then = self.model.governing(requested_settings(earlier))
        return (
            (earlier.origin or {}).get("inputs", inputs) == inputs
            and restored_calibration(earlier) == source.calibration
            and then.replace(maps=self.settings.maps) == self.settings
        )

    def difference_from(self, earlier: StoredResult, source: Source) -> str | None:
        """How this differs from the run that saved `earlier`, in words, or None if it does not.

        Settings are compared by value, so that a default which has changed since is noticed.
        """
        origin, then = earlier.origin or {}, requested_settings(earlier)
        moot = set()
        if "format_1_model" in origin:
            # Format 1 did not have these settings. Their defaults change nothing on most grey
            # images, so they do not stop such a batch from resuming.
            moot = {"specimen_only", "across_slices"} | (
                {"appearance"}
                if source.n_analysed == 1 and self.settings.appearance == "auto"
                else set()
            )
        for name in (name for name in Settings.model_fields if name not in moot):
            if getattr(then, name) != getattr(self.settings, name):
                return f"other settings ({name} was {getattr(then, name)!r})"
        if (size := restored_calibration(earlier)) != source.calibration:
            return f"another pixel size ({size or 'none'})"
        if "format_1_model" in origin:
            same_model = self.model is None or self.model == Model.restored(earlier.model)
            digest = same_model and format_1.recipe_digest(
                then.model_dump(mode="json"),
                origin["format_1_model"] if self.model else None,
                self._all_but_model_and_settings,
            )
        else:
            digest = self.digests["recipe"]
        return None if digest == origin.get("recipe") else "other settings"

    @cached_property
    def _all_but_model_and_settings(self) -> list[Any]:
        return [
            [file and fingerprint(file) for file in (self.mask, self.scribbles)],
            self.tile,
            {
                name: fingerprint(value) if isinstance(value, Path) else value
                for name, value in self.reading
                if value is not None
            },
        ]


def _digest(parts: list[Any]) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def content_of(entry: Entry) -> str:
    """A hash of all the files that hold an image's pixels."""
    hashes = [fingerprint(file) for file in entry.files or [entry.path]]
    return (
        hashes[0]
        if len(hashes) == 1
        else hashlib.sha256(" ".join(hashes).encode()).hexdigest()[:16]
    )


def fingerprint(path: Path) -> str:
    """A hash of a file's bytes, or of the names, sizes and times of a Zarr folder's files."""
    try:
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()[:16]
        stats = [(f.relative_to(path), f.stat()) for f in sorted(path.rglob("*")) if f.is_file()]
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check that you may.") from error
    listing = [(name.as_posix(), stat.st_size, int(stat.st_mtime)) for name, stat in stats]
    return hashlib.sha256(ascii(listing).encode()).hexdigest()[:16]
