"""The paper's logarithmic grid of λ and α."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fractalseg.arrays import Floats
from fractalseg.learning.trials import Trials
from fractalseg.settings import Settings

PAPER_LAMS = tuple(float(f"{lam:.2g}") for lam in np.logspace(-1, 3, 9))
PAPER_ALPHAS = tuple(float(f"{alpha:.2g}") for alpha in np.logspace(-2, 3, 11))


@dataclass(frozen=True)
class GridSearch:
    """`scores[i, j]` is for `lams[i]` and `alphas[j]`: 0 to 1, or NaN while it is not yet known."""

    lams: tuple[float, ...]
    alphas: tuple[float, ...]
    scores: Floats
    _base: Settings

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
