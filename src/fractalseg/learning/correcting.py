"""Correct regions with a stroke, by one rule: a stroke of a label only gives pixels to that label.

The trees are trained again, on all strokes so far and on a sample of the present regions. Their
votes are blended with those regions, the blend is partitioned, and every change is dropped that
does not go to the label of a new stroke. `benchmarks/ablation.py corrections` shows what each
constant below is worth.
"""

from collections.abc import Collection, Generator, Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from fractalseg.arrays import Floats, Labels, Mask
from fractalseg.compute.filters import bin_mean, centres, interpolate
from fractalseg.features.appearance import sets_for
from fractalseg.features.descriptors import FINE_CELL, WIDE_CELL
from fractalseg.images.labels import labels_in
from fractalseg.images.strokes import require_teachable
from fractalseg.learning.lessons import Lesson, Marks, Syllabus, stroke_marks
from fractalseg.learning.teaching import WEIGHTS
from fractalseg.models.found import FAINT, FoundTextures
from fractalseg.models.model import Model
from fractalseg.models.protocol import Request
from fractalseg.models.regions import draw_confidence, draw_regions
from fractalseg.models.revision import revised
from fractalseg.models.taught import MOST_TRUST, TaughtRegions, TextureVoter

NEW_WEIGHT = 4  # of a cell under a new stroke; one under an older stroke has 1
PSEUDO_WEIGHT = 0.08  # of a cell that is labelled by the present regions
PSEUDO_CELLS = {FINE_CELL: 300, WIDE_CELL: 75}  # for each label, on each grid
# The least weight in a leaf. In pure leaves weights count for nothing, so the pseudo-labels on a
# wrong patch would outvote the stroke. Larger leaves mend more at once, but spoil more too.
LEAST_LEAF = 0.25
CLEARANCE = 80  # pixels around a new stroke, where the regions that it corrects teach nothing
PRESENT_BELIEF = 0.65  # the probability of a cell's present label, before the trees have voted
FAR_SHARE = 0.62  # of the trees' votes in the blend, far from the stroke; on it, they decide alone
REACH = 60  # pixels over which that share falls, as a Gaussian
SMOOTHING = 2.5  # the weight of total variation, at the λ of the first regions
KEPT_OUTLINE = 0.3  # what an outline costs where one lies already, so that it stays there


def retrain(
    lessons: Iterable[Lesson], first: Model, labels: Sequence[int], *, keeps_examples: bool
) -> Generator[None, None, tuple[Model | None, tuple[int, ...]]]:
    """Train the model that follows a correction. Yields after each plane.

    Args:
        lessons: Every plane that has strokes, with its present regions.
        first: The model that drew the regions before any correction.
        labels: Those of the present regions.
        keeps_examples: Whether `first` was taught elsewhere, so that its training set must be kept.

    Returns:
        The model, and the labels of the new strokes. Without any, there is no new model.
    """
    taught = first.classifier if isinstance(first.classifier, TaughtRegions) else None
    syllabus, known, gaining = None, set(labels), set[int]()
    for lesson in lessons:
        assert lesson.is_new is not None
        if syllabus is None:
            sets = sets_for(lesson.features.channels, first.settings.appearance)
            syllabus = Syllabus(
                taught.features if taught else sets, taught if keeps_examples else None
            )
        known.update(labels_in(lesson.strokes))
        gaining.update(labels_in(lesson.strokes[lesson.is_new]))
        syllabus.add(lesson, _training_cells(lesson))
        yield
    if syllabus is None or not gaining:
        return None, ()
    require_teachable(known, ())
    labels = tuple(sorted(known))
    voter = _faint_textures(first)
    classifier = replace(
        syllabus.taught(labels, LEAST_LEAF),
        smoothing=taught.smoothing if taught else WEIGHTS[1] / float(first.settings.lam),
        voter=voter,
        trust=MOST_TRUST if voter else 0.0,
    )
    settings = first.settings.replace(n_regions=len(labels), refine=True)
    return Model(labels, settings, classifier), tuple(sorted(gaining))


def corrected_regions(
    classifier: TaughtRegions,
    request: Request,
    regions: Labels,
    is_new: Mask,
    gaining: Collection[int],
) -> tuple[Labels, Floats]:
    """The labels and their confidence after a correction, on one plane or tile.

    Args:
        classifier: What `retrain` gave, matched to this plane.
        request: Its `lam` is the present λ, as a multiple of that of the first regions.
        regions: The present labels.
        is_new: The pixels of the new strokes. On other frames of a stack there are none.
        gaining: The labels of the new strokes, wherever they lie.
    """
    appearance = request.features.appearance(classifier.features)
    votes = request.pooled.evidence[0] if request.pooled else classifier.votes(appearance)
    nearness = np.exp(-0.5 * np.square(_distances_to(is_new, 8) / REACH))
    nearness = interpolate(nearness, 8 // FINE_CELL, votes.shape[1:])
    scores = revised(
        votes,
        appearance.edges,
        SMOOTHING * request.lam,
        request,
        regions,
        belief=PRESENT_BELIEF,
        share=FAR_SHARE + (1 - FAR_SHARE) * nearness,
        outline_cost=KEPT_OUTLINE,
    )
    assert scores.certainty is not None
    proposed = draw_regions(scores, request)
    labels = np.where(_is_gain(proposed, gaining), proposed, regions)
    confidence = draw_confidence(scores.certainty, labels, request.strokes)
    # Where a change was dropped, the certainty is that of the label which the pixel did not get.
    np.subtract(1, confidence, out=confidence, where=labels != proposed)
    return labels, confidence


def _is_gain(labels: Labels, gaining: Collection[int]) -> Mask:
    """The rule itself: which of the proposed labels a pixel may change to."""
    return np.logical_or.reduce([labels == label for label in gaining])


def _training_cells(lesson: Lesson) -> list[Marks]:
    """The cells under the strokes, and pseudo-labels: cells that the present regions label.

    Corrections lie on untypical places, so a label that is learned from them alone collapses.
    """
    regions, is_new = lesson.regions, lesson.is_new
    assert regions is not None
    assert is_new is not None
    trusted = centres(regions * lesson.features.plane.valid, WIDE_CELL)
    is_contested = ~np.isin(trusted, labels_in(lesson.strokes[is_new]))
    trusted[is_contested & (_distances_to(is_new, WIDE_CELL) < CLEARANCE)] = 0
    random, grids = np.random.default_rng(0), []
    for drawn, (size, count) in zip(
        stroke_marks(lesson.strokes), PSEUDO_CELLS.items(), strict=True
    ):
        on_new = bin_mean(is_new, size).ravel()[drawn.cells] > 0
        picked = [
            random.permutation(np.flatnonzero(trusted == k))[:count] for k in labels_in(trusted)
        ]
        rows, columns = np.divmod(np.concatenate([np.zeros(0, int), *picked]), trusted.shape[1])
        cells = WIDE_CELL // size * (rows * -(-regions.shape[1] // size) + columns)
        grids.append(
            Marks(
                np.concatenate([drawn.cells, cells]),
                np.concatenate([drawn.labels, trusted[rows, columns]]),
                np.append(np.where(on_new, NEW_WEIGHT, 1), np.full(len(cells), PSEUDO_WEIGHT)),
            )
        )
    return grids


def _faint_textures(first: Model) -> TextureVoter | None:
    """The textures that drew the first regions, if they are too faint for trees to see.

    They have no say in a correction, but the model needs them to label other images.
    """
    classifier, voter = first.classifier, None
    if isinstance(classifier, FoundTextures):
        voter = TextureVoter(classifier, first.labels)
    elif isinstance(classifier, TaughtRegions) and classifier.trust > MOST_TRUST / 2:
        voter = classifier.voter
    return voter if voter and voter.textures.gaussians.closest < FAINT else None


def _distances_to(pixels: Mask, cell: int) -> Floats:
    """On cells of `cell` pixels a side: the distance in pixels to `pixels`, or infinity."""
    marked = bin_mean(pixels, cell) > 0
    if not marked.any():
        return np.full(marked.shape, np.inf)
    return np.asarray(cell * ndimage.distance_transform_edt(~marked))
