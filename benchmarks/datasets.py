"""Score folders that hold images/ and masks/, beside local entropy with Otsu's threshold."""

import argparse
from pathlib import Path

import numpy as np
from common import print_heading, print_row
from skimage import filters, morphology

import fractalseg as fs
from fractalseg.io.annotations import read_labels
from fractalseg.io.reading import find_images, read_image

RADII = (3, 5, 7, 10, 15, 22)  # the peer gets its best for each set


def entropy_scores(image, truth):
    grey = (
        image
        if 0 <= image.min() <= image.max() <= 255
        else 255 * (image - image.min()) / np.ptp(image)
    )
    maps = [filters.rank.entropy(grey.astype(np.uint8), morphology.disk(r)) for r in RADII]
    return [
        fs.score((entropy > filters.threshold_otsu(entropy))[truth > 0], truth[truth > 0])
        for entropy in maps
    ]


def score_set(folder, overlays):
    ours, peer, warned = [], [], []
    masks = {path.stem: path for path in find_images(folder / "masks")}
    for path in find_images(folder / "images"):
        image = read_image(path).read()
        truth = np.asarray(read_labels(masks[path.stem]))
        known = truth > 0
        result = fs.segment(path, n_regions=len(np.unique(truth[known])), maps=bool(overlays))
        ours.append(fs.score(result.labels[known], truth[known]))
        warned.append(any(note.kind == "doubt" for note in result.notes))
        if overlays:
            result.save(overlays / folder.name / path.stem, overwrite=True)
        if truth.max() == 2:
            peer.append(entropy_scores(image, truth))
    scores = np.array(ours)
    print_row(
        folder.name,
        len(ours),
        f"{100 * np.mean(ours):.1f}",
        f"{100 * min(ours):.1f}",
        f"{100 * np.mean(peer, axis=0).max():.1f}"
        if len(peer) == len(ours)
        else "two regions only",
        *(
            f"{np.sum(warned, where=some)} of {some.sum()}"
            for some in (scores < 0.75, scores > 0.95)
        ),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--overlays", type=Path, help="a folder to save each result in")
    options = parser.parse_args()
    print_heading(
        "Set",
        "Images",
        "Mean score",
        "Worst image",
        "Entropy + Otsu",
        "Warned, under 75 %",
        "over 95 %",
    )
    for folder in options.folders:
        score_set(folder, options.overlays)
