"""Find a microscope's data bar in the picture itself, for files whose tags do not tell."""

import numpy as np

from fractalseg.arrays import Floats, Mask

MOST_HEIGHT = 0.3  # of the picture
LEAST_ROWS = 10
LEAST_WIDTH = 0.6  # of the picture; some makers leave a margin of specimen beside the bar


def data_bar_top(image: Floats) -> int | None:
    """The first row of a flat panel with text on it, at the bottom of the picture."""
    height = len(image)
    first = int((1 - MOST_HEIGHT) * height)
    rows = image[max(first - 8, 0) :]
    steps = np.abs(np.diff(rows, axis=1))
    above = np.abs(np.diff(image[: first : 1 + first // 64], axis=1))
    above = above[np.isfinite(above)]
    if not above.size or rows.shape[1] < 64:
        return None
    usual = float(np.median(above))
    # JPEG leaves a panel nearly flat, and a smooth specimen has flat pixels too, but no long runs.
    is_level = steps <= 0.15 * usual
    runs = np.asarray(
        is_level[:, : is_level.shape[1] // 8 * 8].reshape(len(rows), -1, 8).all(axis=2)
    )
    flatness = runs.mean(axis=1)
    for top in np.flatnonzero(flatness > LEAST_WIDTH).tolist():
        below = flatness[top:]
        if top < 8 or len(below) < LEAST_ROWS or flatness[top - 8 : top - 2].mean() > 0.2:
            continue
        if np.median(below) > 0.25 and _has_text(rows[top:], runs[top:], steps[top:], usual):
            return height - len(rows) + top
    return None


def _has_text(panel: Floats, runs: Mask, steps: Floats, usual: float) -> bool:
    """Marks with sharp edges on the panel. Without any it is padding, which `clean` leaves out."""
    span = float(np.nanmax(panel) - np.nanmin(panel))
    sharp = (steps > max(0.3 * span, 2 * usual)).sum(axis=1)
    return bool(np.count_nonzero((sharp >= 6) & (runs.mean(axis=1) > 0.05)) >= 4)
