"""Mixtures of real textures that neither their mean nor their variance tells apart."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fractalseg.arrays import Floats, Labels
from fractalseg.errors import InputError
from fractalseg.images.source import Source, open_source
from fractalseg.synthesis.layouts import checked_shape, drawn_layout, named_layout


def mix(
    textures: Iterable[Any],
    layout: str | ArrayLike = "ellipse",
    seed: int = 0,
    shape: tuple[int, int] | None = None,
) -> tuple[Floats, Labels]:
    """Fill each region of a layout with one texture, centred and scaled to unit variance.

    Parameters
    ----------
    textures : list of array_like
        One grey or RGB(A) image for each region, background first. Transparent and non-finite
        pixels are NaN in the mixture.
    layout : str or array_like
        As for `synthesize`.
    seed : int
        Draws the layouts "ellipses" and "blobs".
    shape : (int, int), optional
        The size to which the textures are cropped about their centres, by default the largest
        that all of them cover. A label array as `layout` brings its own.

    Returns
    -------
    image : numpy.ndarray
        Float32.
    truth : numpy.ndarray
        Labels from 1, in the order of `textures`.

    References
    ----------
    B. Pascal, N. Pustelnik and P. Abry, "How Joint Fractal Features Estimation and Texture
    Segmentation can be cast into a Strongly Convex Optimization Problem?", arXiv:1910.05246, 2019.

    Examples
    --------
    >>> import fractalseg as fs
    >>> from skimage import data
    >>> image, truth = fs.mix([data.gravel(), data.grass()], shape=(128, 128))
    >>> round(float(image[truth == 2].std()), 1)
    1.0
    """
    if isinstance(textures, str) or not isinstance(textures, Iterable):
        raise InputError("The textures must be a list of images, one for each region.")
    sources = [_open_texture(texture, number) for number, texture in enumerate(textures, start=1)]
    if not sources:
        raise InputError("There is no texture to mix. Give one image for each region.")

    if isinstance(layout, str):
        common = np.min([source.plane_shape for source in sources], axis=0)
        size = checked_shape(common if shape is None else shape)
        truth = named_layout(layout, size, len(sources), seed)
    else:
        truth = drawn_layout(layout)
        if truth.max() != len(sources):
            raise InputError(
                f"The layout has {truth.max()} region(s), background included, but there are "
                f"{len(sources)} texture(s). Give one texture for each region."
            )

    image = np.empty(truth.shape, np.float32)
    for label, source in enumerate(sources, start=1):
        np.copyto(image, _standardised_centre(source, truth.shape, label), where=truth == label)
    return image, truth


def _open_texture(texture: Any, number: int) -> Source:
    try:
        source = open_source(texture).without_single_frames()
        for note in source.notes:
            warnings.warn(note, stacklevel=2)
    except InputError as error:
        raise InputError(f"Texture {number}: {error}") from error
    if source.frame_shape:
        raise InputError(f"Texture {number} is a stack of shape {source.shape}. Give one plane.")
    return source


def _standardised_centre(source: Source, shape: tuple[int, ...], number: int) -> Floats:
    height, width = source.plane_shape
    top, left = (height - shape[0]) // 2, (width - shape[1]) // 2
    if min(top, left) < 0:
        raise InputError(
            f"Texture {number} has {height}×{width} pixels and cannot cover {shape[0]}×{shape[1]}. "
            "Choose a smaller size or layout, or a larger texture."
        )
    plane = source.read(window=(slice(top, top + shape[0]), slice(left, left + shape[1])))
    values = plane[~np.isnan(plane)]
    if values.size == 0 or values.min() == values.max():
        raise InputError(f"Texture {number} is blank or constant. Choose an image with texture.")
    standardised: Floats = (plane - values.mean()) / values.std()
    return standardised
