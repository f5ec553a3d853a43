"""Many files, each saved as it ends, so that a run can be stopped and resumed."""

from collections import Counter
from collections.abc import Generator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

from fractalseg.batch.dispatch import run_and_save
from fractalseg.batch.naming import Entry
from fractalseg.batch.recipe import Recipe, fingerprint
from fractalseg.batch.summary import require_usable, write_summary
from fractalseg.batch.workers import StoppedError, Workers
from fractalseg.errors import InputError
from fractalseg.images.tiling import tiles_for
from fractalseg.io import record
from fractalseg.io.paths import full_path
from fractalseg.io.saving import is_whole
from fractalseg.io.staging import remove_leftovers
from fractalseg.pipeline.result import Step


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
    require_usable(out)
    job = partial(_segment_file, recipe=recipe, digest=recipe.digest(), overwrite=overwrite)
    try:
        if len(entries) == 1 and (workers.scheduler is None or _has_pieces(entries[0], recipe)):
            yield (yield from job(entries[0], replace(workers, processes=False)))
            return
        for index, outcome in workers.run(partial(job, entry, None) for entry in entries):
            lost = isinstance(outcome, InputError)
            yield Outcome(entries[index], "failed", (str(outcome),)) if lost else outcome
    finally:
        write_summary(out)


def tally(outcomes: Sequence[Outcome]) -> str:
    counts = Counter(outcome.status for outcome in outcomes)
    return f"{counts['done']} segmented, {counts['kept']} already done, {counts['failed']} failed."


def _segment_file(
    entry: Entry, workers: Workers | None, recipe: Recipe, digest: str, overwrite: bool
) -> Generator[Step, None, Outcome]:
    """Without `workers`, as inside a task, the file's frames and tiles run in turn."""
    try:
        inputs = recipe.inputs(entry.path)
        origin = {"image": entry.name, "content": fingerprint(entry.path), "recipe": digest}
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
