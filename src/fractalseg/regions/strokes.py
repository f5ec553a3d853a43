"""Scribbles: a few labelled pixels that say which textures are meant."""

from typing import NamedTuple

import numpy as np

from fractalseg.arrays import Labels, Mask
from fractalseg.errors import InputError
from fractalseg.features.filters import bin_mean, box_mean
from fractalseg.regions.cells import Cells, covariance
from fractalseg.regions.refinement import Scale, Textures
from fractalseg.settings import MAX_REGIONS

MAX_LABEL = 65535


class Strokes(NamedTuple):
    """Scribbles with 0 for none, and the label of each class."""

    pixels: Labels
    labels: tuple[int, ...]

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
            return cls(pixels, known)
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
        return cls(pixels, labels)

    def on(self, cells: Cells) -> Labels:
        """For each cell the index of the label that covers most of it, or −1."""
        cover = np.stack([bin_mean(self.pixels == label, cells.size) for label in self.labels])
        return np.where(cover.any(axis=0), cover.argmax(axis=0), -1).astype(np.int8)


def first_classes(cells: Cells, drawn: Labels, count: int, scale: Scale) -> Labels:
    """Classes from the strokes alone.

    A few strokes cannot show how a texture varies, so the whole image's noise is added.
    """
    blocks = Cells(box_mean(cells.features, scale.block // cells.size), drawn >= 0, cells.size)
    classes = drawn.clip(0).astype(np.uint8)
    means = blocks.means(classes, count)
    lag = scale.block // cells.size
    steps = (blocks.features[:, lag:] - blocks.features[:, :-lag]) * cells.inside[lag:]
    noise = covariance(blocks.residuals(classes, means, 1), blocks.count)
    noise += covariance(steps, 2 * cells.count)
    return Textures(means, noise / 2, np.zeros(count)).redraw(cells, scale.smoothing, drawn)
