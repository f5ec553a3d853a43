"""One click: the best guess at the textures of a plane, and further guesses that differ from it.

`survey.py` partitions the plane on coarse cells, and `textures.py` draws that partition again in
more detail. A few small regions are looked for separately, since clustering overlooks them.
"""

from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from fractalseg.arrays import Labels
from fractalseg.compute.filters import bin_mean, blur
from fractalseg.features.plane_features import PlaneFeatures
from fractalseg.features.sets import RELATIVE_ENERGIES, FeatureSet
from fractalseg.measures.scoring import agreement
from fractalseg.models import lighting
from fractalseg.models.gaussians import highest
from fractalseg.models.protocol import Request
from fractalseg.models.regions import draw_regions
from fractalseg.unsupervised.counting import Outline, outline_of
from fractalseg.unsupervised.search import Candidate, Search
from fractalseg.unsupervised.small_regions import SMALL, small_classes
from fractalseg.unsupervised.survey import Survey
from fractalseg.unsupervised.textures import FINE, Finding, detailed

Guess = Callable[[], Generator[None, None, Finding | None]]

DISTINCT = 0.95  # two guesses agree on less than this share of the plane
BROAD = (6, 2.5)  # times the usual smoothing, which joins a crowd of objects into one region
SMALL_SHARES = (0.008, 0.12)  # of the plane; fewer cells stand out of any noise
SMALL_DISTANCE = 3.4  # Mahalanobis; the ripples that a drift leaves reach about 3
# A rival loses at most this much of the best partition's gain in likelihood: with two classes, and
# with more, where most of the gain is common to all partitions.
RIVAL_LOSSES = (0.65, 0.12)
SURE_DISTANCE = 3.2  # Mahalanobis; textures further apart are right whatever their rivals


class Guesses:
    """The guesses at one plane, in their order. Each is made when first needed, and then kept."""

    def __init__(self, features: PlaneFeatures, first: Finding, further: Iterable[Guess]) -> None:
        self._features, self._found, self._untried = features, [first], list(further)
        self._regions: list[Labels] = []

    def numbered(self, number: int) -> Generator[None, None, Finding]:
        """The guess of this `number`, from 1; after the last they start again.

        It yields often, and may be abandoned at any of those steps.
        """
        while len(self._found) < number and self._untried:
            make = self._untried[0]
            guess = yield from make()
            if make in self._untried:  # or else another run has got there meanwhile
                self._untried.remove(make)
                self._add_if_new(guess)
        index = (number - 1) % len(self._found)
        return replace(self._found[index], guess=index + 1)

    def _add_if_new(self, guess: Finding | None) -> None:
        if guess is None:
            return
        self._regions = self._regions or [_regions_of(self._features, self._found[0])]
        regions = _regions_of(self._features, guess)
        is_whole = np.bincount(regions, minlength=len(guess.labels) + 1)[1:].all()
        if is_whole and all(agreement(regions, other) < DISTINCT for other in self._regions):
            self._found.append(guess)
            self._regions.append(regions)


def guess_textures(features: PlaneFeatures, n_regions: int | str) -> Generator[None, None, Guesses]:
    """Search for the best guess, and line up the further ones. Yields often."""
    survey = Survey.of(features, features.beside_energies(features.settings.appearance))
    survey, found = yield from survey.under_best_light(n_regions)
    usual = yield from detailed(features, survey, found)
    rivals, outline = _rivals(survey, found), outline_of(survey.search, found)
    usual = replace(usual, has_rival=_is_contested(survey, found, usual, outline, rivals))
    # The fine scale has small regions of its own.
    may_be_small = found.n_classes <= 2 and n_regions != 1 and usual.scale != FINE
    small = _small(features) if may_be_small else None
    yield
    further = _further(features, survey, found, usual, small, rivals)
    is_allowed = small is not None and (small.is_convincing or n_regions != "auto")
    if small is not None and is_allowed and _merit_of(small, survey.search) > found.merit:
        return Guesses(features, small, [partial(_ready, usual), *further])
    return Guesses(features, usual, further)


def _small(features: PlaneFeatures) -> Finding | None:
    """A few small regions, if any stand out."""
    sets = (RELATIVE_ENERGIES,)
    cells = features.cells(sets)
    classes = small_classes(cells)
    if not SMALL_SHARES[0] <= cells.sizes(classes, 2)[1] / cells.count <= SMALL_SHARES[1]:
        return None
    small = Finding.of(features, sets, cells, classes, 2, SMALL, lighting.EVEN)
    return replace(small, is_convincing=small.textures.gaussians.closest > SMALL_DISTANCE)


def _merit_of(small: Finding, search: Search) -> float:
    """The merit of the small regions as one more candidate of the search."""
    shares = bin_mean(small.classes.astype(np.float32), search.cells.size // small.cells.size)
    return search.scored((shares >= 0.5).astype(np.uint8), 2).merit


def _is_contested(
    survey: Survey, found: Candidate, usual: Finding, outline: Outline, rivals: list[Candidate]
) -> bool:
    """Whether the user should be told that another partition is about as good."""
    if found.n_classes == 1 or usual.scale == FINE:
        return False
    single = survey.search.best(1).likelihood
    most_loss = RIVAL_LOSSES[found.n_classes > 2] * (found.likelihood - single)
    is_close = bool(rivals) and found.likelihood - rivals[0].likelihood < most_loss
    # An outline that is hardly a step could as well lie elsewhere.
    is_vague = outline.jump < min(0.7 * outline.distance, 4)
    return (is_close and outline.distance < SURE_DISTANCE) or is_vague


def _rivals(survey: Survey, found: Candidate) -> list[Candidate]:
    """The search's partitions that differ clearly from `found`, the most likely first."""
    inside = survey.search.cells.inside
    return [
        other
        for other in survey.search.ranked(found.n_classes)
        if np.isfinite(other.likelihood)
        and agreement(other.classes[inside], found.classes[inside]) < 0.85
    ]


def _further(
    features: PlaneFeatures,
    survey: Survey,
    found: Candidate,
    usual: Finding,
    small: Finding | None,
    rivals: list[Candidate],
) -> Iterator[Guess]:
    """Functions that make the further guesses: other sizes of detail, partitions and features."""
    sizes: list[Guess] = [partial(_broad, features, survey, found, factor) for factor in BROAD]
    sizes.append(partial(detailed, features, survey, found, fine=usual.scale != FINE))
    others: list[Guess] = [partial(detailed, features, survey, rival) for rival in rivals]
    yield from [*others[:1], *sizes, *others[1:]] if usual.has_rival else [*sizes, *others]
    yield partial(_ready, small)
    if features.settings.appearance != "off":
        for further in dict.fromkeys([(), features.beside_energies("on")]):
            if further != survey.sets[1:]:
                yield partial(_afresh, features, further, found.n_classes)


def _broad(
    features: PlaneFeatures, survey: Survey, found: Candidate, factor: float
) -> Generator[None, None, Finding]:
    """Each place goes to the class that it has unusually much of, over a wide area."""
    members = found.classes == np.arange(found.n_classes)[:, None, None]
    density = blur(members, 6 * factor / survey.search.cells.size)
    classes = highest(density / members.mean(axis=(1, 2), keepdims=True).clip(1e-6))
    scale = survey.scale._replace(smoothing=factor * survey.scale.smoothing)
    return (
        yield from detailed(
            features, replace(survey, scale=scale), found._replace(classes=classes), fine=False
        )
    )


def _afresh(
    features: PlaneFeatures, further: tuple[FeatureSet, ...], count: int
) -> Generator[None, None, Finding]:
    survey, found = yield from Survey.of(features, further).under_best_light(count)
    return (yield from detailed(features, survey, found))


def _ready(finding: Finding | None) -> Generator[None, None, Finding | None]:
    yield
    return finding


def _regions_of(features: PlaneFeatures, finding: Finding) -> Labels:
    """The labels of every fourth pixel, as they would be drawn, to compare two guesses."""
    request = Request(features, finding.labels, lam=1)
    return draw_regions(finding.textures.scores(request), request)[::2, ::2].ravel()
