"""Homogeneous fractal textures: the summed unit increments of a fractional Brownian field.

They, and the surface itself, are white noise filtered on a torus much larger than the image, then
cropped, so opposite borders are as unrelated as their distance makes them.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft

from fractalseg.arrays import Floats
from fractalseg.errors import InputError

_Shape = tuple[int, int]

# A smaller torus is too coarse in frequency to give a tiny image its share of low frequencies.
_MIN_PERIOD = 256
# Memory grows with the square of the longest exact lag. Beyond it the covariance levels off.
_MAX_EXACT_LAG = 2048


def fractal_field(shape: _Shape, hurst: float, field: str, rng: np.random.Generator) -> Floats:
    """A stationary Gaussian texture of regularity `hurst`, whose *expected* variance is 1."""
    spectrum, period = unit_spectrum(shape, hurst, field)
    coefficients = fft.rfft2(rng.standard_normal(period, dtype=np.float32))
    coefficients *= np.sqrt(spectrum, dtype=np.float32)
    return np.array(fft.irfft2(coefficients, period)[: shape[0], : shape[1]])


def unit_spectrum(shape: _Shape, hurst: float, field: str) -> tuple[Floats, _Shape]:
    """The half-plane spectrum of a field of variance 1, and the size of the torus it lives on."""
    if field not in FIELDS:
        raise InputError(f"There is no field {field!r}. Choose one of: {', '.join(FIELDS)}.")
    spectrum, (height, width) = _SPECTRA[field](shape, hurst)
    # Columns with a mirror image in the other half-plane count twice.
    total = spectrum.sum() + spectrum[:, 1 : (width + 1) // 2].sum()
    return spectrum * (height * width / total), (height, width)


def _torus(height: float, width: float) -> _Shape:
    return fft.next_fast_len(math.ceil(height), True), fft.next_fast_len(math.ceil(width), True)


def _frequencies(period: _Shape) -> tuple[Floats, Floats]:
    return 2 * np.pi * fft.fftfreq(period[0])[:, None], 2 * np.pi * fft.rfftfreq(period[1])


def _increment_gain(period: _Shape) -> Floats:
    """|e^(i f₁) + e^(i f₂) − 2|²: the power gain of one vertical plus one horizontal increment."""
    fy, fx = _frequencies(period)
    gain: Floats = (np.cos(fy) + np.cos(fx) - 2) ** 2 + (np.sin(fy) + np.sin(fx)) ** 2
    return gain


def _band_limited_spectrum(shape: _Shape, hurst: float) -> tuple[Floats, _Shape]:
    """The increments of ‖f‖^(−2H−2) on [−π, π]², a power law from the first octave."""
    period = _torus(*(max(2 * side, _MIN_PERIOD) for side in shape))
    fy, fx = _frequencies(period)
    squared_norm = fy**2 + fx**2
    squared_norm[0, 0] = 1  # the gain is zero there
    return _increment_gain(period) * squared_norm ** (-hurst - 1), period


def _exact_spectrum(shape: _Shape, hurst: float) -> tuple[Floats, _Shape]:
    """The paper's covariance, by Stein's embedding (J. Comput. Graph. Stat. 11, 2002).

    c₀ − r^2H + c₂r² on r ≤ 1, continued to zero at r = `reach`, is the covariance of a stationary
    field. With a random plane added, its increments are those of the fractional Brownian field.
    """
    unit = min(math.hypot(*shape) + 2, _MAX_EXACT_LAG + 2)
    exponent = 2 * hurst
    reach, beta = (1, 0.0) if hurst <= 0.75 else (2, exponent * (2 - exponent) / 18)
    c2 = exponent / 2 - 2 * beta
    c0 = beta + 1 - c2

    period = _torus(*(side + 1 + reach * unit for side in shape))
    r = np.hypot(*np.ogrid[: period[0] + 1, : period[1] + 1]) / unit
    covariance = np.zeros_like(r)
    near, far = r <= 1, (r > 1) & (r < reach)
    covariance[near] = c0 - r[near] ** exponent + c2 * r[near] ** 2
    covariance[far] = beta * (reach - r[far]) ** 3 / r[far]
    # On the torus, lag k is also lag k − period.
    covariance = covariance[:-1] + covariance[:0:-1]
    covariance = covariance[:, :-1] + covariance[:, :0:-1]

    spectrum = _increment_gain(period) * np.maximum(fft.rfft2(covariance).real, 0)
    spectrum[0, 0] = 4 * c2 / unit**2 * covariance.size  # the plane's increments are a constant
    return spectrum, period


def _surface_spectrum(shape: _Shape, hurst: float) -> tuple[Floats, _Shape]:
    """‖f‖^(−2H−2) itself: the rough surface, and not its increments."""
    period = _torus(*(max(2 * side, _MIN_PERIOD) for side in shape))
    fy, fx = _frequencies(period)
    squared_norm = fy**2 + fx**2
    squared_norm[0, 0] = np.inf
    return squared_norm ** (-hurst - 1), period


_SPECTRA: dict[str, Callable[[_Shape, float], tuple[Floats, _Shape]]] = {
    "band-limited": _band_limited_spectrum,
    "exact": _exact_spectrum,
    "surface": _surface_spectrum,
}
FIELDS = tuple(_SPECTRA)
