"""What each part of one click earns: the mean score with that part changed, less that with all.

Synthetic fields have seeds and layouts that no constant was chosen on. Folders that hold images/
and masks/ may be added.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

import numpy as np
from cases import discs, overlap, smooth_gain
from common import print_heading, print_row
from scipy import ndimage
from skimage.io import imread

import fractalseg as fs
from fractalseg.compute.threads import thread_limit
from fractalseg.io.finding import find_images
from fractalseg.learning.survey import COARSE

SEEDS = range(100, 108)


def lit(image, truth, seed):
    return image * smooth_gain(image.shape, 0.5, np.random.default_rng(seed), width=300), truth


def specks(seed):
    random, disc = np.random.default_rng(seed), np.hypot(*np.mgrid[-8:9, -8:9]) < 8
    is_loud = ndimage.binary_dilation(random.random((300, 300)) < 6e-4, disc)
    return random.standard_normal(is_loud.shape) * np.where(is_loud, 6, 1), 1 + is_loud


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
    "Specks": specks,
    "Plain": lambda s: fs.synthesize(384, 0.2 + 0.2 * (s % 4), 1, seed=s),
}
VARIANTS = {
    "No Bregman strength": {"models.found.FINAL_STRENGTH": 1},
    "No pixel back from loud textures": {"models.regions.SPILL_CONTRAST": np.inf},
    "Rims kept": {"models.found.RIM_COST": 1e-3},
    "Never a frame": {"learning.finding.ENCLOSING": 1},
    "Always a frame": {"learning.finding.ENCLOSING": 0},
    "Thresholds halfway": {"learning.survey.COARSE": COARSE._replace(lean=0)},
    "Small images smoothed alike": {"learning.survey.FULL_SIZE": 1},
    "Even light only": {"learning.survey.LIGHT_GAIN": np.inf},
    "One start weight": {"learning.search.START_WEIGHTS": (2.0,)},
    "Outlines cost nothing": {"learning.search.OUTLINE_COST": 0},
    "One covariance for all": {"learning.search.SHARED_CELLS": 1e9},
    "One merge tried": {"learning.search._MERGES_TRIED": 1},
    "No trades": {"learning.search.TRADES": 0},
    "One round": {"learning.search.ROUNDS": 1},
    "One k-means start": {"learning.clustering._RESTARTS": 1},
    "No fine scale": {"learning.fine_scale.FINE_GAIN": np.inf},
    "No fresh fine start": {"learning.fine_scale.FRESH_GAIN": np.inf},
    "No small regions": {"learning.guessing.SMALL_DISTANCE": np.inf},
}


def score(variant, group, member):
    if group in FIELDS:
        image, truth = FIELDS[group](member)
    else:
        image, truth = imread(member), imread(member.parents[1] / "masks" / member.name)
    with thread_limit(1), ExitStack() as patches:
        for name, value in VARIANTS.get(variant, {}).items():
            patches.enter_context(mock.patch(f"fractalseg.{name}", value))
        count = "auto" if group == "Plain" else len(np.unique(truth[truth > 0]))
        labels = fs.segment(image, n_regions=count, maps=False).labels
    if group == "Discs":
        return 100 * overlap(labels, truth == 2)
    return 100 * fs.score(labels[truth > 0], truth[truth > 0])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="*")
    groups = dict.fromkeys(FIELDS, SEEDS)
    groups |= {f.name: find_images(f / "images") for f in parser.parse_args().folders}
    print_heading("", *groups)
    with ProcessPoolExecutor() as pool:
        for variant in ("As it is", *VARIANTS):
            runs = [[pool.submit(score, variant, g, one) for one in groups[g]] for g in groups]
            means = np.array([np.mean([run.result() for run in group]) for group in runs])
            if variant not in VARIANTS:
                base = means
            print_row(
                variant,
                *(
                    f"{m - b:+.1f}" if variant in VARIANTS else f"{m:.1f}"
                    for m, b in zip(means, base, strict=True)
                ),
            )
