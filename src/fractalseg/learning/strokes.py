"""Scribbles: a few labelled pixels that say which textures are meant."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from fractalseg.arrays import Floats, Labels, Mask
from fractalseg.errors import InputError
from fractalseg.features.cells import Cells, covariance, project, step_noise
from fractalseg.features.filters import bin_mean, box_mean, repeat
from fractalseg.learning.clustering import cluster_means, nearest
from fractalseg.learning.refinement import Scale, Textures
from fractalseg.settings import MAX_REGIONS

MAX_LABEL = 65535
PART_DISTANCE = 6.0  # Mahalanobis; cutting one even texture in two gives about 2
MIN_PART_CELLS = 6


class Strokes(NamedTuple):
    """Scribbles with 0 for none, and the label of each class: one label may cover several."""

    pixels: Labels
    labels: tuple[int, ...]
    classes: Labels  # of each pixel, or −1

    @classmethod
    def of(cls, pixels: Labels, labels: tuple[int, ...]) -> "Strokes":
        classes = np.full(pixels.shape, -1, np.int8)
        for index, label in enumerate(labels):
            if labels.count(label) == 1:
                classes[pixels == label] = index
        return cls(pixels, labels, classes)

    @classmethod
    def within(cls, scribbles: Labels, valid: Mask, known: tuple[int, ...] | None) -> "Strokes":
        """The strokes on pixels that are analysed. With a model's `known` labels, any will do."""
        pixels = scribbles * valid
        labels = tuple(np.unique(pixels[pixels > 0]).tolist())
        if known is not None:
            if strange := set(labels) - set(known):
                raise InputError(
                    f"The scribbles use label {min(strange)}, but the model knows only {known}. "
                    "Draw with those, or leave the model out."
                )
            return cls.of(pixels, known)
        if lost := set(np.unique(scribbles[scribbles > 0]).tolist()) - set(labels):
            raise InputError(
                f"The scribbles of label {min(lost)} lie only on pixels that are left out (masked, "
                "missing or flat). Draw on the texture itself."
            )
        if labels and labels[-1] > MAX_LABEL:
            raise InputError(f"The scribbles use label {labels[-1]}. Use labels up to {MAX_LABEL}.")
        if not 2 <= len(labels) <= MAX_REGIONS:
            raise InputError(
                f"The scribbles hold {len(labels)} label(s). Draw on 2 to {MAX_REGIONS} textures, "
                "each with a label of its own, or leave the scribbles out."
            )
        return cls.of(pixels, labels)

    def on(self, cells: Cells) -> Labels:
        """For each cell the class that covers most of it, or −1."""
        cover = np.stack([bin_mean(self.classes == k, cells.size) for k in range(len(self.labels))])
        drawn = np.where(cover.any(axis=0), cover.argmax(axis=0), -1).astype(np.int8)
        for index, own in enumerate(cover):
            if own.any() and index not in drawn:  # a dot beside another label's stroke
                drawn.flat[own.argmax()] = index
        return drawn


def split_mixed(strokes: Strokes, cells: Cells, scale: Scale) -> Strokes:
    """Give a label a class for each clearly different texture that its strokes lie on."""
    blocks, noise = _blocks(cells, scale)
    whitened = project(np.linalg.inv(np.linalg.cholesky(noise)), blocks)
    drawn, labels = strokes.on(cells), list(strokes.labels)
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
    parts = repeat(drawn, cells.size, strokes.pixels.shape)
    moved = (parts >= 0) & (np.array(labels)[parts] == strokes.pixels)
    return Strokes(strokes.pixels, tuple(labels), np.where(moved, parts, strokes.classes))


def first_classes(cells: Cells, drawn: Labels, count: int, scale: Scale) -> Labels:
    """Classes from the strokes alone.

    A few strokes cannot show how a texture varies, so the whole image's noise is added.
    """
    blocks, noise = _blocks(cells, scale)
    marked = Cells(blocks, drawn >= 0, cells.size)
    classes = drawn.clip(0).astype(np.uint8)
    means = marked.means(classes, count)
    noise += covariance(marked.residuals(classes, means, 1), marked.count)
    return Textures(means, noise / 2, np.zeros(count)).redraw(cells, scale.smoothing, drawn)


def renamed_to(classes: Labels, drawn: Labels, count: int) -> Labels:
    """Classes that were found without the strokes, numbered as the strokes that they hold."""
    overlaps = np.zeros((count, count))
    np.add.at(overlaps, (classes[drawn >= 0], drawn[drawn >= 0]), 1)
    return np.asarray(linear_sum_assignment(overlaps, maximize=True)[1][classes], np.uint8)


def _blocks(cells: Cells, scale: Scale) -> tuple[Floats, Floats]:
    """Block means, and their noise as the steps between neighbouring blocks show it."""
    lag = scale.block // cells.size
    blocks = box_mean(cells.features, lag)
    return blocks, step_noise(replace(cells, features=blocks), lag)
