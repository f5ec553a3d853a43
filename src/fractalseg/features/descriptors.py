"""The features that strokes train on: texture, and the levels and grain of any channel.

Each set has fine features, on cells of 2×2 pixels, which keep outlines in place. It also has wide
ones, on cells of 4×4 pixels and smoothed further, which cover enough pixels to describe a texture.
Saved models refer to these values, so they must not change: a change needs a new version in
`sets.py`.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from fractalseg.arrays import Floats
from fractalseg.compute.filters import bin_mean, blur, dilate, hessian_and_slope, interpolate
from fractalseg.features.energies import ENERGY_FLOOR, cornerness, slant
from fractalseg.features.wavelets import wavelet_details
from fractalseg.solvers.minimising import denoise

FINE_CELL, WIDE_CELL = 2, 4
_POOLS = (1.5, 4)  # in wide cells: 6 and 16 pixels


class Kind(IntEnum):
    """How a feature follows a change of its channel's gain and offset."""

    LEVEL = 0  # with both
    AMPLITUDE = 1  # with the gain
    LOGARITHM = 2  # log₂ of an amplitude
    RATIO = 3  # with neither


Feature = tuple[Kind, Floats]


class Described(NamedTuple):
    """The features of one set, each as its kind and a (row, column) array of cells."""

    fine: list[Feature]
    wide: list[Feature]


def texture(image: Floats, regression: Floats) -> Described:
    """The texture features of a plane of unit contrast. `regression` is its unsmoothed (v, h)."""
    fine, pooled = _shapes(image)
    levels, energies = [], []
    for octave, details in enumerate(wavelet_details(image, "haar", 4), start=1):
        details *= np.float32(2**octave)
        squares = bin_mean(np.square(details, out=details), FINE_CELL)
        if octave <= 3:
            energies.append(log_amplitude(blur(squares.mean(axis=0), 0.8)))
        across, down, diagonal = bands = log_amplitude(blur(bin_mean(squares, 2), 0.5))
        levels.append(bands.mean(axis=0))
        pooled += [(Kind.RATIO, across - down), (Kind.RATIO, diagonal - levels[-1])]
        pooled.append((Kind.LOGARITHM, levels[-1]))
    corners = bin_mean(log_amplitude(cornerness(image)), FINE_CELL)
    # Unlike a blur, total variation does not spread a loud texture over a quiet neighbour.
    sharp = denoise(np.stack([corners, energies[0]]), 2.5)
    fine += [(Kind.LOGARITHM, f) for f in (*energies, corners, blur(corners, 1.2), *sharp)]
    v, h = bin_mean(regression, WIDE_CELL)
    wide_corners = bin_mean(corners, 2)
    pooled += [(Kind.LOGARITHM, wide_corners), (Kind.RATIO, wide_corners - levels[1])]
    pooled += [(Kind.RATIO, slope) for slope in np.diff(levels, axis=0)]
    pooled += [(Kind.LOGARITHM, v), (Kind.RATIO, h)]
    return Described(fine, [(kind, blur(f, pool)) for pool in _POOLS for kind, f in pooled])


def directions(image: Floats) -> Described:
    """The side to which a texture slants. `texture` is the same for its mirror image."""
    cells = bin_mean(slant(image), 2)
    return Described([], [(Kind.RATIO, one) for pool in _POOLS for one in blur(cells, pool)])


def levels(image: Floats) -> Described:
    """A channel's values at several scales, as they are and against their broad background."""
    cells = bin_mean(image, FINE_CELL)
    wide_cells = bin_mean(cells, 2)
    background = interpolate(blur(bin_mean(wide_cells, 2), 5), 4, cells.shape)
    sharp, soft = blur(cells, 0.5), blur(cells, 1.2)
    fine = [(Kind.LEVEL, sharp), (Kind.LEVEL, soft)]
    fine += [(Kind.AMPLITUDE, sharp - background), (Kind.AMPLITUDE, soft - background)]
    means = [*(blur(wide_cells, sigma) for sigma in (1, 2, 4)), bin_mean(background, 2)]
    extremes = [
        sign * blur(dilate(sign * wide_cells, int(pool)), pool / 2)
        for pool in _POOLS
        for sign in (1, -1)
    ]
    wide = [(Kind.LEVEL, feature) for feature in (*means, *extremes)]
    return Described(fine, [*wide, (Kind.AMPLITUDE, means[1] - means[3])])


def grain(image: Floats) -> Described:
    """How much a channel varies at three scales."""
    smooth = blur(image, 1)
    cells = bin_mean(smooth, FINE_CELL)
    softer = blur(cells, 1.2)
    energies = [
        bin_mean(np.square(image - smooth), FINE_CELL),
        np.square(cells - softer),
        np.square(softer - blur(cells, 3)),
    ]
    fine = [(Kind.LOGARITHM, log_amplitude(blur(energies[0], 1)))]
    wide = [(Kind.LOGARITHM, blur(log_amplitude(bin_mean(e, 2)), 2)) for e in energies]
    return Described(fine, wide)


def _shapes(image: Floats) -> tuple[list[Feature], list[Feature]]:
    """Blobs, ridges and edges at 1, 2 and 4 pixels: fine features, and those to be pooled."""
    smooth, cells = blur(image, 1), bin_mean(image, FINE_CELL)
    scales = [bin_mean(smooth, FINE_CELL), *(blur(cells, sigma) for sigma in (1, 2, 4))]
    fine = [(Kind.AMPLITUDE, band) for band in np.diff(scales, axis=0)]
    pooled = []
    for cell, blurred in ((1, smooth), (2, scales[1]), (2, scales[2])):
        shapes = hessian_and_slope(blurred)
        fine += [(Kind.AMPLITUDE, shape) for shape in bin_mean(shapes, FINE_CELL // cell)]
        dark, bright = (
            np.log2(bin_mean(np.maximum(curvature, 0), WIDE_CELL // cell) + np.float32(0.02))
            for curvature in (shapes[0], -shapes[1])
        )
        pooled += [(Kind.LOGARITHM, bright), (Kind.RATIO, dark - bright)]
    return fine, pooled


def slope(image: Floats) -> Floats:
    """The length of the gradient."""
    padded = np.pad(image, 1, mode="reflect")
    across, down = padded[1:-1, 2:] - padded[1:-1, :-2], padded[2:, 1:-1] - padded[:-2, 1:-1]
    return np.asarray(np.sqrt(across * across + down * down) / 2)


def log_amplitude(energy: Floats) -> Floats:
    """log₂ of the root of an energy, with a floor for flat areas."""
    return np.asarray(np.log2(energy + np.float32(ENERGY_FLOOR)) / 2)
