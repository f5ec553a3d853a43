"""One pass over all pieces of an image, which draws, measures or solves on each.

Reading a piece and computing its features costs about as much as any of those, so a pass does all
that is due. A single piece is worked on in place, and streams its steps. Several are tasks for the
workers, and are written to the result in whatever order they end.
"""

from collections import defaultdict
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from fractalseg.arrays import Array, Floats, Window
from fractalseg.compute.workers import Task, Workers
from fractalseg.errors import BlankImageError, InputError
from fractalseg.images.marks import Marks
from fractalseg.images.source import Source
from fractalseg.images.tiling import UNTILED, Tile
from fractalseg.io.array_files import ZarrWriter
from fractalseg.io.formats.lazy import FileArray
from fractalseg.measures.geometry.runs import Frame
from fractalseg.measures.sums import Sums, region_sums
from fractalseg.measures.tables import Tables, plane_tables, stack_tables
from fractalseg.models.protocol import Pooled
from fractalseg.notes import Note, NoteKind
from fractalseg.pipeline.drawing import Drawing, Drawn, apply_paint, draw, match
from fractalseg.pipeline.maps import Convergence, solve_maps
from fractalseg.pipeline.model import Model
from fractalseg.pipeline.pieces import Context, Piece, Pieces
from fractalseg.pipeline.result import Step
from fractalseg.pipeline.sampling import survey
from fractalseg.preprocess.plane import Kept, Plane
from fractalseg.settings import Settings

OUTLIER = Note(
    NoteKind.DOUBT,
    "This image is unlike any that the model was taught on, so its regions may be wrong. Check "
    "them, and add a few strokes here.",
)
_FILLED = Note(
    NoteKind.DOUBT,
    "Large black or saturated areas took the label of the texture around them. If that is wrong, "
    "paint a stroke there.",
)
MUCH_LEFT_OUT = 0.2  # of a picture or its mask; a data bar takes less
MUCH_FILLED = 0.02  # of the labelled pixels
_USUAL_CONFIDENCE = 0.75  # for results of format 1, which have none
# This many planes keep their context and their matched model, since pooling asks for the tiles of
# neighbouring slices again and again.
_MATCHED_PLANES = 16


class Pass(NamedTuple):
    """What to do on each piece. The arrays and marks are for the whole image until it is `cut`."""

    settings: Settings  # with a value for every auto
    labels: Any = None  # the present ones, unless they are drawn afresh
    confidence: Any = None
    drawing: Drawing | None = None
    is_matched: bool = False  # the drawing's model suits the piece as it is
    drawn: Drawn | None = None  # what the drawing gives on a single piece, if that is known
    paint: Marks | None = None
    measures: tuple[int, ...] | None = (
        None  # if it does, the labels that every frame gets a row for
    )
    solves: bool = False

    @property
    def changes_labels(self) -> bool:
        return self.drawing is not None or self.paint is not None

    def cut(self, frame: Frame, window: Window) -> Self:
        def part(array: Any) -> Array | None:
            return None if array is None else np.asarray(array[(*frame, *window)])

        return self._replace(
            labels=part(self.labels),
            confidence=part(self.confidence),
            drawing=self.drawing and self.drawing.cut(frame, window),
            paint=None if self.paint is None else self.paint.frame(frame).crop(window),
        )


@dataclass
class Outcome:
    """What a pass gives, for one piece or for the whole image."""

    arrays: dict[str, Any] = field(default_factory=dict)  # as in a result; only those that are new
    notes: list[Note] = field(default_factory=list)
    present: set[int] = field(default_factory=set)  # the labels that the drawing has given
    convergence: Convergence = field(default_factory=Convergence)
    tables: Tables | None = None
    sums: Sums | None = None  # of a tile, in place of its tables
    contrast: float = 1.0
    wanted: int = 0  # the pixels that a drawing was asked for: those of the mask, or all
    labelled: int = 0  # those of them that are not left out


class Store:
    """New arrays of an image's shape: in memory, or as Zarr in `folder`."""

    def __init__(self, source: Source, folder: Path | None, **file_names: str) -> None:
        self._source, self._folder, self._file_names = source, folder, file_names
        self._arrays: dict[str, Any] = {}

    @property
    def arrays(self) -> dict[str, Any]:
        if self._folder is None:
            return self._arrays
        return {name: writer.array for name, writer in self._arrays.items()}

    def write(self, name: str, frame: Frame, window: Window, values: Array) -> None:
        if name not in self._arrays:
            self._arrays[name] = self._create(name, values.dtype)
        if self._folder is None:
            self._arrays[name][(*frame, *window)] = values
        else:
            self._arrays[name].write(frame, window, values)

    def _create(self, name: str, dtype: np.dtype[Any]) -> Any:
        source = self._source
        blank = np.nan if name in ("v", "h") else 0
        if self._folder is None:
            return np.full(source.shape, blank, dtype)
        path = self._folder / f"{self._file_names.get(name, name)}.zarr"
        layout = source.frame_axes + "YX", source.calibration, source.frame_interval
        return ZarrWriter.create(path, source.shape, dtype, *layout, blank)


def run_pass(
    pieces: Pieces, task: Pass, workers: Workers, store: Store, pooling: tuple[int, float] | None
) -> Generator[Step, None, Outcome]:
    """Yield steps whose `fraction` is that of this pass. `pooling` is that of the document."""
    source = pieces.source
    if pieces.only is not None:
        task = task.cut((), UNTILED.window)
        # This piece may come from the cache, with the pixel size of an earlier document.
        outcome = yield from work_on(pieces.only, task, source, is_frame=False)
        outcome.notes += _note_on_loss(outcome.wanted, outcome.labelled)
        return outcome

    places = list(product(pieces.frames, pieces.tiles or [UNTILED]))
    tasks = _tasks(pieces, task, pooling, is_remote=workers.scheduler is not None)
    stage, parts = "tiles" if pieces.tiles else "frames", dict[int, Outcome]()
    wanted = labelled = 0
    with closing(workers.run(tasks)) as finished:
        for done, (index, part) in enumerate(finished, start=1):
            if isinstance(part, InputError):
                raise part
            step = Step(stage, done / len(places), settings=task.settings)
            frame, tile = places[index]
            if part is None and task.drawing is not None:
                if pieces.mask is None:
                    wanted += _count_wanted(None, source.plane_shape, tile.target)
                else:
                    wanted += int(np.count_nonzero(pieces.mask.frame(frame).read(tile.target)))
            if part is not None:
                wanted, labelled = wanted + part.wanted, labelled + part.labelled
                for name, values in part.arrays.items():
                    store.write(name, frame, tile.target, values)
                if "v" in part.arrays:
                    sketch = part.arrays["v"], part.arrays["h"]
                    step = replace(step, sketch=sketch, gap=part.convergence.gap)
                parts[index] = replace(part, arrays={})
            yield step
    by_frame = defaultdict(list)
    for index in sorted(parts):
        by_frame[places[index][0]].append(parts[index])
    outcome = _join(pieces, task, store.arrays, by_frame)
    outcome.notes += _note_on_loss(wanted, labelled)
    return outcome


def _count_wanted(mask: Array | None, shape: tuple[int, ...], window: Window) -> int:
    if mask is None:
        return np.broadcast_to(True, shape)[window].size
    return int(np.count_nonzero(mask[window]))


def _note_on_loss(wanted: int, labelled: int) -> list[Note]:
    if labelled >= (1 - MUCH_LEFT_OUT) * wanted:
        return []
    text = (
        f"{100 * (1 - labelled / wanted):.0f} % of the pixels (of the mask, if there is one) were "
        "left out and labelled 0. The fractions are shares of the rest."
    )
    return [Note(NoteKind.DOUBT, text)]


def _note_on_filling(plane: Plane, model: Model) -> list[Note]:
    flat = plane.found.get(Kept.FLAT_LABELS)
    if flat is None or Kept.FLAT in model.kept or Kept.FLAT_LABELS not in model.kept:
        return []
    if np.count_nonzero(flat) < MUCH_FILLED * np.count_nonzero(plane.labelled):
        return []
    return [_FILLED]


def work_on(
    piece: Piece, task: Pass, source: Source, *, is_frame: bool
) -> Generator[Step, None, Outcome]:
    """Do a pass's work on one piece, for which it has been cut."""
    features, tile, outcome = piece.features, piece.tile, Outcome()
    drawn = Drawn(task.labels, task.confidence)
    if (drawing := task.drawing) is not None:
        if not task.is_matched:
            drawing = drawing._replace(model=match(drawing.model, piece))
        seen = piece.keeping(drawing.model.kept)
        outcome.notes += [*seen.notes, *_note_on_filling(seen.plane, drawing.model)]
        outcome.wanted = _count_wanted(seen.mask, seen.plane.shape, tile.core)
        outcome.labelled = int(np.count_nonzero(seen.plane.labelled[tile.core]))
        if drawing.model.classifier.is_outlier:
            outcome.notes.append(OUTLIER)
        drawn = task.drawn or (yield from draw(piece, drawing, task.labels))
        core = drawn.labels[tile.core]
        outcome.present = {label for label in drawing.model.labels if (core == label).any()}
    if task.paint is not None:
        if drawn.confidence is None:
            drawn = drawn._replace(confidence=np.float32(_USUAL_CONFIDENCE) * (drawn.labels > 0))
        drawn = apply_paint(piece, drawn, task.paint)
    if task.changes_labels:
        outcome.arrays = {"labels": drawn.labels, "confidence": drawn.confidence}

    if task.measures is not None:
        sums = drawn.sums or region_sums(features, drawn.labels, tile.core)
        outcome.contrast = features.plane.contrast
        if tile == UNTILED:  # the sums of a long movie would fill the memory
            rows = task.measures if is_frame else ()
            outcome.tables = plane_tables(
                source, task.settings, drawn.labels, (), sums, outcome.contrast, rows
            )
        else:
            outcome.sums = sums.moved_to(tile.target)
    if task.solves:
        maps, outcome.convergence = drawn.solved or (yield from solve_maps(piece, task.settings))
        outcome.arrays["v"], outcome.arrays["h"] = features.in_image_units(maps)
    if tile != UNTILED:
        outcome.arrays = {name: array[tile.core] for name, array in outcome.arrays.items()}
    return outcome


def _work_unless_blank(
    piece: Piece, task: Pass, is_frame: bool
) -> Generator[Step, None, Outcome | None]:
    try:
        return (yield from work_on(piece, task, piece.source, is_frame=is_frame))
    except BlankImageError:
        return None


def _tasks(
    pieces: Pieces, task: Pass, pooling: tuple[int, float] | None, *, is_remote: bool
) -> Iterator[Task]:
    model = task.drawing and task.drawing.model

    @lru_cache(_MATCHED_PLANES)
    def match_plane(frame: Frame) -> tuple[Context, Model | None]:
        """A tile may hold a single texture, so the model is matched to its plane instead."""
        try:
            whole, context = survey(pieces.plane(frame))
            return context, model and match(model, whole)
        except BlankImageError:
            return Context(), model

    def cut(frame: Frame, number: int) -> tuple[Piece, Model | None]:
        """A piece, and for a tile the model that is matched to its plane."""
        if not pieces.tiles:
            return pieces.plane(frame), None
        context, matched = match_plane(frame)
        return pieces.plane(frame).cut(pieces.tiles[number], context), matched

    pool = None
    if model is not None and model.settings.refine and pooling is not None:
        pool = _Pool(pieces, model, cut, *pooling)
    tiles: list[Tile] = pieces.tiles or [UNTILED]
    for frame, (number, tile) in product(pieces.frames, enumerate(tiles)):
        (piece, matched), own = cut(frame, number), task.cut(frame, tile.window)
        if own.drawing is not None:
            pooled = None if pool is None else pool.around(frame, number)
            drawing = own.drawing._replace(model=matched or own.drawing.model, pooled=pooled)
            own = own._replace(drawing=drawing, is_matched=matched is not None)
        piece = replace(piece, mask=piece.mask and piece.mask.crop(UNTILED.window))
        if model is not None:
            piece = replace(piece, blank_contrast=model.blank_contrast)
        elif own.labels is not None and own.labels.any():  # what has been labelled is measured
            piece = replace(piece, blank_contrast=1.0)
        # Another machine can open a file, but must be sent just its share of anything else.
        if is_remote and not isinstance(piece.source.data, FileArray):
            piece = replace(piece, source=piece.source.in_memory())
        yield partial(_work_unless_blank, piece, own, bool(frame))


def _join(
    pieces: Pieces, task: Pass, arrays: dict[str, Any], by_frame: dict[Frame, list[Outcome]]
) -> Outcome:
    """The outcome for the whole image. `by_frame` lacks the pieces that are blank."""
    if not by_frame:
        raise BlankImageError(
            "The whole image is constant, masked out or not a number, so it has no texture. "
            "Check the channel and the mask."
        )
    parts = [part for own in by_frame.values() for part in own]
    notes = [note for part in parts for note in part.notes]
    if blank := [str(k) for k, frame in enumerate(pieces.frames) if frame not in by_frame]:
        notes.append(Note(NoteKind.LEFT_OUT, f"Blank frames were labelled 0: {', '.join(blank)}."))
    worst = Convergence(*map(max, zip(*(part.convergence for part in parts), strict=True)))
    present = set[int]().union(*(part.present for part in parts))
    outcome = Outcome(arrays, list(dict.fromkeys(notes)), present, worst)
    if task.measures is None:
        return outcome
    labels, planes = arrays.get("labels", task.labels), {}
    for frame in pieces.frames:
        own = by_frame.get(frame, [])
        if own and own[0].tables is not None:
            planes[frame] = own[0].tables
        else:
            planes[frame] = plane_tables(
                pieces.source.frame(frame),
                task.settings,
                labels,
                frame,
                Sums.joined([part.sums for part in own if part.sums is not None]),
                own[0].contrast if own else 1,
                task.measures if frame else (),
            )
    outcome.tables = stack_tables(pieces.source, labels, planes)
    return outcome


class _Pool:
    """Averages a model's evidence over the neighbouring slices of a volume.

    `cut` gives a frame's tile by its number. Each slice's evidence is computed only once if the
    slices are asked for in order.
    """

    def __init__(
        self,
        pieces: Pieces,
        model: Model,
        cut: Callable[[Frame, int], tuple[Piece, Model | None]],
        axis: int,
        spread: float,
    ) -> None:
        self._model, self._cut, self._axis, self._spread = model, cut, axis, spread
        self._shape, self._reach = pieces.source.frame_shape, int(np.ceil(2 * spread))
        within_reach = (2 * self._reach + 1) * int(np.prod(self._shape[axis + 1 :]))
        self._evidence = lru_cache(within_reach * max(len(pieces.tiles), 1))(self._evidence_on)

    def around(self, frame: Frame, tile: int) -> Pooled | None:
        if not (own := self._evidence(frame, tile)):
            return None
        axis, weights, slices = self._axis, [], []
        at = frame[axis]
        for z in range(max(at - self._reach, 0), min(at + self._reach + 1, self._shape[axis])):
            if evidence := self._evidence((*frame[:axis], z, *frame[axis + 1 :]), tile):
                weights.append(np.exp(-0.5 * np.square((z - at) / self._spread)))
                slices.append(evidence)
        shares = np.array(weights, np.float32) / np.float32(sum(weights))
        means = tuple(np.tensordot(shares, parts, 1) for parts in zip(*slices, strict=True))
        # Close slices show the same grain, so the noise that is left must be measured.
        return Pooled(means, min(_roughness(means[0]) / _roughness(own[0]), 1))

    def _evidence_on(self, frame: Frame, tile: int) -> tuple[Floats, ...]:
        piece, matched = self._cut(frame, tile)
        try:
            features = piece.zoomed.keeping(self._model.kept)
        except BlankImageError:
            return ()
        return (matched or self._model.matched_to(features)).classifier.evidence(features)


def _roughness(evidence: Floats) -> float:
    return float(np.abs(evidence[..., 3:] - evidence[..., :-3]).mean()) + 1e-9
