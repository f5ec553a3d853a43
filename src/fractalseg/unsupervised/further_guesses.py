"""The guesses after the first, for when the most likely textures are not what the user means.

The first few differ in kind: another partition, brightness, small regions and a third texture. The
same textures at other sizes of detail come next, and other features last.
"""

from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from fractalseg.compute.filters import blur
from fractalseg.errors import InputError
from fractalseg.features.plane_features import PlaneFeatures
from fractalseg.features.sets import FINE_ENERGIES, RELATIVE_ENERGIES, FeatureSet
from fractalseg.measures.scoring import agreement
from fractalseg.models import lighting
from fractalseg.models.gaussians import highest
from fractalseg.unsupervised.brightness import find_by_brightness, otsu_cuts, sample_grey
from fractalseg.unsupervised.search import Candidate
from fractalseg.unsupervised.small_regions import SMALL, small_classes
from fractalseg.unsupervised.survey import Survey
from fractalseg.unsupervised.textures import FINE, Finding, detailed

Making = Generator[None, None, Finding | None]
Guess = Callable[[], Making]

# Factors on the usual smoothing. They are large enough to join many small objects into one region.
BROAD = (6, 2.5)
# The least and the most of the plane that small regions may cover. Even pure noise has a few cells
# that stand out.
SMALL_SHARES = (0.008, 0.12)
# Small regions are convincing beyond this Mahalanobis distance. The ripples that a drift leaves
# reach about 3.
SMALL_DISTANCE = 3.4
GRAINY_SHARE = 0.05  # of the plane; a class of fine particles starts with it


def further_guesses(
    features: PlaneFeatures,
    survey: Survey,
    found: Candidate,
    is_fine: bool,
    may_split: bool,
) -> Iterator[Guess]:
    """Functions that make the further guesses, in their order. One may give None, or a repeat.

    `found` is the survey's best partition, and `is_fine` tells whether it has the fine scale.
    `may_split` is false if the user has asked for one region.
    """
    count, uses_appearance = found.n_classes, features.settings.appearance != "off"
    rivals: list[Guess] = [
        partial(detailed, features, survey, one) for one in survey.search.rivals_of(found)
    ]
    broad: list[Guess] = [partial(_broad, features, survey, found, factor) for factor in BROAD]
    other_scale: Guess = partial(detailed, features, survey, found, fine=not is_fine)
    # If the first guess shows many small objects, the user most likely wants the area that they
    # fill instead.
    yield from [broad[0], other_scale] if is_fine else rivals[:1]
    if uses_appearance and count > 1:
        yield partial(_by_brightness, features, count)
    if uses_appearance and count > 2:
        yield partial(_levels_and_grain, features, count)
    if count <= 2 and may_split:
        yield partial(small_regions, features)
    if count == 2:
        yield partial(_third_texture, features, survey, found)
    yield from [*broad[1:], *rivals[:1]] if is_fine else [*broad, other_scale]
    yield from rivals[1:]
    if uses_appearance:
        for further in dict.fromkeys([(), features.beside_energies("on")]):
            if further != survey.sets[1:]:
                yield partial(_afresh, features, further, count)


def small_regions(features: PlaneFeatures) -> Making:
    """A few small regions, if any stand out."""
    sets = (RELATIVE_ENERGIES,)
    cells = features.cells(sets)
    classes = small_classes(cells)
    yield
    if not SMALL_SHARES[0] <= cells.sizes(classes, 2)[1] / cells.count <= SMALL_SHARES[1]:
        return None
    small = Finding.of(features, sets, cells, classes, 2, SMALL, lighting.EVEN)
    return replace(small, is_convincing=small.textures.gaussians.closest > SMALL_DISTANCE)


def _by_brightness(features: PlaneFeatures, count: int) -> Making:
    """The regions of `brightness="auto"`, as the phases of many alloys and rocks are."""
    grey = sample_grey(features)
    yield
    try:
        cuts = otsu_cuts(grey, count)
    except InputError:  # there are fewer grey values than regions
        return None
    return find_by_brightness(features, cuts)


def _levels_and_grain(features: PlaneFeatures, count: int) -> Making:
    """Textures that start from levels of brightness, and the last from the grainiest cells.

    Fine particles often have the brightness of a coarse phase, so that no cut can part the two.
    """
    sets = (FINE_ENERGIES, *features.beside_energies("on"))
    cells = features.cells(sets)
    grain, level = blur(cells.features[[0, -1]], 2)
    yield
    try:
        cuts = otsu_cuts(level[cells.inside], count - 1)
    except InputError:
        return None
    classes = np.searchsorted(cuts, level).astype(np.uint8)
    classes[grain > np.quantile(grain[cells.inside], 1 - GRAINY_SHARE)] = count - 1
    if not cells.sizes(classes, count).all():
        return None
    return Finding.of(features, sets, cells, classes, count, FINE, lighting.EVEN)


def _third_texture(features: PlaneFeatures, survey: Survey, found: Candidate) -> Making:
    """One of three textures against the others: the one that is least like the split `found`.

    The strongest split is often of no interest, such as a vessel's wall against its contents.
    """
    search, inside = survey.search, survey.search.cells.inside
    three = search.best(3)
    yield
    if not np.isfinite(three.likelihood):
        return None
    splits = [np.asarray(three.classes == index, np.uint8) for index in range(3)]
    classes = min(splits, key=lambda split: agreement(split[inside], found.classes[inside]))
    return (yield from detailed(features, survey, search.scored(classes, 2), fine=False))


def _broad(features: PlaneFeatures, survey: Survey, found: Candidate, factor: float) -> Making:
    """A guess with broad regions, made with `factor` times the usual smoothing.

    Each cell starts in the class whose share around it is highest, relative to that class's share
    of the whole plane.
    """
    members = found.classes == np.arange(found.n_classes)[:, None, None]
    density = blur(members, 6 * factor / survey.search.cells.size)
    classes = highest(density / members.mean(axis=(1, 2), keepdims=True).clip(1e-6))
    survey = replace(survey, scale=survey.scale._replace(smoothing=factor * survey.scale.smoothing))
    return (yield from detailed(features, survey, found._replace(classes=classes), fine=False))


def _afresh(features: PlaneFeatures, further: tuple[FeatureSet, ...], count: int) -> Making:
    survey, found = yield from Survey.of(features, further).under_best_light(count)
    return (yield from detailed(features, survey, found))
