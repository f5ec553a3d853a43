"""Solve for v and h, and show them as they form."""

from collections.abc import Callable, Generator
from dataclasses import replace
from itertools import cycle
from typing import NamedTuple

import numpy as np

from fractalseg.arrays import Floats, Labels
from fractalseg.compute.filters import interpolate
from fractalseg.features.plane_features import PlaneFeatures
from fractalseg.pipeline.pieces import Piece
from fractalseg.pipeline.result import Step
from fractalseg.settings import Settings
from fractalseg.solvers.minimising import Progress

_COPIED_PIXELS = 1 << 20  # larger maps are shown less often, since a copy costs an iteration
_PREVIEW_ITERATIONS = 20  # on the coarsest grid; its maps hardly move after that
_SKETCH_ITERATIONS = 10  # between two copies of a coarse grid's maps


class Convergence(NamedTuple):
    iterations: int = 0
    gap: float = 0.0


class Solved(NamedTuple):
    maps: Floats  # (2, row, column): v and h in the plane's units
    convergence: Convergence


def solve_maps(
    piece: Piece, settings: Settings, preview: Callable[[Floats], Labels | None] | None = None
) -> Generator[Step, None, Solved]:
    """Solve for v and h. The `fraction` of each step is that of the solve.

    `preview` draws regions from early maps.
    """
    features, previewed = piece.features, False
    step = Step("maps", 0.0, settings=settings)
    turns = cycle([True] + [False] * min(features.plane.values.size // _COPIED_PIXELS, 5))
    for fit, progress in piece.cascade.solve(settings):
        if fit.cell == 1:
            fraction = _share_done(progress, settings)
            step = replace(step, fraction=fraction, iteration=progress.iteration, gap=progress.gap)
            if next(turns):
                step = with_maps(step, features, fit.maps(progress))
        elif not previewed and (progress.converged or progress.iteration >= _PREVIEW_ITERATIONS):
            previewed = True
            early = interpolate(fit.maps(progress), fit.cell, features.plane.shape)
            labels = None if preview is None else preview(early)
            step = with_maps(step, features, early)
            del early
            yield replace(step, stage="preview", labels=labels)
            continue
        elif np.prod(fit.shape) <= _COPIED_PIXELS and (
            progress.converged or progress.iteration % _SKETCH_ITERATIONS == 0
        ):
            v, h = fit.maps(progress)
            step = replace(step, sketch=(v, h))
        yield step
    del step  # a large image has no room for one more copy of its maps
    return Solved(fit.maps(progress), Convergence(progress.iteration, progress.gap))


def with_maps(step: Step, features: PlaneFeatures, maps: Floats) -> Step:
    """`step` with these (2, row, column) maps, converted in place to the image's units."""
    v, h = features.in_image_units(maps)
    return replace(step, v=v, h=h, sketch=None)


def _share_done(progress: Progress, settings: Settings) -> float:
    closed = np.log(max(progress.gap, 1e-30)) / np.log(settings.tolerance)
    return float(np.clip(max(closed**2, progress.iteration / settings.max_iter), 0, 1))
