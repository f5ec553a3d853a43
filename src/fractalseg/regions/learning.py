"""From the energies of one image to the textures in it, at the scale that suits them."""

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from fractalseg.arrays import Floats, Labels
from fractalseg.features.energies import COARSE_CELL, FINE_CELL, Energies
from fractalseg.features.filters import bin_mean, repeat
from fractalseg.features.plane import Plane
from fractalseg.regions import lighting
from fractalseg.regions.cells import Cells
from fractalseg.regions.counting import count_textures, is_convincing
from fractalseg.regions.refinement import Scale, Textures, fit_textures, refine
from fractalseg.regions.search import ROUNDS, Candidate, Search
from fractalseg.regions.strokes import Strokes, first_classes

COARSE = Scale(block=16, smoothing=24, lean=1.0)
FINE = Scale(block=4, smoothing=3.5, lean=0.5)
FULL_SIZE = 256  # pixels a side; a smaller image is smoothed less, in proportion

# The fine scale is taken when one round of it tells the textures apart and explains much more.
FINE_DISTANCE = 2.2
FINE_GAIN = 0.36  # in log-determinant of the covariance
LIGHT_GAIN = 0.25  # in log-likelihood a block; what uneven light must add to be believed


@dataclass(frozen=True)
class Learned:
    """Textures, with the cells and classes that they were fitted on."""

    textures: Textures
    scale: Scale
    cells: Cells
    classes: Labels
    light: Floats
    evidence: float  # log-likelihood a block, gained over a single texture
    convincing: bool


def learn(
    plane: Plane, energies: Energies, maps: Floats, n_regions: int | str, strokes: Strokes | None
) -> Generator[None, None, Learned]:
    """Find `n_regions` textures, or those of the strokes. Yields between its stages."""
    coarse = Cells.over(energies.coarse, plane.valid, COARSE_CELL)
    reach = min(1.0, float(np.sqrt(coarse.count)) * COARSE_CELL / FULL_SIZE)
    scale = COARSE._replace(smoothing=COARSE.smoothing * reach)
    if reach > 0.5:
        cells = coarse.binned(2)
    else:
        cells, scale = coarse, scale._replace(block=scale.block // 2)
    search = Search(cells, bin_mean(maps, cells.size), scale._replace(lean=0))
    light = lighting.EVEN
    count, found = yield from _partition(search, n_regions, strokes)
    yield
    if (ramp := lighting.suspected_light(cells)) is not None:
        lit_count, lit = yield from _partition(_relit(search, ramp), n_regions, strokes)
        for _ in range(2):
            ramp = lighting.fitted_light(cells, lit.classes, lit_count, scale.block)
            lit = _continued(_relit(search, ramp), lit.classes, lit_count, strokes)
        if lit.likelihood - found.likelihood > LIGHT_GAIN * search.blocks:
            count, found, light, search = lit_count, lit, ramp, _relit(search, ramp)
        yield

    single = search.best(1)
    convincing = count == 1 or is_convincing(search, found, count, single)
    cells = lighting.relit(coarse, light)
    classes = repeat(found.classes, search.cells.size // cells.size, cells.inside.shape)
    classes = refine(cells, classes, count, scale, 1, strokes and strokes.on(cells))
    yield
    fine = lighting.relit(Cells.over(energies.fine, plane.valid, FINE_CELL), light)
    if (detailed := (yield from _finer(fine, classes, count, strokes))) is not None:
        cells, classes, scale, convincing = fine, detailed, FINE, True
    textures = fit_textures(cells, classes, count, scale, strokes and strokes.on(cells))
    evidence = max(found.likelihood - single.likelihood, 0) / search.blocks
    return Learned(textures, scale, cells, classes, light, evidence, convincing)


def _partition(
    search: Search, n_regions: int | str, strokes: Strokes | None
) -> Generator[None, None, tuple[int, Candidate]]:
    if strokes is not None:
        count = len(strokes.labels)
        start = first_classes(search.cells, strokes.on(search.cells), count, search.scale)
        return count, _continued(search, start, count, strokes)
    if isinstance(n_regions, int):
        return n_regions, search.best(n_regions)
    return (yield from count_textures(search))


def _continued(search: Search, classes: Labels, count: int, strokes: Strokes | None) -> Candidate:
    drawn = strokes and strokes.on(search.cells)
    return search.judged(refine(search.cells, classes, count, search.scale, ROUNDS, drawn), count)


def _relit(search: Search, light: Floats) -> Search:
    level = lighting.relit(replace(search.cells, features=search.maps[:1]), light).features
    return Search(
        lighting.relit(search.cells, light), np.concatenate([level, search.maps[1:]]), search.scale
    )


def _finer(
    cells: Cells, coarse: Labels, count: int, strokes: Strokes | None
) -> Generator[None, None, Labels | None]:
    """Classes at the fine scale, if small, contrasted objects call for it."""
    if count == 1:
        return None
    classes = repeat(coarse, COARSE_CELL // FINE_CELL, cells.inside.shape)
    drawn = strokes and strokes.on(cells)
    plain = FINE._replace(lean=0)
    before = fit_textures(cells, classes, count, plain)
    if before.closest < FINE_DISTANCE / 4:  # one round never makes up that much
        return None
    classes = refine(cells, classes, count, FINE, 1, drawn)
    after = fit_textures(cells, classes, count, plain)
    gain = np.linalg.slogdet(before.covariance)[1] - np.linalg.slogdet(after.covariance)[1]
    if after.closest < FINE_DISTANCE or gain < FINE_GAIN:
        return None
    for _ in range(ROUNDS - 1):
        yield
        classes = refine(cells, classes, count, FINE, 1, drawn)
    return classes
