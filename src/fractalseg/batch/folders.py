"""Many files, each saved as it ends, so that a run can be stopped and resumed."""

import hashlib
import json
from codecs import BOM_UTF8
from collections import Counter
from collections.abc import Generator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, Literal, NamedTuple

import pandas as pd

from fractalseg.batch.dispatch import run_and_save
from fractalseg.batch.naming import SUMMARY, Entry, is_result, origin_name
from fractalseg.batch.tiling import checked_tile, tiles_for
from fractalseg.batch.workers import StoppedError, Workers
from fractalseg.errors import InputError
from fractalseg.inputs import Inputs, check_inputs
from fractalseg.io import record
from fractalseg.io.paths import full_path
from fractalseg.io.reading import is_litter, natural_key, read_image, read_labels
from fractalseg.io.saving import is_whole, read_table
from fractalseg.io.staging import remove_leftovers, whole_file
from fractalseg.io.tables import write_csv
from fractalseg.regions.model import Model
from fractalseg.result import Step
from fractalseg.settings import Settings


@dataclass(frozen=True)
class Recipe:
    """What is done to every file. `reading` holds the arguments of `check_inputs`, such as axes."""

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

    def inputs(self, path: Path) -> Inputs:
        mask, scribbles = (file and read_labels(file) for file in (self.mask, self.scribbles))
        image, reading = read_image(path), dict(self.reading)
        return check_inputs(
            image, self.settings, mask=mask, scribbles=scribbles, model=self.model, **reading
        )

    def digest(self) -> str:
        """Changes with anything that would change a result. Defaults are left out, so that a
        setting added by a later release does not disown earlier results."""
        parts = [
            self.settings.model_dump(mode="json", exclude_defaults=True),
            self.model and self.model.model_dump(mode="json", exclude_defaults=True),
            [file and _fingerprint(file) for file in (self.mask, self.scribbles)],
            self.tile,
            {name: value for name, value in self.reading if value is not None},
        ]
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


class Outcome(NamedTuple):
    """How one file ended. `messages` are its error, or its result's notes."""

    entry: Entry
    status: Literal["done", "kept", "failed"]
    messages: tuple[str, ...]


def segment_files(
    entries: Sequence[Entry],
    out: Path,
    recipe: Recipe,
    workers: Workers,
    *,
    overwrite: bool = False,
) -> Generator[Outcome | Step, None, None]:
    """Yield each file's outcome, and the steps of a lone file. Then gather OUT/regions.csv."""
    out, recipe = full_path(out), recipe.checked()
    _require_usable(out)
    job = partial(_segment_file, recipe=recipe, digest=recipe.digest(), overwrite=overwrite)
    try:
        if len(entries) == 1 and (workers.scheduler is None or _has_pieces(entries[0], recipe)):
            yield (yield from job(entries[0], replace(workers, processes=False)))
            return
        for index, outcome in workers.run(partial(job, entry, None) for entry in entries):
            lost = isinstance(outcome, InputError)
            yield Outcome(entries[index], "failed", (str(outcome),)) if lost else outcome
    finally:
        _write_summary(out)


def tally(outcomes: Sequence[Outcome]) -> str:
    counts = Counter(outcome.status for outcome in outcomes)
    return f"{counts['done']} segmented, {counts['kept']} already done, {counts['failed']} failed."


def _segment_file(
    entry: Entry, workers: Workers | None, recipe: Recipe, digest: str, overwrite: bool
) -> Generator[Step, None, Outcome]:
    """Without `workers`, as inside a task, the file's frames and tiles run in turn."""
    try:
        inputs = recipe.inputs(entry.path)
        origin = {"image": entry.name, "content": _fingerprint(entry.path), "recipe": digest}
        if (entry.folder / record.FILE_NAME).exists() and not overwrite:
            earlier = record.read_record(entry.folder)
            if earlier.origin != origin:
                same_image = (earlier.origin or {}).get("content") == origin["content"]
                cause = "other settings" if same_image else "another image"
                raise InputError(
                    f"{entry.folder} holds a result from {cause}, which is left as it is. "
                    "Choose another output folder, or overwrite it."
                )
            if is_whole(entry.folder):
                return Outcome(entry, "kept", earlier.notes)
        remove_leftovers(entry.folder)
        for step in run_and_save(
            inputs, workers or Workers(1), recipe.tile, entry.folder, overwrite=True, origin=origin
        ):
            yield step
    except StoppedError:
        raise
    except InputError as error:
        return Outcome(entry, "failed", (str(error),))
    except Exception as error:  # whatever one file does, the rest must go on
        return Outcome(entry, "failed", (f"{type(error).__name__}: {error}",))
    return Outcome(entry, "done", step.result.notes if step.result else ())


def _has_pieces(entry: Entry, recipe: Recipe) -> bool:
    """Whether a cluster is better used on the file's frames and tiles than on the file."""
    try:
        source = recipe.inputs(entry.path).source
    except InputError:
        return False
    return bool(source.frame_shape or tiles_for(source.plane_shape, recipe.tile, recipe.settings))


def _fingerprint(path: Path) -> str:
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


def _require_usable(out: Path) -> None:
    summary = out / SUMMARY
    try:
        out.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=out).close()
        is_foreign = summary.exists() and not summary.read_bytes().removeprefix(
            BOM_UTF8
        ).startswith(b"image")
    except OSError as error:
        raise InputError(
            f"Cannot write in {out}: {error.strerror}. Choose another folder."
        ) from error
    if is_foreign:
        raise InputError(f"{summary} exists and is not a batch's summary. Choose another folder.")


def _write_summary(out: Path) -> None:
    """The rows of every result in `out`, whichever run made it."""
    tables = []
    for folder in sorted(out.iterdir(), key=lambda entry: natural_key(entry.name)):
        if not is_litter(folder.name) and is_result(folder) and (name := origin_name(folder)):
            with suppress(InputError):  # a damaged result is reported when its image is given
                table = read_table(folder, "regions")
                table.insert(0, "image", name)
                tables.append(table)
    if not tables:
        return
    try:
        with whole_file(out / SUMMARY) as staging:
            write_csv(pd.concat(tables, ignore_index=True).convert_dtypes(), staging)
    except OSError as error:
        raise InputError(
            f"Cannot write {out / SUMMARY}: {error.strerror}. Close it if it is open, free some "
            "space, and run again; the results themselves are saved."
        ) from error
