"""Whether small, contrasted objects call for regions that are drawn from the finest octave."""

from collections.abc import Generator

import numpy as np

from fractalseg.arrays import Labels
from fractalseg.compute.filters import repeat
from fractalseg.features.cells import Cells
from fractalseg.features.energies import COARSE_CELL, FINE_CELL
from fractalseg.learning.clustering import cluster_means
from fractalseg.learning.refinement import Scale, fit_gaussians, refine
from fractalseg.learning.search import ROUNDS
from fractalseg.models.gaussians import nearest
from fractalseg.solvers.denoise import denoise

FINE = Scale(block=4, smoothing=3.5, lean=0.5)

# The fine scale is taken when one round of it tells the textures apart and explains much more.
FINE_DISTANCE = 2.2
FINE_GAIN = 0.36  # in log-determinant of the covariance
FRESH_DISTANCE, FRESH_GAIN = 3.3, 0.85  # the same, for a start that owes nothing to the coarse one
MIN_LOUDNESS_SPREAD = 0.6  # in log₂ of amplitude; a stationary field has about 0.35


def fine_classes(
    cells: Cells, coarse: Labels, count: int, drawn: Labels | None, is_forced: bool = False
) -> Generator[None, None, Labels | None]:
    """The class of each fine cell, or None if the `coarse` classes will do."""
    if count == 1:
        return None
    classes = repeat(coarse, COARSE_CELL // FINE_CELL, cells.inside.shape)
    plain = FINE._replace(lean=0)
    before = fit_gaussians(cells, classes, count, plain)

    def improves(classes: Labels, distance: float, gain: float) -> bool:
        after = fit_gaussians(cells, classes, count, plain)
        fall = np.linalg.slogdet(before.covariance)[1] - np.linalg.slogdet(after.covariance)[1]
        return bool(after.closest > distance and fall > gain * (count - 1))

    if is_forced or before.closest > FINE_DISTANCE / 2:  # one round never makes up more
        classes = refine(cells, classes, count, FINE, 1, drawn)
        qualifies = is_forced or improves(classes, FINE_DISTANCE, FINE_GAIN)
    else:
        # Objects so small that the coarse scale saw nothing of them: start again, from loudness.
        loudness = cells.features[:4].mean(axis=0, keepdims=True)
        if drawn is not None or count > 2 or loudness[0, cells.inside].std() < MIN_LOUDNESS_SPREAD:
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
