"""The maps, and the figure beside them.

python benchmarks/maps.py ranks FOLDER...   does the leading figure rank regions as h does?
python benchmarks/maps.py coverage          how often does the interval of mean h hold?
python benchmarks/maps.py settled IMAGE...  what does tol="auto" save, and what does it cost?
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import medians, print_heading, print_machine, print_row

import fractalseg as fs
from fractalseg.compute.generators import last
from fractalseg.io.reading import find_images, read_image
from fractalseg.report.wording import CORRECTED, leading_figure
from fractalseg.solvers.fractal import Cascade, FractalFit

IMAGES_A_FOLDER = 5
SEEDS = 200
VISIBLE = 0.1  # a difference in h that shows plainly in the map


def ranks(*folders):
    """One click with two regions, on images spread evenly over each folder."""
    rows = []
    for folder in folders:
        paths = list(find_images(Path(folder)))
        for path in paths[:: -(-len(paths) // IMAGES_A_FOLDER)]:
            result = fs.segment(path, tol="auto")
            if result.labels.ndim > 2 or len(result.regions) != 2:
                continue
            first, second = (np.nanmean(result.h[result.labels == k]) for k in (1, 2))
            figure = leading_figure(result.regions)
            agrees = [
                np.diff(result.regions[column])[0] * (second - first) > 0
                for column in (figure.column, CORRECTED.column)
            ]
            rows.append([*agrees, figure == CORRECTED, abs(second - first) > VISIBLE])
    print_heading("Images", "The leading figure agrees", "The corrected Ĥ agrees", "Ĥ leads")
    table = np.array(rows)
    for name, some in (("All", table), (f"h differs by over {VISIBLE}", table[table[:, 3]])):
        print_row(f"{name}: {len(some)}", *(f"{share:.0%}" for share in some.mean(axis=0)[:3]))


def coverage():
    """The true value is the mean over all seeds, since mean h is not H."""
    print_heading("Field", "Side", "The interval holds", "Half-width")
    for field, side in (("band-limited", 256), ("band-limited", 512), ("surface", 256)):
        pictures = (fs.synthesize(side, (0.3, 0.7), 1, field=field, seed=k) for k in range(SEEDS))
        rows = pd.concat([fs.measure(*pair) for pair in pictures], ignore_index=True)
        expected = rows.groupby("label")["mean_h"].transform("mean")
        holds = expected.between(rows["mean_h_low"], rows["mean_h_high"])
        margin = (rows["mean_h_high"] - rows["mean_h"]).median()
        print_row(field, side, f"{holds.mean():.0%}", f"{margin:.3f}")


def settled(*paths):
    print_machine()
    print_heading("Image", "Size", "Times sooner", "Error of h, of its spread")
    for path in paths:
        image = read_image(Path(path)).read()
        settings = fs.segment(image, maps=False).settings
        logs = fs.log_leaders(image, settings.octaves, neighbourhood=settings.neighbourhood)

        def solve(tol, logs=logs, settings=settings):
            fit = FractalFit(logs, settings.octaves, settings.penalty)
            return fit.maps(last(Cascade(fit).solve(settings.replace(tol=tol)))[1])[1]

        exact, quick = solve(1e-4), solve("auto")
        slow, fast = medians(partial(solve, 1e-4), partial(solve, "auto"), repeats=3)
        error = np.sqrt(np.mean(np.square(quick - exact))) / exact.std()
        print_row(Path(path).name, image.shape, f"{slow / fast:.1f}", f"{error:.1%}")


if __name__ == "__main__":
    {"ranks": ranks, "coverage": coverage, "settled": settled}[sys.argv[1]](*sys.argv[2:])
