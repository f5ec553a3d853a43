"""Teach again after a stroke, and say how far the new trees may overrule the earlier regions."""

from collections.abc import Generator, Iterable
from dataclasses import replace

import numpy as np
from scipy import ndimage

from fractalseg.arrays import Floats, Labels, Mask
from fractalseg.compute.filters import centres, repeat
from fractalseg.features.appearance import Appearance
from fractalseg.features.cells import drawn_cells
from fractalseg.features.descriptors import FINE_CELL, WIDE_CELL
from fractalseg.features.sets import FeatureSet
from fractalseg.images.labels import labels_in
from fractalseg.images.strokes import MAX_LABEL
from fractalseg.learning.lessons import Lesson, Marks, Syllabus, stroke_marks
from fractalseg.learning.likeness import cells_like
from fractalseg.learning.teaching import LEAST_TRUST, USUAL_TRUST, WEIGHTS, ramp
from fractalseg.models.found import FAINT, FoundTextures
from fractalseg.models.model import Model
from fractalseg.models.protocol import Earlier
from fractalseg.models.taught import MOST_TRUST, Standing, TaughtRegions, TextureVoter

FAR_PULL = 0.42  # with 1, one correction in eight loses a point; with 0.3, they gain too slowly
FRESH_WEIGHT = 2
DEEP = 24  # pixels; a stroke this far inside another region speaks fully against it
# Regions that no strokes have taught count as this many pixels of strokes, until real ones come.
CREDIT = 6000
STAND_INS = 1200  # fine cells that teach the earlier regions in place of strokes
CLEARANCE = 40  # pixels around a fresh stroke, where the earlier regions are not to be believed
FAINT_GRACE = 0.2  # of the strokes may contradict faint textures, which the jury cannot see
LIKE_TRUST = 0.3  # left to the texture voter, once it is known to lack a texture


def correct(
    lessons: Iterable[Lesson], model: Model, sets: tuple[FeatureSet, ...], labels: tuple[int, ...]
) -> Generator[None, None, tuple[TaughtRegions, float]]:
    """The model that follows `model`, and its pull far from the fresh strokes."""
    known = model.classifier if isinstance(model.classifier, TaughtRegions) else None
    syllabus = Syllabus(known.features if known else sets, known)
    standing = known.standing if known else Standing(MOST_TRUST)
    voter = known.voter if known else None
    if isinstance(model.classifier, FoundTextures):
        voter = TextureVoter(model.classifier, model.labels)
    aliases: dict[int, int] = {}
    drawn = fresh = 0
    for lesson in lessons:
        assert lesson.earlier is not None
        standing = _after(standing, lesson.strokes, lesson.earlier)
        drawn += int(np.count_nonzero(lesson.strokes))
        fresh += int(np.count_nonzero(lesson.earlier.fresh))
        syllabus.add(lesson, _marks(lesson, syllabus, standing, aliases))
        yield
    credit = _credit(standing)
    borne_out = 1 - standing.dissent / (standing.support + standing.dissent + credit)
    is_faint = voter is not None and voter.textures.gaussians.closest < FAINT
    trust = min(standing.trust, MOST_TRUST * ramp(borne_out + FAINT_GRACE * is_faint, 0.8, 0.95))
    pull = (
        max(FAR_PULL, fresh / max(drawn, fresh, standing.support + standing.dissent, 1))
        * ramp(trust, MOST_TRUST, LEAST_TRUST)
        * (1 - credit / CREDIT)
    )
    standing = standing._replace(trust=min(trust, LIKE_TRUST) if aliases else trust)
    taught = syllabus.taught(labels, aliases)
    smoothing = known.smoothing if known else WEIGHTS[1] / float(model.settings.lam)
    return replace(taught, smoothing=smoothing, voter=voter, standing=standing), pull


def _credit(standing: Standing) -> float:
    return max(0.0, CREDIT - 6 * standing.support - 3 * standing.dissent)


def _after(standing: Standing, strokes: Labels, earlier: Earlier) -> Standing:
    """A stroke beside an outline only moves it, and says little against the regions."""
    rows, columns = np.nonzero(earlier.fresh & (strokes > 0))
    wanted, support, dissent = strokes[rows, columns], standing.support, standing.dissent
    cells = centres(earlier.labels, WIDE_CELL)
    for label in labels_in(wanted):
        is_wrong = (wanted == label) & (earlier.labels[rows, columns] != label)
        # The ends of a correcting stroke often lie in the right region, and support nothing.
        support += max(0, int(np.sum(wanted == label) - 2 * np.sum(is_wrong)))
        places = np.stack([rows[is_wrong], columns[is_wrong]]) // WIDE_CELL
        dissent += float(np.sum(_depths(cells == label, places)))
    return standing._replace(support=float(support), dissent=dissent)


def _depths(region: Mask, places: Labels) -> Floats:
    """How far outside `region` each of the (2, count) places lies: from 0, to 1 when DEEP."""
    if not places.size:
        return np.zeros(0)
    reach = DEEP // WIDE_CELL
    corner = np.maximum(places.min(axis=1) - reach, 0)
    near = region[*map(slice, corner, places.max(axis=1) + reach + 1)]
    if not near.any():
        return np.ones(places.shape[1])
    distances = ndimage.distance_transform_edt(~near)[*(places - corner[:, None])]
    return np.asarray(np.minimum(distances / reach, 1))


def _marks(
    lesson: Lesson, syllabus: Syllabus, standing: Standing, aliases: dict[int, int]
) -> list[Marks]:
    """The strokes, the places like the fresh ones, and stand-ins for the strokes that are lacking.

    Like places get an alias of their label, which is added to `aliases`.
    """
    earlier, appearance = lesson.earlier, lesson.features.appearance(syllabus.sets)
    assert earlier is not None
    before = centres(earlier.labels, WIDE_CELL)
    fresh = _cells_of(earlier.fresh, WIDE_CELL)
    like: Labels = np.zeros(before.shape, np.uint32)
    credit = _credit(standing) / CREDIT
    if credit or standing.trust > USUAL_TRUST:  # or else the trees reach far by themselves
        like = _like_fresh_strokes(lesson, earlier, appearance)
        aliases.update({alias: alias - MAX_LABEL for alias in labels_in(like)})
    grids = []
    for marks, size in zip(stroke_marks(lesson.strokes), (FINE_CELL, WIDE_CELL), strict=True):
        is_fresh = _cells_of(earlier.fresh, size).ravel()[marks.cells]
        parts = [marks._replace(weights=np.where(is_fresh, FRESH_WEIGHT, 1.0))]
        if credit:
            doubtful = ndimage.maximum_filter(fresh, 2 * CLEARANCE // WIDE_CELL + 1)
            doubtful |= ndimage.maximum_filter(like > 0, 9)
            trusted = np.where(doubtful | ~appearance.inside, 0, before)
            parts.append(_stand_ins(trusted, lesson.strokes.shape, size, credit))
        if like.any():
            parts.append(_stand_ins(like, lesson.strokes.shape, size, 1.0, STAND_INS // 4))
        grids.append(Marks(*map(np.concatenate, zip(*parts, strict=True))))
    return grids


def _like_fresh_strokes(lesson: Lesson, earlier: Earlier, appearance: Appearance) -> Labels:
    """On wide cells: the alias of the label that a place is like, or 0."""
    size = 2 * WIDE_CELL
    before = centres(earlier.labels, size) * centres(appearance.inside, 2)
    like = np.zeros(before.shape, np.uint32)
    for label in labels_in(lesson.strokes[earlier.fresh]):
        stroke = _cells_of(earlier.fresh & (lesson.strokes == label), size)
        if (wrong := before[stroke & (before != label) & (before > 0)]).size:
            # Beside its outline a region's features are mixed, and all alike in that.
            region = ndimage.minimum_filter(before == np.bincount(wrong).argmax(), 5)
            like[cells_like(lesson.features, appearance, stroke, region)] = MAX_LABEL + label
    return repeat(like, 2, appearance.inside.shape)


def _stand_ins(
    wide: Labels, shape: tuple[int, ...], size: int, weight: float, count: int = STAND_INS
) -> Marks:
    """As many cells of `size` for each label in the `wide` cells, wherever these are not 0."""
    random, labels = np.random.default_rng(0), labels_in(wide)
    each = max(2 * count // size // max(len(labels), 2), 40)
    picked = [random.permutation(np.flatnonzero(wide == label))[:each] for label in labels]
    rows, columns = np.divmod(np.concatenate([np.zeros(0, int), *picked]), wide.shape[1])
    factor = WIDE_CELL // size
    cells = factor * (rows * -(-shape[1] // size) + columns)
    return Marks(cells, wide[rows, columns], np.full(len(cells), weight))


def _cells_of(pixels: Mask, size: int) -> Mask:
    return drawn_cells(pixels.view(np.uint8), (1,), size) >= 0
