"""The classification score."""

from typing import Any

import numpy as np

from fractalseg.arrays import Labels, real_array
from fractalseg.compute.matrices import best_pairs
from fractalseg.errors import InputError
from fractalseg.images.annotations import as_labels

_MAX_PAIRS = 1 << 24


def score(labels: Any, truth: Any) -> float:
    """The share of pixels that are right, under the best one-to-one matching of the labels.

    Parameters
    ----------
    labels, truth : array_like
        Two labellings of one shape. 0 is a label like any other, so a truth of 0 and 1 works. To
        leave pixels out, index both with the same mask.

    Returns
    -------
    float
        From 0 to 1. It is the paper's classification score.

    References
    ----------
    B. Pascal, N. Pustelnik and P. Abry, "How Joint Fractal Features Estimation and Texture
    Segmentation can be cast into a Strongly Convex Optimization Problem?", arXiv:1910.05246, 2019.

    Examples
    --------
    >>> import fractalseg as fs
    >>> fs.score([2, 2, 1, 1], [0, 0, 0, 1])
    0.75
    """
    labels = real_array(labels, "label image")
    found = as_labels(labels, labels.shape, "label image")
    wanted = as_labels(truth, found.shape, "ground truth")
    if not found.size:
        raise InputError("There are no pixels to score. Give labels that are not empty.")
    (found, _), (wanted, _) = renumber(found), renumber(wanted)
    if (int(found.max()) + 1) * (int(wanted.max()) + 1) > _MAX_PAIRS:
        raise InputError("There are too many distinct labels to match. Give one for each texture.")
    return agreement(found, wanted)


def zero_note(truth: Labels, n_regions: int) -> str | None:
    """A note if the truth's 0 looks like unlabelled pixels, because its other labels suffice."""
    present = np.unique(truth)
    if 0 not in present or len(present) <= max(n_regions, 2):
        return None
    return (
        "The ground truth's label 0 counts as a region. If those pixels are unlabelled, give the "
        "ground truth as the mask too."
    )


def agreement(first: Labels, second: Labels) -> float:
    """`score` for labels that are known to be small numbers."""
    width = int(second.max()) + 1
    pairs = first.ravel().astype(np.intp) * width + second.ravel()
    counts = np.bincount(pairs, minlength=(int(first.max()) + 1) * width).reshape(-1, width)
    return float(counts[best_pairs(counts)].sum() / first.size)


def renumber(labels: Labels) -> tuple[Labels, Labels]:
    """Labels as ranks from 0 among those present, and the label of each rank."""
    if labels.dtype.itemsize > 2:
        names, ranks = np.unique(labels, return_inverse=True)
        return ranks.reshape(labels.shape), names
    present = np.zeros(int(labels.max()) + 1, bool)
    present[labels] = True
    return (np.cumsum(present) - 1).astype(labels.dtype)[labels], np.flatnonzero(present)
