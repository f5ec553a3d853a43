"""The first, coarse look at a plane: its partitions, under the light that explains it best."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fractalseg.arrays import Floats, Labels
from fractalseg.features.cells import Cells
from fractalseg.features.energies import COARSE_CELL, coarse_scales
from fractalseg.features.plane_features import PlaneFeatures
from fractalseg.features.sets import COARSE_ENERGIES, FeatureSet
from fractalseg.learning.counting import count_textures, is_convincing
from fractalseg.learning.refinement import Scale
from fractalseg.learning.search import Candidate, Search
from fractalseg.learning.strokes import first_classes, renamed_to
from fractalseg.models import lighting

COARSE = Scale(block=16, smoothing=24, lean=1.0)
FULL_SIZE = 256  # pixels a side; a smaller image is smoothed less, in proportion
LIGHT_GAIN = 0.25  # in log-likelihood a block; what uneven light must add to be believed


@dataclass(frozen=True)
class Survey:
    sets: tuple[FeatureSet, ...]
    cells: Cells  # 4×4, with the light taken out
    scale: Scale
    light: Floats
    search: Search  # on wider cells

    @classmethod
    def of(cls, features: PlaneFeatures, further: Sequence[FeatureSet] = ()) -> "Survey":
        sets = (COARSE_ENERGIES, *further)
        coarse = features.cells(sets)
        reach = min(1.0, float(np.sqrt(coarse.count)) * COARSE_CELL / FULL_SIZE)
        scale = COARSE._replace(smoothing=COARSE.smoothing * reach)
        if reach > 0.5:
            cells = coarse.binned(2)
        else:
            cells, scale = coarse, scale._replace(block=scale.block // 2)
        search = Search(cells, scale._replace(lean=0), coarse_scales(features.settings.octaves))
        return cls(sets, coarse, scale, lighting.EVEN, search)

    def under_best_light(
        self, n_regions: int | str, drawn: Labels | None = None
    ) -> Generator[None, None, tuple["Survey", Candidate]]:
        """The best partition under even light, or under a drift if that explains much more."""
        search = self.search
        found = yield from _partition(search, n_regions, drawn)
        yield
        light = lighting.suspected_light(search.cells)
        if light is None:
            return self, found
        lit_search = _relit(search, light)
        lit = yield from _partition(lit_search, n_regions, drawn)
        for _ in range(2):
            light = lighting.fitted_light(
                search.cells, lit.classes, lit.n_classes, search.scale.block
            )
            lit = _relit(search, light).refined(lit.classes, lit.n_classes, drawn)
        yield
        if lit.likelihood - found.likelihood <= LIGHT_GAIN * search.blocks:
            return self, found
        final = _relit(search, light)
        final.take_over(lit_search)
        return replace(
            self, cells=lighting.relit(self.cells, light), light=light, search=final
        ), lit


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


def _relit(search: Search, light: Floats) -> Search:
    return replace(search, cells=lighting.relit(search.cells, light))
