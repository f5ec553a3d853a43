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
from fractalseg.compute.filters import bin_mean, centres, dilate, interpolate
from fractalseg.features.appearance import sets_for
from fractalseg.features.descriptors import FINE_CELL, WIDE_CELL
from fractalseg.features.pixels import pixel_levels
from fractalseg.images.annotations import labels_in, require_teachable
from fractalseg.models.found import FAINT, FoundTextures
from fractalseg.models.gaussians import highest
from fractalseg.models.pixel_regions import beliefs_of, draw_in_bands, on_pixels
from fractalseg.models.pixel_voter import PixelVoter, weight_on_pixels
from fractalseg.models.protocol import Classifier, Request
from fractalseg.models.regions import (
    blend_with_regions,
    certainty_of,
    costs_of,
    draw_confidence,
    hold_strokes,
    outline_of,
)
from fractalseg.models.taught import MOST_TRUST, TaughtRegions, TextureVoter
from fractalseg.settings import Settings
from fractalseg.solvers.partition import partition
from fractalseg.supervised.network_training import FULL_SHARE, TokenSet
from fractalseg.supervised.training import WEIGHTS
from fractalseg.supervised.training_set import (
    GRIDS,
    AnnotatedPlane,
    LabelledCells,
    TrainingSet,
    cells_under,
)

# For each of GRIDS: the weight of a pseudo-label, where a cell under a stroke has 1, and the most
# pseudo-labels for each label.
PSEUDO_WEIGHTS = (0.5, 0.08, 0.08)
PSEUDO_CELLS = (500, 300, 75)
# In a correction, trees on pixels with a share up to the first of these do not vote, and from the
# second they keep their share. A wrong patch of a broad texture looks right to them.
KEPT_SHARES = (0.3, 0.65)
PIXEL_SHARE = 0.3  # of the trees on pixels, if no first strokes have tested them
# The least weight in a leaf. In pure leaves weights count for nothing, so the pseudo-labels on a
# wrong patch would outvote the stroke. Larger leaves mend more at once, but spoil more too.
LEAST_LEAF = 0.25
# A label gets no pseudo-labels within this many pixels of where a new stroke contradicts it, since
# it is known to be wrong there. It always keeps its further half, or a small region would vanish.
CLEARANCE = 80
PRESENT_BELIEF = 0.65  # the probability of a cell's present label, before the trees have voted
# The weight of the trees' votes in the blend, far from the stroke. On the stroke it is 1.
FAR_SHARE = 0.68
REACH = 60  # pixels over which that share falls, as a Gaussian
SMOOTHING = 1.0  # the weight of total variation, as a multiple of that of first strokes
# The level rule regains its trust as the share of the new strokes that it agrees with rises from
# the first of these to the second.
BORNE_OUT = (0.2, 0.8)
# The texture voter is kept while it agrees with the present regions on this share of a plane. Once
# corrections have changed more, its textures are taken to be wrong.
STILL_AGREES = 0.9
_QUICK_CELLS = 1 << 12  # the most cells on which that agreement is measured
OPEN_VOTE = 0.2  # where the cells give a label less than this, it hardly ever gains a pixel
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
    # Corrections lie on the hardest places, so they are no fair test of a voter's share.
    weight, share = float(WEIGHTS[1]), PIXEL_SHARE
    if taught is not None and taught.pixels is not None:
        weight, share = taught.pixels.weight, taught.pixels.share
    classifier = replace(
        training_set.taught(labels, LEAST_LEAF),
        smoothing=taught.smoothing if taught else WEIGHTS[1] / float(settings.lam),
        voter=voter,
        pixels=training_set.pixels.train(labels, weight, share),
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
    nearness = interpolate(nearness[None], 8 // FINE_CELL, votes.shape[1:])
    voter = _pixel_voter(classifier, request, is_new)
    edges, width = appearance.pixel_edges, regions.shape[1]
    is_gaining = np.isin(request.labels, list(gaining))
    weight = SMOOTHING * request.lam * weight_on_pixels(voter.weight if voter else WEIGHTS[1])

    def draw(rows: slice) -> tuple[Labels, Floats]:
        beliefs = on_pixels(votes, rows, width)
        is_own = np.array([regions[rows] == label for label in request.labels])
        if voter is not None and voter.has_a_say:
            # The trees on pixels take long, so they vote only where the labels may change.
            is_open = beliefs[is_gaining].max(axis=0) > OPEN_VOTE
            is_open &= dilate(np.asarray(~is_own[is_gaining].all(axis=0), np.float32), 2) > 0
            if is_open.any():
                costs = voter.costs(appearance, rows, beliefs[:, is_open], is_open)
                beliefs[:, is_open] = beliefs_of(costs)
        share = FAR_SHARE + (1 - FAR_SHARE) * on_pixels(nearness, rows, width)[0]
        beliefs = blend_with_regions(beliefs, is_own, PRESENT_BELIEF, share)
        costs = costs_of(beliefs)
        if request.strokes is not None:
            hold_strokes(costs, request.strokes[rows], request.labels)
        # One more class stands for label 0, and for labels that only editing by hand has added.
        before = highest(np.vstack([is_own, ~is_own.any(axis=0, keepdims=True)]))
        outlines = np.where(outline_of(before), KEPT_OUTLINE * edges[rows], edges[rows])
        classes = _let_gain(before, is_gaining, costs, weight, outlines)
        return classes, certainty_of(beliefs, classes, 1)

    classes, certainty = draw_in_bands(draw, regions.shape)
    labels = regions.copy()
    for index in np.flatnonzero(is_gaining):
        labels[(classes == index) & (regions > 0)] = request.labels[index]
    return labels, draw_confidence(certainty, labels, request.strokes)


def _let_gain(
    before: Labels, is_gaining: Mask, costs: Floats, weight: float, edges: Floats
) -> Labels:
    """The rule itself: each pixel keeps its class, or takes one that is gaining.

    All other classes therefore count as one in the partition, which makes it quick.
    """
    choices = list(costs[is_gaining])
    if not is_gaining.all():
        choices.append(costs[~is_gaining].min(axis=0))
    chosen = highest(partition(np.array(choices), weight, edges))
    classes = before.copy()
    for choice, index in enumerate(np.flatnonzero(is_gaining)):
        classes[chosen == choice] = index
    return classes


def _pixel_voter(classifier: TaughtRegions, request: Request, is_new: Mask) -> PixelVoter | None:
    """The voters on pixels. The level rule is trusted only as far as the new strokes bear it out.

    It would otherwise outvote the trees, and a stroke that disagrees with it would mend nothing.
    """
    if classifier.pixels is None:
        return None
    appearance = request.features.appearance(classifier.features)
    voter = classifier.pixel_voter_for(appearance)
    # Pseudo-labels reach up to the outlines, so strong textures need no further holding back.
    share = float(np.interp(voter.share, KEPT_SHARES, (0, KEPT_SHARES[1])))
    voter = replace(voter, share=share, amplitudes=0 * voter.amplitudes)
    if not (voter.level_trust and is_new.any()):
        return voter
    assert request.strokes is not None
    distances = voter.rules[0].squared_distances(pixel_levels(appearance, *np.nonzero(is_new)))
    right = np.mean(np.array(request.labels)[distances.argmin(axis=0)] == request.strokes[is_new])
    trust = voter.level_trust * float(np.interp(right, BORNE_OUT, (0, 1)))
    return replace(voter, level_trust=trust)


def _training_cells(annotated: AnnotatedPlane) -> list[LabelledCells]:
    """The cells under the strokes, and pseudo-labels: cells that the present regions label.

    Corrections lie on untypical places, so trees that were trained on them alone would not
    recognise the rest of the region. The list has the cells of each of GRIDS.
    """
    trusted, (height, width) = _trusted_regions(annotated), annotated.strokes.shape
    random = np.random.default_rng(0)
    shuffled = [random.permutation(np.flatnonzero(trusted == k)) for k in labels_in(trusted)]
    grids = []
    for drawn, size, count, weight in zip(
        cells_under(annotated.strokes), GRIDS, PSEUDO_CELLS, PSEUDO_WEIGHTS, strict=True
    ):
        picked = np.concatenate([np.zeros(0, int), *(cells[:count] for cells in shuffled)])
        rows, columns = (
            np.minimum(WIDE_CELL * at + WIDE_CELL // 2, side - 1) // size
            for at, side in zip(np.divmod(picked, trusted.shape[1]), (height, width), strict=True)
        )
        grids.append(
            LabelledCells(
                np.concatenate([drawn.cells, rows * -(-width // size) + columns]),
                np.concatenate([drawn.labels, trusted.flat[picked]]),
                np.append(drawn.weights, np.full(len(picked), weight)),
            )
        )
    return grids


def _trusted_regions(annotated: AnnotatedPlane) -> Labels:
    """The present label in the middle of each wide cell, or 0 where a new stroke casts doubt."""
    regions, is_new = annotated.regions, annotated.is_new
    assert regions is not None
    assert is_new is not None
    trusted = centres(regions * annotated.features.plane.valid, WIDE_CELL)
    contradicted = regions * (is_new & (regions != annotated.strokes))
    for label in labels_in(contradicted):
        distances = _distances_to(contradicted == label, WIDE_CELL)
        if (is_own := trusted == label).any():
            trusted[is_own & (distances < min(CLEARANCE, np.median(distances[is_own])))] = 0
    return trusted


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
