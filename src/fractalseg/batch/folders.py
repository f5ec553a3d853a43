"""Segment many files. Each is saved as it ends, so that a run can be stopped and resumed.

The command line and the Batch dock both call `run_folder`.
"""

import logging
from collections import Counter
from collections.abc import Callable, Generator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

from fractalseg.batch.corrections import learn_corrections
from fractalseg.batch.naming import Entry, content_of, stamp_of_files
from fractalseg.batch.one_model import choose_one_model, warning_of_mixed_labels
from fractalseg.batch.review import Move, find_moves, read_reviews
from fractalseg.batch.template import FILE_NAME, MODEL_FILE, Template
from fractalseg.compute.compiling import while_compiling
from fractalseg.compute.generators import reporting
from fractalseg.compute.workers import StoppedError, Workers
from fractalseg.errors import BusyError, DiskFullError, InputError
from fractalseg.io import record
from fractalseg.io.destination import replacing
from fractalseg.io.folder_index import CORRECTED, Index, Listing, origin_of, stamp_of
from fractalseg.io.gathered import gather, require_usable
from fractalseg.io.outlines import OUTLINE_FILES
from fractalseg.io.paths import full_path
from fractalseg.io.results import MOVIE, explaining, is_whole
from fractalseg.io.schema.format_2 import StoredNote
from fractalseg.io.schema.format_4 import StoredResult
from fractalseg.io.staging import claimed
from fractalseg.notes import Note, NoteKind
from fractalseg.pipeline.document import Document
from fractalseg.pipeline.model import Model
from fractalseg.pipeline.pieces import Pieces
from fractalseg.pipeline.result import Step, Steps, export_outlines, load, load_document
from fractalseg.pipeline.stored import stored_image
from fractalseg.pipeline.update import update, update_into
from fractalseg.report.outline_movie import write_movie

_PATIENCE = 0.2  # seconds of waiting for another batch, between chances to be stopped
# Most of a file's work releases the GIL, so threads are nearly as quick as processes, and need no
# seconds to start. With fewer files than this, those seconds are not won back.
_FILES_FOR_PROCESSES = 200


class Outcome(NamedTuple):
    """How one file ended. `messages` are its error, or its result's notes."""

    entry: Entry
    status: Literal["done", "kept", "corrected", "failed"]
    messages: tuple[str, ...]
    stamp: str | None = None  # of the result's files, if they are those of the template


class Report(NamedTuple):
    outcomes: list[Outcome]
    warning: str | None
    moves: list[Move]  # if the model has learned or unlearned, the images whose numbers changed


def run_folder(
    entries: Sequence[Entry],
    out: Path,
    template: Template,
    workers: Workers,
    *,
    overwrite: bool = False,
    one_model: bool = False,
    learn: bool = False,
    tell: Callable[[str], object] = lambda note: None,
) -> Generator[Outcome | Step | Report, None, None]:
    """Yield each file's outcome, the steps of a lone file, and after gathering a report.

    With `one_model`, a template that has no model gets one for all images. With `learn`, its model
    learns the corrected results first. Those are never replaced, even with `overwrite`.
    """
    out, template = full_path(out), template.checked()
    require_usable(out)
    yield from (Step("compiling", share) for share in while_compiling())
    if learn:
        template = yield from reporting(
            learn_corrections(template, entries, out, tell), Step("learning", 0.0)
        )
    elif not template.is_unlearning:
        template = yield from _settle(template, entries, out, overwrite, one_model)

    index, outcomes, is_saved = (
        Index.of(out),
        list[Outcome](),
        not (learn or template.is_unlearning),
    )
    before = [] if is_saved else read_reviews(out, index)
    sources = {
        entry: f"{template.digest} {entry.name} {stamp_of_files(entry)}" for entry in entries
    }
    try:
        with closing(_segment_all(sources, index, template, workers, overwrite)) as reports:
            for report in reports:
                if isinstance(report, Outcome):
                    outcomes.append(report)
                    # The folder's model changes only once a result has come of it.
                    if not is_saved and report.status == "done":
                        template.save(out)
                        is_saved = True
                yield report
        is_first_time = not (out / FILE_NAME).exists() and _is_free_for(template, out)
        if (is_first_time or not is_saved) and all(one.status != "failed" for one in outcomes):
            template.save(out)
    except BaseException:
        with suppress(InputError):  # what has stopped the run matters more
            _gather(out, outcomes, sources)
        raise
    index = _gather(out, outcomes, sources)
    saved = {one.entry for one in outcomes if one.status != "failed"}
    listings = [index.results.get(entry.folder.name) for entry in entries if entry in saved]
    moves = find_moves(before, read_reviews(out, index)) if before else []
    yield Report(outcomes, warning_of_mixed_labels(template, filter(None, listings)), moves)


def resumes(template: Template, entries: Sequence[Entry], index: Index) -> bool | None:
    """Whether a run would go on from the results of these images, as far as one of them tells.

    None if they have none but corrections, which any run leaves alone.
    """
    for entry in entries:
        listing = index.results.get(entry.folder.name)
        if listing is not None and listing.image and not listing.corrected:
            try:
                found = (
                    template.checked().document(entry),
                    entry.folder,
                    record.read_record(entry.folder),
                )
                return template.difference(*found) is None or template.supersedes(*found)
            except InputError:
                return False
    return None


def tally(outcomes: Sequence[Outcome]) -> str:
    counts = Counter(outcome.status for outcome in outcomes)
    text = f"{counts['done']} segmented, {counts['kept']} already done, {counts['failed']} failed."
    if counts["corrected"]:
        text += f" {counts['corrected']} corrected, and left alone."
    return text


def _settle(
    template: Template, entries: Sequence[Entry], out: Path, overwrite: bool, one_model: bool
) -> Generator[Step, None, Template]:
    """Choose the model, and save the template of a folder that begins or is overwritten.

    One run does so at a time, so that two which start together use the same model.
    """
    while True:
        try:
            with explaining(out / FILE_NAME), claimed(out / FILE_NAME, _PATIENCE):
                if one_model or template.settings.brightness == "auto":
                    choosing = choose_one_model(template, entries, out, overwrite=overwrite)
                    template = yield from reporting(choosing, Step("model", 0.0))
                is_new = not any(origin_of(folder) for folder in out.iterdir() if folder.is_dir())
                if overwrite or (is_new and _is_free_for(template, out)):
                    template.save(out)
                return template
        except BusyError:
            yield Step("waiting", 0.0)


def _is_free_for(template: Template, out: Path) -> bool:
    """Whether saving the template would replace no model that the user has put there."""
    file = out / MODEL_FILE
    if template.model is None or not file.exists() or (out / FILE_NAME).exists():
        return True
    with suppress(InputError):
        return Model.load(file) == template.model
    return False


def _gather(out: Path, outcomes: Sequence[Outcome], sources: dict[Entry, str]) -> Index:
    confirmed = {
        one.entry.folder.name: (one.stamp, sources[one.entry]) for one in outcomes if one.stamp
    }
    return gather(out, confirmed)


def _segment_all(
    sources: dict[Entry, str], index: Index, template: Template, workers: Workers, overwrite: bool
) -> Generator[Outcome | Step, None, None]:
    """`sources` has for each entry what its result is made from, as the index confirms it."""
    entries = []
    for entry, source in sources.items():
        listing = index.results.get(entry.folder.name)
        if listing is not None and listing.confirmed == source and not overwrite:
            yield Outcome(entry, "kept", _notes_of(listing))
        else:
            entries.append(entry)
    segment_file = partial(_segment_file, template=template, overwrite=overwrite)
    if len(entries) == 1 and (workers.scheduler is None or _has_pieces(entries[0], template)):
        yield (yield from segment_file(entries[0], replace(workers, processes=False)))
    elif entries:
        is_worth_it = workers.processes and len(entries) >= _FILES_FOR_PROCESSES
        tasks = (partial(segment_file, entry, None) for entry in entries)
        with closing(replace(workers, processes=is_worth_it).run(tasks)) as finished:
            for number, outcome in finished:
                is_lost = isinstance(outcome, InputError)
                yield Outcome(entries[number], "failed", (str(outcome),)) if is_lost else outcome


def _notes_of(listing: Listing) -> tuple[Note, ...]:
    return record.restored_notes(StoredNote(kind=kind, text=text) for kind, text in listing.notes)


def _segment_file(
    entry: Entry, workers: Workers | None, template: Template, overwrite: bool
) -> Generator[Step, None, Outcome]:
    """Segment one file, or wait while another batch does. A failure becomes its outcome.

    Without `workers`, as inside a task, the file's frames and tiles run in turn.
    """
    while True:
        try:
            with explaining(entry.folder), claimed(entry.folder.resolve(), _PATIENCE):
                document = template.document(entry)
                with closing(document.inputs.open()):
                    return (
                        yield from _segment_claimed(entry, document, workers, template, overwrite)
                    )
        except BusyError:  # another batch has this file, and will most likely leave it done
            yield Step("waiting", 0.0)
        except (StoppedError, DiskFullError):
            raise
        except InputError as error:
            return Outcome(entry, "failed", (str(error),))
        except Exception as error:  # whatever one file does, the rest must go on
            logging.getLogger("fractalseg").exception("Unexpected failure on %s", entry.name)
            return Outcome(entry, "failed", (f"Unexpected {type(error).__name__}: {error}",))


def _segment_claimed(
    entry: Entry, document: Document, workers: Workers | None, template: Template, overwrite: bool
) -> Generator[Step, None, Outcome]:
    """Segment a file whose folder is locked, unless the result that is there can be kept."""
    folder, content = entry.folder, content_of(entry)
    if CORRECTED in origin_of(folder):
        earlier = record.read_record(folder)
        notes = _notes_on_correction(folder, earlier, document, content, overwrite)
        _follow_image(entry, earlier, document, content)
        yield from _write_extras(document, folder, template)
        return Outcome(entry, "corrected", notes)
    if (folder / record.FILE_NAME).exists() and not overwrite:
        earlier = record.read_record(folder)
        is_same_image = (earlier.origin or {}).get("content") == content
        cause = template.difference(document, folder, earlier) if is_same_image else "another image"
        if cause and not (is_same_image and template.supersedes(document, folder, earlier)):
            raise InputError(
                f"{folder} holds a result from {cause}, which is left as it is. "
                "Choose another output folder, or overwrite it."
            )
        if not cause and is_whole(folder, earlier):
            _follow_image(entry, earlier, document, content)
            yield from _write_extras(document, folder, template)
            return Outcome(entry, "kept", record.restored_notes(earlier.notes), stamp_of(folder))

    start = partial(update, document, None, None, workers or Workers(1))
    stage, origin = (
        replacing(folder.resolve(), overwrite=True),
        {"image": entry.name, "content": content},
    )
    for step in update_into(folder, start, stage, origin):
        yield step
    yield from _write_extras(document, folder, template)
    return Outcome(entry, "done", step.result.notes if step.result else (), stamp_of(folder))


def _follow_image(entry: Entry, earlier: StoredResult, document: Document, content: str) -> None:
    """Record the present name and place of a result's image, if that was renamed or moved."""
    origin, image, now = earlier.origin or {}, earlier.image, stored_image(document.inputs)
    changes: dict[str, object] = {}
    if (origin.get("image"), origin.get("content")) != (entry.name, content):
        changes["origin"] = {"image": entry.name, "content": content}
    if image is not None and now is not None and not Path(image.files[0]).exists():
        changes["image"] = {"files": now.files}
    if changes:
        record.amend_record(entry.folder, changes)


def _notes_on_correction(
    folder: Path, saved: StoredResult, document: Document, content: str, overwrite: bool
) -> tuple[str, ...]:
    """The notes for a corrected result, which is left as it is.

    Raises an InputError if that result is damaged, or is of another image.
    """
    remedy = "To segment the image again, delete or move that folder."
    if not is_whole(folder, saved):
        raise InputError(f"{folder} holds a corrected result with a damaged file. {remedy}")
    if (saved.origin or {}).get("content") != content:
        try:  # the image may have been taken again before the correction was made
            load_document(folder).inputs.with_image(document.inputs.open())
        except InputError:
            raise InputError(
                f"{folder} holds a corrected result of another image. {remedy}"
            ) from None
    notes = []
    if overwrite:
        notes.append(f"It is not overwritten, since {folder} holds corrections. {remedy}")
    if (size := record.restored_calibration(saved)) != document.inputs.calibration:
        notes.append(
            f"Its corrected result keeps its own pixel size ({size or 'none'}). To change that, "
            "open the result, type the size and save it."
        )
    return tuple(Note(NoteKind.SETTINGS, note) for note in notes)


def _write_extras(document: Document, folder: Path, template: Template) -> Steps:
    """Write the outlines and the movie, if they were asked for and the result lacks them."""
    if template.outlines and not (file := folder / OUTLINE_FILES[template.outlines]).exists():
        export_outlines(load(folder), file, overwrite=False)
    if template.with_movie and len(document.inputs.shape) > 2 and not (folder / MOVIE).exists():
        result, source = load(folder), Pieces.of(document).source
        for share in write_movie(source, result.labels, result.regions, folder / MOVIE, False):
            yield Step("movie", share)


def _has_pieces(entry: Entry, template: Template) -> bool:
    """Whether a cluster is better used on the file's frames and tiles than on the file."""
    try:
        return Pieces.of(template.document(entry)).only is None
    except InputError:
        return False
