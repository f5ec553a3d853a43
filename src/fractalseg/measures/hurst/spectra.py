"""A table of the wavelet energies that a power law gives when it is seen through a blur.

A surface of exponent H has the spectrum ‖f‖^(−2H−2). A stationary texture is the increments of one,
and has the exponent H − 1 here.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from fractalseg.arrays import Floats
from fractalseg.features.wavelets import cascade

EXPONENTS = np.linspace(-1.6, 2.4, 41)
BLURS = np.geomspace(0.5, 6.5, 80) - 0.5  # in pixels
_STEPS = 14  # frequencies in an octave


def _gaussian(spread: Floats) -> Floats:
    return np.exp(-np.minimum(spread**2, 60))


def _airy(spread: Floats) -> Floats:
    """A lens at its diffraction limit, with the half-power frequency of the Gaussian."""
    share = np.minimum(spread * 0.232 / np.sqrt(np.log(2)), 1)
    return np.asarray(
        np.square((np.arccos(share) - share * np.sqrt(1 - share**2)) * 2 / np.pi) + 1e-20
    )


class Form(NamedTuple):
    """A kind of power law, and of blur."""

    transfer: Callable[[Floats], Floats] = _gaussian  # the factor on power, by frequency times blur
    is_increments: bool = False  # as the paper's textures are
    is_aliased: bool = False  # sampled at points, so that finer details fold back


FORMS = (
    Form(),
    Form(_airy),
    Form(is_increments=True),
    Form(is_increments=True, is_aliased=True),
)
LENS = 1  # the index in FORMS of the form whose blur is diffraction


class Spectra(NamedTuple):
    """Log mean energies. The last two axes are the octave, and the band: upright or diagonal."""

    signal: Floats  # for each of FORMS, EXPONENTS and BLURS
    noise: Floats  # of white noise with a variance of 1


@cache
def spectra(wavelet: str, last_octave: int) -> Spectra:
    frequencies, responses = _responses(wavelet, last_octave)
    fy, fx = frequencies[:, None], frequencies
    rings = np.rint(2 * _STEPS * np.log2(np.hypot(fy, fx) / frequencies[0])).astype(int).ravel()
    radii = frequencies[0] * 2 ** (np.arange(rings.max() + 1) / (2 * _STEPS))

    def by_ring(factor: Floats | float) -> Floats:
        bands = (responses * factor).reshape(2 * last_octave, -1)
        return np.array([np.bincount(rings, band) for band in bands])

    # The mean over mirror images, since separable filters cannot tell those apart.
    gain = 6 - 4 * np.cos(fy) - 4 * np.cos(fx) + 2 * np.cos(fy) * np.cos(fx)
    tables = []
    for form in FORMS:
        powers = 2 * (EXPONENTS + form.is_increments) + 2
        energies = radii ** -powers[:, None, None] * by_ring(gain if form.is_increments else 1)
        if form.is_aliased:
            # There is such a field only from H = 0 to 1. Beyond that, the table is merely smooth.
            bounded, places = np.unique(powers.clip(2.1, 4.4).round(3), return_inverse=True)
            energies += np.array([by_ring(gain * _aliases(fy, fx, p)) for p in bounded])[places]
        blurred = energies @ form.transfer(np.outer(radii, BLURS))
        tables.append(np.log(blurred).swapaxes(1, 2).reshape(*map(len, (EXPONENTS, BLURS)), -1, 2))
    return Spectra(np.array(tables), np.log(responses.sum(axis=(2, 3))))


def _responses(wavelet: str, last_octave: int) -> tuple[Floats, Floats]:
    """Frequencies to π, and each (octave, band) filter's share of white noise at pairs of them."""
    count = 2 ** (last_octave + 8)
    edges = np.unique(np.geomspace(1, count, _STEPS * (last_octave + 8)).astype(int)) - 1
    frequencies = np.pi * (edges[1:] + edges[:-1]) / (2 * count)
    filters = []
    for octave in range(1, last_octave + 1):
        gains = np.abs(np.fft.rfft(cascade(wavelet, octave), 4 * count)[:, 1::2]) ** 2 / count
        low, high = np.add.reduceat(gains, edges[:-1], axis=1)
        filters.append([(np.outer(low, high) + np.outer(high, low)) / 2, np.outer(high, high)])
    return frequencies, np.array(filters)


def _aliases(fy: Floats, fx: Floats, power: float) -> Floats:
    """The eight nearest copies of the spectrum, and an integral for all the others."""
    turn = 2 * np.pi
    near = sum(
        np.float32((fy + turn * down) ** 2 + (fx + turn * across) ** 2) ** np.float32(-power / 2)
        for down in (-1, 0, 1)
        for across in (-1, 0, 1)
        if down or across
    )
    return np.asarray(near + turn ** (1 - power) * 1.67 ** (2 - power) / (power - 2))
