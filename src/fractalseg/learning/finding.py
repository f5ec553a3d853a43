"""From the energies of one image to the textures in it, at the scale that suits them."""

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from fractalseg.arrays import Floats, Labels
from fractalseg.features.cells import Cells
from fractalseg.features.energies import COARSE_CELL, FINE_CELL, Energies
from fractalseg.features.filters import repeat
from fractalseg.features.plane import Plane
from fractalseg.learning.clustering import cluster_means, nearest
from fractalseg.learning.counting import count_textures, is_convincing
from fractalseg.learning.refinement import Scale, Textures, fit_textures, refine
from fractalseg.learning.search import ROUNDS, Candidate, Search
from fractalseg.learning.strokes import Strokes, first_classes, renamed_to, split_mixed
from fractalseg.models import lighting
from fractalseg.solvers.denoise import denoise

COARSE = Scale(block=16, smoothing=24, lean=1.0)
FINE = Scale(block=4, smoothing=3.5, lean=0.5)
GENTLER = 0.55  # of the smoothing, when scribbles show that less will do
FULL_SIZE = 256  # pixels a side; a smaller image is smoothed less, in proportion

# The fine scale is taken when one round of it tells the textures apart and explains much more.
FINE_DISTANCE = 2.2
FINE_GAIN = 0.36  # in log-determinant of the covariance
FRESH_DISTANCE, FRESH_GAIN = 3.3, 0.85  # the same, for a start that owes nothing to the coarse one
MIN_LOUDNESS_SPREAD = 0.6  # in log₂ of amplitude; a stationary field has about 0.35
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
    strokes: Strokes | None  # with a class for each texture that they were found to cover


def learn(
    plane: Plane, energies: Energies, n_regions: int | str, strokes: Strokes | None
) -> Generator[None, None, Learned]:
    """Find `n_regions` textures, or those of the strokes. Yields between its stages."""
    coarse = Cells.over(energies.coarse, plane.valid, COARSE_CELL)
    reach = min(1.0, float(np.sqrt(coarse.count)) * COARSE_CELL / FULL_SIZE)
    scale = COARSE._replace(smoothing=COARSE.smoothing * reach)
    if reach > 0.5:
        cells = coarse.binned(2)
    else:
        cells, scale = coarse, scale._replace(block=scale.block // 2)
    search = Search(cells, scale._replace(lean=0))
    light = lighting.EVEN
    strokes = strokes and split_mixed(strokes, cells, scale)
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
    convincing = count == 1 or strokes is not None or is_convincing(search, found, count, single)
    cells = lighting.relit(coarse, light)
    classes = repeat(found.classes, search.cells.size // cells.size, cells.inside.shape)
    classes = refine(cells, classes, count, scale, 1, strokes and strokes.on(cells))
    yield
    fine = lighting.relit(Cells.over(energies.fine, plane.valid, FINE_CELL), light)
    if (detailed := (yield from _finer(fine, classes, count, strokes))) is not None:
        cells, classes, scale, convincing = fine, detailed, FINE, True
    elif strokes is not None:
        classes, scale = _smoothed_for(strokes.on(cells), cells, classes, count, scale)
    textures = fit_textures(cells, classes, count, scale, strokes and strokes.on(cells))
    evidence = max(found.likelihood - single.likelihood, 0) / search.blocks
    return Learned(textures, scale, cells, classes, light, evidence, convincing, strokes)


def _partition(
    search: Search, n_regions: int | str, strokes: Strokes | None
) -> Generator[None, None, tuple[int, Candidate]]:
    if strokes is not None:
        count = len(strokes.labels)
        drawn = strokes.on(search.cells)
        found = _continued(
            search, first_classes(search.cells, drawn, count, search.scale), count, strokes
        )
        if not is_convincing(search, found, count, search.best(1)):
            # Textures too faint for a few strokes to describe: let the strokes only name them.
            named = _continued(
                search, renamed_to(search.best(count).classes, drawn, count), count, strokes
            )
            found = max(found, named, key=lambda candidate: candidate.likelihood)
        return count, found
    if isinstance(n_regions, int):
        return n_regions, search.best(n_regions)
    return (yield from count_textures(search))


def _continued(search: Search, classes: Labels, count: int, strokes: Strokes | None) -> Candidate:
    drawn = strokes and strokes.on(search.cells)
    return search.judged(refine(search.cells, classes, count, search.scale, ROUNDS, drawn), count)


def _smoothed_for(
    drawn: Labels, cells: Cells, classes: Labels, count: int, scale: Scale
) -> tuple[Labels, Scale]:
    """Smooth less, unless that gets more of the strokes wrong when they are not forced."""
    gentle = scale._replace(smoothing=scale.smoothing * GENTLER)
    options = [(refine(cells, classes, count, gentle, ROUNDS, drawn), gentle), (classes, scale)]

    def right(option: tuple[Labels, Scale]) -> int:
        textures = fit_textures(cells, option[0], count, option[1], drawn)
        return int(np.count_nonzero(textures.redraw(cells, option[1].smoothing, None) == drawn))

    return max(options, key=right)


def _relit(search: Search, light: Floats) -> Search:
    return replace(search, cells=lighting.relit(search.cells, light))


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

    def improves(classes: Labels, distance: float, gain: float) -> bool:
        after = fit_textures(cells, classes, count, plain)
        fall = np.linalg.slogdet(before.covariance)[1] - np.linalg.slogdet(after.covariance)[1]
        return bool(after.closest > distance and fall > gain * (count - 1))

    if before.closest > FINE_DISTANCE / 2:  # one round never makes up more
        classes = refine(cells, classes, count, FINE, 1, drawn)
        qualifies = improves(classes, FINE_DISTANCE, FINE_GAIN)
    else:
        # Objects so small that the coarse scale saw nothing of them: start again, from loudness.
        loudness = cells.features.mean(axis=0, keepdims=True)
        if strokes or count > 2 or loudness[0, cells.inside].std() < MIN_LOUDNESS_SPREAD:
            return None
        loudness = denoise(loudness, 1.0)
        classes = nearest(loudness, cluster_means(loudness, cells.inside, count))
        classes = refine(cells, classes, count, FINE, 1)
        qualifies = improves(classes, FRESH_DISTANCE, FRESH_GAIN)
    if not qualifies:
        return None
    for _ in range(ROUNDS - 1):
        yield
        classes = refine(cells, classes, count, FINE, 1, drawn)
    return classes
