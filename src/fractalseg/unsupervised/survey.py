"""The first, coarse partition of a plane, under the light that explains it best.

With strokes, the search starts from them, and a label that lies on several textures gets a class
for each.
"""

from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fractalseg.arrays import Floats, Labels
from fractalseg.compute.filters import box_mean, repeat
from fractalseg.compute.matrices import best_pairs, covariance, project, whitening
from fractalseg.features.cells import Cells, step_noise
from fractalseg.features.energies import COARSE_CELL, coarse_scales
from fractalseg.features.plane_features import PlaneFeatures
from fractalseg.features.sets import COARSE_ENERGIES, FeatureSet
from fractalseg.images.annotations import labels_in
from fractalseg.models import lighting
from fractalseg.models.gaussians import Gaussians, nearest
from fractalseg.settings import MAX_REGIONS
from fractalseg.unsupervised.counting import count_textures, is_convincing
from fractalseg.unsupervised.refinement import Scale, cluster_means
from fractalseg.unsupervised.search import Candidate, Search

# A label gets a further class if two parts of its strokes are this Mahalanobis distance apart.
# Cutting one even texture in two gives about 2.
PART_DISTANCE = 6.0
MIN_PART_CELLS = 6

COARSE = Scale(block=16, smoothing=24, threshold_shift=1.0)
FULL_SIZE = 256  # pixels a side; a smaller image is smoothed less, in proportion
LIGHT_GAIN = 0.25  # uneven light is accepted if it adds this much log-likelihood for each block


@dataclass(frozen=True)
class Survey:
    """The coarse features of a plane, and the search for their partitions."""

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
        search = Search(
            cells, scale._replace(threshold_shift=0), coarse_scales(features.settings.octaves)
        )
        return cls(sets, coarse, scale, lighting.EVEN, search)

    def under_best_light(
        self, n_regions: int | str, drawn: Labels | None = None
    ) -> Generator[None, None, tuple["Survey", Candidate]]:
        """The best partition under even light, or under uneven light if that explains much more.

        `drawn` has the class of each drawn cell of the search, or −1.
        """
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
    # The textures are too faint for a few strokes to describe. So they are also searched for
    # without the strokes, which then only decide the number of each class.
    start = renamed_to(search.best(n_regions).classes, drawn, n_regions)
    named = search.refined(start, n_regions, drawn)
    return max(found, named, key=lambda candidate: candidate.likelihood)


def _relit(search: Search, light: Floats) -> Search:
    return replace(search, cells=lighting.relit(search.cells, light))


def split_mixed(strokes: Labels, cells: Cells, scale: Scale) -> tuple[Labels, tuple[int, ...]]:
    """Give a label a class for each clearly different texture that its strokes lie on.

    Returns the strokes with classes from 1 in place of labels, and the label of each class.
    """
    blocks, noise = _blocks(cells, scale)
    whitened = project(whitening(noise), blocks)
    labels = list(labels_in(strokes))
    drawn = cells.drawn_classes(strokes, labels)
    numbered = np.searchsorted([0, *labels], strokes).astype(np.uint8)
    index = 0
    while index < len(labels) < MAX_REGIONS:
        members = drawn == index
        if np.count_nonzero(members) >= 2 * MIN_PART_CELLS:
            means = cluster_means(whitened, members, 2)
            second = members & (nearest(whitened, means) == 1)
            smaller = min(np.count_nonzero(second), np.count_nonzero(members & ~second))
            if smaller >= MIN_PART_CELLS and np.linalg.norm(means[0] - means[1]) > PART_DISTANCE:
                drawn[second] = len(labels)
                labels.append(labels[index])
                continue
        index += 1
    parts = repeat(drawn, cells.size, strokes.shape)
    moved = (parts >= 0) & (np.array(labels)[parts] == strokes)
    return np.where(moved, parts.view(np.uint8) + 1, numbered), tuple(labels)


def first_classes(cells: Cells, drawn: Labels, count: int, scale: Scale) -> Labels:
    """Classes from the strokes alone.

    A few strokes cannot show how a texture varies, so the whole image's noise is added.
    """
    blocks, noise = _blocks(cells, scale)
    marked = Cells(blocks, drawn >= 0, cells.size)
    classes = drawn.clip(0).astype(np.uint8)
    means = marked.means(classes, count)
    noise += covariance(marked.residuals(classes, means, 1), marked.count)
    return Gaussians(means, noise / 2, np.zeros(count)).classify(cells, scale.smoothing, drawn)


def renamed_to(classes: Labels, drawn: Labels, count: int) -> Labels:
    """Renumber classes that were found without strokes, so that they match the `drawn` ones."""
    overlaps = np.zeros((count, count))
    np.add.at(overlaps, (classes[drawn >= 0], drawn[drawn >= 0]), 1)
    return np.asarray(best_pairs(overlaps)[1][classes], np.uint8)


def _blocks(cells: Cells, scale: Scale) -> tuple[Floats, Floats]:
    """Block means, and their noise as the steps between neighbouring blocks show it."""
    lag = scale.block // cells.size
    blocks = box_mean(cells.features, lag)
    return blocks, step_noise(replace(cells, features=blocks), lag)
