"""Score the regions that the maps give under one λ and α after another."""

from collections.abc import Generator
from dataclasses import dataclass, field

from fractalseg.arrays import Labels, Mask
from fractalseg.learning.thresholding import fit_thresholds
from fractalseg.measures.scoring import agreement
from fractalseg.models.gaussians import highest
from fractalseg.settings import Settings
from fractalseg.solvers.cascade import Cascade
from fractalseg.solvers.fractal import FractalFit


@dataclass
class Trials:
    """Each solve starts from the one before, so neighbouring trials are cheap."""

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
