"""Synthetic images that are harder than the paper's, each with its truth."""

import numpy as np
from scipy import ndimage
from skimage import data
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


def mixture(squares, seed, is_uneven=False):
    """Two of the `materials` in the paper's ellipse. Uneven ones drift in focus and in light."""
    random, textures = np.random.default_rng(seed), []
    for index in random.choice(len(squares), 2, replace=False):
        texture = np.rot90(squares[index], random.integers(4)).astype(float)
        if is_uneven:
            blurred = ndimage.gaussian_filter(texture, random.uniform(0.5, 1.4))
            texture += (blurred - texture) * smooth_gain(texture.shape, 1, random, 120) / 4
            texture += 3 * texture.std() - texture.mean()
            texture *= smooth_gain(texture.shape, 0.15, random, 120)
        textures.append(texture)
    return fs.mix(textures)


def materials(folders, side=200):
    """Squares of brick, grass, gravel, and each region with room for one in folders with masks."""
    squares = [photo()[:side, :side] for photo in (data.brick, data.grass, data.gravel)]
    for path in (path for folder in folders for path in find_images(folder / "images")):
        image, truth = read_image(path).read(), imread(path.parents[1] / "masks" / path.name)
        for label in np.unique(truth[truth > 0]):
            room = ndimage.distance_transform_cdt(np.pad(truth == label, 1))[1:-1, 1:-1]
            y, x = np.array(np.unravel_index(room.argmax(), room.shape)) - side // 2
            square = image[y : y + side, x : x + side]
            if room.max() > side // 2 and not any(_is_same(square, one) for one in squares):
                squares.append(square)
    return squares


def _is_same(first, second):
    return np.corrcoef(first.ravel(), second.ravel())[0, 1] > 0.9
