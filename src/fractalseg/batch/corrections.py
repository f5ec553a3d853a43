"""Teach a folder's model the results that the user has corrected.

A result is corrected by saving over it; see `io/destination.py`. The model is always taught anew
from the one that the folder began with, so a correction that was taken back leaves no trace.
"""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fractalseg.batch.naming import Entry
from fractalseg.batch.template import FILE_NAME, Template
from fractalseg.errors import InputError
from fractalseg.images.marks import Marks
from fractalseg.io.folder_index import Index
from fractalseg.io.reading import open_image
from fractalseg.io.results import read_table
from fractalseg.io.review_marks import marks_among
from fractalseg.models.taught import TaughtRegions
from fractalseg.pipeline.document import Document, Start
from fractalseg.pipeline.fitting import FRAMES_TRIED, learn_strokes, marked_planes, teach_together
from fractalseg.pipeline.model import Model
from fractalseg.pipeline.pieces import Pieces
from fractalseg.pipeline.result import Result, load


def learn_corrections(
    template: Template, entries: Sequence[Entry], out: Path, tell: Callable[[str], object]
) -> Generator[Any, None, Template]:
    """`template` with a model that knows all corrections in `out` but the excluded ones.

    `tell` is given a sentence about each correction that cannot be learned.
    """
    index = Index.of(out)
    marks = marks_among(out, index.results)
    excluded = {name for name, mark in marks.items() if mark.state == "excluded"}
    listings = {
        out / name: one for name, one in index.results.items() if one.image and name not in excluded
    }
    corrected = [folder for folder, listing in listings.items() if listing.corrected]
    corrected.sort(key=lambda folder: str(listings[folder].corrected))
    if not corrected and template.first_model is None:
        raise InputError(
            f"No result in {out} has been corrected yet. Open one, correct it and save it."
        )
    first = _first_model(template, out, corrected)
    if not corrected:
        tell("No correction is left, so the folder goes back to its first model.")
        return template.with_learned(first, first)

    has_examples = isinstance(first.classifier, TaughtRegions)
    others = [] if has_examples else list(_showing_other_labels(first, corrected, list(listings)))
    images = {entry.folder: entry for entry in entries}
    model, names, documents = first.bare, dict(first.names), []
    for folder in (*corrected, *others):
        try:
            result = load(folder)
            if (document := _accepted(result, images.get(folder), first, template)) is None:
                tell(
                    f"{listings[folder].image} is gone or has changed, so {folder} is not learned."
                )
                continue
            documents.append(document)
            if has_examples:
                model = yield from _teach_further(model, documents.pop(), result)
        except InputError as error:
            raise InputError(f"Cannot learn from {listings[folder].image}. {error}") from None
        names.update(result.names if folder in corrected else {})
    if documents:
        model = yield from teach_together(documents)
    if model is first.bare:
        raise InputError(
            "The images of the corrected results are gone. Put them back, and run again."
        )
    names = {label: name for label, name in names.items() if label in model.labels}
    model = replace(model, names=names, background=first.background, legend=first.legend)
    return template.with_learned(model, first)


def _first_model(template: Template, out: Path, corrected: Sequence[Path]) -> Model:
    """The model that the folder began with."""
    if template.first_model is not None:
        return template.first_model
    # An earlier release kept only the model that had learned. A folder may also have had none.
    if template.model is not None and (out / FILE_NAME).exists():
        return template.model
    earliest = load(corrected[0])
    return replace(
        earliest.model,
        **{
            name: getattr(earliest.drawn.fit.model, name)
            for name in ("labels", "settings", "classifier")
        },
        names={
            k: name for k, name in earliest.names.items() if k in earliest.drawn.fit.model.labels
        },
    )


def _accepted(
    result: Result, entry: Entry | None, first: Model, template: Template
) -> Document | None:
    """A document whose strokes are the labels to learn; or None if the image cannot be found.

    The user has accepted all of a result, not only what the strokes cover. A stack teaches the
    frames that have strokes or paint, or else a few from all over. A result that is too large for
    memory teaches its strokes alone.
    """
    document, inputs = result.document, None
    if entry is not None:
        with suppress(InputError):
            inputs = document.inputs.with_image(open_image(entry.image, series=entry.series))
    try:
        inputs = inputs or document.inputs.identify()
    except InputError:
        return None
    marks = document.strokes
    if inputs.fits_in_memory:
        labels = np.asarray(result.labels)
        frames = np.zeros(labels.shape[:-2], bool)
        for drawn in (marks, *(edit.marks for edit in document.paints)):
            for frame in drawn.frames if drawn else ():
                frames[frame] = True
        if not frames.any():
            frames.flat[np.linspace(0, frames.size - 1, FRAMES_TRIED).round().astype(int)] = True
        marks = Marks.of(labels * frames[..., None, None])
    settings = first.constrain(template.settings).replace(pretrained=first.settings.pretrained)
    return Document(inputs, settings.replace(channel=result.settings.channel), Start(strokes=marks))


def _teach_further(model: Model, document: Document, result: Result) -> Generator[Any, None, Model]:
    """`model` trained further on the labels of one more image. It keeps its earlier examples."""
    marks, pieces = document.start.strokes, Pieces.of(replace(document, start=Start(model)))
    learned = yield from learn_strokes(
        marked_planes(pieces, marks, result.labels, marks),
        model,
        model,
        keeps_examples=True,
        pretrained=model.settings.pretrained,
    )
    return model if learned is None else learned[0]


def _showing_other_labels(
    model: Model, corrected: Sequence[Path], folders: list[Path]
) -> Iterator[Path]:
    """For each label that no corrected result has, the result that has the most of it.

    A model from one click holds no examples, so it would otherwise forget that label.
    """
    missing = set(model.labels).difference(*(_areas(folder) for folder in corrected))
    areas = {folder: _areas(folder) for folder in (folders if missing else ())}
    best = [
        max(having, key=lambda folder: areas[folder][label])
        for label in sorted(missing)
        if (having := [folder for folder in areas if label in areas[folder]])
    ]
    yield from dict.fromkeys(best)


def _areas(folder: Path) -> dict[int, int]:
    """The area in pixels of each label that occurs in a result."""
    with suppress(InputError):
        if "area" in (regions := read_table(folder, "regions")):
            areas = regions.groupby("label")["area"].sum()
            return dict(areas[areas > 0].to_dict())
    return {}
