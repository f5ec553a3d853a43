"""Area fractions on labelled sets: their error as segmented, and their checked intervals.

Each folder holds images/ and masks/. The masks answer the points, and their unlabelled pixels are
masked out. A plain count is of as many points anywhere in the image, with Wilson's interval.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from analyst import first_strokes
from brush import IMAGES, corrections_after, numbered_as, on_one_thread, pair
from common import print_heading, print_row

import fractalseg as fs
from fractalseg.pipeline.result import strata_of

COUNTS = (50, 100, 400)
STARTS = ("One click", "First strokes", "Ten corrections")
Z = 1.96


def results_for(folder, number, is_corrected):
    """A result and its truth for each of STARTS."""
    image, truth = pair(folder, number)
    clicked = fs.segment(image, n_regions=len(np.unique(truth[truth > 0])), maps=False)
    if is_corrected:
        taught = corrections_after("strokes", image, truth, number)[2:]
    else:
        strokes = first_strokes(truth, np.random.default_rng(number))
        taught = [fs.segment(image, scribbles=strokes, maps=False)]
    return [(clicked, numbered_as(clicked.labels, truth)), *((one, truth) for one in taught)]


def wilson_half_width(fractions, count, random):
    shares = random.binomial(count, fractions) / count
    return Z * np.sqrt(count * shares * (1 - shares) + Z**2 / 4) / (count + Z**2)


def simulated(result, truth, repeats):
    """The largest error of a fraction; and for each count the coverage and both half-widths."""
    result = replace(result, labels=result.labels * (truth > 0))
    strata, random, rows = strata_of(result), np.random.default_rng(0), []
    known = truth[result.labels > 0]
    for seed in random.integers(1 << 30, size=repeats) + int(known.sum()):
        points = strata.points(max(COUNTS), int(seed))
        points["truth"] = truth[points["y"], points["x"]]
        for count in COUNTS:
            table = strata.fractions(points[:count])
            true = np.bincount(known, minlength=table["label"].max() + 1)[table["label"]] / len(
                known
            )
            low, high = table["checked_low"], table["checked_high"]
            plain = wilson_half_width(true, count, random)
            rows.append(
                [np.mean((low <= true) & (true <= high)), np.mean(high - low) / 2, plain.mean()]
            )
    error = np.abs(table["area_fraction"] - true).max()
    return error, np.reshape(rows, (repeats, len(COUNTS), 3)).mean(axis=0)


def one_image(folder, number, repeats, is_corrected):
    return [simulated(*case, repeats) for case in results_for(folder, number, is_corrected)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--repeats", type=int, default=20, help="samples of points for each result")
    parser.add_argument("--corrections", action="store_true", help="also after ten corrections")
    options = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        run = partial(pool.submit, on_one_thread, one_image)
        cases = product(options.folders, range(IMAGES))
        futures = [run(*case, options.repeats, options.corrections) for case in cases]
        by_start = dict(zip(STARTS, zip(*(f.result() for f in futures), strict=True), strict=False))
    print_heading("An image's largest error of a fraction, in points", "Mean", "Worst")
    for start, outcomes in by_start.items():
        errors = [100 * error for error, _ in outcomes]
        print_row(start, f"{np.mean(errors):.1f}", f"{max(errors):.1f}")
    print()
    print_heading("Regions", "Points", "Coverage in %", "Half-width", "Times narrower than a count")
    for start, outcomes in by_start.items():
        means = 100 * np.mean([rows for _, rows in outcomes], axis=0)
        for count, (covered, half, plain) in zip(COUNTS, means, strict=True):
            print_row(start, count, f"{covered:.1f}", f"{half:.1f}", f"{plain / half:.2f}")
