"""What each part of one click, of first strokes, or of a correction earns.

click: the mean score with that part changed, less that with all. Synthetic fields have seeds and
layouts that no constant was chosen on, and folders that hold images/ and masks/ may be added.

strokes: the mean IoU from traced strokes on the first images of such folders, in the same way.

corrections: ten simulated corrections on the first images of such folders, and on faint fields.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
from brush import corrections_after, pair
from cases import discs, materials, mixture, overlap, smooth_gain
from common import print_heading, print_row
from scipy import ndimage
from skimage.io import imread

import fractalseg as fs
from fractalseg.compute.threads import thread_limit
from fractalseg.io.reading import find_images
from fractalseg.unsupervised.search import Search
from fractalseg.unsupervised.survey import COARSE

SEEDS = range(100, 108)


def lit(image, truth, seed):
    return image * smooth_gain(image.shape, 0.5, np.random.default_rng(seed), width=300), truth


def specks(seed):
    random, disc = np.random.default_rng(seed), np.hypot(*np.mgrid[-8:9, -8:9]) < 8
    is_strong = ndimage.binary_dilation(random.random((300, 300)) < 6e-4, disc)
    return random.standard_normal(is_strong.shape) * np.where(is_strong, 6, 1), 1 + is_strong


FIELDS = {
    "Faint": lambda s: fs.synthesize(configuration=("III", "IV", "V", "VI")[s % 4], seed=s),
    "Blobs": lambda s: fs.synthesize(configuration=("I", "II")[s % 2], layout="blobs", seed=s),
    "Four": lambda s: fs.synthesize(384, (0.2, 0.8, 0.4, 0.6), (1, 2, 1, 1.5), "blobs", seed=s),
    "128²": lambda s: fs.synthesize(128, (0.3, 0.7), 1, seed=s),
    "Lit": lambda s: lit(*fs.synthesize(384, (0.4, 0.7), 1, seed=s), s),
    "Twelve": lambda s: fs.synthesize(
        640, [0.15, 0.5, 0.85] * 4, np.repeat([1, 4, 16, 64], 3), "rectangle", seed=s
    ),
    "Discs": discs,
    "Mixtures": lambda s: mixture(materials([]), s, is_uneven=True),
    "Surfaces": lambda s: fs.synthesize(field="surface", blur=s % 2, noise=0.02, seed=s),
    "Specks": specks,
    "Plain": lambda s: fs.synthesize(384, 0.2 + 0.2 * (s % 4), 1, seed=s),
}
VARIANTS = {
    "No Bregman strength": {"models.found.FINAL_STRENGTH": 1},
    "No pixel back from strong textures": {"models.regions.STRONGER": np.inf},
    "Rims kept": {"models.found.RIM_COST": 1e-3},
    "Never a frame": {"unsupervised.textures.ENCLOSING": 1},
    "Always a frame": {"unsupervised.textures.ENCLOSING": 0},
    "Thresholds halfway": {"unsupervised.survey.COARSE": COARSE._replace(threshold_shift=0)},
    "Small images smoothed alike": {"unsupervised.survey.FULL_SIZE": 1},
    "Even light only": {"unsupervised.survey.LIGHT_GAIN": np.inf},
    "One start weight": {"unsupervised.search.START_WEIGHTS": (2.0,)},
    "Outlines cost nothing": {"unsupervised.search.OUTLINE_COST": 0},
    "The border costs nothing": {"unsupervised.search.BORDER_COST": 0},
    "Drift not filtered out": {"unsupervised.search.Search._band_likelihood": Search._likelihood},
    "No start without slope": {
        "unsupervised.search.Search._without_slope": lambda search: search._from_surplus(2)
    },
    "An outline may be a region": {"unsupervised.search.Search.is_outline_of": lambda *_: False},
    "One covariance for all": {"unsupervised.search.SHARED_CELLS": 1e9},
    "One merge tried": {"unsupervised.search._MERGES_TRIED": 1},
    "No trades": {"unsupervised.search.TRADES": 0},
    "One round": {"unsupervised.search.ROUNDS": 1},
    "One k-means start": {"unsupervised.refinement._RESTARTS": 1},
    "No fine scale": {"unsupervised.textures.FINE_GAIN": np.inf},
    "No fresh fine start": {"unsupervised.textures.FRESH_GAIN": np.inf},
    "No slant": {"features.plane_features.LEAST_SLANT": np.inf},
    "No small regions": {"unsupervised.further_guesses.SMALL_SHARES": (1, 1)},
}
CORRECTION_VARIANTS = {
    "No pseudo-labels": {"supervised.correcting.PSEUDO_CELLS": (0, 0, 0)},
    "Pseudo-labels at full weight": {"supervised.correcting.PSEUDO_WEIGHTS": (1, 1, 1)},
    "Pseudo-labels beside the stroke": {"supervised.correcting.CLEARANCE": 0},
    "Pure leaves": {"supervised.correcting.LEAST_LEAF": 0},
    "Votes alone": {"supervised.correcting.FAR_SHARE": 1},
    "Outlines not kept": {"supervised.correcting.KEPT_OUTLINE": 1},
    "No trees on pixels": {"models.pixel_voter.LEAST_SHARE": np.inf},
}
STROKE_VARIANTS = {
    "Cells alone": {"models.pixel_voter.PixelVoter.has_a_say": False},
    "No level rule": {"supervised.pixel_training.LEVEL_SKILL": (2, 3)},
    "Levels trusted on any image": {"supervised.pixel_training.BETWEEN": (2, 3)},
    "Rims kept": {"supervised.pixel_training.RIM_REACHES": ()},
    "No held-out strokes": {"supervised.pixel_training.PixelSet.lead_over_cells": lambda *_: 0},
    "Strong textures pay nothing": {"models.pixel_voter.SPREAD_COST": 0},
    "Flanks cost nothing": {"features.appearance.FLANK_COST": 0},
    "No regions on cells": {"models.taught.REGIONS_SHARE": 0},
    "No texture voter": {"supervised.training._trust_in": lambda *_: 0},
    "No trees on fine cells": {"models.forest.FINE_SHARE": 0},
    "No linear rule": {"models.forest.LINEAR_SHARE": 0},
}


@contextmanager
def changed(constants):
    with thread_limit(1), ExitStack() as patches:
        for name, value in constants.items():
            patches.enter_context(mock.patch(f"fractalseg.{name}", value))
        yield


def score(variant, group, member):
    if group in FIELDS:
        image, truth = FIELDS[group](member)
    else:
        image, truth = imread(member), imread(member.parents[1] / "masks" / member.name)
    with changed(VARIANTS.get(variant, {})):
        count = "auto" if group == "Plain" else len(np.unique(truth[truth > 0]))
        labels = fs.segment(image, n_regions=count, maps=False).labels
    if group == "Discs":
        return 100 * overlap(labels, truth == 2)
    return 100 * fs.score(labels[truth > 0], truth[truth > 0])


def ablate_click(pool, options):
    groups = dict.fromkeys(FIELDS, SEEDS)
    groups |= {folder.name: find_images(folder / "images") for folder in options.folders}
    print_heading("", *groups)

    def means_of(variant):
        runs = [[pool.submit(score, variant, g, one) for one in groups[g]] for g in groups]
        return np.array([np.mean([run.result() for run in group]) for group in runs])

    base = means_of(None)
    print_row("As it is", *(f"{mean:.1f}" for mean in base))
    for variant in options.only or VARIANTS:
        print_row(variant, *(f"{change:+.1f}" for change in means_of(variant) - base))


def corrected_scores(variant, start, folder, number):
    image, truth = FIELDS["Faint"](SEEDS[number]) if folder is None else pair(folder, number)
    with changed(CORRECTION_VARIANTS.get(variant, {})):
        return corrections_after(start, image, truth, SEEDS[number])[0][:, 0]


def ablate_corrections(pool, options):
    images = [(folder, number) for folder in options.folders for number in range(options.images)]
    cases = [(start, *image) for start in ("click", "strokes") for image in images]
    cases += [("click", None, number) for number in range(2)]
    print_heading(
        "", "From a click", "From strokes", "Faint", "Losing over a point, %", "Largest loss"
    )
    for variant in ("As it is", *CORRECTION_VARIANTS):
        runs = [pool.submit(corrected_scores, variant, *case) for case in cases]
        scores = np.array([run.result() for run in runs])
        ends = np.split(scores[:, -1], [len(images), 2 * len(images)])
        changes = np.diff(scores)
        figures = *map(np.mean, ends), 100 * np.mean(changes < -1), -changes.min()
        print_row(variant, *(f"{figure:.1f}" for figure in figures))


def traced_iou(variant, folder, number):
    with changed(STROKE_VARIANTS.get(variant, {})):
        return corrections_after("traced", *pair(folder, number), SEEDS[number], count=0)[0][0, 1]


def ablate_strokes(pool, options):
    print_heading("", *(folder.name for folder in options.folders))

    def means_of(variant):
        numbers = range(options.images)
        runs = [[pool.submit(traced_iou, variant, f, k) for k in numbers] for f in options.folders]
        return np.array([np.mean([run.result() for run in group]) for group in runs])

    base = means_of(None)
    print_row("As it is", *(f"{mean:.1f}" for mean in base))
    for variant in options.only or STROKE_VARIANTS:
        print_row(variant, *(f"{change:+.1f}" for change in means_of(variant) - base))


SECTIONS = {"click": ablate_click, "strokes": ablate_strokes, "corrections": ablate_corrections}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("section", choices=SECTIONS)
    parser.add_argument("folders", type=Path, nargs="*")
    parser.add_argument("--images", type=int, default=5, help="of each folder, except for click")
    parser.add_argument("--only", nargs="+", metavar="PART", help="for click or strokes")
    parser.add_argument("--jobs", type=int, help="worker processes; by default, one a core")
    options = parser.parse_args()
    if options.section != "click" and not options.folders:
        parser.error(f"{options.section} need at least one folder")
    if unknown := set(options.only or ()) - {*VARIANTS, *STROKE_VARIANTS}:
        parser.error(f"there is no part called {min(unknown)!r}")
    with ProcessPoolExecutor(options.jobs) as pool:
        SECTIONS[options.section](pool, options)
