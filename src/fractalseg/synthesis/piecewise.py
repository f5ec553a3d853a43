"""Piecewise homogeneous fractal textures as a camera sees them, and the paper's six of them."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from fractalseg.arrays import Floats, Labels
from fractalseg.errors import InputError
from fractalseg.synthesis.fields import fractal_field
from fractalseg.synthesis.layouts import checked_shape, drawn_layout, named_layout, random_stream

MOST_BLUR, MOST_BITS = 50, 24
_CAMERA_STREAM = 1 << 20  # the random stream of the noise, which no region uses


class Configuration(NamedTuple):
    """H and variance of the background, then of the ellipse."""

    hurst: tuple[float, float]
    variance: tuple[float, float]


CONFIGURATIONS = {
    "I": Configuration((0.5, 0.7), (0.6, 0.7)),
    "II": Configuration((0.5, 0.6), (0.6, 0.75)),
    "III": Configuration((0.5, 0.6), (0.6, 0.7)),
    "IV": Configuration((0.5, 0.6), (0.6, 0.65)),
    "V": Configuration((0.5, 0.55), (0.6, 0.7)),
    "VI": Configuration((0.5, 0.525), (0.6, 0.7)),
}


def synthesize(
    shape: tuple[int, int] = (512, 512),
    hurst: float | Sequence[float] = CONFIGURATIONS["I"].hurst,
    variance: float | Sequence[float] | None = None,
    layout: str | ArrayLike = "ellipse",
    field: str = "band-limited",
    seed: int = 0,
    configuration: str | None = None,
    blur: float = 0.0,
    noise: float = 0.0,
    bit_depth: int | None = None,
) -> tuple[Floats, Labels]:
    """Make an image whose regions are independent fractal textures, and its ground truth.

    Parameters
    ----------
    shape : int or (int, int)
        Height and width. A label array as `layout` brings its own.
    hurst : float or sequence of float
        The regularity H of each region, between 0 and 1, background first.
    variance : float or sequence of float, optional
        The variance of each region. A single H or variance serves all regions. By default it is
        configuration I's, or 1 for more than two values of H.
    layout : {"ellipse", "rectangle", "ellipses", "blobs"} or array_like
        In an array, each distinct value is a region, in rising order.
    field : {"band-limited", "exact", "surface"}
        The first follows the power law from the finest octave, and the second has the paper's
        covariance. A rough surface reads H + `integration`.
    seed : int
        The same seed gives the same image.
    configuration : {"I", "II", "III", "IV", "V", "VI"}, optional
        Takes `hurst` and `variance` from the paper.
    blur : float
        A camera's Gaussian blur, as its standard deviation in pixels.
    noise : float
        Its white noise, as a share of the image's standard deviation.
    bit_depth : int, optional
        Round to whole grey levels that fit in so many bits.

    Returns
    -------
    image : numpy.ndarray
        Float32.
    truth : numpy.ndarray
        Labels from 1, in the order of `hurst`.

    References
    ----------
    B. Pascal, N. Pustelnik and P. Abry, "How Joint Fractal Features Estimation and Texture
    Segmentation can be cast into a Strongly Convex Optimization Problem?", arXiv:1910.05246, 2019.

    Examples
    --------
    >>> import fractalseg as fs
    >>> image, truth = fs.synthesize((96, 128), hurst=(0.2, 0.5, 0.8), layout="blobs")
    >>> image.shape, int(truth.max())
    ((96, 128), 3)
    """
    if configuration is not None:
        hurst, variance = _configuration(configuration)
    hursts = _numbers(hurst, "hurst")
    if variance is None:
        variance = CONFIGURATIONS["I"].variance if len(hursts) <= 2 else 1
    variances = _numbers(variance, "variance")
    if not ((hursts > 0) & (hursts < 1)).all():
        raise InputError(f"Each hurst must lie strictly between 0 and 1, not {hursts.tolist()}.")
    if not ((variances >= 1e-60) & (variances <= 1e60)).all():  # the image is float32
        raise InputError(
            f"Each variance must be positive (from 1e-60 to 1e60), not {variances.tolist()}."
        )

    if isinstance(layout, str):
        truth = named_layout(layout, checked_shape(shape), max(len(hursts), len(variances)), seed)
    else:
        truth = drawn_layout(layout)
    n_regions = int(truth.max())
    for name, values in (("hurst", hursts), ("variance", variances)):
        if len(values) not in (1, n_regions):
            raise InputError(
                f"{name} has {len(values)} values for {n_regions} region(s), background included. "
                f"Give one {name} for each region, or a single one for all."
            )

    image = np.empty(truth.shape, np.float32)
    hursts, variances = np.resize(hursts, n_regions), np.resize(variances, n_regions)
    for label, (h, var) in enumerate(zip(hursts.tolist(), variances, strict=True), start=1):
        texture = fractal_field((len(truth), truth.shape[1]), h, field, random_stream(seed, label))
        np.copyto(image, np.sqrt(var) * texture, where=truth == label)
    return photographed(image, blur, noise, bit_depth, random_stream(seed, _CAMERA_STREAM)), truth


def _configuration(name: str) -> Configuration:
    try:
        return CONFIGURATIONS[str(name).upper()]
    except KeyError:
        raise InputError(
            f"There is no configuration {name!r}. Choose one of: {', '.join(CONFIGURATIONS)}."
        ) from None


def _numbers(values: float | Sequence[float], name: str) -> Floats:
    try:
        numbers = np.atleast_1d(np.asarray(values, np.float64))
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.ndim != 1 or numbers.size == 0:
        raise InputError(f"{name} must be a number, or one number for each region, not {values!r}.")
    return numbers


def photographed(
    scene: Floats, blur: float, noise: float, bit_depth: int | None, random: np.random.Generator
) -> Floats:
    """Blur, add noise, and round to grey levels that span the whole range.

    `blur` is a standard deviation in pixels, and `noise` a share of the scene's.
    """
    if not (isinstance(blur, Real) and 0 <= blur <= MOST_BLUR):
        raise InputError(f"blur cannot be {blur!r}. Give 0 to {MOST_BLUR} pixels.")
    if not (isinstance(noise, Real) and 0 <= noise < math.inf):
        raise InputError(f"noise cannot be {noise!r}. Give 0 or more; 0.05 is 5 % of the contrast.")
    if bit_depth is not None and not (
        isinstance(bit_depth, Integral) and 1 <= bit_depth <= MOST_BITS
    ):
        raise InputError(
            f"bit_depth cannot be {bit_depth!r}. Give 1 to {MOST_BITS}, or leave it out."
        )
    image = ndimage.gaussian_filter(scene, blur) if blur else scene
    if noise:
        image = image + noise * scene.std(dtype=float) * random.standard_normal(scene.shape)
    if bit_depth is not None:
        image = np.rint((image - image.min()) / (np.ptp(image) or 1) * (2**bit_depth - 1))
    return np.asarray(image, np.float32)
