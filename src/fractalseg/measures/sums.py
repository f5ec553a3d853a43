"""The sums over pixels that the regions table is computed from. They add up over tiles.

A grid of 64×64 blocks cuts each large object, and the rest of each region, into pieces. Pieces are
nearly independent, so their spread gives the intervals of Ĥ and of mean h.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from fractalseg.arrays import WHOLE_PLANE, Array, Floats, Labels, Mask, Window
from fractalseg.compute.filters import box_mean
from fractalseg.features.plane_features import PlaneFeatures
from fractalseg.images.tiling import BLOCK
from fractalseg.measures.geometry.runs import Runs
from fractalseg.measures.geometry.widths import border_sides
from fractalseg.measures.hurst.energies import Pieces, energy_sums
from fractalseg.measures.sum_kernels import add_by_piece, number_pieces
from fractalseg.solvers.fractal import regress

LEAST_OBJECT = 900  # pixels; a smaller object has no Ĥ


@dataclass(frozen=True)
class Sums:
    """Each array has a row for each piece."""

    labels: Labels
    anchors: Labels  # (row, column) of a pixel of its object; −1 for a label's pooled small objects
    area: Floats  # in pixels
    holes: Floats  # how many of those are scattered missing pixels that were filled in
    values: Floats  # (piece, 3): the valid pixels, their mean, and their squared deviations' sum
    leaders: Floats  # (piece, octave of the maps): the sum of the leaders
    estimates: Floats  # (piece, 2): the sums of v and of h, as regressed with no smoothing
    # The wavelet energies, as (piece, octave j from 1, sum). The sums are PIXELS and ENERGY of
    # `hurst/energies.py`, over all valid pixels.
    anywhere: Floats
    # The same for the pixels that are more than 2ʲ from any edge, or further from a strong one.
    interior: Floats
    # The same for the pixels that even a blurred edge does not reach, with DIAGONAL and FINER too.
    clear: Floats

    @classmethod
    def joined(cls, parts: Sequence["Sums"]) -> "Sums":
        if not parts:
            return cls(*(np.empty(0, int) for _ in fields(cls)))
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def of(self, pieces: Array) -> "Sums":
        return Sums(*(getattr(self, part.name)[pieces] for part in fields(self)))

    def moved_to(self, window: Window) -> "Sums":
        """These sums with their anchors moved from a tile's core to `window` in its plane."""
        corner = [side.start or 0 for side in window]
        return replace(self, anchors=np.where(self.anchors < 0, -1, self.anchors + corner))

    def by_label(self) -> dict[int, "Sums"]:
        order = np.argsort(self.labels, kind="stable")
        labels, starts = np.unique(self.labels[order], return_index=True)
        return dict(zip(labels.tolist(), map(self.of, np.split(order, starts[1:])), strict=False))


def region_sums(features: PlaneFeatures, labels: Labels, core: Window = WHOLE_PLANE) -> Sums:
    """Sum over each non-zero label, in the plane's units; `core` leaves a tile's margin out."""
    plane = features.plane
    owned = np.zeros(labels.shape, bool)
    owned[core] = labels[core] > 0
    counted = owned & plane.valid
    pieces, names, anchors = _parts(labels, core)
    parts = number_pieces(pieces, len(names), BLOCK)
    owners = names[parts]

    def total(values: Floats, where: Mask) -> Floats:
        sums = np.zeros((len(owners), 3))
        add_by_piece(pieces, values, where, sums)
        return sums

    area = total(plane.values, owned)[:, 0]
    specks, holes = np.zeros(labels.shape, bool), np.zeros_like(area)
    if not plane.valid.all():
        known = box_mean(plane.valid, 7)
        specks = ~plane.valid & (known > 0.6)
        holes = total(box_mean(specks, 7) / known.clip(0.1), owned)[:, 1]
    edges = _edges(labels, plane.valid, specks)
    logs = np.stack([total(log, counted)[:, 1] for log in features.log_leaders])
    sums = Sums(
        owners,
        anchors[parts],
        area,
        holes,
        _moments(total(plane.values, counted), plane.level / plane.contrast),
        np.stack([total(np.exp2(log), counted)[:, 1] for log in features.log_leaders], axis=1),
        regress(logs, features.settings.octaves).T,
        *energy_sums(features, labels, Pieces(pieces, parts, owners), counted, edges),
    )
    return sums.of(area > 0)


def _parts(labels: Labels, core: Window) -> tuple[Labels, Labels, Labels]:
    """Number each large object, and the rest of each label. Also their labels and anchors."""
    runs = Runs.of(labels[core])
    names, ranks = np.unique(runs.labels, return_inverse=True)
    is_own = runs.areas >= LEAST_OBJECT
    if core != WHOLE_PLANE:  # an object that goes on in the next tile may be large
        is_own[border_sides(runs)[0]] = True
    firsts = runs.first_runs[is_own]
    numbers = np.where(is_own[runs.objects], len(names) - 1 + is_own.cumsum()[runs.objects], ranks)
    parts = np.zeros(labels.shape, np.int32)
    parts[core] = runs.paint(numbers.astype(np.int32))[0]
    anchors = np.column_stack(runs.coordinates(runs.starts[firsts])[1:])
    pooled = np.full((len(names), 2), -1)
    return parts, np.concatenate([names, runs.labels[firsts]]), np.concatenate([pooled, anchors])


def _moments(sums: Floats, offset: float) -> Floats:
    """Turn (pixels, sum, sum of squares) into (pixels, mean, sum of squared deviations).

    Each tile has had its own `offset` subtracted, so the plain sums would not add up over tiles.
    """
    pixels, total, squares = sums.T
    mean = total / np.maximum(pixels, 1)
    return np.stack([pixels, mean + offset, np.maximum(squares - total * mean, 0)], axis=1)


def _edges(labels: Labels, valid: Mask, specks: Mask) -> Mask:
    """The pixels that lie beside another label, on the image's border, or in a filled-in area.

    `specks` are scattered missing pixels. They do not count as edges, because a few of them would
    leave no pixel for the coarse octaves.
    """
    edges = ~(valid | specks)
    edges[[0, -1]] = edges[:, [0, -1]] = True
    edges[1:] |= (labels[1:] != labels[:-1]) & ~(specks[1:] | specks[:-1])
    edges[:, 1:] |= (labels[:, 1:] != labels[:, :-1]) & ~(specks[:, 1:] | specks[:, :-1])
    return edges
