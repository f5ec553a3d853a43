"""Label the pixels of one piece: afresh from a model, or as a correction of its present labels."""

from collections.abc import Generator
from typing import Any, NamedTuple, Self

import numpy as np

from fractalseg.arrays import Floats, Labels, Window
from fractalseg.compute.generators import reporting
from fractalseg.features.plane_features import PlaneFeatures
from fractalseg.images.marks import Marks
from fractalseg.measures.geometry.runs import Frame
from fractalseg.measures.sums import Sums
from fractalseg.models.protocol import Pooled, Request
from fractalseg.models.regions import draw_confidence, draw_regions
from fractalseg.models.taught import TaughtRegions
from fractalseg.pipeline.maps import Solved, solve_maps
from fractalseg.pipeline.model import Model
from fractalseg.pipeline.pieces import Piece
from fractalseg.pipeline.result import Step
from fractalseg.pipeline.transfer import nearest_pixels, resized_marks, resized_regions
from fractalseg.preprocess.keeping import WITH_FLAT
from fractalseg.preprocess.plane import Kept
from fractalseg.settings import Settings
from fractalseg.supervised.correcting import corrected_regions
from fractalseg.supervised.training_set import AnnotatedPlane

PREVIEW_CELLS = 1 << 16
PREVIEW_SIDE = 512  # the side, in pixels, of the window around a new stroke that is redrawn first
_RIM = 16  # pixels at that window's border, which lack neighbours and so are left as they were
# The confidence only ranks pixels, so finer steps would say nothing. With few values it also takes
# a sixth of the room on disk.
CONFIDENCE_STEPS = 256


class Correction(NamedTuple):
    """What a new stroke does to the present labels."""

    new: Marks
    gaining: tuple[int, ...]  # its labels, which alone may gain pixels
    first_lam: float  # of the first model; the smoothing follows λ as a multiple of this


class Drawing(NamedTuple):
    """How to draw. The marks are for the whole image, until `cut` narrows them to a piece."""

    model: Model
    settings: Settings  # with a value for every auto
    strokes: Marks | None = None  # all so far
    correction: Correction | None = None
    pooled: Pooled | None = None  # for a slice of a volume

    def cut(self, frame: Frame, window: Window) -> Self:
        return self._with_marks(lambda marks: marks.frame(frame).crop(window))

    def _with_marks(self, change: Any) -> Self:
        strokes, correction = self.strokes, self.correction
        return self._replace(
            strokes=None if strokes is None else change(strokes),
            correction=correction and correction._replace(new=change(correction.new)),
        )


class Drawn(NamedTuple):
    """The regions of a piece, and what else has been computed on the way to them."""

    labels: Labels
    confidence: Floats
    solved: Solved | None = None
    sums: Sums | None = None


def draw(
    piece: Piece, drawing: Drawing, present: Labels | None = None, solved: Solved | None = None
) -> Generator[Step, None, Drawn]:
    """Draw with a model that is matched to the piece's plane. A correction needs `present` labels.

    Unrefined regions are cut from the maps. Steps are yielded while those are `solved`.
    """
    if piece.zoom is not None:
        return (yield from _draw_zoomed(piece, drawing, present))
    if solved is None and not drawing.model.settings.refine:
        solved = yield from solve_maps(piece, drawing.settings)
    labels, confidence = _label(
        piece.keeping(drawing.model.kept), drawing, present, solved and solved.maps
    )
    return Drawn(labels, _round(confidence), solved)


def match(model: Model, piece: Piece) -> Model:
    """The model in the contrast and light of a piece, as it sees that piece."""
    return model.matched_to(piece.zoomed.keeping(model.kept))


def draw_coarsely(piece: Piece, drawing: Drawing, maps: Floats | None = None) -> Labels:
    """A quick preview of the regions at a new λ."""
    request = _request(piece.keeping(drawing.model.kept), drawing, maps)._replace(
        most_cells=PREVIEW_CELLS
    )
    return draw_regions(drawing.model.classifier.scores(request), request)


def draw_around_stroke(piece: Piece, drawing: Drawing, present: Labels) -> Labels | None:
    """A preview on a large plane: the present labels, redrawn only around the new stroke."""
    if drawing.correction is None or present.size < 3 * PREVIEW_SIDE**2 or piece.zoom is not None:
        return None
    new = drawing.correction.new.positions
    window = _window_around(divmod(int(new[len(new) // 2]), present.shape[1]), present.shape)
    drawing = drawing._replace(model=match(drawing.model, piece))
    features = piece.keeping(drawing.model.kept).cropped(window)
    redrawn, _ = _label(features, drawing.cut((), window), present[window], None)
    labels = np.array(present, redrawn.dtype)
    inner = np.s_[_RIM:-_RIM, _RIM:-_RIM]
    labels[window][inner] = redrawn[inner]
    return labels


def apply_paint(piece: Piece, drawn: Drawn, paint: Marks) -> Drawn:
    """Set the painted pixels, as far as they are analysed. The user is sure of them."""
    is_analysed = piece.features.plane.labelled | (drawn.labels > 0)
    paint = paint.select(is_analysed.take(paint.positions))
    labels = drawn.labels.astype(np.promote_types(drawn.labels.dtype, paint.labels.dtype))
    confidence = drawn.confidence.copy()
    labels.put(paint.positions, paint.labels)
    confidence.put(paint.positions, paint.labels > 0)
    return Drawn(labels, confidence, drawn.solved)


def annotate(
    piece: Piece,
    strokes: Marks,
    present: Any = None,
    new: Marks | None = None,
    known: tuple[int, ...] = (),
    kept: Kept = WITH_FLAT,
) -> tuple[AnnotatedPlane, Kept]:
    """A piece with its strokes as the model sees it, and in a correction with its present labels.

    Of those, only the `known` are kept, since paint may have added labels that the model lacks.
    What the strokes say is a region is added to `kept`, which is returned too.
    """
    shape = piece.zoomed.source.shape
    drawn = resized_marks(strokes, shape).read()
    kept = piece.zoomed.keeping_strokes(drawn, kept)
    features = piece.zoomed.keeping(kept)
    drawn = drawn * features.plane.valid
    if new is None:
        return AnnotatedPlane(features, drawn), kept
    regions = nearest_pixels(np.asarray(present), shape)
    is_new = (resized_marks(new, shape).read() > 0) & (drawn > 0)
    return AnnotatedPlane(features, drawn, None, regions * np.isin(regions, known), is_new), kept


def read_strokes(features: PlaneFeatures, strokes: Marks | None) -> Labels | None:
    """The strokes as an array, without those on pixels that are not analysed."""
    return None if strokes is None else strokes.read() * features.plane.valid


def _label(
    features: PlaneFeatures, drawing: Drawing, present: Labels | None, maps: Floats | None
) -> tuple[Labels, Floats]:
    request, model, correction = (
        _request(features, drawing, maps),
        drawing.model,
        drawing.correction,
    )
    if correction is None:
        return _label_afresh(model, request)
    assert isinstance(model.classifier, TaughtRegions)
    assert present is not None
    is_labelled = features.plane.labelled
    labels = present * is_labelled
    labels = labels.astype(np.promote_types(labels.dtype, np.min_scalar_type(max(model.labels))))
    if (is_uncovered := is_labelled & (labels == 0)).any():
        np.copyto(labels, _label_afresh(model, request)[0], where=is_uncovered)
    is_new = (correction.new.read() > 0) & features.plane.valid
    request = request._replace(lam=request.lam / correction.first_lam)
    return corrected_regions(model.classifier, request, labels, is_new, correction.gaining)


def _label_afresh(model: Model, request: Request) -> tuple[Labels, Floats]:
    scores = model.classifier.scores(request)
    assert scores.certainty is not None
    labels = draw_regions(scores, request)
    return labels, draw_confidence(scores.certainty, labels, request.strokes)


def _request(features: PlaneFeatures, drawing: Drawing, maps: Floats | None) -> Request:
    strokes = read_strokes(features, drawing.strokes)
    lam = float(drawing.settings.lam)
    return Request(features, drawing.model.labels, lam, strokes, maps, pooled=drawing.pooled)


def _draw_zoomed(
    piece: Piece, drawing: Drawing, present: Labels | None
) -> Generator[Step, None, Drawn]:
    """Draw the regions at the model's pixel size, and bring them back to the image's own."""
    features = piece.keeping(drawing.model.kept)
    plane, shape = features.plane, piece.zoomed.source.shape
    small = None if present is None else nearest_pixels(present, shape)
    resized = drawing._with_marks(lambda marks: resized_marks(marks, shape))
    steps = draw(piece.zoomed, resized, small)
    drawn = yield from reporting(steps, Step("textures", 0.0))  # its maps have the wrong size
    labels = resized_regions(drawn.labels, plane.shape)
    if drawing.correction is not None and present is not None and small is not None:
        # Only the changed pixels are taken over, since resampling the regions to the model's pixels
        # and back would move every outline a little.
        is_changed = labels != resized_regions(small, plane.shape)
        is_gain = is_changed & np.isin(labels, drawing.correction.gaining)
        labels = np.where(is_gain | (present == 0), labels, present)
    if (strokes := read_strokes(features, drawing.strokes)) is not None:
        np.copyto(labels, strokes, "unsafe", where=strokes > 0)
    labels *= plane.labelled
    return Drawn(labels, nearest_pixels(drawn.confidence, plane.shape) * (labels > 0))


def _round(confidence: Floats) -> Floats:
    """Round the confidence in place."""
    confidence *= CONFIDENCE_STEPS
    np.rint(confidence, out=confidence)
    confidence /= CONFIDENCE_STEPS
    return confidence


def _window_around(centre: tuple[int, int], shape: tuple[int, ...]) -> Window:
    rows, columns = (
        slice(
            start := max(0, min(at - PREVIEW_SIDE // 2, side - PREVIEW_SIDE)) // 8 * 8,
            min(start + PREVIEW_SIDE, side),
        )
        for at, side in zip(centre, shape, strict=True)
    )
    return rows, columns
