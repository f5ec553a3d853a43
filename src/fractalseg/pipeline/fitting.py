"""The stage FIT, which gives the first model; and the training that follows each later stroke.

One click searches one frame, or a sample of it. Strokes are gathered from every frame and tile that
has any, one at a time, so that no stack need fit in memory.
"""

import math
import warnings
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from fractalseg.arrays import Floats, Labels
from fractalseg.compute.generators import reporting
from fractalseg.errors import BlankImageError, InputError
from fractalseg.features.appearance import sets_for
from fractalseg.features.pretrained.network import PATCH
from fractalseg.images.annotations import labels_in, require_teachable
from fractalseg.images.marks import Marks
from fractalseg.measures.geometry.runs import Frame
from fractalseg.measures.sums import region_sums
from fractalseg.measures.tables import labels_by_hurst
from fractalseg.notes import Note, NoteKind
from fractalseg.pipeline import transfer
from fractalseg.pipeline.document import Document
from fractalseg.pipeline.drawing import Drawing, Drawn, annotate, draw, draw_coarsely, read_strokes
from fractalseg.pipeline.maps import solve_maps
from fractalseg.pipeline.model import Model
from fractalseg.pipeline.pieces import Piece, Pieces, fractal_fit
from fractalseg.pipeline.result import Step
from fractalseg.pipeline.sampling import (
    SAMPLE_PIXELS,
    Sample,
    collage,
    sample,
    sample_features,
    stand_in,
    survey,
)
from fractalseg.preprocess.keeping import WITH_FLAT, kept_by_click, kept_with_flat
from fractalseg.preprocess.plane import Kept
from fractalseg.settings import Settings, Stage, with_solver_resolved
from fractalseg.solvers.fractal import FractalFit
from fractalseg.supervised.correcting import retrain
from fractalseg.supervised.training import teach
from fractalseg.supervised.training_set import AnnotatedPlane
from fractalseg.tuning import weights_from_noise, weights_from_trials
from fractalseg.unsupervised.brightness import (
    SAMPLED_PIXELS,
    find_by_brightness,
    otsu_cuts,
    sample_grey,
)
from fractalseg.unsupervised.network_clusters import clusters_as_strokes
from fractalseg.unsupervised.one_click import guess_textures
from fractalseg.unsupervised.textures import Finding, find_under_strokes
from fractalseg.unsupervised.thresholding import map_thresholds

FRAMES_TRIED = 5
# A frame is clear if it gains this much log-likelihood for each block over a single texture, and if
# its smallest region has this share of the area.
_CLEAR_EVIDENCE, _CLEAR_SHARE = 0.5, 0.1
_COLLAGE_PIXELS = 4 * SAMPLE_PIXELS  # of all planes together, if none of them has every label
FRAMES_SAMPLED = 16  # for the grey values to cut at
STUDIED = 3  # planes on which the smoothing and the trust in textures are chosen

_WEAK_EVIDENCE = (
    "The evidence for {count} textures is weak: some regions hardly differ, and may be one "
    "texture split by chance. Try fewer regions, or auto."
)
_A_GUESS = Note(
    NoteKind.DOUBT,
    "This is a guess: other partitions explain the image about as well. Try another guess, or "
    "paint a few strokes on the regions that you mean.",
)
_CHANCE_SPREAD = 0.05  # the standard deviation of h that rof leaves of one texture, at a useful λ
_FLAT_MAP = Note(
    NoteKind.DOUBT,
    "The map h is nearly flat, so these regions may be cut from chance differences. Lower λ, or "
    "use the coupled penalty, which also sees v.",
)
_EMPTY = "The strokes are empty. Draw on 2 or more textures, or leave them out."


class Fitted(NamedTuple):
    """A first model, with what was found on the way to it."""

    model: Model
    notes: tuple[Note, ...] = ()
    evidence: float = 0.0  # how much better than one texture it explains the plane
    drawn: Drawn | None = None  # its regions on the piece that it was fitted on, at its own λ


class Marked(NamedTuple):
    """A plane with strokes. In a correction it has its present labels, and the new strokes."""

    pieces: Pieces
    frame: Frame
    strokes: Marks
    labels: Any = None
    new: Marks | None = None

    @property
    def plane(self) -> Piece:
        return self.pieces.plane(self.frame)


def fit_first_model(
    document: Document, pieces: Pieces, shown: Model | None = None
) -> Generator[Step | None, None, Fitted]:
    """The model of a document's start. Steps are yielded only while maps are solved for it.

    If the regions of a model are `shown`, those steps have previews that are numbered alike.
    """
    start, settings = document.start, settings_to_fit(document, pieces)
    if start.model is not None:
        return Fitted(start.model)
    if start.strokes is None and settings.brightness is not None:
        return (yield from _cut_by_brightness(pieces, settings))
    if start.strokes is None:
        return (yield from _click_on_clearest_frame(pieces, settings, shown))
    return (yield from _teach(marked_planes(pieces, start.strokes), settings, shown))


def teach_together(documents: Sequence[Document]) -> Generator[Any, None, Model]:
    """The model that the first strokes of all documents teach, under the settings of the first.

    It has the channels of the first, and the largest pixel size: resampling can remove detail, but
    cannot add it.
    """
    images = [Pieces.of(document) for document in documents]
    sizes = [size for image in images if (size := transfer.taught_on(image.source).pixel_size)]
    common = transfer.taught_on(images[0].source)
    common = common._replace(pixel_size=max(sizes, key=math.prod, default=None))
    marked = []
    for document, image in zip(documents, images, strict=True):
        source = transfer.with_channels_of(common, image.source)
        zoom, note = transfer.zoom_for(common, source.calibration, source.shape, image.settings)
        for text in (*source.notes, note):
            if getattr(text, "kind", None) == NoteKind.DOUBT:
                warnings.warn(str(text), stacklevel=2)  # a model has no place for notes
        marked += marked_planes(image.adapt(source, zoom), document.start.strokes)
    if len({plane.pieces.source.n_analysed for plane in marked}) > 1:
        raise InputError(
            "The images differ in their number of channels. Teach on images of one kind, or "
            "choose a channel that all of them have."
        )
    first = documents[0]
    model = (yield from _teach(marked, settings_to_fit(first, images[0]))).model
    settings = with_solver_resolved(model.constrain(first.settings))
    return replace(model, settings=settings, taught_on=common, background=first.inputs.background)


def learn_strokes(
    marked: Sequence[Marked],
    first: Model,
    present: Model,
    *,
    keeps_examples: bool,
    pretrained: bool,
) -> Generator[None, None, tuple[Model, tuple[int, ...]] | None]:
    """The model after a correction, and the labels that are to gain pixels.

    None if the new strokes lie on nothing that is analysed. `first` drew the regions before any
    correction, and `keeps_examples` says that it was taught on other images.
    """
    planes = _AnnotatedPlanes(marked, present.labels, first.kept | WITH_FLAT)
    retrained = yield from retrain(
        planes,
        first.classifier,
        first.labels,
        first.settings,
        present.labels,
        keeps_examples=keeps_examples,
        pretrained=pretrained,
    )
    if retrained is None:
        return None
    classifier, labels, gaining = retrained
    settings = first.settings.replace(
        n_regions=len(labels), brightness=None, refine=True, pretrained=pretrained
    )
    model = replace(
        first, labels=labels, settings=settings, classifier=classifier, kept=planes.kept
    )
    return model, gaining


def marked_planes(
    pieces: Pieces, strokes: Marks | None, labels: Any = None, new: Marks | None = None
) -> list[Marked]:
    """The planes with strokes. Strokes of one plane, which hold for all, teach on the first."""
    if not strokes:
        return []
    return [
        Marked(
            pieces,
            frame,
            strokes.frame(frame),
            None if labels is None else _frame_of(labels, frame),
            None if new is None else new.frame(frame),
        )
        for frame in (strokes.frames if len(strokes.shape) > 2 else pieces.frames[:1])
    ]


def _frame_of(array: Any, frame: Frame) -> Any:
    return array[frame] if frame else array  # an empty index would read an array on disk whole


def settings_to_fit(document: Document, pieces: Pieces) -> Settings:
    """The fit sees no later setting, so it holds for any λ that is asked for afterwards."""
    settings = document.settings.up_to(Stage.FIT).replace(octaves=pieces.settings.octaves)
    return with_solver_resolved(settings)


def read_brightness(document: Document, count: int = 1 << 17) -> Generator[None, None, Floats]:
    """About `count` grey values of a document's image, from the pixels that get a label."""
    pieces = Pieces.of(document)
    with closing(pieces.source):
        return (yield from _sample_brightness(pieces, count))


def _sample_brightness(pieces: Pieces, count: int) -> Generator[None, None, Floats]:
    frames = pieces.frames
    samples: list[Floats] = [np.zeros(0)]
    chosen = np.unique(np.linspace(0, len(frames) - 1, FRAMES_SAMPLED).round().astype(int))
    for index in chosen:
        with suppress(BlankImageError):
            plane, _ = stand_in(pieces.plane(frames[index]), None)
            samples.append(sample_grey(plane.features, count // len(chosen)))
        yield
    return np.concatenate(samples)


def _cut_by_brightness(pieces: Pieces, settings: Settings) -> Generator[None, None, Fitted]:
    """One set of grey values for all frames. The first frame with any texture gives λ and α."""
    blank, frames = BlankImageError(), pieces.frames
    for frame in [frames[len(frames) // 2], *frames]:
        try:
            plane, _ = stand_in(pieces.plane(frame), None)
            kept = kept_with_flat(plane.features.plane)
            break
        except BlankImageError as error:
            blank = error
    else:
        raise blank
    cuts = settings.brightness
    if cuts == "auto":
        count = 2 if settings.n_regions == "auto" else settings.n_regions
        cuts = otsu_cuts((yield from _sample_brightness(pieces, SAMPLED_PIXELS)), count)
    assert cuts is not None
    finding = find_by_brightness(
        sample_features(plane, None, Kept.FLAT_LABELS).piece.features, cuts
    )
    lam, alpha = weights_from_noise(_fit_behind(finding, plane), finding)
    settings = settings.replace(
        n_regions=len(finding.labels), brightness=cuts, refine=True, guess=1, lam=lam, alpha=alpha
    )
    return Fitted(Model(finding.labels, settings, finding.make_classifier(lam), kept=kept))


def _click_on_clearest_frame(
    pieces: Pieces, settings: Settings, shown: Model | None
) -> Generator[Step | None, None, Fitted]:
    """The model of the middle frame if its textures are clear, or else of the clearest frame."""
    frames = pieces.frames
    spread = np.linspace(0, len(frames) - 1, FRAMES_TRIED).round().astype(int).tolist()
    tried = list(dict.fromkeys([len(frames) // 2, *spread]))
    best, blank = None, BlankImageError()
    for count, index in enumerate(dict.fromkeys([*tried, *range(len(frames))])):
        if best is not None and count >= len(tried):
            break
        try:
            plane = stand_in(pieces.plane(frames[index]), None).piece
            fitted = yield from click(plane, settings, shown)
        except BlankImageError as error:
            blank = error
            continue
        if best is None or fitted.evidence > best.evidence:
            best = fitted
        if not count and settings.n_regions != "auto" and _is_clear(fitted):
            break
    if best is None:
        raise blank
    return best


def _is_clear(fitted: Fitted) -> bool:
    if fitted.notes or fitted.drawn is None or fitted.drawn.sums is None:
        return False
    areas = [region.area.sum() for region in fitted.drawn.sums.by_label().values()]
    is_whole = len(areas) == len(set(fitted.model.labels))
    is_balanced = is_whole and bool(min(areas) > _CLEAR_SHARE * sum(areas))
    return is_balanced and fitted.evidence > _CLEAR_EVIDENCE


def click(
    plane: Piece, settings: Settings, shown: Model | None = None, *, is_sketch: bool = False
) -> Generator[Step | None, None, Fitted]:
    """One click on one plane, with its regions numbered by rising Ĥ. A sketch is coarse."""
    if settings.pretrained and settings.refine and settings.guess > 1:
        fitted = yield from _guess_with_network(plane, settings)
    else:
        fitted = yield from _find(plane, settings, None, shown)
    model, drawn = fitted.model, fitted.drawn
    if is_sketch:
        drawn = Drawn(draw_coarsely(plane, Drawing(model, model.settings)), np.zeros(0))
    elif drawn is None:
        drawn = yield from reporting(draw(plane, Drawing(model, model.settings)), None)
    sums = region_sums(plane.features, drawn.labels)
    if model.settings.brightness is not None:  # its regions are numbered darkest first
        return fitted._replace(drawn=drawn._replace(sums=sums))
    present = labels_by_hurst(sums, settings)
    order = [*present, *(label for label in sorted(set(model.labels)) if label not in present)]
    numbers = np.zeros(max(order) + 1, np.uint8)
    numbers[order] = np.arange(1, len(order) + 1)
    return fitted._replace(
        model=replace(model, labels=tuple(numbers[list(model.labels)].tolist())),
        drawn=drawn._replace(
            labels=numbers[drawn.labels], sums=replace(sums, labels=numbers[sums.labels])
        ),
    )


def _guess_with_network(plane: Piece, settings: Settings) -> Generator[Step | None, None, Fitted]:
    """The network's clusters are the second guess, and the other guesses follow them."""
    fitted = yield from _find(plane, settings.replace(guess=settings.guess - 1), None)
    used = fitted.model.settings
    if settings.guess > 2:
        number = used.guess + (used.guess > 1)
        return fitted._replace(model=replace(fitted.model, settings=used.replace(guess=number)))
    features = plane.keeping(WITH_FLAT)
    strokes = yield from clusters_as_strokes(features, int(used.n_regions))
    if strokes is None:
        return (yield from _find(plane, settings, None))
    # The numbers of a taught model are final, so its strokes are put in the order of their Ĥ.
    areas = ndimage.maximum_filter(strokes, PATCH) * features.plane.labelled
    order = labels_by_hurst(region_sums(features, areas), settings)
    annotated = AnnotatedPlane(features, np.argsort([0, *order]).astype(np.uint8)[strokes])
    labels = labels_in(annotated.strokes)
    model = yield from _train([annotated], labels, [annotated], plane, settings)
    return Fitted(model, evidence=fitted.evidence)


def _find(
    plane: Piece, settings: Settings, strokes: Marks | None, shown: Model | None = None
) -> Generator[Step | None, None, Fitted]:
    """The textures of a plane as a model; or if regions are not refined, thresholds of its maps."""
    drawn = read_strokes(plane.features, strokes)
    if drawn is not None:
        settings = settings.replace(n_regions=len(labels_in(drawn)))
    lam, alpha = settings.lam, settings.alpha
    if not settings.refine and "auto" not in (settings.n_regions, lam, alpha):
        return (yield from _threshold(plane, settings, strokes, shown))

    # Unrefined regions are cut from the maps, in which flat areas are always filled.
    kept = kept_by_click(plane.features.plane) if settings.refine else Kept.FLAT_LABELS
    finding, fit = yield from _search(plane, kept, drawn, settings)
    if settings.refine or "auto" not in (lam, alpha):
        automatic_lam, automatic_alpha = weights_from_noise(fit, finding)
    else:
        automatic_lam, automatic_alpha = yield from weights_from_trials(fit, finding, settings)
    settings = settings.replace(
        n_regions=len(set(finding.labels)),
        guess=finding.guess,
        lam=automatic_lam if lam == "auto" else lam,
        alpha=automatic_alpha if alpha == "auto" else alpha,
    )
    if settings.refine:
        if finding.cuts is not None:
            settings = settings.replace(brightness=finding.cuts.cuts)
            kept = kept_with_flat(plane.features.plane)
        classifier = finding.make_classifier(automatic_lam)
        fitted = Fitted(Model(finding.labels, settings, classifier, kept=kept))
    else:
        fitted = yield from _threshold(plane, settings, strokes, shown)
    notes = []
    if not finding.is_convincing:
        notes.append(Note(NoteKind.DOUBT, _WEAK_EVIDENCE.format(count=len(finding.labels))))
    elif finding.has_rival and settings.refine:
        notes.append(_A_GUESS)
    return fitted._replace(notes=(*fitted.notes, *notes), evidence=finding.evidence)


def _search(
    plane: Piece, kept: Kept, strokes: Labels | None, settings: Settings
) -> Generator[None, None, tuple[Finding, FractalFit]]:
    """The textures of a plane, and the fit of v and h on the sample that they were found on."""
    if strokes is None:
        guesses = yield from plane.keep(
            f"guesses at {settings.n_regions}",
            kept,
            lambda: guess_textures(
                sample_features(plane, None, kept).piece.keeping(kept), settings.n_regions
            ),
        )
        finding = yield from guesses.numbered(settings.guess)
    else:
        marks = Marks.of(strokes)

        def under_strokes() -> Generator[None, None, Finding]:
            piece, drawn = sample_features(plane, marks, kept)
            assert drawn is not None
            features = piece.keeping(kept)
            return find_under_strokes(features, drawn.read() * features.plane.valid)

        finding = yield from plane.keep("finding", (marks.digest, kept), under_strokes)
    return finding, _fit_behind(finding, plane)


def _fit_behind(finding: Finding, plane: Piece) -> FractalFit:
    if finding.features is plane.features:
        return plane.cascade.fit
    return fractal_fit(finding.features)


def _threshold(
    plane: Piece, settings: Settings, strokes: Marks | None, shown: Model | None
) -> Generator[Step, None, Fitted]:
    drawn = read_strokes(plane.features, strokes)
    labels = range(1, int(settings.n_regions) + 1) if drawn is None else labels_in(drawn)

    def model_of(maps: Floats) -> Model:
        thresholds = map_thresholds(maps, plane.features.plane, settings, drawn)
        return Model(tuple(labels), settings, thresholds)

    def preview(maps: Floats) -> Labels | None:
        if shown is None or len(shown.labels) != len(labels):
            return None
        model = replace(model_of(maps), labels=shown.labels)
        return draw_coarsely(plane, Drawing(model, settings, strokes), maps)

    solved = yield from solve_maps(plane, settings, preview)
    model = model_of(solved.maps)
    is_flat = settings.penalty == "rof" and solved.maps[1].std() < _CHANCE_SPREAD
    regions = yield from draw(plane, Drawing(model, settings, strokes), solved=solved)
    return Fitted(model, (_FLAT_MAP,) if is_flat else (), drawn=regions)


def _teach(
    marked: Sequence[Marked], settings: Settings, shown: Model | None = None
) -> Generator[Step | None, None, Fitted]:
    if not marked:
        raise InputError(_EMPTY)
    labels = tuple(sorted({label for one in marked for label in one.strokes.present}))
    require_teachable(labels, ())
    complete = [one for one in marked if one.strokes.present == labels][:STUDIED]
    if complete and (settings.refine or len(marked) == 1):
        samples = [_as_model_sees(*stand_in(one.plane, one.strokes)) for one in complete]
    else:
        pixels = max(_COLLAGE_PIXELS // len(marked), SAMPLE_PIXELS // 4)
        parts = [_as_model_sees(*sample(one.plane, one.strokes, pixels)) for one in marked]
        samples = [collage([parts])]
    if not settings.refine:
        piece, strokes = samples[0]
        usable = read_strokes(piece.features, strokes)
        require_teachable(() if usable is None else labels_in(usable), labels)
        return (yield from _find(piece, settings, strokes, shown))
    studied = [annotate(piece, strokes)[0] for piece, strokes in samples if strokes]
    require_teachable(labels_in(studied[0].strokes), labels)
    planes = _AnnotatedPlanes(marked, (), WITH_FLAT)
    model = yield from _train(planes, labels, studied, samples[0][0], settings)
    return Fitted(replace(model, kept=planes.kept))


def _train(
    planes: Iterable[AnnotatedPlane],
    labels: tuple[int, ...],
    studied: Sequence[AnnotatedPlane],
    piece: Piece,
    settings: Settings,
) -> Generator[None, None, Model]:
    """The model that first strokes teach, with its automatic λ and α.

    The arguments are those of `training.teach`. `piece` is that of the first `studied` plane.
    """
    first = studied[0]
    finding, fit = yield from _search(piece, first.features.plane.kept, first.strokes, settings)
    lam, alpha = weights_from_noise(fit, finding)
    sets = sets_for(first.features.channels, settings.appearance)
    taught = yield from teach(
        planes, sets, labels, finding, studied, pretrained=settings.pretrained
    )
    # The automatic λ stands for the smoothing that the strokes have chosen.
    voter = taught.voter
    if voter is not None:
        voter = voter._replace(
            textures=replace(voter.textures, smoothing=voter.textures.smoothing / lam)
        )
    taught = replace(taught, smoothing=taught.smoothing / lam, voter=voter)
    settings = settings.replace(n_regions=len(labels), brightness=None, lam=lam, alpha=alpha)
    return Model(labels, settings, taught, kept=WITH_FLAT)


def _as_model_sees(piece: Piece, strokes: Marks | None) -> Sample:
    shape = piece.zoomed.source.shape
    return Sample(piece.zoomed, None if strokes is None else transfer.resized_marks(strokes, shape))


@dataclass
class _AnnotatedPlanes:
    """Reads each plane or tile that has strokes in turn, when it is iterated."""

    marked: Sequence[Marked]
    known: tuple[int, ...]  # labels that need no strokes
    kept: Kept  # grows by what the strokes say is a region

    def __iter__(self) -> Iterator[AnnotatedPlane]:
        usable = set(self.known)
        for one in self.marked:
            with suppress(BlankImageError):
                for annotated in self._annotate_tiles(one):
                    usable.update(labels_in(annotated.strokes))
                    yield annotated
        require_teachable(usable, {label for one in self.marked for label in one.strokes.present})

    def _annotate_tiles(self, marked: Marked) -> Iterator[AnnotatedPlane]:
        plane, (_, _, strokes, labels, new) = marked.plane, marked
        if not marked.pieces.tiles:
            annotated, self.kept = annotate(plane, strokes, labels, new, self.known, self.kept)
            yield annotated
            return
        whole, context = survey(plane)
        for tile in marked.pieces.tiles:
            if strokes.crop(tile.target):
                window = tile.window
                # A stroke on a tile that is flat all over says that this is specimen.
                piece = replace(plane.cut(tile, context), blank_contrast=context.contrast)
                with suppress(BlankImageError):
                    annotated, self.kept = annotate(
                        piece,
                        strokes.crop(window),
                        None if labels is None else labels[window],
                        None if new is None else new.crop(window),
                        self.known,
                        self.kept,
                    )
                    yield annotated._replace(whole=whole.zoomed.keeping(self.kept))
