"""Choose the grey values at which to cut an image, by Otsu's criterion."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fractalseg.arrays import Floats
from fractalseg.compute.filters import centres
from fractalseg.errors import InputError
from fractalseg.features.plane_features import PlaneFeatures
from fractalseg.features.sets import COARSE_ENERGIES
from fractalseg.models import lighting
from fractalseg.models.brightness import BrightnessCuts
from fractalseg.unsupervised.survey import COARSE
from fractalseg.unsupervised.textures import Finding

SAMPLED_PIXELS = 1 << 20
_BINS = 512


def sample_grey(features: PlaneFeatures, count: int = SAMPLED_PIXELS) -> Floats:
    """The grey values of the pixels that get a label, or of `count` of them."""
    grey = features.source.read()[features.plane.labelled]
    if len(grey) > count:
        grey = np.random.default_rng(0).choice(grey, count)
    return np.asarray(grey[np.isfinite(grey)])


def otsu_cuts(grey: Floats, count: int) -> tuple[float, ...]:
    """The cuts into `count` classes that leave the least variance within them.

    scikit-image tries every combination, which takes hours for six classes. Dynamic programming
    finds the same optimum at once: the best cuts of the first bins do not depend on later ones.
    """
    if count < 2:
        raise InputError("Regions by brightness need 2 or more regions. Raise their number.")
    grey = np.sort(grey)
    # Each bin starts at a value that occurs, so none is empty and equal values stay together.
    starts = np.unique(np.searchsorted(grey, np.linspace(grey[0], grey[-1], _BINS)))
    if len(starts) < count:
        raise InputError(
            f"The image has {len(starts)} distinct grey value(s), too few for {count} regions by "
            "brightness. Ask for fewer regions, or give the values to cut at."
        )
    edges = np.append(starts, len(grey))
    sums = np.append(0, np.cumsum((grey - grey.mean()) / np.ptp(grey)))[edges]
    sizes = edges - edges[:, None]
    # What a class from one edge to a later one adds to the variance between the classes.
    gains = np.where(sizes > 0, np.square(sums - sums[:, None]) / sizes.clip(1), -np.inf)
    best, choices = gains[0], []
    for _ in range(count - 1):
        totals = best[:, None] + gains
        choices.append(totals.argmax(axis=0))
        best = totals.max(axis=0)
    edge, cuts = len(edges) - 1, []
    for choice in reversed(choices):
        edge = choice[edge]
        cuts.append(_round_between(grey[edges[edge] - 1], grey[edges[edge]]))
    return tuple(reversed(cuts))


def _round_between(low: float, high: float) -> float:
    """A value of few digits that parts `low` from `high`, so that it can be quoted and typed."""
    for digits in range(3, 17):
        value = float(f"{(low + high) / 2:.{digits}g}")
        if low < value < high:
            return value
    return float(low)


def find_by_brightness(features: PlaneFeatures, cuts: Sequence[float]) -> Finding:
    """The regions between these grey values. Their textures serve only to choose λ and α."""
    sets, plane = (COARSE_ENERGIES,), features.plane
    cells = features.cells(sets)
    grey = centres(plane.in_image_units(), cells.size)
    classes = np.searchsorted(cuts, grey).astype(np.uint8)
    scale = COARSE._replace(threshold_shift=0)
    finding = Finding.of(features, sets, cells, classes, len(cuts) + 1, scale, lighting.EVEN)
    return replace(finding, cuts=BrightnessCuts(tuple(cuts), plane.contrast))
