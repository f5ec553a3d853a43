"""Small pictures of the first few guesses of one click, for the user to choose from.

They come from the workspace's one search, which keeps them. A run with the chosen `guess` on the
same workspace therefore only has to draw it.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fractalseg.arrays import Labels
from fractalseg.compute.filters import centres
from fractalseg.compute.generators import reporting
from fractalseg.measures.sums import region_sums
from fractalseg.measures.tables import labels_by_hurst
from fractalseg.models.protocol import Request
from fractalseg.models.regions import draw_regions
from fractalseg.pipeline.fitting import Plan, make_plan
from fractalseg.pipeline.job import Job
from fractalseg.pipeline.workspace import Workspace

SKETCH_SIDE = 256  # pixels along the longer side, at most
_EXACT_PIXELS = 1 << 21  # a larger plane is smoothed on coarser cells, as previews are
_COARSE_CELLS = 1 << 16


class GuessSketch(NamedTuple):
    """The regions that `Settings(guess=number)` gives, at every `step`-th row and column."""

    number: int
    labels: Labels
    step: int


def sketch_guesses(job: Job, workspace: Workspace, count: int = 4) -> Iterator[GuessSketch | None]:
    """Yield the first `count` guesses at the plane of `job`, or all of them if there are fewer.

    In between it yields None, so that the caller can pause or stop. The job's strokes and previous
    result are ignored. A job with a model, or with unrefined regions, has no guesses.
    """
    if job.model is not None or not job.settings.refine:
        return
    for number in range(1, count + 1):
        settings = job.settings.replace(guess=number)
        click = replace(job, settings=settings, strokes=None, previous=None)
        plan = yield from reporting(make_plan(click, workspace), None)
        if plan.settings.guess != number:  # they have started again
            return
        yield _sketch(plan, workspace)


def _sketch(plan: Plan, workspace: Workspace) -> GuessSketch:
    model, features = plan.model, workspace.features
    assert model is not None
    most_cells = _COARSE_CELLS if features.plane.valid.size > _EXACT_PIXELS else None
    request = Request(features, model.labels, float(plan.settings.lam), most_cells=most_cells)
    labels = draw_regions(model.classifier.scores(request), request)
    # A result's regions are numbered by rising Ĥ, and a sketch should have the same colours.
    present = labels_by_hurst(region_sums(features, labels), plan.settings)
    numbers = np.zeros(max(model.labels) + 1, np.uint8)
    numbers[list(present)] = np.arange(1, len(present) + 1)
    step = -(-max(labels.shape) // SKETCH_SIDE)
    return GuessSketch(plan.settings.guess, numbers[centres(labels, step)], step)
