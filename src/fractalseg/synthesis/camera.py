"""What a camera does to a scene: blur, then noise, then whole grey levels."""

import math
from numbers import Integral, Real

import numpy as np
from scipy import ndimage

from fractalseg.arrays import Floats
from fractalseg.errors import InputError

MOST_BLUR, MOST_BITS = 50, 24


def photographed(
    scene: Floats, blur: float, noise: float, bit_depth: int | None, random: np.random.Generator
) -> Floats:
    """`noise` is a share of the scene's standard deviation. The levels span its whole range."""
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
        image = np.rint((image - image.min()) / np.ptp(image) * (2**bit_depth - 1))
    return np.asarray(image, np.float32)
