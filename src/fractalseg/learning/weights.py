"""λ and α with no ground truth."""

from collections.abc import Generator

import numpy as np

from fractalseg.compute.filters import bin_mean, centres
from fractalseg.compute.matrices import covariance
from fractalseg.features.cells import Cells
from fractalseg.learning.finding import Finding
from fractalseg.learning.trials import Trials
from fractalseg.settings import Settings
from fractalseg.solvers.fractal import FractalFit

MAP_SHARE = 0.6  # of the regions' smoothing; with more, h loses its contrast and copies v
STEP = 10**0.25
_TRIAL_CELLS = 1 << 14
_TRIAL_TOLERANCE = 3e-4


def weights_from_noise(fit: FractalFit, finding: Finding) -> tuple[float, float]:
    """The λ that smooths the maps as the regions were, and the α that equals out their noise."""
    grid = finding.cells
    cells = Cells(bin_mean(fit.regression, grid.size), grid.inside, grid.size)
    means = cells.means(finding.classes, len(finding.labels))
    noise = covariance(cells.residuals(finding.classes, means, finding.scale.block), cells.count)
    v_noise, h_noise = np.sqrt(noise.diagonal())
    # The mean log-leader is v + mean(j)·h, and the data term weighs it by the number of octaves.
    pull = h_noise if fit.penalty == "rof" else np.sqrt(fit.metric[0] @ noise @ fit.metric[0])
    return rounded(MAP_SHARE * finding.scale.smoothing * pull), rounded(v_noise / h_noise)


def weights_from_trials(
    fit: FractalFit, finding: Finding, settings: Settings
) -> Generator[None, None, tuple[float, float]]:
    """Search on binned maps, with the refined regions standing in for the truth.

    A weight that `settings` fixes is left as it is. Yields while it solves.
    """
    grid = finding.cells
    factor = max(1, int(np.sqrt(grid.inside.size / _TRIAL_CELLS)))
    trials = Trials(
        fit.binned(grid.size * factor),
        grid.binned(factor).inside,
        centres(finding.classes, factor),
        len(finding.labels),
        settings.replace(tol=_TRIAL_TOLERANCE, max_iter=200),
    )
    lam, alpha = weights_from_noise(fit, finding)
    lams = [lam * STEP**k for k in range(-1, 6)] if settings.lam == "auto" else [settings.lam]
    alphas = (
        [alpha * STEP**k for k in (0, -3, -6, 3)] if settings.alpha == "auto" else [settings.alpha]
    )
    scores = {}
    for alpha in alphas:
        for lam in lams:
            scores[lam, alpha] = yield from trials.score(lam, alpha)
        lams = lams[::-1]
    lam, alpha = max(scores, key=scores.__getitem__)
    return rounded(lam), rounded(alpha)


def rounded(weight: float) -> float:
    """Two significant digits, within the range of the sliders."""
    return float(f"{np.clip(weight, 0.01, 1000):.2g}")
