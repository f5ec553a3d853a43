"""Choose λ and α: automatically, with no ground truth, or on the paper's logarithmic grid."""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from fractalseg.arrays import Floats, Labels, Mask
from fractalseg.compute.filters import bin_mean, centres
from fractalseg.compute.matrices import covariance
from fractalseg.features.cells import Cells
from fractalseg.measures.scoring import agreement
from fractalseg.models.gaussians import highest
from fractalseg.settings import Settings
from fractalseg.solvers.fractal import Cascade, FractalFit
from fractalseg.unsupervised.textures import Finding
from fractalseg.unsupervised.thresholding import fit_thresholds

# The maps are smoothed by this share of the regions' smoothing. With more, h loses its contrast and
# copies v.
MAP_SHARE = 0.6
STEP = 10**0.25  # the factor between two weights that are tried
_TRIAL_CELLS = 1 << 14
_TRIAL_TOLERANCE = 3e-4

PAPER_LAMS = tuple(float(f"{lam:.2g}") for lam in np.logspace(-1, 3, 9))
PAPER_ALPHAS = tuple(float(f"{alpha:.2g}") for alpha in np.logspace(-2, 3, 11))


def weights_from_noise(fit: FractalFit, finding: Finding) -> tuple[float, float]:
    """Estimate λ and α from the noise of the unsmoothed maps within the classes of `finding`.

    λ smooths the maps in proportion to how the regions were smoothed. α is the ratio of the noise
    of v to that of h, so that both are equally noisy under the penalty.
    """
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
    """Search for λ and α on binned maps, scored against the refined regions.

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


@dataclass
class Trials:
    """Scores the regions that thresholding the maps gives, for one λ and α after another.

    Each solve starts from the one before, so neighbouring trials are cheap.
    """

    fit: FractalFit
    valid: Mask
    reference: Labels
    count: int
    settings: Settings
    _scores: dict[tuple[float, float], float] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        self._cascade = Cascade(self.fit)

    def score(self, lam: float, alpha: float) -> Generator[None, None, float]:
        """The agreement of unrefined regions with the reference. Yields while it solves."""
        key = (lam, 1.0 if self.fit.penalty == "rof" else alpha)
        if key not in self._scores:
            # Every solver has the same optimum, and only this one makes a grid affordable.
            settings = self.settings.replace(lam=key[0], alpha=key[1], solver="admm")
            for _, progress in self._cascade.solve(settings):  # noqa: B007
                yield
            maps = progress.maps()[-1:] if settings.threshold == "h" else progress.maps()
            gaussians = fit_thresholds(maps, self.valid, self.count, cell=self.fit.cell)
            classes = highest(gaussians.class_scores(gaussians.coordinates(maps)))
            self._scores[key] = agreement(classes[self.valid], self.reference[self.valid])
        return self._scores[key]


@dataclass(frozen=True)
class GridSearch:
    """`scores[i, j]` is for `lams[i]` and `alphas[j]`: 0 to 1, or NaN while it is not yet known."""

    lams: tuple[float, ...]
    alphas: tuple[float, ...]
    scores: Floats
    _base: Settings
    note: str | None = None  # what was assumed about the ground truth

    @property
    def score(self) -> float:
        """The best score."""
        return float(np.nanmax(self.scores))

    @property
    def settings(self) -> Settings:
        """The settings of the best cell."""
        row, column = np.unravel_index(np.nanargmax(self.scores), self.scores.shape)
        return self._base.replace(lam=self.lams[row], alpha=self.alphas[column])

    @property
    def lam(self) -> float:
        return float(self.settings.lam)

    @property
    def alpha(self) -> float:
        return float(self.settings.alpha)


def search_grid(
    trials: Trials, lams: Sequence[float], alphas: Sequence[float]
) -> Iterator[GridSearch | None]:
    """Yield the grid after each cell, and None while a cell is being solved."""
    scores = np.full((len(lams), len(alphas)), np.nan)
    for row, lam in enumerate(lams):
        # Back and forth, so that each cell starts from its neighbour.
        for column in range(len(alphas))[:: -1 if row % 2 else 1]:
            scores[row, column] = yield from trials.score(lam, alphas[column])
            yield GridSearch(tuple(lams), tuple(alphas), scores.copy(), trials.settings)
