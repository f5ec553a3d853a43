"""The corrected Ĥ through simulated cameras, on the ellipse's two regions in 512².

The surfaces are made here, and owe nothing to the package's own synthesis.
"""

import argparse
import io
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import print_heading, print_row
from PIL import Image
from scipy import fft, ndimage, special
from skimage import data
from skimage.io import imread

import fractalseg as fs
from fractalseg.compute.threads import thread_limit

SIDE, FINER = 512, 2
PAIRS = ((0.2, 0.5), (0.35, 0.8), (0.5, 0.2), (0.65, 0.35), (0.8, 0.65))
TRUTH = fs.synthesize(SIDE)[1]


def surface(hurst, random, finer):
    """A crop of a periodic surface, on a grid that is `finer` times as fine as the pixels."""
    side = 3 * SIDE * finer // 2
    radii = np.hypot(fft.fftfreq(side)[:, None], fft.rfftfreq(side))
    radii[0, 0] = np.inf
    noise = fft.rfft2(random.standard_normal((side, side), np.float32))
    crop = fft.irfft2(noise * np.float32(radii ** (-hurst - 1)))[: SIDE * finer, : SIDE * finer]
    return (crop - crop.mean()) / crop.std()


def scene(pair, random, finer=1):
    inside = (TRUTH == 2).repeat(finer, 0).repeat(finer, 1)
    return np.where(inside, surface(pair[1], random, finer), surface(pair[0], random, finer))


def binned(image):
    return image.reshape(SIDE, FINER, SIDE, FINER).mean(axis=(1, 3))


def noisy(image, share, random):
    return image + share * image.std() * random.standard_normal(image.shape)


def gaussian(blur, noise, pair, random):
    return noisy(ndimage.gaussian_filter(scene(pair, random), blur), noise, random)


def averaged(blur, noise, pair, random):
    return noisy(
        binned(ndimage.gaussian_filter(scene(pair, random, FINER), FINER * blur)), noise, random
    )


def sampled(blur, noise, pair, random):
    points = scene(pair, random, FINER)[::FINER, ::FINER]
    return noisy(ndimage.gaussian_filter(points, blur), noise, random)


def lens(kind, radius, pair, random):
    distances = np.hypot(*np.mgrid[-40:41, -40:41]) / (FINER * radius) + 1e-9
    spot = distances <= 1 if kind == "disc" else (special.j1(3.83 * distances) / distances) ** 2
    padded = np.pad(scene(pair, random, FINER), 40, "reflect")
    seen = fft.irfft2(fft.rfft2(padded) * fft.rfft2(spot / spot.sum(), padded.shape))
    return noisy(binned(seen[80:, 80:]), 0.01, random)


def digitised(kind, pair, random):
    levels = (128 + 30 * gaussian(0.7, 0, pair, random)).clip(0, 255)
    if kind == "Poisson":
        return random.poisson(20 * levels)
    if kind == "8 bits":
        return levels.round()
    Image.fromarray(np.uint8(levels.round())).save(file := io.BytesIO(), "JPEG", quality=90)
    return np.asarray(Image.open(file))


def texture(field, missing, pair, random):
    image, _ = fs.synthesize(SIDE, pair, 1, field=field, seed=int(random.integers(1 << 30)))
    return np.where(random.random(image.shape) < missing, np.nan, image)


CAMERAS = {
    **{
        f"{make.__name__}: blur {blur}, noise {noise:.0%}": partial(make, blur, noise)
        for make, pairs in (
            (gaussian, ((0, 0), (0, 0.05), (0.5, 0.01), (1, 0), (1, 0.05), (1.5, 0), (1.5, 0.05))),
            (averaged, ((0, 0), (1, 0.02))),
            (sampled, ((0, 0), (1, 0.02))),
        )
        for blur, noise in pairs
    },
    **{
        f"{kind} of radius {r}": partial(lens, kind, r) for kind in ("disc", "Airy") for r in (2, 3)
    },
    **{kind: partial(digitised, kind) for kind in ("Poisson", "8 bits", "JPEG 90")},
    **{field: partial(texture, field, 0) for field in ("band-limited", "exact")},
    "band-limited, 5% NaN": partial(texture, "band-limited", 0.05),
}


def measured(name, seed):
    pair, make = PAIRS[seed % len(PAIRS)], CAMERAS[name]
    with thread_limit(1):
        image = make(pair, np.random.default_rng(seed))
        table = fs.measure(image, TRUTH, integration=float(make.func is texture))
    return table.assign(true=pair)


def print_summary(name, rows):
    def worst_bias(column):
        biases = (rows[column] - rows["true"]).groupby(rows["true"]).mean()
        return f"{biases[biases.abs().idxmax()]:+.3f}"

    def covers(column):
        return rows["true"].between(rows[f"{column}_low"], rows[f"{column}_high"])

    print_row(
        name,
        worst_bias("hurst"),
        worst_bias("hurst_corrected"),
        f"{covers('hurst_corrected').mean():.0%}",
        f"{(rows['hurst_corrected_high'] - rows['hurst_corrected_low']).median() / 2:.3f}",
        f"{rows['power_law'].mean():.0%}",
        f"{rows['blur'].median():.2f}",
        f"{(~covers('hurst') & (rows['note'] == '')).mean():.0%}",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(1000, 1050))
    parser.add_argument("pictures", type=Path, nargs="*", help="also test these for a power law")
    options = parser.parse_args()
    print_heading(
        "Camera",
        "Plain Ĥ, worst bias",
        "Corrected",
        "Covered",
        "Half-width",
        "Power law",
        "Blur found",
        "Plain Ĥ wrong with no note",
    )
    with ProcessPoolExecutor() as pool:
        for name in CAMERAS:
            print_summary(name, pd.concat(pool.map(partial(measured, name), range(*options.seeds))))
    pictures = {"brick": data.brick()} | {path.name: imread(path) for path in options.pictures}
    for name, picture in pictures.items():
        print(name, fs.measure(picture, np.ones(picture.shape[:2], int))["power_law"].item())
