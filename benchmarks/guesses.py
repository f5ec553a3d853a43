"""One click on folders that hold images/ and masks/: its warning, and its first four guesses."""

import argparse
from pathlib import Path

import numpy as np
from common import print_heading, print_row

import fractalseg as fs
from fractalseg.compute.generators import last
from fractalseg.io.annotations import read_labels
from fractalseg.io.reading import find_images
from fractalseg.pipeline.arguments import make_document
from fractalseg.pipeline.pieces import Cache
from fractalseg.pipeline.update import update


def scores_of(path, truth, count):
    """The score of each guess, in %, and whether the first comes with a warning."""
    known, cache, results = truth > 0, Cache(), []
    for guess in range(1, count + 1):
        document = make_document(
            path, n_regions=len(np.unique(truth[known])), guess=guess, maps=False
        )
        results.append(last(update(document, cache=cache)).result)
    scores = [100 * fs.score(result.labels[known], truth[known]) for result in results]
    return scores, any(note.kind == "doubt" for note in results[0].notes)


def print_set(name, rows):
    scores, warned = map(np.array, zip(*rows, strict=True))
    first = scores[:, 0]
    warnings = (f"{warned[some].sum()} of {some.sum()}" for some in (first < 75, first > 90))
    print_row(name, f"{first.mean():.1f}", f"{scores.max(axis=1).mean():.1f}", *warnings)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--guesses", type=int, default=4)
    options = parser.parse_args()
    print_heading(
        "Set", "First guess", f"Best of {options.guesses}", "Warned, under 75 %", "over 90 %"
    )
    everything = []
    for folder in options.folders:
        masks = {path.stem: path for path in find_images(folder / "masks")}
        rows = [
            scores_of(path, np.asarray(read_labels(masks[path.stem])), options.guesses)
            for path in find_images(folder / "images")
        ]
        print_set(folder.name, rows)
        everything += rows
    print_set("All", everything)
