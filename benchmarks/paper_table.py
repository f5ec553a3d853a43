"""The paper's accuracy table, beside its own figures and our defaults. Takes about 10 minutes."""

import numpy as np
from common import INNER_GRID, PAPER_DIFFERENCES, PAPER_SCORES, SEEDS, print_heading, print_row

import fractalseg as fs
from fractalseg.synthesis import CONFIGURATIONS


def measured(image, truth, settings, column):
    """The score, and Ĥ of the ellipse less that of the background."""
    result = fs.segment(image, settings)
    by_label = result.regions.set_index("label")[column]
    share = [np.mean(truth[result.labels == label] == 2) for label in by_label.index]
    difference = by_label.iloc[np.argmax(share)] - by_label.iloc[np.argmin(share)]
    return 100 * fs.score(result.labels, truth), difference


def cell(results):
    (score, difference), (spread, _) = np.mean(results, axis=0), np.std(results, axis=0)
    return f"{score:.1f} ± {spread:.1f}, {difference:.2f}"


if __name__ == "__main__":
    fields = [[fs.synthesize(configuration=name, seed=s) for s in SEEDS] for name in CONFIGURATIONS]
    print_heading("Score in %, ΔĤ", *CONFIGURATIONS)
    print_row("True ΔH", *(f"{c.hurst[1] - c.hurst[0]:.3g}" for c in CONFIGURATIONS.values()))
    for penalty, scores in PAPER_SCORES.items():
        published = zip(scores, PAPER_DIFFERENCES[penalty], strict=True)
        print_row(f"{penalty}, as published", *(f"{s}, {d:.2f}" for s, d in published))
        preset = fs.Settings.paper(penalty=penalty, solver="auto")
        grid = {} if penalty == "rof" else INNER_GRID
        tuned = [
            [
                measured(*pair, fs.grid_search(*pair, preset, **grid).settings, "hurst_leaders")
                for pair in pairs
            ]
            for pairs in fields
        ]
        print_row(f"{penalty}, our paper preset", *map(cell, tuned))
    plain = [[measured(*pair, fs.Settings(), "hurst") for pair in pairs] for pairs in fields]
    print_row("Our defaults, with no truth", *map(cell, plain))
