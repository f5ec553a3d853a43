"""Write the fixtures of the present stored format, once: released ones are never written again.

Each result has an unseen image, and the labels that its model gave that image.
"""

from pathlib import Path

import numpy as np
from PIL import Image

import fractalseg as fs
from fractalseg.features.appearance import sets_for
from fractalseg.features.sets import (
    BRIGHTNESS,
    COARSE_ENERGIES,
    RELATIVE_ENERGIES,
    channel_ratios_of,
)
from fractalseg.io.schema.format_3 import FORMAT_VERSION
from fractalseg.pipeline.job import check_job
from fractalseg.pipeline.workspace import read_features

FOLDER = Path(__file__).parents[1] / "tests" / "fixtures" / f"format-{FORMAT_VERSION}"
ROWS, COLUMNS = np.mgrid[:112, :112]


def to_bytes(image):
    return np.uint8((128 + 30 * image).clip(1, 255))


def coloured(seed):
    image, truth = fs.synthesize(112, (0.4, 0.6), 1, "blobs", seed=seed)
    return to_bytes(image[..., None] * [1, 0.8, 0.9] + truth[..., None] * [0.4, 0, -0.3]), truth


def behind_a_pattern(seed):
    disc = np.hypot(ROWS - 56 - 32 * np.sin(seed), COLUMNS - 56 - 32 * np.cos(seed)) < 22
    scene = fs.synthesize(hurst=(0.2, 0.8), variance=(0.05, 0.3), layout=disc, seed=seed)[0]
    return to_bytes(scene + fs.synthesize(112, 0.3, 1, seed=99)[0])


def results():
    image, truth = coloured(0)
    strokes = truth * (ROWS % 28 < 2)
    taught = fs.segment(image, scribbles=strokes, names={1: "=é", 2: "b"}, pixel_size=0.5)
    strokes = strokes.copy()
    strokes[10:14, 10:30] = 2
    yield (
        "taught",
        fs.segment(image, scribbles=strokes, previous=taught, pixel_size=0.5),
        coloured(1)[0],
    )
    yield "colour", fs.segment(image, appearance="on"), coloured(1)[0]
    movie = np.array([behind_a_pattern(seed) for seed in (0, 2, 4)])
    options = {"background": "median", "frame_interval": 0.5, "min_area": 30}
    yield "movie", fs.segment(movie, **options), behind_a_pattern(5)


def pinned_features():
    image = coloured(2)[0][:40, :48]
    features = read_features(check_job(image))
    appearance = features.appearance(sets_for(features.channels, "auto"))
    return {
        "image": image,
        "fine": appearance.fine,
        "wide": appearance.wide,
        "tints": features.cells([COARSE_ENERGIES, channel_ratios_of(3), BRIGHTNESS]).features,
        "relative": features.cells([RELATIVE_ENERGIES]).features,
    }


if __name__ == "__main__":
    (FOLDER / "unseen").mkdir(parents=True)
    for name, result, unseen in results():
        result.save(FOLDER / name)
        labels = fs.segment(unseen, model=result.model).labels
        Image.fromarray(unseen).save(FOLDER / "unseen" / f"{name}.png")
        Image.fromarray(labels).save(FOLDER / "unseen" / f"{name}_labels.png")
    fs.load(FOLDER / "taught").model.save(FOLDER / "taught.model")
    np.savez_compressed(FOLDER / "features.npz", **pinned_features())
