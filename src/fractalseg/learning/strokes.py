"""Start the search for textures from strokes."""

from dataclasses import replace

import numpy as np

from fractalseg.arrays import Floats, Labels
from fractalseg.compute.filters import box_mean, repeat
from fractalseg.compute.matching import best_pairs
from fractalseg.compute.matrices import covariance, project, whitening
from fractalseg.features.cells import Cells, step_noise
from fractalseg.images.labels import labels_in
from fractalseg.learning.clustering import cluster_means
from fractalseg.learning.refinement import Scale
from fractalseg.models.gaussians import Gaussians, nearest
from fractalseg.settings import MAX_REGIONS

PART_DISTANCE = 6.0  # Mahalanobis; cutting one even texture in two gives about 2
MIN_PART_CELLS = 6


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
    """Classes that were found without the strokes, numbered as the strokes that they hold."""
    overlaps = np.zeros((count, count))
    np.add.at(overlaps, (classes[drawn >= 0], drawn[drawn >= 0]), 1)
    return np.asarray(best_pairs(overlaps)[1][classes], np.uint8)


def _blocks(cells: Cells, scale: Scale) -> tuple[Floats, Floats]:
    """Block means, and their noise as the steps between neighbouring blocks show it."""
    lag = scale.block // cells.size
    blocks = box_mean(cells.features, lag)
    return blocks, step_noise(replace(cells, features=blocks), lag)
