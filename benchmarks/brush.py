"""Simulated brush strokes on labelled sets, beside a forest on every pixel.

Each folder holds images/ and masks/. An analyst draws three strokes a region in its thickest places
(correcting), traces five that also meet its thin parts (tracing), or clicks once (clicking). Then
come ten corrections, each one stroke in the thickest wrong patch. travelling applies a model to
other images, and slipping draws beside the smallest object and across its outline.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from analyst import corrected, first_strokes, smallest_object, stroke_around, traced_strokes
from common import print_heading, print_row
from forest import Forest
from scipy.optimize import linear_sum_assignment
from skimage.io import imread

import fractalseg as fs
from fractalseg.compute.threads import thread_limit
from fractalseg.io.reading import find_images

IMAGES, CORRECTIONS = 5, 10
SETTINGS = {"maps": False}  # each worker process adds `pretrained` if it is asked for
FIRST_STROKES = {"strokes": first_strokes, "traced": traced_strokes}


def pair(folder, number):
    path = find_images(folder / "images")[number]
    return imread(path), imread(folder / "masks" / path.name)


def right(labels, truth):
    return 100 * np.mean(labels[truth > 0] == truth[truth > 0])


def measure(labels, truth):
    """In %: the pixels that are right, the mean IoU, and the error of the worst fraction.

    Every label counts alike in the mean IoU, so it shows when a thin one is lost.
    """
    labels, truth = labels[truth > 0], truth[truth > 0]
    pairs = [(labels == label, truth == label) for label in np.unique(truth)]
    iou = np.mean([np.sum(drawn & true) / np.sum(drawn | true) for drawn, true in pairs])
    error = max(abs(drawn.mean() - true.mean()) for drawn, true in pairs)
    return right(labels, truth), 100 * iou, 100 * error


def errors_in_doubt(result, truth):
    """The per cent of the errors that lie in the least confident tenth of the pixels."""
    wrong, confidence = (result.labels != truth)[truth > 0], result.confidence[truth > 0]
    return 100 * wrong[np.argsort(confidence)[: len(wrong) // 10]].sum() / max(wrong.sum(), 1)


def corrections_of(segment, labels, strokes, truth, random, count):
    """A row of `measure` before the corrections, and one after each."""
    scores = [measure(labels, truth)]
    for _ in range(count):
        strokes = corrected(strokes, labels, truth, random)
        labels = segment(strokes)
        scores.append(measure(labels, truth))
    return np.array(scores)


def corrections_after(start, image, truth, seed, count=CORRECTIONS):
    """From a "click" or one of FIRST_STROKES: the scores, the truth, the first and last result."""
    random = np.random.default_rng(seed)
    if start == "click":
        strokes = np.zeros(truth.shape, np.uint8)
        first = fs.segment(image, n_regions=len(np.unique(truth[truth > 0])), **SETTINGS)
        truth = numbered_as(first.labels, truth)
    else:
        strokes = FIRST_STROKES[start](truth, random)
        first = fs.segment(image, scribbles=strokes, **SETTINGS)
    results = [first, first]

    def segment(strokes):
        results[1] = fs.segment(image, scribbles=strokes, previous=results[1], **SETTINGS)
        return results[1].labels

    return corrections_of(segment, first.labels, strokes, truth, random, count), truth, *results


def numbered_as(labels, truth):
    """One click numbers its regions by Ĥ, so the truth takes the numbers that suit them best."""
    count = max(truth.max(), labels.max()) + 1
    overlaps = np.zeros((count, count))
    np.add.at(overlaps, (truth, labels), 1)
    _, columns = linear_sum_assignment(overlaps[1:, 1:], maximize=True)
    return np.append(0, columns + 1).astype(np.uint8)[truth]


def summary(scores):
    changes = np.diff(scores[:, 0], prepend=scores[0, 0])
    losing = 100 * np.sum(changes < -1) / max(len(scores) - 1, 1)
    return *scores[0], *scores[-1], losing, -changes.min()


def correcting(folder, number, options, start="strokes"):
    image, truth = pair(folder, number)
    seed, count = number + options.seed, options.corrections
    if options.peer:
        random, forest = np.random.default_rng(seed), Forest(image)
        strokes = FIRST_STROKES[start](truth, random)
        labels = forest.segment(strokes)
        scores = corrections_of(forest.segment, labels, strokes, truth, random, count)
        return *summary(scores), np.nan, np.nan
    scores, truth, *results = corrections_after(start, image, truth, seed, count)
    return *summary(scores), *(errors_in_doubt(result, truth) for result in results)


def tracing(folder, number, options):
    return correcting(folder, number, options, "traced")


def clicking(folder, number, options):
    return correcting(folder, number, options, "click")


def travelling(folder, number, options):
    """Taught on the first and the fifth image, and scored on those between them."""
    examples = [
        (image, first_strokes(truth, np.random.default_rng(k + options.seed), each=10))
        for k in (0, 4)
        for image, truth in [pair(folder, k)]
    ]
    model, rows = fs.teach(examples, **SETTINGS), []
    for image, truth in (pair(folder, k) for k in (1, 2, 3)):
        result = fs.segment(image, model=model, **SETTINGS)
        is_warned = any("unlike" in note for note in result.notes)
        rows.append([*measure(result.labels, truth), 100 * is_warned])
    return np.mean(rows, axis=0)


def slipping(folder, number, options):
    """How much of the smallest object, and of its whole region, a stroke around it leaves."""
    image, truth = pair(folder, number)
    random = np.random.default_rng(number + options.seed)
    first = fs.segment(image, n_regions=len(np.unique(truth[truth > 0])), **SETTINGS)
    part, shares = smallest_object(first.labels), []
    region = first.labels == first.labels[part][0]
    for slips in (False, True):
        stroke = stroke_around(part, first.labels, random, slips)
        after = fs.segment(image, scribbles=stroke, previous=first, **SETTINGS)
        is_kept = after.labels == first.labels
        shares += [100 * is_kept[part].mean(), 100 * is_kept[region].mean()]
    return shares


MEASURES = ("Pixels right", "Mean IoU", "Error of a fraction")
CORRECTED = (
    *MEASURES,
    *(f"{title}, corrected" for title in MEASURES),
    "Losing over a point",
    "Largest loss",
    "Errors in doubt, first",
    "and last",
)
SECTIONS = {
    correcting: CORRECTED,
    tracing: CORRECTED,
    clicking: CORRECTED,
    travelling: (*MEASURES, "Warned as unlike"),
    slipping: ("Beside it: object kept", "region kept", "Across it: object kept", "region kept"),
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
    parser.add_argument("--corrections", type=int, default=CORRECTIONS)
    parser.add_argument("--jobs", type=int, help="worker processes; by default, one a core")
    options = parser.parse_args()
    if options.peer and options.section not in ("correcting", "tracing"):
        parser.error("the forest only starts from strokes, and stays on its image")
    section = next(section for section in SECTIONS if section.__name__ == options.section)
    numbers = range(1 if section is travelling else IMAGES)
    print_heading("Set, in %", *SECTIONS[section])
    with ProcessPoolExecutor(options.jobs) as pool:
        run = partial(pool.submit, on_one_thread, section, pretrained=options.pretrained)
        runs = {f: [run(f, k, options) for k in numbers] for f in options.folders}
        rows = []
        for folder, futures in runs.items():
            rows.append(pooled(SECTIONS[section], [future.result() for future in futures]))
            print_row(folder.name, *(f"{value:.2f}" for value in rows[-1]))
    print_row("All", *(f"{value:.2f}" for value in pooled(SECTIONS[section], rows)))
