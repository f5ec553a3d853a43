"""The length of the outlines between regions. The border and label 0 make none.

Counting the sides of pixels would make a diagonal 41 % too long. Each side counts instead by its
projection on the outline, whose direction is that of the sides around it.
"""

from typing import Any, NamedTuple

import numpy as np

from fractalseg.arrays import Array, Floats, Labels
from fractalseg.compute.filters import blur
from fractalseg.measures.geometry.runs import Runs, row_bands

_SMOOTHING, _HALO = 1.3, 7  # pixels


class Sides(NamedTuple):
    """Those of pixels that part two labels."""

    runs: Array  # on either side, as (2, side)
    normals: Floats  # across the side and along it, in pixels and not of unit length
    is_level: Array  # it lies between two rows

    @classmethod
    def of(cls, labels: Any, frame: tuple[int, ...], runs: Runs) -> "Sides":
        parts = []
        for top, bottom in row_bands(labels.shape):
            first = max(top - _HALO, 0)
            steps = _steps(np.asarray(labels[*frame, first : bottom + _HALO]))
            # A mean of four sides smooths a little more, which a lone side must match.
            smooth, smoother = blur(steps, _SMOOTHING), blur(steps, np.hypot(_SMOOTHING, 0.5))
            for axis, (down, across) in enumerate([(1, 0), (0, 1)]):
                rows, columns = np.divmod(
                    np.flatnonzero(steps[axis, top - first : bottom - first]), steps.shape[2]
                )
                rows += top - first
                # The four sides of the other kind that meet this one.
                along = sum(
                    smooth[1 - axis, (rows + y).clip(0), (columns + x).clip(0)]
                    for y in (0, down - across)
                    for x in (0, across - down)
                )
                normals = np.stack([smoother[axis, rows, columns], along / 4])
                rows += first
                beside = runs.at(runs.positions(0, rows + [[0], [down]], columns + [[0], [across]]))  # noqa: RUF005
                parts.append((beside, normals, np.full(len(rows), bool(down))))
        return cls(*(np.concatenate(part, axis=-1) for part in zip(*parts, strict=True)))

    def lengths(self, height: float, width: float) -> Floats:
        """For pixels of this size."""
        own, other = np.where(self.is_level, width, height), np.where(self.is_level, height, width)
        across, along = (np.abs(self.normals[0]) + 1e-6) * own, self.normals[1] * other
        return np.asarray(own * across / np.sqrt(across * across + along * along))


def _steps(labels: Labels) -> Array:
    """Towards the pixel below, then the one to the right: 1 for a higher label, −1 for a lower."""
    steps = np.zeros((2, *labels.shape), np.int8)
    pairs = (
        (labels[:-1], labels[1:], steps[0, :-1]),
        (labels[:, :-1], labels[:, 1:], steps[1, :, :-1]),
    )
    for here, there, out in pairs:
        np.subtract(there > here, there < here, out=out, dtype=np.int8)
        out *= (here > 0) & (there > 0)
    return steps
