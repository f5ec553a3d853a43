"""Simulated brush strokes on labelled sets, beside a forest made to ilastik's recipe.

Each folder holds images/ and masks/. An analyst draws three strokes a region, then ten times one
stroke in the thickest wrong patch.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from analyst import corrected, first_strokes
from common import print_heading, print_row
from forest import Forest
from scipy import ndimage
from scipy.optimize import linear_sum_assignment
from skimage.io import imread

import fractalseg as fs
from fractalseg.compute.threads import thread_limit
from fractalseg.io.finding import find_images

IMAGES, CORRECTIONS = 5, 10


def pair(folder, number):
    path = find_images(folder / "images")[number]
    return imread(path), imread(folder / "masks" / path.name)


def right(labels, truth):
    return 100 * np.mean(labels[truth > 0] == truth[truth > 0])


def errors_in_doubt(result, truth):
    """The per cent of the errors that lie in the least confident tenth of the pixels."""
    wrong, confidence = (result.labels != truth)[truth > 0], result.confidence[truth > 0]
    return 100 * wrong[np.argsort(confidence)[: len(wrong) // 10]].sum() / max(wrong.sum(), 1)


def correcting(folder, number, seed, peer):
    image, truth = pair(folder, number)
    random = np.random.default_rng(number + seed)
    strokes, result, scores, doubts = first_strokes(truth, random), None, [], [np.nan]
    forest = Forest(image) if peer else None
    for _ in range(CORRECTIONS + 1):
        if peer:
            labels = forest.segment(strokes)
        else:
            result = fs.segment(image, scribbles=strokes, previous=result, maps=False)
            labels, doubts = result.labels, [*doubts, errors_in_doubt(result, truth)]
        scores.append(right(labels, truth))
        strokes = corrected(strokes, labels, truth, random)
    return (
        scores[0],
        scores[-1],
        100 * np.mean(np.diff(scores) < -1),
        doubts[-CORRECTIONS - 1 :][0],
        doubts[-1],
    )


def dabbing(folder, number, seed, peer):
    image, truth = pair(folder, number)
    before = fs.segment(image, n_regions=len(np.unique(truth[truth > 0])), maps=False)
    # One click numbers its regions by Ĥ, so the truth takes the numbers that suit them best.
    overlaps = np.zeros((truth.max() + 1, before.labels.max() + 1))
    np.add.at(overlaps, (truth, before.labels), truth > 0)
    names = np.zeros(truth.max() + 1, np.uint8)
    rows, columns = linear_sum_assignment(overlaps[1:, 1:], maximize=True)
    names[rows + 1] = columns + 1
    truth = names[truth]
    dab = corrected(
        np.zeros_like(truth), before.labels, truth, np.random.default_rng(number + seed)
    )
    after = fs.segment(image, scribbles=dab, previous=before, maps=False)
    spoiled = (before.labels == truth) & (after.labels != truth) & (truth > 0)
    spoiled &= ndimage.distance_transform_edt(dab == 0) > 100
    scores = right(before.labels, truth), right(after.labels, truth)
    return *scores, 100 * spoiled.mean(), errors_in_doubt(before, truth)


def travelling(folder, number, seed, peer):
    """Taught on the first and the fifth image, and scored on those between them."""
    examples = [
        (image, first_strokes(truth, np.random.default_rng(k + seed), each=10))
        for k in (0, 4)
        for image, truth in [pair(folder, k)]
    ]
    model, scores, warned = fs.teach(examples), [], []
    for image, truth in (pair(folder, k) for k in (1, 2, 3)):
        result = fs.segment(image, model=model, maps=False)
        scores.append(right(result.labels, truth))
        warned.append(100 * any("unlike" in note for note in result.notes))
    return np.mean(scores), np.mean(warned)


SECTIONS = {
    correcting: (
        "First strokes",
        "Ten corrections",
        "Losing over a point",
        "Errors in doubt, first",
        "and last",
    ),
    dabbing: ("One click", "One stroke later", "Spoiled over 100 px away", "Errors in doubt"),
    travelling: ("Other images", "Warned as unlike"),
}


def on_one_thread(section, *arguments):
    with thread_limit(1):
        return section(*arguments)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("section", choices=[section.__name__ for section in SECTIONS])
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--seed", type=int, default=0, help="added to each image's position")
    parser.add_argument("--peer", action="store_true", help="correct with the forest instead")
    options = parser.parse_args()
    section = next(section for section in SECTIONS if section.__name__ == options.section)
    numbers = range(1 if section is travelling else IMAGES)
    print_heading("Set, in %", *SECTIONS[section])
    with ProcessPoolExecutor() as pool:
        run = partial(pool.submit, on_one_thread, section)
        runs = {
            f: [run(f, k, options.seed, options.peer) for k in numbers] for f in options.folders
        }
        means = []
        for folder, futures in runs.items():
            means.append(np.mean([future.result() for future in futures], axis=0))
            print_row(folder.name, *(f"{mean:.2f}" for mean in means[-1]))
    print_row("Mean", *(f"{mean:.2f}" for mean in np.mean(means, axis=0)))
