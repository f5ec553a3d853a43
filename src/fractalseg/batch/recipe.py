"""What is done to every file of a batch."""

import hashlib
import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from fractalseg.batch.tiling import checked_tile
from fractalseg.errors import InputError
from fractalseg.io.paths import full_path
from fractalseg.io.reading import read_image, read_labels
from fractalseg.models.model import Model
from fractalseg.pipeline.job import Job, check_job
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

    def checked(self) -> "Recipe":
        """With paths that any worker can open. What would fail for every file is refused here."""
        if self.tile is not None:
            checked_tile(self.tile)
        mask, scribbles = (file and full_path(file) for file in (self.mask, self.scribbles))
        for file in filter(None, (mask, scribbles)):
            read_image(file)
        return replace(self, mask=mask, scribbles=scribbles)

    def inputs(self, path: Path) -> Job:
        mask, scribbles = (file and read_labels(file) for file in (self.mask, self.scribbles))
        image, reading = read_image(path), dict(self.reading)
        return check_job(
            image, self.settings, mask=mask, scribbles=scribbles, model=self.model, **reading
        )

    def digest(self) -> str:
        """Changes with anything that would change a result. Defaults are left out, so that a
        setting added by a later release does not disown earlier results."""
        parts = [
            self.settings.model_dump(mode="json", exclude_defaults=True),
            self.model and self.model.model_dump(mode="json", exclude_defaults=True),
            [file and fingerprint(file) for file in (self.mask, self.scribbles)],
            self.tile,
            {name: value for name, value in self.reading if value is not None},
        ]
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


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
