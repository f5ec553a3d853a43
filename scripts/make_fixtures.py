"""Write the fixtures of the stored format of whichever release is imported.

Usage: python scripts/make_fixtures.py tests/fixtures/format-N

Each result has a picture beside it that its model has not seen, and the labels that the release
gave that picture. The pictures are stored, so that a change to synthesis cannot move them.
"""

import contextlib
import shutil
import sys
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage

import fractalseg as fs
from fractalseg.cli import main


def to_bytes(field):
    return np.clip(np.round(128 + 24 * field / field.std()), 0, 255).astype(np.uint8)


def fractal(seed, shape, hurst=(0.2, 0.8), variance=1, **options):
    return to_bytes(fs.synthesize(shape, hurst, variance, seed=seed, **options)[0])


def faint(seed):
    return to_bytes(fs.synthesize((352, 352), configuration="III", seed=seed)[0])


def speckled(seed):
    random = np.random.default_rng(seed)
    disc = np.hypot(*np.mgrid[-8:9, -8:9]) < 8
    cells = ndimage.binary_dilation(random.random((128, 128)) < 1e-3, disc)
    return to_bytes(random.standard_normal(cells.shape) * np.where(cells, 6, 1))


def unevenly_lit(seed):
    field = fs.synthesize((192, 300), (0.2, 0.8), 1, seed=seed)[0]
    return to_bytes(field * np.geomspace(0.4, 2, 300))


def run_batch(folder, name, image):
    """Through the command line, so that the result holds what a rerun compares."""
    Image.fromarray(image).save(folder / f"{name}.png")
    with contextlib.suppress(SystemExit):
        main(["segment", str(folder / f"{name}.png"), "-o", str(folder), "--pixel-size", "2"])
    (folder / "regions.csv").unlink()


def write_fixtures(folder):
    run_batch(folder, "fine", speckled(0))
    fs.segment(faint(1), out=folder / "faint")
    fs.segment(fractal(0, (96, 96)), fs.Settings.paper(lam=10), out=folder / "paper")
    fs.segment(fractal(0, (96, 96), variance=(1, 2)), refine=False, out=folder / "maps")
    fs.segment(unevenly_lit(0), tile=256, pixel_size=0.5, out=folder / "tiled")
    if not (folder / "stack").exists():
        frames = np.stack([fractal(seed, (96, 96)) for seed in (0, 1)])
        fs.segment(frames, pixel_size=0.5, out=folder / "stack")
    unseen = {
        "fine": speckled(5),
        "faint": faint(5),
        "paper": fractal(5, (96, 96)),
        "maps": fractal(5, (96, 96), variance=(1, 2)),
        "tiled": unevenly_lit(5)[:, ::-1],
        "stack": fractal(5, (128, 128), layout="blobs") // 2,
    }
    (folder / "unseen").mkdir()
    for name, image in unseen.items():
        labels = fs.segment(image, model=fs.load(folder / name).model).labels
        Image.fromarray(image).save(folder / "unseen" / f"{name}.png", optimize=True)
        Image.fromarray(labels).save(folder / "unseen" / f"{name}_labels.png", optimize=True)


if __name__ == "__main__":
    target = Path(sys.argv[1])
    shutil.rmtree(target / "unseen", ignore_errors=True)
    target.mkdir(parents=True, exist_ok=True)
    write_fixtures(target)
