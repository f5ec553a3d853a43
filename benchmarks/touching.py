"""Split touching objects: F1 against known objects, false cuts, and the time that it takes.

Each folder holds a picture for each image, in which every object has a number of its own.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
from common import SEEDS, medians, print_heading, print_machine, print_row
from scipy import ndimage
from skimage.io import imread

import fractalseg as fs
from fractalseg.io.reading import find_images

RADII = [(5, 15), (6, 30), (10, 50)]  # in pixels


def f1(found, truth):
    """An object is found if its intersection over union with a true one is over a half."""
    found, truth = (np.unique(np.append(0, a), return_inverse=True)[1][1:] for a in (found, truth))
    shared = np.zeros((found.max() + 1, truth.max() + 1))
    np.add.at(shared, (found, truth), 1)
    overlaps = (shared / (shared.sum(axis=0) + shared.sum(axis=1)[:, None] - shared + 1e-9))[1:, 1:]
    return 2 * np.sum(overlaps > 0.5) / sum(overlaps.shape)


def discs(seed, radii, side=512):
    """Every other disc is laid against an earlier one, by up to a third of the smaller radius."""
    random, centres, sizes = np.random.default_rng(seed), np.zeros(0, complex), np.zeros(0)
    for _ in range(side**2 // (4 * radii[0] * radii[1])):
        radius, centre = random.uniform(*radii), complex(*random.uniform(0, side, 2))
        if len(sizes) % 2:
            other = random.integers(len(sizes))
            apart = radius + sizes[other] - random.uniform(0, min(radius, sizes[other]) / 3)
            centre = centres[other] + apart * np.exp(2j * np.pi * random.random())
        is_free = (abs(centres - centre) >= sizes + radius - np.minimum(sizes, radius) / 3).all()
        if is_free and 0 < centre.real < side and 0 < centre.imag < side:
            centres, sizes = np.append(centres, centre), np.append(sizes, radius)
    plane = np.add.outer(np.arange(side), 1j * np.arange(side))
    truth, deepest = np.zeros(plane.shape, int), np.zeros(plane.shape)
    for number, (centre, radius) in enumerate(zip(centres, sizes, strict=True), start=1):
        depth = radius - abs(plane - centre)
        truth[depth > deepest], deepest = number, np.maximum(depth, deepest)
    return truth


def print_scores(name, truths):
    scores = [[f1(fs.label_objects(t > 0, split), t) for split in ((), [1])] for t in truths]
    print_row(name, *(f"{score:.3f}" for score in np.mean(scores, axis=0)))


def false_cuts(count, pixel):
    """How many lone ellipses and straight fibres, of any size and angle, are cut."""
    random, cuts = np.random.default_rng(0), 0
    y, x = (side * (np.arange(200 // side) - 100 // side) for side in pixel)
    for turn in range(count):
        plane = (y[:, None] + 1j * x - complex(*random.uniform(-20, 20, 2))) * np.exp(1j * turn)
        half_width = max(pixel) * np.exp(random.uniform(-0.5, 3))
        along, across = plane.real / random.uniform(half_width, 160), plane.imag / half_width
        mask = np.hypot(along, across) < 1 if turn % 2 else np.maximum(abs(along), abs(across)) < 1
        parts = ndimage.label(mask, np.ones((3, 3)))[1]
        cuts += fs.label_objects(mask, [1], pixel_size=pixel).max() > parts
    return cuts


def print_times(side):
    layout = 1 + np.tile(discs(0, RADII[-1]) > 0, (side // 512,) * 2)
    image, _ = fs.synthesize(hurst=(0.3, 0.7), variance=(1, 2), layout=layout)
    find = partial(fs.segment, image, maps=False)
    times = medians(find, partial(fs.label_objects, layout, [2]), partial(find, split=[2]))
    print_row(f"{side}²", *(f"{time:.2f}" for time in (*times[:2], times[2] - times[0])))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="*")
    folders = parser.parse_args().folders
    print_machine()
    print_heading("F1, from the true foreground", "Connected parts", "Split")
    for radii in RADII:
        print_scores("Discs of radius {} to {}".format(*radii), [discs(k, radii) for k in SEEDS])
    for folder in folders:
        print_scores("/".join(folder.parts[-2:]), map(imread, find_images(folder)))
    print()
    print_heading("Pixel", "Of 1,000 lone ellipses and fibres, cut")
    for pixel in [(1, 1), (1, 2)]:
        print_row("{}×{}".format(*pixel), false_cuts(1000, pixel))
    print()
    print_heading("Seconds", "Finding the regions", "label_objects", "What split adds to segment")
    for side in (512, 2048):
        print_times(side)
