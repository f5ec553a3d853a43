"""Synthetic images that are harder than the paper's, each with its truth."""

import numpy as np
from scipy import ndimage
from skimage.io import imread

import fractalseg as fs
from fractalseg.io.reading import find_images, read_image


def smooth_gain(shape, strength, random, width=80):
    """A random field from 1 − strength to 1 + strength."""
    field = ndimage.gaussian_filter(random.normal(size=np.array(shape) // 8 + 1), width / 8)
    field = ndimage.zoom(field, 8, order=3)[: shape[0], : shape[1]]
    return 1 + strength * (2 * (field - field.min()) / np.ptp(field) - 1)


def discs(seed, strength=0.2, hurst=(0.35, 0.8), variance=(1, 2.2), radii=(16, 32), side=512):
    """Three to five discs, 1 to 5 % of the image in all, under a drifting gain."""
    random, layout = np.random.default_rng(seed), np.ones((side, side), int)
    rows, columns = np.indices(layout.shape)
    for _ in range(random.integers(3, 6)):
        y, x = random.uniform(40, side - 40, 2)
        layout[np.hypot(rows - y, columns - x) < random.uniform(*radii)] = 2
    image, truth = fs.synthesize(side, hurst, variance, layout, seed=seed)
    return image * smooth_gain(image.shape, strength, random), truth


def overlap(labels, wanted):
    """Intersection over union of `wanted` with the region that fits it best."""
    return max(
        np.sum(wanted & (labels == k)) / np.sum(wanted | (labels == k)) for k in np.unique(labels)
    )


def materials(folders, side=200):
    """A square of one material from each region that has room for it, in folders with masks."""
    squares = []
    for folder in folders:
        for path in find_images(folder / "images"):
            image, truth = read_image(path).read(), imread(folder / "masks" / path.name)
            for label in np.unique(truth[truth > 0]):
                room = ndimage.distance_transform_cdt(np.pad(truth == label, 1))[1:-1, 1:-1]
                if room.max() > side // 2:
                    y, x = np.array(np.unravel_index(room.argmax(), room.shape)) - side // 2
                    squares.append(image[y : y + side, x : x + side])
    return squares
