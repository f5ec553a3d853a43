"""Simulated brush strokes on labelled sets, beside a forest made to ilastik's recipe.

Each folder holds images/ and masks/. An analyst draws three strokes a region (correcting) or clicks
once (clicking), and then draws ten times one stroke in the thickest wrong patch.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from analyst import corrected, first_strokes
from common import print_heading, print_row
from forest import Forest
from scipy.optimize import linear_sum_assignment
from skimage.io import imread

import fractalseg as fs
from fractalseg.compute.threads import thread_limit
from fractalseg.io.reading import find_images

IMAGES, CORRECTIONS = 5, 10
SETTINGS = {"maps": False}  # each worker process adds `pretrained` if it is asked for


def pair(folder, number):
    path = find_images(folder / "images")[number]
    return imread(path), imread(folder / "masks" / path.name)


def right(labels, truth):
    return 100 * np.mean(labels[truth > 0] == truth[truth > 0])


def errors_in_doubt(result, truth):
    """The per cent of the errors that lie in the least confident tenth of the pixels."""
    wrong, confidence = (result.labels != truth)[truth > 0], result.confidence[truth > 0]
    return 100 * wrong[np.argsort(confidence)[: len(wrong) // 10]].sum() / max(wrong.sum(), 1)


def corrections_of(segment, labels, strokes, truth, random):
    """The scores before the corrections, and after each."""
    scores = [right(labels, truth)]
    for _ in range(CORRECTIONS):
        strokes = corrected(strokes, labels, truth, random)
        labels = segment(strokes)
        scores.append(right(labels, truth))
    return np.array(scores)


def corrections_after(start, image, truth, seed):
    """From "strokes" or a "click": the scores, the truth, and the first and the last result."""
    random = np.random.default_rng(seed)
    if start == "strokes":
        strokes = first_strokes(truth, random)
        results = [fs.segment(image, scribbles=strokes, **SETTINGS)]
    else:
        strokes = np.zeros(truth.shape, np.uint8)
        results = [fs.segment(image, n_regions=len(np.unique(truth[truth > 0])), **SETTINGS)]
        truth = numbered_as(results[0].labels, truth)

    def segment(strokes):
        results[1:] = [fs.segment(image, scribbles=strokes, previous=results[-1], **SETTINGS)]
        return results[-1].labels

    return corrections_of(segment, results[0].labels, strokes, truth, random), truth, *results


def numbered_as(labels, truth):
    """One click numbers its regions by Ĥ, so the truth takes the numbers that suit them best."""
    count = max(truth.max(), labels.max()) + 1
    overlaps = np.zeros((count, count))
    np.add.at(overlaps, (truth, labels), 1)
    _, columns = linear_sum_assignment(overlaps[1:, 1:], maximize=True)
    return np.append(0, columns + 1).astype(np.uint8)[truth]


def summary(scores):
    changes = np.diff(scores)
    return scores[0], scores[3], scores[-1], 100 * np.mean(changes < -1), max(-changes.min(), 0)


def correcting(folder, number, seed, peer, start="strokes"):
    image, truth = pair(folder, number)
    if peer:
        random, forest = np.random.default_rng(number + seed), Forest(image)
        strokes = first_strokes(truth, random)
        scores = corrections_of(forest.segment, forest.segment(strokes), strokes, truth, random)
        return *summary(scores), np.nan, np.nan
    scores, truth, *results = corrections_after(start, image, truth, number + seed)
    return *summary(scores), *(errors_in_doubt(result, truth) for result in results)


def clicking(folder, number, seed, peer):
    return correcting(folder, number, seed, False, "click")


def travelling(folder, number, seed, peer):
    """Taught on the first and the fifth image, and scored on those between them."""
    examples = [
        (image, first_strokes(truth, np.random.default_rng(k + seed), each=10))
        for k in (0, 4)
        for image, truth in [pair(folder, k)]
    ]
    model, scores, warned = fs.teach(examples, **SETTINGS), [], []
    for image, truth in (pair(folder, k) for k in (1, 2, 3)):
        result = fs.segment(image, model=model, **SETTINGS)
        scores.append(right(result.labels, truth))
        warned.append(100 * any("unlike" in note for note in result.notes))
    return np.mean(scores), np.mean(warned)


CORRECTED = (
    "Three corrections",
    "Ten corrections",
    "Losing over a point",
    "Largest loss",
    "Errors in doubt, first",
    "and last",
)
SECTIONS = {
    correcting: ("First strokes", *CORRECTED),
    clicking: ("One click", *CORRECTED),
    travelling: ("Other images", "Warned as unlike"),
}


def pooled(titles, rows):
    """The mean of each column, but the largest of the losses."""
    return np.where(np.equal(titles, "Largest loss"), np.max(rows, axis=0), np.mean(rows, axis=0))


def on_one_thread(section, *arguments, pretrained=False):
    SETTINGS["pretrained"] = pretrained
    with thread_limit(1):
        return section(*arguments)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("section", choices=[section.__name__ for section in SECTIONS])
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--seed", type=int, default=0, help="added to each image's position")
    parser.add_argument("--peer", action="store_true", help="correct with the forest instead")
    parser.add_argument("--pretrained", action="store_true", help="let the network vote too")
    options = parser.parse_args()
    section = next(section for section in SECTIONS if section.__name__ == options.section)
    numbers = range(1 if section is travelling else IMAGES)
    print_heading("Set, in %", *SECTIONS[section])
    with ProcessPoolExecutor() as pool:
        run = partial(pool.submit, on_one_thread, section, pretrained=options.pretrained)
        runs = {
            f: [run(f, k, options.seed, options.peer) for k in numbers] for f in options.folders
        }
        rows = []
        for folder, futures in runs.items():
            rows.append(pooled(SECTIONS[section], [future.result() for future in futures]))
            print_row(folder.name, *(f"{value:.2f}" for value in rows[-1]))
    print_row("All", *(f"{value:.2f}" for value in pooled(SECTIONS[section], rows)))
