"""Ĥ with a camera's blur and noise taken out, and whether a single exponent exists at all."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from fractalseg.arrays import Floats
from fractalseg.measures.hurst.camera_fit import CameraFit, fit_camera
from fractalseg.measures.hurst.energies import DIAGONAL, ENERGY, FINER, PIXELS
from fractalseg.measures.hurst.slope import (
    FILTER_ERROR,
    HOLE_ERROR,
    MIN_COEFFICIENTS,
    TO_LOG2_AMPLITUDE,
    Slope,
    margin_between_pieces,
    shares_of,
    unevenness,
)
from fractalseg.measures.hurst.spectra import spectra
from fractalseg.measures.sums import Sums
from fractalseg.settings import Settings

MODEL_ERROR = 0.01  # in log energy; no real blur is quite Gaussian, however large the region
CHANCE = 1e-4  # the p-value of χ² under which a region is said to follow no power law
LEAST_OCTAVES = 3
_BANDS = np.array([2, 1])  # filters in the upright band, and in the diagonal one
_BATCH = 64  # regions that are fitted at once
WIDEST_INTERVAL = 0.5  # an Ĥ with a wider interval says too little to be quoted


class Corrected(NamedTuple):
    hurst: float
    low: float
    high: float
    is_power_law: bool
    fit: CameraFit

    def curves(self, integration: float) -> dict[str, Floats]:
        """The fit and its parts at each octave, in log₂ of amplitude."""
        fit = self.fit
        parts = {
            "fit_camera": fit.blurred + fit.floor,
            "fit_sharp": fit.sharp,
            "fit_blurred": fit.blurred,
            "fit_noise": fit.floor if fit.noise else fit.floor * np.nan,
        }
        tilt = integration * np.arange(1, len(fit.sharp) + 1)
        return {name: _amplitude(energies) + tilt for name, energies in parts.items()}

    def remark(self, slope: Slope, integration: float) -> str:
        """Why Ĥ should not be quoted, or else what is wrong with the plain slope, if anything."""
        if self.fit.is_noise:
            return "only noise, so no Ĥ"
        if not self.is_power_law:
            return "no power law"
        if self.high - self.low > WIDEST_INTERVAL:
            return "Ĥ is too uncertain to quote"
        fit, curves = self.fit, self.curves(integration)
        sharp, blurred, whole = (
            float(slope.weights @ curves[f"fit_{name}"]) for name in ("sharp", "blurred", "camera")
        )
        shifts = {
            f"blur of about {fit.blur:.1f} px": blurred - sharp,
            "noise": whole - blurred,
            "detail finer than a pixel": (sharp - self.hurst) * fit.is_aliased,
        }
        causes = [cause for cause, shift in shifts.items() if abs(shift) > slope.margin / 4]
        off = slope.hurst - self.hurst
        if not causes or abs(off) <= slope.margin:
            return ""
        lower = fit.exponent - fit.through_lens
        is_open = fit.blur > 0.5 and fit.through_lens < fit.low
        return (
            f"the plain slope is {abs(off):.2f} too {'high' if off > 0 else 'low'}, probably from "
            f"{' and '.join(causes)}: quote the corrected Ĥ"
        ) + f" (less {lower:.2f} if the blur is a lens's diffraction)" * bool(is_open)


def corrected_hursts(regions: Sequence[Sums], settings: Settings) -> list[Corrected | None]:
    """The corrected Ĥ of each region, or None if it is too small to separate blur and noise."""
    first, last = settings.hurst_octaves
    data = {k: datum for k, one in enumerate(regions) if (datum := _log_energies(one, first - 1))}
    answers: list[Corrected | None] = [None] * len(regions)
    for start in range(0, len(data), _BATCH):
        batch = list(data)[start : start + _BATCH]
        logs, errors = map(np.array, zip(*map(data.__getitem__, batch), strict=True))
        for k, fit in zip(
            batch, fit_camera(logs, errors, spectra(settings.wavelet, last)), strict=True
        ):
            answers[k] = _with_interval(fit, regions[k], settings.integration)
    return answers


def _log_energies(region: Sums, first: int) -> tuple[Floats, Floats] | None:
    """The (octave, band) log mean energies, and their standard errors in a Gaussian texture."""
    totals = region.clear.sum(axis=0)
    octaves = np.arange(1, len(totals) + 1)
    energies = _by_band(totals)
    independent = np.outer(totals[:, PIXELS] / 4.0**octaves, _BANDS)
    known = (independent.sum(axis=1) >= MIN_COEFFICIENTS) & (energies.min(axis=1) > 0)
    known &= octaves >= first
    if known.sum() < LEAST_OCTAVES:
        return None
    logs, errors = np.zeros(energies.shape), np.full(energies.shape, np.inf)
    variances = 1.6 / independent[known]  # undecimated coefficients do a little better than 2/n
    logs[known] = np.log(energies[known] / np.outer(totals[known, PIXELS], _BANDS))
    logs[known] += variances / 2 - unevenness(region.clear)[known, None]
    errors[known] = np.sqrt(variances + MODEL_ERROR**2)
    return logs, errors


def _with_interval(fit: CameraFit, region: Sums, integration: float) -> Corrected:
    """The fit's own interval, widened to what the region's pieces differ by."""
    clear = region.clear
    area = shares_of(clear[..., PIXELS])
    own = shares_of(_by_band(clear)) - area[..., None]
    steps = (shares_of(clear[..., FINER]) - area)[:, 1:]
    steps -= (shares_of(clear[..., ENERGY]) - area)[:, :-1]
    own[:, 1:] -= steps.cumsum(axis=1)[..., None]
    margin = margin_between_pieces(np.einsum("pob,ob->p", own, fit.sensitivity), area[:, 1])
    holes = HOLE_ERROR * region.holes.sum() / region.area.sum()
    hurst, reaches = integration + fit.exponent, (fit.exponent - fit.low, fit.high - fit.exponent)
    below, above = np.hypot(np.maximum(reaches, margin), FILTER_ERROR / 2) + holes
    is_fitted = bool(special.chdtrc(fit.freedom, fit.chi2) > CHANCE)
    return Corrected(
        hurst,
        hurst - below,
        hurst + above,
        is_fitted and fit.has_exponent,
        fit,
    )


def _by_band(sums: Floats) -> Floats:
    return np.stack([sums[..., ENERGY] - sums[..., DIAGONAL], sums[..., DIAGONAL]], axis=-1)


def _amplitude(energies: Floats) -> Floats:
    return np.asarray(np.log(energies @ _BANDS / 3) * TO_LOG2_AMPLITUDE)
