"""Decide which of the things that cleaning takes out are part of the specimen after all."""

import numpy as np
from skimage.measure import label as connected_parts

from fractalseg.arrays import Labels
from fractalseg.preprocess.plane import Kept, Plane

# Strokes and brightness take black and white as they are, since either may be what is meant.
WITH_FLAT = Kept.FLAT_LABELS | Kept.FLAT
# One click fills flat areas that cover less of a plane than this. Being the plainest difference in
# the image, a highlight would otherwise become one of its regions.
FLAT_REGION = 0.1
# A stroke means what lies under this share of it. With less, it has only slipped or crossed there.
MEANT_SHARE = 0.25
MEANT_PIXELS = 400  # so many on padding or a margin are meant too, however long their stroke is


def kept_by_click(plane: Plane) -> Kept:
    """What one click keeps of a plane."""
    flat = plane.found.get(Kept.FLAT)
    if flat is None or np.count_nonzero(flat) < FLAT_REGION * np.count_nonzero(plane.labelled):
        return Kept.FLAT_LABELS
    return kept_with_flat(plane)


def kept_with_flat(plane: Plane) -> Kept:
    """For a model that has a class for the flat areas. If those are large, a frame may be flat."""
    if Kept.FLAT_LABELS in plane.found:
        return WITH_FLAT | Kept.BLANK
    return WITH_FLAT


def kept_by_strokes(plane: Plane, strokes: Labels) -> Kept:
    """What the plane keeps already, and what the strokes say is a region."""
    kept, is_drawn = plane.kept, strokes > 0
    for flag, pixels in plane.found.items():
        if not (is_on := pixels[is_drawn]).any():
            continue
        numbers = connected_parts(strokes)[is_drawn] - 1
        is_meant = (np.bincount(numbers, is_on) >= MEANT_SHARE * np.bincount(numbers)).any()
        if is_meant or (flag != Kept.SPOTS and np.count_nonzero(is_on) >= MEANT_PIXELS):
            kept |= flag
            if flag in (Kept.FLAT_LABELS, Kept.PADDING):
                kept |= Kept.BLANK
    return kept
