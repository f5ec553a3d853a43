"""Homogeneous fractal textures: the summed unit increments of a fractional Brownian field.

Both kinds are white noise filtered on a torus at least twice the image's size, then cropped, so
opposite borders are as unrelated as their distance makes them.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft

from fractalseg.arrays import Array, Floats
from fractalseg.errors import InputError

# A smaller torus is too coarse in frequency to hold the covariance of a tiny image.
_MIN_PERIOD = 256


def _band_limited_spectrum(period: tuple[int, int], hurst: float) -> Floats:
    """|e^(i f₁) + e^(i f₂) − 2|² · ‖f‖^(−2H−2) on [−π, π]², a power law from the first octave."""
    fy = 2 * np.pi * fft.fftfreq(period[0])[:, None]
    fx = 2 * np.pi * fft.rfftfreq(period[1])
    squared_norm = fy**2 + fx**2
    squared_norm[0, 0] = 1  # the increments' gain is zero there
    gain = (np.cos(fy) + np.cos(fx) - 2) ** 2 + (np.sin(fy) + np.sin(fx)) ** 2
    spectrum: Floats = gain * squared_norm ** (-hurst - 1)
    return spectrum


def _exact_spectrum(period: tuple[int, int], hurst: float) -> Floats:
    """The eigenvalues of the paper's covariance wrapped on the torus (circulant embedding).

    Unlike a sum of spectral aliases, this keeps the lowest frequencies, which hold much of the
    variance at high H.
    """
    y = fft.fftfreq(period[0], 1 / period[0])[:, None]
    x = fft.fftfreq(period[1], 1 / period[1])

    def power(dy: int, dx: int) -> Array:
        return np.asarray(((y + dy) ** 2 + (x + dx) ** 2) ** hurst)

    covariance = power(1, 0) + power(-1, 0) + power(0, 1) + power(0, -1) - 3 * power(0, 0)
    covariance -= (power(1, -1) + power(-1, 1)) / 2
    # Cutting the covariance off at the torus's seam leaves some slightly negative eigenvalues.
    spectrum: Floats = np.maximum(fft.rfft2(covariance).real, 0)
    return spectrum


_SPECTRA: dict[str, Callable[[tuple[int, int], float], Floats]] = {
    "band-limited": _band_limited_spectrum,
    "exact": _exact_spectrum,
}
FIELDS = tuple(_SPECTRA)


def unit_spectrum(
    shape: tuple[int, int], hurst: float, field: str
) -> tuple[Floats, tuple[int, int]]:
    """The half-plane spectrum of a field of variance 1, and the size of the torus it lives on."""
    if field not in FIELDS:
        raise InputError(f"There is no field {field!r}. Choose one of: {', '.join(FIELDS)}.")
    height, width = (fft.next_fast_len(max(2 * side, _MIN_PERIOD), real=True) for side in shape)
    spectrum = _SPECTRA[field]((height, width), hurst)
    # Columns without a mirror image in the other half-plane count once.
    total = spectrum.sum() + spectrum[:, 1 : (width + 1) // 2].sum()
    return spectrum * (height * width / total), (height, width)


def fractal_field(
    shape: tuple[int, int], hurst: float, field: str, rng: np.random.Generator
) -> Floats:
    """A stationary Gaussian texture of regularity `hurst`, whose *expected* variance is 1."""
    spectrum, period = unit_spectrum(shape, hurst, field)
    coefficients = fft.rfft2(rng.standard_normal(period, dtype=np.float32))
    coefficients *= np.sqrt(spectrum, dtype=np.float32)
    return np.array(fft.irfft2(coefficients, period)[: shape[0], : shape[1]])
