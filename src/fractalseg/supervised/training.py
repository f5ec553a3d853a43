"""Train a classifier on the first strokes.

The same strokes then decide how much to smooth, and how far to trust each voter.
"""

from collections.abc import Generator, Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from fractalseg.arrays import Floats, Labels
from fractalseg.compute.filters import bin_mean, centres
from fractalseg.features.cells import drawn_cells
from fractalseg.features.descriptors import WIDE_CELL
from fractalseg.features.sets import FeatureSet
from fractalseg.images.annotations import labels_in
from fractalseg.models.found import FAINT
from fractalseg.models.gaussians import highest
from fractalseg.models.pixel_voter import MOST_SHARE
from fractalseg.models.protocol import Request
from fractalseg.models.regions import costs_of
from fractalseg.models.taught import MOST_TRUST, TaughtRegions, TextureVoter
from fractalseg.solvers.partition import partition
from fractalseg.supervised.network_training import TokenSet
from fractalseg.supervised.training_set import AnnotatedPlane, TrainingSet, cells_under
from fractalseg.unsupervised.textures import FINE, Finding

# The weights of total variation to choose from. Small, intricate regions need the lowest, and large
# ones the highest.
WEIGHTS = (1.5, 3, 5, 8)
# A weight is taken only if, at SAFETY times that weight, the share KEPT_STROKES of the drawn cells
# still get their own label.
SAFETY = 3
KEPT_STROKES = 0.9
# The share of the trees on pixels at the lowest and at the highest of WEIGHTS, if they label
# held-out strokes as well as trees on cells do. Their lead over those is added.
PIXEL_SHARES = (0.68, 0.35)
LEAST_TRUST, USUAL_TRUST = 0.1, 0.35
# If the trees and the texture voter agree on this share of the plane, they differ only in their
# outlines.
SETTLED = 0.945
CLEAR = 3.0  # textures at the fine scale may be fully trusted beyond this Mahalanobis distance


def teach(
    planes: Iterable[AnnotatedPlane],
    sets: tuple[FeatureSet, ...],
    labels: tuple[int, ...],
    finding: Finding,
    studied: Sequence[AnnotatedPlane],
    *,
    pretrained: bool,
) -> Generator[None, None, TaughtRegions]:
    """Train a classifier whose smoothing is for λ = 1. Yields after each plane.

    Args:
        planes: Every plane that has strokes.
        sets: The features to use.
        labels: All labels of the strokes, in rising order.
        finding: The textures under the strokes of the first of the `studied` planes.
        studied: A few planes with every label, on which the smoothing and the trust are chosen.
        pretrained: Whether the pretrained network votes too.
    """
    training_set = TrainingSet(sets, tokens=TokenSet() if pretrained else None)
    for annotated in planes:
        yield from training_set.add(annotated, cells_under(annotated.strokes))
    taught = training_set.taught(labels)
    voter = TextureVoter(finding.textures, finding.labels)
    yield
    checks = [_validated(taught, voter, labels, annotated) for annotated in studied]
    weight, right, alike, lead = np.mean(checks, axis=0).tolist()
    trust = ramp(right, 0.85, 0.98) * _trust_in(finding, alike, lead)
    network = training_set.network(labels)
    # The network is the better second opinion, unless the textures are trusted fully, or agree with
    # the trees so well that only outlines are left to decide. Its tokens are too coarse for those.
    if network is not None and network.share and trust <= USUAL_TRUST and alike < SETTLED:
        trust = 0
    share = np.interp(weight, (WEIGHTS[0], WEIGHTS[-1]), PIXEL_SHARES)
    share = np.clip(share + training_set.pixels.lead_over_cells(labels), 0, MOST_SHARE)
    weight = max(WEIGHTS[0], weight * (1 - trust))
    return replace(
        taught,
        network=network,
        pixels=training_set.pixels.train(labels, weight, float(share)),
        smoothing=weight,
        voter=voter if trust else None,
        trust=trust,
    )


def _trust_in(finding: Finding, alike: float, lead: float) -> float:
    """The trust that the texture voter deserves, given that it gets the strokes right.

    It is trusted fully where it sees what trees cannot: the outlines of small objects, or very
    faint textures. `alike` and `lead` are as in `_validated`.
    """
    distance = finding.textures.gaussians.closest
    # Strokes lie well inside regions, and cannot show the outlines of small objects.
    sees_finer = finding.scale == FINE and distance > CLEAR and alike > 0.8
    sees_fainter = distance < FAINT and lead < 0.6 and finding.evidence < 1
    if sees_finer or sees_fainter:
        return MOST_TRUST
    return LEAST_TRUST + (USUAL_TRUST - LEAST_TRUST) * ramp(alike, 0.7, 0.8)


def _validated(
    taught: TaughtRegions, voter: TextureVoter, labels: tuple[int, ...], annotated: AnnotatedPlane
) -> tuple[float, ...]:
    """Try the trees and the texture voter on one plane.

    Returns:
        The weight of total variation that suits the trees; the share of the strokes that the voter
        gets right by itself; the share of the plane on which the two agree; and the mean lead of
        the trees' best class over their second.
    """
    features = annotated.features
    appearance = features.appearance(taught.features)
    if list(taught.examples) != [features.digest]:
        voter = voter._replace(textures=voter.textures.matched_to(features))
    votes = taught.matched_to(features).votes(features)
    costs, edges = bin_mean(costs_of(votes), 2), bin_mean(appearance.edges, 2)
    drawn = drawn_cells(annotated.strokes, labels, WIDE_CELL)
    weight = _weight_for(costs, edges, drawn)
    found = voter.regions(Request(features, labels, lam=1))
    right = [
        np.mean(found[annotated.strokes == label] == label)
        for label in labels_in(annotated.strokes)
    ]
    by_trees = np.array(labels)[highest(partition(costs, weight / 2, edges))]
    alike = np.mean((by_trees == centres(found, WIDE_CELL))[appearance.inside])
    ordered = np.sort(bin_mean(votes, 2)[:, appearance.inside], axis=0)
    return weight, float(np.mean(right)), float(alike), float(np.mean(ordered[-1] - ordered[-2]))


def _weight_for(costs: Floats, edges: Floats, drawn: Labels) -> float:
    """The highest of WEIGHTS that safely keeps the labels under the strokes.

    All three arrays are on wide cells. `drawn` has the class of each drawn cell, or −1.
    """
    for weight, larger in pairwise(WEIGHTS):
        classes = highest(partition(costs, SAFETY * larger / 2, edges))
        if np.mean((classes == drawn)[drawn >= 0]) < KEPT_STROKES:
            return weight
    return WEIGHTS[-1]


def ramp(value: float, none: float, full: float) -> float:
    """0 up to `none`, 1 from `full`, and linear between them."""
    return float(np.clip((value - none) / (full - none), 0, 1))
