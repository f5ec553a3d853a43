"""Write the fixtures of the present stored format, once: released ones are never written again.

They hold what is new in this format. Each result has an unseen image, and the labels that its model
gave that image.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image

import fractalseg as fs
from fractalseg.io.schema.format_4 import FORMAT_VERSION

FOLDER = Path(__file__).parents[1] / "tests" / "fixtures" / f"format-{FORMAT_VERSION}"
ROWS, COLUMNS = np.mgrid[:112, :112]


def to_bytes(image):
    return np.uint8((128 + 30 * image).clip(1, 255))


def coloured(seed):
    image, truth = fs.synthesize(112, (0.4, 0.6), 1, "blobs", seed=seed)
    return to_bytes(image[..., None] * [1, 0.8, 0.9] + truth[..., None] * [0.4, 0, -0.3]), truth


def results():
    image, truth = coloured(0)
    unseen, strokes = coloured(1)[0], truth * (ROWS % 28 < 2)
    options = {"mask": COLUMNS > 8, "min_area": {1: 30, 2: 5}, "pixel_size": 0.5}
    taught = fs.segment(image, scribbles=strokes, names={1: "=é", 2: "b"}, **options)
    painted, strokes = taught.labels.copy(), strokes.copy()
    painted[60:70, 60:70] = 3 - painted[60:70, 60:70]
    strokes[10:14, 10:30] = 2
    previous = replace(taught, labels=painted)
    yield "taught", fs.segment(image, scribbles=strokes, previous=previous, **options), unseen

    def with_black(picture):
        return picture[..., 0] * (np.hypot(ROWS - 50, COLUMNS - 60) > 25)

    grey, unseen = with_black(image), with_black(unseen)
    yield "brightness", fs.segment(grey, brightness=[60, 140], n_regions=3), unseen
    yield "clicked", fs.segment(grey, tol="auto"), unseen


if __name__ == "__main__":
    (FOLDER / "unseen").mkdir(parents=True)
    for name, result, unseen in results():
        result.save(FOLDER / name)
        labels = fs.segment(unseen, model=result.model).labels
        Image.fromarray(unseen).save(FOLDER / "unseen" / f"{name}.png")
        Image.fromarray(labels).save(FOLDER / "unseen" / f"{name}_labels.png")
    fs.load(FOLDER / "taught").model.save(FOLDER / "taught.model")
