"""From the energies of one plane to the textures in it, at the scale that suits them."""

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from fractalseg.arrays import Floats, Labels
from fractalseg.compute.filters import repeat
from fractalseg.features.cells import Cells
from fractalseg.features.energies import COARSE_CELL, coarse_scales
from fractalseg.features.plane_features import PlaneFeatures
from fractalseg.features.sets import COARSE_ENERGIES, FINE_ENERGIES
from fractalseg.learning.counting import count_textures, is_convincing
from fractalseg.learning.fine_scale import FINE, fine_classes
from fractalseg.learning.refinement import Scale, fit_gaussians, refine
from fractalseg.learning.search import ROUNDS, Candidate, Search
from fractalseg.learning.strokes import first_classes, renamed_to, split_mixed
from fractalseg.models import lighting
from fractalseg.models.found import FoundTextures

COARSE = Scale(block=16, smoothing=24, lean=1.0)
GENTLER = 0.55  # of the smoothing, when scribbles show that less will do
FULL_SIZE = 256  # pixels a side; a smaller image is smoothed less, in proportion
LIGHT_GAIN = 0.25  # in log-likelihood a block; what uneven light must add to be believed


@dataclass(frozen=True)
class Finding:
    """Where the textures of a plane lie. `textures` describes them for any other plane."""

    textures: FoundTextures
    labels: tuple[int, ...]  # of each class
    cells: Cells
    classes: Labels
    scale: Scale
    evidence: float  # log-likelihood a block, gained over a single texture
    is_convincing: bool


def find_textures(
    features: PlaneFeatures, n_regions: int | str, strokes: Labels | None
) -> Generator[None, None, Finding]:
    """Find `n_regions` textures, or those of the strokes. Yields between its stages."""
    coarse = features.cells(COARSE_ENERGIES)
    reach = min(1.0, float(np.sqrt(coarse.count)) * COARSE_CELL / FULL_SIZE)
    scale = COARSE._replace(smoothing=COARSE.smoothing * reach)
    if reach > 0.5:
        cells = coarse.binned(2)
    else:
        cells, scale = coarse, scale._replace(block=scale.block // 2)
    search = Search(cells, scale._replace(lean=0), coarse_scales(features.settings.octaves))
    labels: tuple[int, ...] = ()
    if strokes is not None:
        strokes, labels = split_mixed(strokes, cells, scale)

    def drawn_on(cells: Cells) -> Labels | None:
        return None if strokes is None else cells.drawn_classes(strokes, range(1, len(labels) + 1))

    search, found, light = yield from _under_best_light(
        search, len(labels) or n_regions, drawn_on(cells)
    )
    count, single = found.n_classes, search.best(1)
    convincing = count == 1 or strokes is not None or is_convincing(search, found, single)
    cells, feature_set = lighting.relit(coarse, light), COARSE_ENERGIES
    classes = repeat(found.classes, search.cells.size // cells.size, cells.inside.shape)
    classes = refine(cells, classes, count, scale, 1, drawn := drawn_on(cells))
    yield
    fine = lighting.relit(features.cells(FINE_ENERGIES), light)
    if (detailed := (yield from fine_classes(fine, classes, count, drawn_on(fine)))) is not None:
        cells, classes, scale, feature_set, convincing = fine, detailed, FINE, FINE_ENERGIES, True
    elif drawn is not None:
        classes, scale = _smoothed_for(drawn, cells, classes, count, scale)
    textures = FoundTextures(
        feature_set,
        fit_gaussians(cells, classes, count, scale, drawn_on(cells)),
        FINE.block if scale == FINE else COARSE.block,
        scale.smoothing,
        features.plane.contrast,
        light,
    )
    evidence = max(found.likelihood - single.likelihood, 0) / search.blocks
    labels = labels or tuple(range(1, count + 1))
    return Finding(textures, labels, cells, classes, scale, evidence, convincing)


def _under_best_light(
    search: Search, n_regions: int | str, drawn: Labels | None
) -> Generator[None, None, tuple[Search, Candidate, Floats]]:
    """The best partition under even light, or under a drifting one if that explains much more."""
    found = yield from _partition(search, n_regions, drawn)
    yield
    light = lighting.suspected_light(search.cells)
    if light is None:
        return search, found, lighting.EVEN
    lit = yield from _partition(_relit(search, light), n_regions, drawn)
    for _ in range(2):
        light = lighting.fitted_light(search.cells, lit.classes, lit.n_classes, search.scale.block)
        lit = _relit(search, light).refined(lit.classes, lit.n_classes, drawn)
    yield
    if lit.likelihood - found.likelihood > LIGHT_GAIN * search.blocks:
        return _relit(search, light), lit, light
    return search, found, lighting.EVEN


def _partition(
    search: Search, n_regions: int | str, drawn: Labels | None
) -> Generator[None, None, Candidate]:
    if isinstance(n_regions, str):
        return (yield from count_textures(search))
    if drawn is None:
        return search.best(n_regions)
    start = first_classes(search.cells, drawn, n_regions, search.scale)
    found = search.refined(start, n_regions, drawn)
    if is_convincing(search, found, search.best(1)):
        return found
    # Textures too faint for a few strokes to describe: let the strokes only name them.
    start = renamed_to(search.best(n_regions).classes, drawn, n_regions)
    named = search.refined(start, n_regions, drawn)
    return max(found, named, key=lambda candidate: candidate.likelihood)


def _smoothed_for(
    drawn: Labels, cells: Cells, classes: Labels, count: int, scale: Scale
) -> tuple[Labels, Scale]:
    """Smooth less, unless that gets more of the strokes wrong when they are not forced."""
    gentle = scale._replace(smoothing=scale.smoothing * GENTLER)
    options = [(refine(cells, classes, count, gentle, ROUNDS, drawn), gentle), (classes, scale)]

    def right(option: tuple[Labels, Scale]) -> int:
        gaussians = fit_gaussians(cells, option[0], count, option[1], drawn)
        return int(np.count_nonzero(gaussians.classify(cells, option[1].smoothing, None) == drawn))

    return max(options, key=right)


def _relit(search: Search, light: Floats) -> Search:
    return replace(search, cells=lighting.relit(search.cells, light))
