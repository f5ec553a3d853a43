"""Score folders that hold images/ and masks/, beside local entropy with Otsu's threshold."""

import argparse
from pathlib import Path

import numpy as np
from common import print_heading, print_row
from scipy import ndimage
from skimage import filters, morphology

import fractalseg as fs
from fractalseg.io.finding import find_images
from fractalseg.io.label_files import read_labels
from fractalseg.io.reading import read_image

RADII = (3, 5, 7, 10, 15, 22)  # the peer gets its best for each set


def entropy_scores(image, truth):
    grey = (
        image
        if 0 <= image.min() <= image.max() <= 255
        else 255 * (image - image.min()) / np.ptp(image)
    )
    maps = [filters.rank.entropy(grey.astype(np.uint8), morphology.disk(r)) for r in RADII]
    return [fs.score(entropy > filters.threshold_otsu(entropy), truth) for entropy in maps]


def simulated_strokes(truth, seed):
    """Six straight strokes a region, 80 by 5 pixels at most, that keep clear of its edges."""
    random, strokes = np.random.default_rng(seed), np.zeros_like(truth)
    for label in np.unique(truth):
        core = ndimage.binary_erosion(truth == label, iterations=4)
        lines = np.zeros(truth.shape, bool)
        for centre in random.choice(np.argwhere(core), 6):
            angle = random.uniform(0, np.pi)
            points = centre + np.outer(np.arange(-40, 41), [np.sin(angle), np.cos(angle)])
            lines[*points.astype(int).clip(0, np.array(truth.shape) - 1).T] = True
        strokes[ndimage.binary_dilation(lines, iterations=2) & core] = label
    return strokes


def score_set(folder, with_strokes, overlays):
    ours, peer, drawn, cover = [], [], [], []
    masks = {path.stem: path for path in find_images(folder / "masks")}
    for number, path in enumerate(find_images(folder / "images")):
        image = read_image(path).read()
        truth = (
            np.unique(read_labels(masks[path.stem]), return_inverse=True)[1].reshape(image.shape)
            + 1
        )
        result = fs.segment(image, n_regions=int(truth.max()))
        ours.append(fs.score(result.labels, truth))
        if overlays:
            result.save(overlays / folder.name / path.stem, overwrite=True)
        if truth.max() == 2:
            peer.append(entropy_scores(image, truth))
        for seed in range(3 if with_strokes else 0):
            strokes = simulated_strokes(truth, [number, seed])
            drawn.append(np.mean(fs.segment(image, scribbles=strokes).labels == truth))
            cover.append(np.mean(strokes > 0))
    print_row(
        folder.name,
        len(ours),
        f"{100 * np.mean(ours):.1f}",
        f"{100 * min(ours):.1f}",
        f"{100 * np.mean(peer, axis=0).max():.1f}"
        if len(peer) == len(ours)
        else "two regions only",
        f"{100 * np.mean(drawn):.1f}, on at most {max(cover):.1%}" if drawn else "",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--strokes", action="store_true", help="also score with simulated strokes")
    parser.add_argument("--overlays", type=Path, help="a folder to save each result in")
    options = parser.parse_args()
    print_heading("Set", "Images", "Mean score", "Worst image", "Entropy + Otsu", "With strokes")
    for folder in options.folders:
        score_set(folder, options.strokes, options.overlays)
