"""Compute the result of a document. This is the one way, whatever the image and its history.

    prepare → fit → draw → apply the edits → tidy → measure → solve the maps

A stage is taken from an earlier result, with its notes, if its key in the document is the same. The
maps come last, since refined regions do not depend on them and users wait for the regions.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fractalseg.compute.generators import reporting
from fractalseg.compute.matrices import best_pairs
from fractalseg.compute.workers import Workers
from fractalseg.errors import InputError
from fractalseg.features.pretrained.weights import fetch_weights
from fractalseg.images.marks import Marks
from fractalseg.io.destination import staged
from fractalseg.measures.doubts import find_surround, find_unusual_frames
from fractalseg.measures.tables import Tables
from fractalseg.notes import Note, NoteKind
from fractalseg.pipeline.document import Document, Fit, Numbering, PackedLabels, Regions
from fractalseg.pipeline.drawing import Drawing, Drawn
from fractalseg.pipeline.editing import draw_and_edit, latest_state
from fractalseg.pipeline.fitting import fit_first_model
from fractalseg.pipeline.inputs import MEMORY_PIXELS
from fractalseg.pipeline.maps import Convergence, with_maps
from fractalseg.pipeline.measuring import remove_specks, split_objects
from fractalseg.pipeline.model import Model
from fractalseg.pipeline.passes import Pass
from fractalseg.pipeline.pieces import Cache, Pieces
from fractalseg.pipeline.result import Result, Step, Steps, load, write_result
from fractalseg.pipeline.run import Maps, Run, Stepping
from fractalseg.pipeline.transfer import taught_on
from fractalseg.preprocess.keeping import WITH_FLAT
from fractalseg.report.overview import read_thumbnail
from fractalseg.settings import Settings, Stage, with_solver_resolved

# How far along a typical run is when it searches, when a plane has its regions, and at its end.
_SEARCHING, _DRAWN, _SOLVED = 0.1, 0.45, 0.95
_STROKES_WEIGHT = 0.2  # the weight of the strokes in `_number_as`, where the whole image has 1
_FRAMES_NAMED = 10
_WHOLE_MASK = Note(
    NoteKind.DOUBT,
    "The mask leaves nothing out, since none of its pixels is 0. Make it 0 wherever the image is "
    "not to be analysed.",
)
_PAINTED = Note(NoteKind.EDITED, "The regions were edited by hand.")
_OLD_PAINT_LEFT_OUT = Note(
    NoteKind.SETTINGS,
    "The regions were drawn again from the strokes, without what was painted on them by hand in an "
    "earlier version. Take the change back to keep that.",
)


def update(
    document: Document,
    earlier: Result | None = None,
    cache: Cache | None = None,
    workers: Workers | None = None,
    folder: Path | None = None,
) -> Steps:
    """Yield steps, the last with the result. Tiled and very large arrays go to `folder` as Zarr.

    `earlier` and `cache` only save time: the result is the same without them.
    """
    if folder is None and not document.inputs.fits_in_memory:
        raise InputError(
            f"An image of shape {document.inputs.shape} is too large for a result in memory, which "
            f"is limited to {MEMORY_PIXELS:,} pixels. Give a folder as `out` to write it as Zarr."
        )
    return _carry_forward(_compute(document, earlier, cache, workers or Workers(), folder))


def update_into(
    folder: Path,
    start: Callable[[Path], Steps],
    stage: AbstractContextManager[Path] | None = None,
    origin: dict[str, Any] | None = None,
) -> Steps:
    """Compute a result and save it in `folder`, whole or not at all.

    `start` is given a staging folder, where a large run may write its arrays as it goes. `stage`
    provides that folder; without it, no earlier result is replaced. `origin` is stored with the
    result, for a batch to know it by.
    """
    with stage or staged(folder, overwrite=False) as staging:
        for step in start(staging):
            if step.result is None:
                yield step
            else:
                write_result(step.result, staging, origin)
    assert step.result is not None
    # Arrays on disk have moved with their folder.
    yield step if step.result.is_in_memory else Step.ending_in(load(folder))


def _compute(
    document: Document,
    earlier: Result | None,
    cache: Cache | None,
    workers: Workers,
    folder: Path | None,
) -> Steps:
    document = replace(document, inputs=document.inputs.identify())
    if earlier is not None and not earlier.document.inputs.has_pixels_of(document.inputs):
        earlier = None
    if cache is None:
        cache = Cache() if earlier is None or earlier.cache is None else replace(earlier.cache)
    pieces = Pieces.of(document, cache)
    if document.inputs.fits_in_memory and not pieces.tiles:
        folder = None
    with ExitStack() as scratch:
        scratch.callback(pieces.source.close)
        run = Run(document, earlier, cache, pieces, workers, folder, scratch, document.settings)
        regions = yield from _find_regions(run)
        labels = yield from _tidy(run, regions)
        tables = yield from _measure(run, regions, labels)
        result = _assemble(run, regions, labels, tables)
        if run.is_to_solve:
            if pieces.only is not None:
                run.fraction = max(run.fraction, _DRAWN)
                yield Step(
                    "regions", run.fraction, labels=labels, settings=result.settings, interim=result
                )
            yield from run.do(Pass(run.settings, solves=True), _SOLVED)
        yield Step.ending_in(result if run.maps is None else _add_maps(result, run.maps))


def _carry_forward(steps: Steps) -> Steps:
    """Give each step the latest of all that there is to show, since a caller may skip steps."""
    latest: dict[str, Any] = {}
    with closing(steps):
        for step in steps:
            for name in ("v", "h", "labels", "settings", "interim"):
                if (value := getattr(step, name)) is not None:
                    latest[name] = value
            yield step if step.result is not None else replace(step, **latest)


def _find_regions(run: Run) -> Stepping[Regions]:
    document, piece = run.document, run.pieces.only
    regions = latest_state(run)
    if piece is not None and document.settings.maps and run.earlier is None:
        rough = piece.cascade.fit.regression.copy()
        yield with_maps(Step("leaders", 0.0), piece.features, rough)
        del rough  # a large image has no room to keep these
    is_drawn = regions is not None and len(regions.edits) == len(document.edits)
    if document.settings.pretrained and not is_drawn:
        yield from _load_network(run)
    fit, drawn = yield from _fit(run)
    run.settings = _resolve(document, fit.model)
    run.maps = _earlier_maps(run)
    yield run.waiting() if piece else Step("model", run.fraction, settings=run.settings)
    return (yield from draw_and_edit(run, fit, regions, drawn, _DRAWN if piece else 1.0))


def _load_network(run: Run) -> Steps:
    """Fetch the weights. In a window, show the regions without the network while it runs."""
    yield from (Step("download", download.share) for download in fetch_weights())
    document, piece = run.document, run.pieces.only
    is_taught_here = document.strokes is not None and document.start.model is None
    if piece is None or not (run.cache.is_watched and is_taught_here and document.settings.refine):
        return
    features = piece.keeping(WITH_FLAT)
    tokens, _ = features.tokens(features.grey_range)
    if tokens.is_ready:
        return
    plain = replace(document, settings=document.settings.replace(pretrained=False, maps=False))
    for step in update(plain, run.earlier, run.cache, run.workers):  # noqa: B007
        yield run.waiting()
    yield Step("preview", run.fraction, labels=step.labels)
    yield from (Step("network", run.fraction) for _ in tokens.computing())


def _fit(run: Run) -> Stepping[tuple[Fit, Drawn | None]]:
    """The first model, and its regions if they were drawn on the way."""
    document, key = run.document, run.document.key(Stage.FIT)
    run.fraction = _SEARCHING
    for regions in run.known_regions:
        if regions.fit.key == key:
            return regions.fit, None
    shown = run.earlier.drawn.fit.model if run.earlier and run.cache.is_watched else None
    fitting = fit_first_model(document, run.pieces, shown)
    if run.pieces.only is None:  # the maps and regions of a sample are not those of the image
        fitted = (yield from reporting(fitting, run.waiting()))._replace(drawn=None)
    else:
        fitted = yield from run.advance(fitting, _SOLVED)
    if document.start.numbering is None:
        return Fit(fitted.model, fitted.notes, key), fitted.drawn
    model = yield from reporting(
        _number_as(run, fitted.model, document.start.numbering), run.waiting()
    )
    return Fit(model, fitted.notes, key), None


def _number_as(run: Run, model: Model, numbering: Numbering) -> Stepping[Model]:
    """The model of a click, numbered as the earlier regions that its own overlap most.

    The strokes only decide where that overlap is unclear. They lie where the earlier click was
    wrong, so by themselves they would swap the labels of a click that comes out alike.
    """
    task = Pass(model.settings, drawing=Drawing(model, model.settings), is_matched=True)
    regions = (yield from run.do(task, run.fraction, is_final=False)).arrays["labels"]
    labels = sorted(set(model.labels))

    def overlaps(marks: Marks) -> Any:
        found, wanted = marks.values_in(regions), marks.spread(tuple(regions.shape)).labels
        return np.array(
            [[np.mean((found == old) & (wanted == new)) for new in labels] for old in labels]
        )

    shares = overlaps(numbering.regions)
    if numbering.strokes:
        shares += _STROKES_WEIGHT * overlaps(numbering.strokes)
    _, best = best_pairs(shares)
    return replace(model, labels=tuple(labels[best[labels.index(k)]] for k in model.labels))


def _resolve(document: Document, model: Model) -> Settings:
    """The settings as they are used with this model, with a value for every auto."""
    settings = with_solver_resolved(model.constrain(document.settings))
    if document.start.kind == "click":
        return settings.replace(guess=model.settings.guess)
    return settings


def _earlier_maps(run: Run) -> Maps | None:
    earlier = run.earlier_up_to(Stage.PREPARE)
    if earlier is None or earlier.v is None or not run.settings.maps:
        return None
    if earlier.settings.read_by(Stage.MAPS) != run.settings.read_by(Stage.MAPS):
        return None
    convergence = Convergence(earlier.iterations, earlier.gap)
    return Maps(run.take_over(earlier.v), run.take_over(earlier.h), convergence)


def _tidy(run: Run, regions: Regions) -> Stepping[Any]:
    document = run.document
    if not run.settings.removes_specks:
        return regions.labels
    if (earlier := run.earlier_up_to(Stage.TIDY)) is not None:
        return run.take_over(earlier.labels)
    by_hand = [document.strokes, document.paint_before(len(document.edits))]
    kept = Marks.join([marks for marks in by_hand if marks is not None])
    store = run.store(is_final=True)
    write = partial(store.write, "tidied")
    tidying = remove_specks(
        regions.labels, document.inputs.axes, run.settings.min_area, kept, write
    )
    yield from reporting(tidying, run.waiting())
    return store.arrays["tidied"]


def _measure(run: Run, regions: Regions, labels: Any) -> Stepping[Tables]:
    document, earlier = run.document, run.earlier
    # The tables of an earlier release may lack columns, so they are never taken over.
    if earlier is not None and run.tables is None and document.base is None:
        if run.earlier_up_to(Stage.MEASURE):
            return Tables.of(earlier)
        split_alike = replace(
            document, settings=document.settings.replace(split=earlier.settings.split)
        )
        if document.settings.split and split_alike.key(Stage.MEASURE) == earlier.document.key(
            Stage.MEASURE
        ):
            run.tables = Tables.of(earlier)  # splitting replaces the objects, and nothing else
    if run.tables is None:
        solves = run.is_to_solve and run.pieces.only is None
        task = Pass(run.settings, labels, measures=regions.model.labels, solves=solves)
        yield from run.do(task, _SOLVED if solves else run.fraction)
    assert run.tables is not None
    if not document.settings.split:
        return run.tables
    splitting = split_objects(run.tables, run.pieces, run.settings, labels)
    return (yield from reporting(splitting, run.waiting()))


def _assemble(run: Run, regions: Regions, labels: Any, tables: Tables) -> Result:
    """The result, as yet without its maps."""
    document, pieces = run.document, run.pieces
    learned = regions.model.settings  # strokes may have added a region, and always refine
    settings = run.settings.replace(n_regions=learned.n_regions, refine=learned.refine)
    model = _describe(run, regions.model, settings)
    if (earlier := run.earlier_up_to(Stage.PREPARE)) is not None and earlier.thumbnail is not None:
        picture = earlier.thumbnail
    else:
        picture = read_thumbnail(pieces.source.frame(pieces.frames[0]))
    # Features take much room, so they are kept only where the next stroke is likely.
    cache = None
    if pieces.only is not None and document.strokes is not None and not run.cache.is_watched:
        cache = replace(run.cache, plane=pieces.only.with_features_alone())
    notes = [*pieces.notes, *regions.notes, *_notes_on(document, regions)]
    notes += _doubt_numbers(labels, tables, document.inputs.axes)
    return Result(
        document=replace(document, inputs=document.inputs.release()),
        drawn=regions,
        labels=labels,
        **tables.named(model.names)._asdict(),
        settings=settings,
        model=model,
        notes=tuple(dict.fromkeys(notes)),
        thumbnail=picture,
        as_computed=PackedLabels.of(labels) if isinstance(labels, np.ndarray) else None,
        cache=cache,
    )


def _describe(run: Run, model: Model, settings: Settings) -> Model:
    """The model with all that it needs to repeat this result, here or on another image."""
    document, own = run.document, with_solver_resolved(model.settings)
    changes = {name: value for name, value in settings if value != getattr(own, name)}
    for name in ("maps", "guess", "brightness"):  # these change nothing that a given model does
        changes.pop(name, None)
    if document.start.model is None:
        model = replace(model, taught_on=taught_on(run.pieces.source))
    names = {label: name for label, name in document.names.items() if label in model.labels}
    return replace(
        model,
        settings=model.settings.replace(**changes),
        legend=document.legend,
        background=document.inputs.background,
    ).named(names)


def _notes_on(document: Document, regions: Regions) -> list[Note]:
    """The notes that follow from the document itself."""
    notes, labels = [], sorted(set(regions.model.labels))
    if document.inputs.mask is not None and document.inputs.mask.is_everything:
        notes.append(_WHOLE_MASK)
    if document.paints:
        notes.append(_PAINTED)
    base, areas = document.base, document.settings.min_area
    if base is not None and (edited := [n for n in base.notes if n.kind == NoteKind.EDITED]):
        is_kept = base.key == regions.key and base.edits == regions.edits[: len(base.edits)]
        notes += edited if is_kept else [_OLD_PAINT_LEFT_OUT]
    for words, given in (
        ("split names", document.settings.split),
        ("min_area names", areas if isinstance(areas, dict) else ()),
        ("A name is given for", document.names),
    ):
        if unknown := set(given) - set(labels):
            text = (
                f"{words} label {min(unknown)}, but the regions are {', '.join(map(str, labels))}."
            )
            notes.append(Note(NoteKind.SETTINGS, text))
    return notes


def _doubt_numbers(labels: Any, tables: Tables, axes: str) -> list[Note]:
    texts = []
    if (label := find_surround(labels)) is not None:
        texts.append(
            f"Label {label} lies both inside the specimen and all around it. If that surround is "
            "no part of the specimen, as the air around a core, give a mask, or the fractions "
            "count it."
        )
    if (is_unusual := find_unusual_frames(tables.regions, axes)).any():
        frames = list(map(str, tables.regions["frame"][is_unusual].unique()))
        listed = ", ".join(frames[:_FRAMES_NAMED]) + " and more" * (len(frames) > _FRAMES_NAMED)
        texts.append(
            f"These frames are unlike the rest in brightness or contrast, and are left out of the "
            f"rates: {listed}."
        )
    return [Note(NoteKind.DOUBT, text) for text in texts]


def _add_maps(result: Result, maps: Maps) -> Result:
    (iterations, gap), tolerance, notes = maps.convergence, result.settings.tolerance, result.notes
    if gap >= tolerance:
        text = (
            f"The maps did not converge: the limit of {iterations:,} iterations was reached at a "
            f"gap of {gap:.1e}, above the tolerance of {tolerance:g}."
        )
        notes = (*notes, Note(NoteKind.CONVERGENCE, text))
    return replace(
        result,
        v=maps.v,
        h=maps.h,
        gap=gap,
        iterations=iterations,
        converged=gap < tolerance,
        notes=notes,
    )
