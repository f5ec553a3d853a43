"""Fit wavelet energies with a power law, blurred, plus white noise.

Each form of the law in `spectra.py` is fitted with and without blur and noise. A term is kept only
if it lowers χ² by more than its penalty; otherwise a texture that is nearly white would be taken
for a smoother one under noise. The interval spans all the fits that come close to the best.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from fractalseg.arrays import Array, Floats
from fractalseg.measures.hurst.spectra import BLURS, EXPONENTS, FORMS, LENS, Spectra

LEVEL, EXPONENT, BLUR, NOISE, SKEW = range(5)  # skew: diagonals are stronger at every scale
_CHI2_95 = 3.84
_NOISE_CHI2 = 11.3  # the 99 % point for the three parameters that a texture adds to noise
_ITERATIONS = 14


class _Variant(NamedTuple):
    form: int
    has_blur: bool
    has_noise: bool
    has_skew: bool

    @property
    def cost(self) -> float:
        """The penalty in χ². Blur and noise are likelier on a surface than in a synthetic field."""
        terms = self.has_blur + self.has_noise
        camera = (0, 8, 11) if FORMS[self.form].is_increments else (0, 2, 3)
        return camera[terms] + 6 * self.has_skew + 6 * (self.form == LENS)


_VARIANTS = [
    variant
    for variant in map(_Variant._make, product(range(len(FORMS)), *[(False, True)] * 3))
    if (variant.form == 0 or not variant.has_skew) and (variant.form != LENS or variant.has_blur)
]
_FORM = np.array([variant.form for variant in _VARIANTS])
_FREE = np.array([(True, True, *variant[1:]) for variant in _VARIANTS])
_COSTS = np.array([variant.cost for variant in _VARIANTS])
# The exponent and the blur are counted in steps of their tables, and noise in shares of the most
# that the energies leave room for.
_LOWEST = np.array([-np.inf, 0, 0, 0, -3])
_HIGHEST = np.array([np.inf, len(EXPONENTS) - 1.001, len(BLURS) - 1.001, 1.5, 3])
_LONGEST_STEP = np.array([np.inf, 4, 12, 0.5, 1])
_EXPONENT_STEP = EXPONENTS[1] - EXPONENTS[0]


class CameraFit(NamedTuple):
    exponent: float
    low: float
    high: float
    blur: float  # the standard deviation of a Gaussian, in pixels
    noise: float  # the standard deviation of the noise, in the plane's units
    is_aliased: bool
    through_lens: float  # the exponent with diffraction as the blur, if that fits about as well
    chi2: float
    freedom: int  # the degrees of freedom of that χ²
    is_bounded: bool  # the exponent lies at an end of the search, so it is no estimate
    is_noise: bool  # white noise alone fits as well, so any exponent would do
    # The last four are (octave, band). This is the exponent's derivative by each log energy.
    sensitivity: Floats
    sharp: Floats  # the energies of the power law alone
    blurred: Floats  # the energies of the power law after the blur
    floor: Floats  # the energies of the noise

    @property
    def has_exponent(self) -> bool:
        return not (self.is_bounded or self.is_noise)


def fit_camera(logs: Floats, errors: Floats, table: Spectra) -> list[CameraFit]:
    """Fit each region of (region, octave, band) log energies. Unknown ones have an error of ∞."""
    fits = _Fits(logs, errors, table)
    values = fits.start()
    residuals, slopes = fits.linearised(values)
    damping = np.full(residuals.shape[:2], 1e-3)
    for _ in range(_ITERATIONS):  # Levenberg and Marquardt's, on all the fits at once
        step = (_inverse(slopes, damping) @ residuals[..., None])[..., 0]
        step /= np.abs(step / _LONGEST_STEP).max(axis=2, keepdims=True).clip(1)
        trial = np.clip(values + step, _LOWEST, _HIGHEST)
        new_residuals, new_slopes = fits.linearised(trial)
        is_better = np.square(new_residuals).sum(axis=2) < np.square(residuals).sum(axis=2)
        for old, new in ((values, trial), (residuals, new_residuals), (slopes, new_slopes)):
            old[is_better] = new[is_better]
        damping *= np.where(is_better, 0.1, 30)
    chi2 = np.square(residuals).sum(axis=2)
    gains = _EXPONENT_STEP * _inverse(slopes, np.zeros_like(damping))[:, :, EXPONENT]
    return [
        fits.best(region, *parts)
        for region, parts in enumerate(zip(values, chi2, gains, strict=True))
    ]


def _inverse(slopes: Floats, damping: Floats) -> Floats:
    """The damped pseudo-inverse of each Jacobian."""
    transposed = slopes.swapaxes(2, 3)
    normal = transposed @ slopes
    diagonal = np.einsum("rvpp->rvp", normal)
    diagonal += diagonal * (damping[..., None] + 1e-10) + 1e-9
    return np.asarray(np.linalg.solve(normal, transposed))


class _Fits:
    """Every variant's fit to every region. Arrays are (region, variant, parameter or datum)."""

    def __init__(self, logs: Floats, errors: Floats, table: Spectra) -> None:
        self.weights = 1 / errors.reshape(len(logs), 1, -1)
        self.logs = np.where(self.weights > 0, logs.reshape(self.weights.shape), 0)
        self.signal = table.signal.reshape(*table.signal.shape[:3], -1)
        excess = np.where(self.weights > 0, self.logs - table.noise.ravel(), np.inf)
        self.most_noise = np.exp(excess.min(axis=2, keepdims=True))
        misfits, squares = self.logs - table.noise.ravel(), np.square(self.weights)
        misfits -= np.average(misfits, axis=2, weights=squares)[..., None]
        self.noise_chi2 = (squares * np.square(misfits)).sum(axis=(1, 2))
        self.most_floor = self.most_noise * np.exp(table.noise.ravel())
        self.is_diagonal = np.arange(self.logs.shape[2]) % 2

    def start(self) -> Floats:
        """The best of a coarse grid of exponents and blurs. Level and noise are linear there."""
        blurs = np.arange(4, len(BLURS), 8) * _FREE[:, BLUR, None]
        rows = np.arange(0, len(EXPONENTS), 3)
        grid = np.exp(self.signal[_FORM[:, None, None], rows[:, None], blurs[:, None]])
        grid = grid.reshape(len(_VARIANTS), -1, grid.shape[-1])
        weights, scale = np.minimum(self.weights, 10) ** 2, np.exp(-self.logs)
        floor = self.most_floor * scale

        def total(table: Floats, factors: Floats) -> Floats:
            return np.asarray((table @ (weights * factors)[..., None])[..., 0])

        s, ss, sn = total(grid, scale), total(grid**2, scale**2), total(grid, scale * floor)
        n, nn = ((weights * part).sum(axis=2, keepdims=True) for part in (floor, floor**2))
        determinant = (nn * ss - sn**2).clip(1e-12 * nn * ss)
        noise = ((n * ss - s * sn) / determinant).clip(0, 1) * _FREE[:, NOISE, None]
        level = ((s - noise * sn) / ss).clip(1e-300)
        best = (level * (s - noise * sn) + noise * (2 * n - noise * nn)).argmax(axis=2)
        row, column = np.divmod(best, blurs.shape[1])
        level, noise = (
            np.take_along_axis(part, best[..., None], 2)[..., 0] for part in (level, noise)
        )
        blur = blurs[np.arange(len(blurs)), column]
        return np.stack([np.log(level), rows[row], blur, noise, np.zeros_like(noise)], axis=2)

    def linearised(self, values: Floats) -> tuple[Floats, Floats]:
        """The weighted residuals, and their Jacobian in the free parameters."""
        signal, by_exponent, by_blur = self._signal(values, _FORM)
        total = signal + values[..., NOISE, None] * self.most_floor
        share = signal / total
        slopes = [share, share * by_exponent, share * by_blur, self.most_floor / total]
        jacobian = np.stack([*slopes, share * self.is_diagonal], axis=-1) * _FREE[:, None]
        return (self.logs - np.log(total)) * self.weights, jacobian * self.weights[..., None]

    def best(self, region: int, values: Floats, chi2: Floats, gains: Floats) -> CameraFit:
        freedoms = np.count_nonzero(self.weights[region]) - _FREE.sum(axis=1)
        # If even the best fit is poor, the errors were understated, so they are scaled up.
        scale = max(1, (chi2 / freedoms).min())
        costs = chi2 / scale + _COSTS
        best, lens = int(costs.argmin()), int(np.where(_FORM == LENS, costs, np.inf).argmin())
        room = _CHI2_95 - (costs - costs[best])
        exponents = EXPONENTS[0] + _EXPONENT_STEP * values[:, EXPONENT]
        reaches = np.sqrt(room.clip(0) * scale * np.square(gains).sum(axis=1)).clip(0, 1)
        sharp, blurred = self._signal(values[best] * [[1, 1, 0, 1, 1], [1] * 5], _FORM[best])[0]
        return CameraFit(
            float(np.average(exponents, weights=np.exp(room / 2) * (room > 0))),
            (exponents - reaches)[room > 0].min(),
            (exponents + reaches)[room > 0].max(),
            float(np.interp(values[best, BLUR], np.arange(len(BLURS)), BLURS)),
            float(np.sqrt(values[best, NOISE] * self.most_noise[region].item())),
            FORMS[_FORM[best]].is_aliased,
            exponents[lens if chi2[lens] - chi2[best] < _CHI2_95 * scale else best],
            chi2[best],
            freedoms[best],
            not _LOWEST[EXPONENT] < values[best, EXPONENT] < _HIGHEST[EXPONENT],
            bool(self.noise_chi2[region] - chi2[best] < _NOISE_CHI2 * scale),
            *(
                part.reshape(-1, 2)
                for part in (
                    gains[best] * self.weights[region],
                    sharp,
                    blurred,
                    values[best, NOISE] * self.most_floor[region],
                )
            ),
        )

    def _signal(self, values: Floats, forms: Array) -> tuple[Floats, Floats, Floats]:
        """The blurred power law, and the slopes of its logarithm, from the table's four nearest."""
        row, column = values[..., EXPONENT].astype(int), values[..., BLUR].astype(int)
        down, across = values[..., EXPONENT, None] % 1, values[..., BLUR, None] % 1
        corner, below = self.signal[forms, row, column], self.signal[forms, row + 1, column]
        by_blur = self.signal[forms, row, column + 1] - corner
        twist = self.signal[forms, row + 1, column + 1] - below - by_blur
        by_exponent = below - corner + across * twist
        logs = corner + across * by_blur + down * by_exponent
        logs += values[..., LEVEL, None] + values[..., SKEW, None] * self.is_diagonal
        return np.exp(logs.clip(-300, 300)), by_exponent, by_blur + down * twist
