"""Regenerate the files in sample_data/:  .venv/bin/python scripts/make_samples.py"""

import numpy as np
import tifffile
from PIL import Image, ImageDraw
from scipy import ndimage, spatial
from skimage import data

import fractalseg as fs
from fractalseg.io.samples import SAMPLES


def ellipse():
    image, truth = fs.synthesize(configuration="I")
    return compressible(image), truth


def regions():
    hurst, variance = (0.2, 0.4, 0.6, 0.8), (1.6, 1.0, 0.6, 0.4)
    image, truth = fs.synthesize(hurst=hurst, variance=variance, layout="ellipses", seed=1)
    return compressible(image), truth


def mixture():
    image, truth = fs.mix([data.gravel(), data.grass()])
    return to_bytes(128 + 32 * image), truth


def mixture3():
    image, truth = fs.mix([data.brick(), data.grass(), data.gravel()], layout="ellipses")
    return to_bytes(112 + 32 * image), truth


def micrograph():
    return data.cell(), None


def flow():
    """Backlit slug flow: long gas pockets under a rippled film, in liquid full of small bubbles."""
    rng = np.random.default_rng(3)
    shape = (384, 640)
    y, x = np.indices(shape) + 3 * smooth_noise(rng, (2, *shape), (0, 26, 26))
    gas = np.zeros(shape, bool)
    for tail, nose, centre, radius in [(-120, 190, 180, 135), (300, 600, 205, 140)]:
        along = (x - tail) / (nose - tail)
        bullet = np.clip(1 - np.abs(along) ** 3, 0, 1) * np.clip(along * 9, 0, 1)
        gas |= np.abs(y - centre) < radius * np.sqrt(bullet)
    gas = ndimage.gaussian_filter(gas.astype(float), 16) > 0.5  # surface tension rounds corners

    liquid = np.full(shape, 0.78)
    y, x = np.indices(shape)
    for cy, cx, radius in zip(
        *rng.uniform(0, shape, (5200, 2)).T, rng.lognormal(1.1, 0.4, 5200), strict=True
    ):
        near = tuple(slice(max(int(c - 2 * radius), 0), int(c + 2 * radius) + 1) for c in (cy, cx))
        r = np.hypot(y[near] - cy, (x[near] - cx) / rng.uniform(0.9, 1.2)) / radius
        # A bubble refracts the light away, except through its centre.
        cover = np.clip((1 - r) * radius + 0.5, 0, 1) * rng.uniform(0.6, 1)
        liquid[near] += cover * (0.25 + 0.7 * np.exp(-((r / 0.55) ** 2)) - liquid[near])

    ripples = 0.05 * smooth_noise(rng, shape, (11, 3)) + 0.02 * smooth_noise(rng, shape, (4, 1.5))
    meniscus = np.exp(-ndimage.distance_transform_edt(gas) / 4)
    film = (0.6 + ripples) * (1 - 0.7 * meniscus)
    return photograph(np.where(gas, film, liquid), rng), (1 + gas).astype(np.uint8)


def wound():
    """A scratch assay in phase contrast: two cell sheets creep over the bare strip between them."""
    rng = np.random.default_rng(5)
    side, spacing = 384, 15
    lattice = np.mgrid[-20 : side + 20 : spacing, -120 : side + 120 : spacing].reshape(2, -1).T
    cells = lattice + rng.uniform(-6, 6, lattice.shape)
    from_middle = cells[:, 1] - side / 2 - 14 * np.sin(cells[:, 0] / 55)
    survives = np.abs(from_middle) > 95
    cells, heading = cells[survives], -np.sign(from_middle[survives])
    speed = 13 + 2.5 * np.sin(cells[:, 0] / 33 + 2 * heading)
    shade = rng.normal(0.42, 0.035, len(cells))

    frames, truths = [], []
    for _ in range(6):
        wobble = 1.5 * smooth_noise(rng, (2, side, side), (0, 4, 4))
        pixels = np.moveaxis(np.indices((side, side)) + wobble, 0, -1)
        distances, nearest = spatial.KDTree(cells).query(pixels, k=2)
        own, other = np.moveaxis(distances, -1, 0)
        bare = ndimage.gaussian_filter((own > 12).astype(float), 2.5) > 0.7
        bare = ndimage.binary_propagation(own > 18, mask=bare)  # cells fill the small gaps
        to_outline = np.minimum((other - own) / 2, ndimage.distance_transform_edt(~bare))
        halo = np.exp(-((to_outline / 1.2) ** 2)) * (0.2 + 0.07 * smooth_noise(rng, bare.shape, 4))
        nucleus = -0.12 * np.exp(-((own / 3) ** 2))
        granules = 0.05 * smooth_noise(rng, bare.shape, 0.8)
        sheet = shade[nearest[..., 0]] + halo + nucleus + granules
        dish = 0.48 + 0.006 * smooth_noise(rng, bare.shape, 3)
        frames.append(photograph(np.where(bare, dish, sheet), rng))
        truths.append(1 + bare)
        cells[:, 1] += heading * speed
        cells += rng.normal(0, 0.7, cells.shape)
    return np.array(frames), np.array(truths, np.uint8)


def tissue():
    write(SAMPLES["tissue"].path.with_stem("tissue_strokes"), tissue_strokes())
    return data.immunohistochemistry(), None


def tissue_strokes():
    canvas = Image.new("L", (512, 512))
    lines = {
        1: [(190, 290, 260, 225), (185, 380, 200, 480), (410, 330, 440, 430)],
        2: [
            (40, 60, 120, 40),
            (110, 170, 200, 120),
            (30, 250, 60, 330),
            (330, 60, 400, 190),
            (285, 350, 345, 400),
        ],
    }
    for label, ends in lines.items():
        for line in ends:
            ImageDraw.Draw(canvas).line(line, label, 5)
    return np.asarray(canvas)


def bubbles():
    """Gas rises through a fixed foam, whose struts hide it until the foam is divided out."""
    rng, shape = np.random.default_rng(8), (288, 256)
    y, x = np.indices(shape)
    pores = spatial.KDTree(rng.uniform(-10, 300, (700, 2))).query(np.dstack([y, x]), k=2)[0]
    foam = 0.35 + 0.45 * np.tanh((pores[..., 1] - pores[..., 0]) / 3)
    foam *= np.exp(0.12 * smooth_noise(rng, shape, 0.8))
    paths = [
        (50, 30, 34, 31),
        (250, 75, 28, 24),
        (160, 150, 36, 37),
        (380, 215, 30, 28),
        (330, 140, 24, 33),
    ]
    frames, truths = [], []
    for t in range(12):
        gas = np.zeros(shape, bool)
        for start, column, radius, speed in paths:
            row = (start - speed * t) % 400 - 50
            gas |= np.hypot((y - row) / 1.15, x - column - 8 * np.sin(t + start)) < radius + t / 2
        liquid, film = (smooth_noise(rng, shape, sigma) for sigma in (2.5, 0.6))
        frames.append(to_bytes(230 * foam * (1 + np.where(gas, 0.07 * film, 0.015 * liquid))))
        truths.append(1 + gas)
    return np.array(frames), np.array(truths, np.uint8)


def smooth_noise(rng, shape, sigma):
    noise = ndimage.gaussian_filter(rng.standard_normal(shape), sigma)
    return noise / noise.std()


def photograph(scene, rng):
    """What a camera adds: blur, vignetting, noise and 8 bits."""
    y, x = np.meshgrid(*(np.linspace(-1, 1, side) for side in scene.shape), indexing="ij")
    light = 1 - 0.08 * ((x - 0.2) ** 2 + y**2)
    return to_bytes(rng.normal(255 * light * ndimage.gaussian_filter(scene, 0.6), 1.5))


def to_bytes(image):
    return np.clip(np.round(image), 0, 255).astype(np.uint8)


def compressible(field):
    """Steps of 1/64 shrink the file to a third, and add only 0.00002 to the variance."""
    return np.round(field * 64) / 64


def write(path, array):
    if path.suffix == ".png":
        Image.fromarray(array).save(path, optimize=True)
    else:
        axes = "TYX"[-array.ndim :]
        tifffile.imwrite(path, array, imagej=True, compression="zlib", metadata={"axes": axes})


if __name__ == "__main__":
    for make in (ellipse, regions, mixture, mixture3, micrograph, flow, wound, tissue, bubbles):
        sample = SAMPLES[make.__name__]
        image, truth = make()
        write(sample.path, image)
        if truth is not None:
            write(sample.truth_path, truth)
        print(f"Wrote {sample.path.name}")
