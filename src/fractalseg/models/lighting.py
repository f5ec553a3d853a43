"""Gain and uneven light, which add the same smooth field to every log-energy.

A light is the six coefficients of a quadratic in the image's coordinates, from −1 to 1.
"""

from dataclasses import replace

import numpy as np

from fractalseg.arrays import WHOLE_EXTENT, Extent, Floats, Labels
from fractalseg.compute.filters import box_mean
from fractalseg.compute.matrices import covariance, project, whitening
from fractalseg.features.cells import Cells, step_noise
from fractalseg.models.gaussians import Gaussians

EVEN: Floats = np.zeros(6)

# Uneven light is suspected only if it spans this many times the noise of a step between blocks,
# from the darkest part to the brightest.
MIN_RAMP = 2.5
CLEARLY_BETTER = 1.3  # a model is relit only if that divides its misfit by this much
_POINTS = 2000
_RAMP_CELL = 8


def relit(cells: Cells, light: Floats, extent: Extent = WHOLE_EXTENT) -> Cells:
    """The cells with `light` taken out. `extent` is the part of the image that they cover."""
    if not light.any():
        return cells
    field = np.einsum("t,t...->...", light.astype(np.float32), _terms(cells, extent))
    return replace(cells, features=cells.features - cells.lit[:, None, None] * field)


def suspected_light(cells: Cells) -> Floats | None:
    """An uneven light, or None if there is no sign of one.

    It is a robust fit to the steps between neighbouring blocks, so the outlines of regions hardly
    move it.
    """
    if cells.size < _RAMP_CELL:
        cells = cells.binned(_RAMP_CELL // cells.size)
    blocks, lag = box_mean(cells.features[cells.lit > 0], 2), 4
    noise = step_noise(replace(cells, features=blocks), lag)
    level = project(_gain_weights(noise)[None], blocks)[0]
    both = np.concatenate([_terms(cells)[1:], level[None]])
    inside = cells.inside
    steps = np.concatenate(
        [
            (both[:, lag:] - both[:, :-lag])[:, inside[lag:] & inside[:-lag]],
            (both[..., lag:] - both[..., :-lag])[:, inside[:, lag:] & inside[:, :-lag]],
        ],
        axis=1,
    )
    if steps.shape[1] < 200:
        return None
    steps = steps[:, :: 1 + steps.shape[1] // (2 * _POINTS) | 1].astype(np.float64)
    design, observed = steps[:-1], steps[-1]
    slopes = np.zeros(len(design))
    for _ in range(8):
        errors = observed - slopes @ design
        scatter = 1.48 * np.median(np.abs(errors)) + 1e-6
        weighted = design / (1 + (errors / (2 * scatter)) ** 2) ** 2
        slopes = np.linalg.lstsq(weighted @ design.T, weighted @ observed)[0]
    span = np.ptp(slopes @ both[:-1, inside])
    return np.concatenate([[0], slopes]) if span > MIN_RAMP * scatter else None


def fitted_light(cells: Cells, classes: Labels, count: int, block: int) -> Floats:
    """The light that best explains what varies inside each class."""
    both = replace(
        cells, features=np.concatenate([_terms(cells)[1:], cells.features[cells.lit > 0]])
    )
    within = both.residuals(classes, both.means(classes, count), block)
    spread = covariance(within, cells.count)
    design, crossed = spread[:5, :5], spread[:5, 5:]
    each = np.linalg.solve(design, crossed)
    noise = spread[5:, 5:] - crossed.T @ each
    return np.concatenate([[0], each @ _gain_weights(noise)])


def matching_light(cells: Cells, gaussians: Gaussians, block: int, known: Floats) -> Floats:
    """The light under which `cells` look most like `gaussians`.

    The `known` light is kept unless another fits clearly better. A frame with only one texture left
    then keeps its label, while a dimmer or rescaled image is still recognised.
    """
    if not cells.lit.any():
        return EVEN
    blocks = replace(cells, features=box_mean(cells.features, max(block // cells.size, 1)))
    stride = 1 + cells.count // _POINTS | 1
    terms = _terms(cells)[:, cells.inside][:, ::stride]
    whiten = whitening(gaussians.covariance)
    points = project(whiten, blocks.features[:, cells.inside][:, ::stride])
    errors = points - (gaussians.means @ whiten.T)[:, :, None]
    unit = whiten[:, cells.lit > 0].sum(axis=1)
    weight = float(unit @ unit)
    # Each class's squared distance splits into a part along the gain and a part across it.
    levels = np.einsum("f,kfn->kn", unit, errors) / weight
    across = np.square(errors).sum(axis=1) - weight * np.square(levels)

    def costs(light: Floats) -> Floats:
        return np.asarray(across + weight * np.square(levels - light @ terms))

    def misfit(light: Floats) -> float:
        return float(np.sqrt(costs(light).min(axis=0).clip(0)).mean() ** 2)

    def tuned(light: Floats, free: int) -> Floats:
        for _ in range(4):
            left = levels[costs(light).argmin(axis=0), np.arange(len(terms[0]))] - light @ terms
            light = light + np.pad(np.linalg.lstsq(terms[:free].T, left)[0], (0, 6 - free))
        return light

    if CLEARLY_BETTER * np.sqrt(across.min(axis=0).clip(0)).mean() ** 2 >= misfit(known):
        return known  # even the best light could not lower the misfit enough
    constant = np.eye(6)[0]
    best = known
    shapes = [(known, 1), (EVEN, 1)] if known[1:].any() else [(EVEN, 1)]
    if (ramp := suspected_light(cells)) is not None:
        shapes.append((ramp, 6))
    for shape, free in shapes:
        guesses = np.quantile(levels - shape @ terms, [0.1, 0.5, 0.9], axis=1).ravel()
        rivals = [tuned(shape + guess * constant, free) for guess in guesses]
        rival = min(rivals, key=misfit)
        if CLEARLY_BETTER * misfit(rival) < misfit(best):
            best = rival
    return best


def _gain_weights(noise: Floats) -> Floats:
    """The least noisy weighted mean of the features."""
    weights = np.linalg.solve(noise, np.ones(len(noise)))
    return np.asarray(weights / weights.sum())


def _terms(cells: Cells, extent: Extent = WHOLE_EXTENT) -> Floats:
    rows, columns = (
        (start + (stop - start) * (np.arange(side) + 0.5) / side).astype(np.float32)
        for (start, stop), side in zip(extent, cells.inside.shape, strict=True)
    )
    y, x = np.meshgrid(rows, columns, indexing="ij")
    return np.stack([np.ones_like(y), y, x, y * y, y * x, x * x])
