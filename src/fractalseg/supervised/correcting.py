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
from fractalseg.images.annotations import labels_in, require_teachable
from fractalseg.models.found import FAINT, FoundTextures
from fractalseg.models.protocol import Classifier, Request
from fractalseg.models.regions import draw_confidence, draw_regions, revised
from fractalseg.models.taught import MOST_TRUST, TaughtRegions, TextureVoter
from fractalseg.settings import Settings
from fractalseg.supervised.network_training import FULL_SHARE, TokenSet
from fractalseg.supervised.training import WEIGHTS
from fractalseg.supervised.training_set import (
    AnnotatedPlane,
    LabelledCells,
    TrainingSet,
    cells_under,
)

PSEUDO_WEIGHT = 0.08  # the weight of a pseudo-label; a cell under a stroke has 1
PSEUDO_CELLS = {FINE_CELL: 300, WIDE_CELL: 75}  # the most pseudo-labels for each label, by grid
# The least weight in a leaf. In pure leaves weights count for nothing, so the pseudo-labels on a
# wrong patch would outvote the stroke. Larger leaves mend more at once, but spoil more too.
LEAST_LEAF = 0.25
# Within this many pixels of a new stroke, other labels get no pseudo-labels, since the regions are
# known to be wrong there.
CLEARANCE = 80
PRESENT_BELIEF = 0.65  # the probability of a cell's present label, before the trees have voted
# The weight of the trees' votes in the blend, far from the stroke. On the stroke it is 1.
FAR_SHARE = 0.62
REACH = 60  # pixels over which that share falls, as a Gaussian
SMOOTHING = 2.5  # the weight of total variation, at the λ of the first regions
# The texture voter is kept while it agrees with the present regions on this share of a plane. Once
# corrections have changed more, its textures are taken to be wrong.
STILL_AGREES = 0.9
_QUICK_CELLS = 1 << 12  # the most cells on which that agreement is measured
KEPT_OUTLINE = 0.3  # the factor on the cost of an existing outline, so that it stays in place


def retrain(
    planes: Iterable[AnnotatedPlane],
    first: Classifier,
    first_labels: tuple[int, ...],
    settings: Settings,
    labels: Sequence[int],
    *,
    keeps_examples: bool,
    pretrained: bool,
) -> Generator[None, None, tuple[TaughtRegions, tuple[int, ...], tuple[int, ...]] | None]:
    """Train the classifier that follows a correction. Yields after each plane.

    Args:
        planes: Every plane that has strokes, with its present regions.
        first: The classifier that drew the regions before any correction.
        first_labels: The label of each of its classes.
        settings: The settings that it was made with.
        labels: The labels of the present regions.
        keeps_examples: Whether `first` was taught elsewhere, so that its training set must be kept.
        pretrained: Whether the pretrained network votes too.

    Returns:
        The classifier, its labels, and the labels of the new strokes; None if no stroke is new.
    """
    taught = first if isinstance(first, TaughtRegions) else None
    network = taught.network if taught else None
    tokens = TokenSet(network if keeps_examples else None) if pretrained else None
    voter = _faint_textures(first, first_labels)
    training_set, known, gaining = None, set(labels), set[int]()
    for annotated in planes:
        assert annotated.is_new is not None
        if training_set is None:
            sets = sets_for(annotated.features.channels, settings.appearance)
            training_set = TrainingSet(
                taught.features if taught else sets, taught if keeps_examples else None, tokens
            )
        if voter is not None and not _still_agrees(voter, annotated, float(settings.lam)):
            voter = None
        known.update(labels_in(annotated.strokes))
        gaining.update(labels_in(annotated.strokes[annotated.is_new]))
        yield from training_set.add(annotated, _training_cells(annotated))
    if training_set is None or not gaining:
        return None
    require_teachable(known, ())
    labels = tuple(sorted(known))
    classifier = replace(
        training_set.taught(labels, LEAST_LEAF),
        smoothing=taught.smoothing if taught else WEIGHTS[1] / float(settings.lam),
        voter=voter,
        # Corrections lie on the hardest places, so they are no fair test of the network.
        network=training_set.network(labels, network.share if network else FULL_SHARE),
        trust=MOST_TRUST if voter else 0.0,
    )
    return classifier, labels, tuple(sorted(gaining))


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
    votes = request.pooled.evidence[0] if request.pooled else classifier.votes(request.features)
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
    return np.asarray(np.logical_or.reduce([labels == label for label in gaining]))


def _training_cells(annotated: AnnotatedPlane) -> list[LabelledCells]:
    """The cells under the strokes, and pseudo-labels: cells that the present regions label.

    Corrections lie on untypical places, so trees that were trained on them alone would not
    recognise the rest of the region. Returns the fine cells, and then the wide ones.
    """
    regions, is_new = annotated.regions, annotated.is_new
    assert regions is not None
    assert is_new is not None
    trusted = centres(regions * annotated.features.plane.valid, WIDE_CELL)
    is_contested = ~np.isin(trusted, labels_in(annotated.strokes[is_new]))
    trusted[is_contested & (_distances_to(is_new, WIDE_CELL) < CLEARANCE)] = 0
    random, grids = np.random.default_rng(0), []
    for drawn, (size, count) in zip(
        cells_under(annotated.strokes), PSEUDO_CELLS.items(), strict=True
    ):
        picked = [
            random.permutation(np.flatnonzero(trusted == k))[:count] for k in labels_in(trusted)
        ]
        rows, columns = np.divmod(np.concatenate([np.zeros(0, int), *picked]), trusted.shape[1])
        cells = WIDE_CELL // size * (rows * -(-regions.shape[1] // size) + columns)
        grids.append(
            LabelledCells(
                np.concatenate([drawn.cells, cells]),
                np.concatenate([drawn.labels, trusted[rows, columns]]),
                np.append(np.ones(len(drawn.cells)), np.full(len(cells), PSEUDO_WEIGHT)),
            )
        )
    return grids


def _faint_textures(classifier: Classifier, labels: tuple[int, ...]) -> TextureVoter | None:
    """The textures that drew the first regions, if they are too faint for trees to see.

    They do not vote in a correction, but the model needs them to label other images.
    """
    voter = None
    if isinstance(classifier, FoundTextures):
        voter = TextureVoter(classifier, labels)
    elif isinstance(classifier, TaughtRegions) and classifier.trust > MOST_TRUST / 2:
        voter = classifier.voter
    return voter if voter and voter.textures.gaussians.closest < FAINT else None


def _still_agrees(voter: TextureVoter, annotated: AnnotatedPlane, lam: float) -> bool:
    """Whether corrections have left the voter's regions nearly as they were."""
    assert annotated.regions is not None
    features = annotated.features
    matched = voter._replace(textures=voter.textures.matched_to(features))
    drawn = matched.regions(Request(features, voter.labels, lam, most_cells=_QUICK_CELLS))
    return bool(np.mean((drawn == annotated.regions)[features.plane.valid]) > STILL_AGREES)


def _distances_to(pixels: Mask, cell: int) -> Floats:
    """On cells of `cell` pixels a side: the distance in pixels to `pixels`, or infinity."""
    marked = bin_mean(pixels, cell) > 0
    if not marked.any():
        return np.full(marked.shape, np.inf)
    return np.asarray(cell * ndimage.distance_transform_edt(~marked))
