"""Write the fixtures of the present stored format, once: released ones are never written again.

They hold what is new in this format. Each result has an unseen image, and the labels that its model
gave that image.
"""

from pathlib import Path

import numpy as np
from PIL import Image

import fractalseg as fs
from fractalseg.io.schema.format_3 import FORMAT_VERSION

FOLDER = Path(__file__).parents[1] / "tests" / "fixtures" / f"format-{FORMAT_VERSION}"
ROWS, COLUMNS = np.mgrid[:112, :112]


def to_bytes(image):
    return np.uint8((128 + 30 * image).clip(1, 255))


def coloured(seed):
    image, truth = fs.synthesize(112, (0.4, 0.6), 1, "blobs", seed=seed)
    return to_bytes(image[..., None] * [1, 0.8, 0.9] + truth[..., None] * [0.4, 0, -0.3]), truth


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
    options = {"scribbles": strokes, "pretrained": True, "split": [2], "mask": COLUMNS > 8}
    voted = fs.segment(image, **options)
    points = fs.check_points(voted, 20)
    points["truth"] = truth[points["y"], points["x"]]
    yield "checked", voted.checked(points), coloured(1)[0]


if __name__ == "__main__":
    (FOLDER / "unseen").mkdir(parents=True)
    for name, result, unseen in results():
        result.save(FOLDER / name)
        labels = fs.segment(unseen, model=result.model).labels
        Image.fromarray(unseen).save(FOLDER / "unseen" / f"{name}.png")
        Image.fromarray(labels).save(FOLDER / "unseen" / f"{name}_labels.png")
    fs.load(FOLDER / "taught").model.save(FOLDER / "taught.model")
