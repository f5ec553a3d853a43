"""One click: the best guess at the textures of a plane, and further guesses that differ from it.

`survey.py` partitions the plane on coarse cells, and `textures.py` draws that partition again in
more detail. A few small regions are looked for separately, since clustering overlooks them, and
are then ranked like any other partition.
"""

from collections.abc import Generator, Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from fractalseg.arrays import Labels
from fractalseg.compute.filters import bin_mean
from fractalseg.features.plane_features import PlaneFeatures
from fractalseg.measures.scoring import agreement
from fractalseg.models.protocol import Request
from fractalseg.models.regions import draw_regions
from fractalseg.preprocess.keeping import FLAT_REGION
from fractalseg.preprocess.plane import Kept
from fractalseg.unsupervised.brightness import find_by_brightness, otsu_cuts, sample_grey
from fractalseg.unsupervised.further_guesses import Guess, further_guesses, small_regions
from fractalseg.unsupervised.search import SURE_DISTANCE, Candidate, Search
from fractalseg.unsupervised.survey import Survey
from fractalseg.unsupervised.textures import FINE, Finding, detailed

DISTINCT = 0.95  # two guesses agree on less than this share of the plane
# Another partition is a rival if it falls short of the best by less than this share of the best's
# gain over one texture. The first value is for two classes. The second is for more, where most of
# the gain is common to all partitions.
RIVAL_LOSSES = (0.2, 0.12)
# At the fine scale, textures that are this far apart are always trusted. The coarse search hardly
# sees such small objects, so its scores say little about them.
SURE_FINE_DISTANCE = 6.0
EVEN_TEXTURE = 0.05  # the `Search.unevenness` of a stationary field
# It turns the logarithm of the unevenness into a log-likelihood for each block. In theory it is ½.
UNEXPLAINED_WEIGHT = 0.55


class Guesses:
    """The guesses at one plane, in their order. Each is made when first needed, and then kept."""

    def __init__(
        self, features: PlaneFeatures, made: Sequence[Finding], further: Iterable[Guess]
    ) -> None:
        self._features, self._found = features, [made[0]]
        self._untried: list[Guess] = [*(partial(_ready, one) for one in made[1:]), *further]
        self._regions: list[Labels] = []

    def numbered(self, number: int) -> Generator[None, None, Finding]:
        """The guess of this `number`, from 1; after the last they start again.

        It yields often, and may be abandoned at any of those steps.
        """
        while len(self._found) < number and self._untried:
            make = self._untried[0]
            guess = yield from make()
            if make in self._untried:  # another run may have finished the same guess meanwhile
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
    usual = replace(usual, has_rival=_is_contested(survey.search, found, usual))
    is_fine, may_split = usual.scale == FINE, n_regions != 1
    further = further_guesses(features, survey, found, is_fine, may_split)
    if n_regions == 2 and _has_clipped_ground(features):
        by_brightness = find_by_brightness(features, otsu_cuts(sample_grey(features), 2))
        return Guesses(features, [replace(by_brightness, evidence=usual.evidence), usual], further)
    # The fine scale finds small regions by itself.
    if found.n_classes <= 2 and may_split and not is_fine:
        small = yield from small_regions(features)
        is_allowed = small is not None and (small.is_convincing or n_regions != "auto")
        if small is not None and is_allowed and _outranks(small, survey.search, found):
            return Guesses(features, [small, usual], further)
    return Guesses(features, [usual], further)


def _has_clipped_ground(features: PlaneFeatures) -> bool:
    """Whether much of the plane is pure black or white, as behind fluorescent cells.

    Brightness then parts the ground from the rest to the pixel, where texture would blur the two.
    """
    plane = features.plane
    if Kept.FLAT not in plane.kept or features.settings.appearance == "off":
        return False
    values = plane.values[plane.valid]
    return any(np.mean(values == end) > FLAT_REGION for end in (values.min(), values.max()))


def _outranks(small: Finding, search: Search, found: Candidate) -> bool:
    """Whether the small regions, as one more candidate of the search, beat `found`."""
    shares = bin_mean(small.classes.astype(np.float32), search.cells.size // small.cells.size)
    own = search.scored((shares >= 0.5).astype(np.uint8), 2)
    return own.merit > found.merit and not search.is_outline_of(own, found)


def _is_contested(search: Search, found: Candidate, usual: Finding) -> bool:
    """Whether the user should be told that other partitions are about as good.

    Either the search met one, or the regions leave more to explain than they have explained.
    """
    count, distance = found.n_classes, usual.textures.gaussians.closest
    if count == 1 or (usual.scale == FINE and distance > SURE_FINE_DISTANCE):
        return False
    single = search.best(1)
    gain = found.merit - single.merit if count == 2 else found.likelihood - single.likelihood
    unexplained = UNEXPLAINED_WEIGHT * np.log(search.unevenness(found) / EVEN_TEXTURE)
    if gain / (count - 1) < unexplained * search.blocks:
        return True
    rivals = search.rivals_of(found) if distance < SURE_DISTANCE else []
    return bool(rivals) and found.merit - rivals[0].merit < RIVAL_LOSSES[count > 2] * gain


def _ready(finding: Finding) -> Generator[None, None, Finding]:
    yield
    return finding


def _regions_of(features: PlaneFeatures, finding: Finding) -> Labels:
    """The labels of every fourth pixel, as they would be drawn, to compare two guesses."""
    request = Request(features, finding.labels, lam=1)
    return draw_regions(finding.make_classifier(lam=1).scores(request), request)[::2, ::2].ravel()
