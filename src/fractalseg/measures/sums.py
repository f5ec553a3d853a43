"""What the regions table is computed from, in a form that adds up over tiles."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from fractalseg.arrays import WHOLE_PLANE, Array, Floats, Labels, Mask, Window
from fractalseg.compute.filters import dilate
from fractalseg.features.plane_features import PlaneFeatures
from fractalseg.features.wavelets import wavelet_details
from fractalseg.images.tiling import BLOCK
from fractalseg.measures.scoring import renumber
from fractalseg.measures.sum_kernels import add_by_piece, number_pieces


@dataclass(frozen=True)
class Sums:
    """One row for each piece into which blocks cut a region; pieces are nearly independent.

    The last axis is (pixels, sum, sum of squares).
    """

    labels: Labels
    area: Floats
    values: Floats  # of the image, as (pixels, mean, sum of squared deviations)
    leaders: Floats  # for each octave of the maps
    interior: Floats  # squared coefficients of each octave j from 1, over 2ʲ pixels from any edge
    anywhere: Floats  # the same over the whole piece

    @classmethod
    def joined(cls, parts: Sequence["Sums"]) -> "Sums":
        if not parts:
            return cls(*(np.empty(0, int) for _ in fields(cls)))
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))


def region_sums(features: PlaneFeatures, labels: Labels, core: Window = WHOLE_PLANE) -> Sums:
    """Sum over each non-zero label, in the plane's units; `core` leaves a tile's margin out."""
    plane, wavelet = features.plane, features.settings.wavelet
    last_octave = features.settings.hurst_octaves[1]
    owned = np.zeros(labels.shape, bool)
    owned[core] = labels[core] > 0
    counted = owned & plane.valid
    ranks, names = renumber(labels)
    pieces = ranks.astype(np.int32)
    owners = names[number_pieces(pieces, len(names), BLOCK)]

    def total(values: Floats, where: Mask) -> Floats:
        sums = np.zeros((len(owners), 3))
        add_by_piece(pieces, values, where, sums)
        return sums

    near_edge, reached = _edges(labels, plane.valid), 0
    interior, anywhere = [], []
    for octave, details in enumerate(wavelet_details(plane.values, wavelet, last_octave), start=1):
        energy = np.einsum("b...,b...->...", details, details)
        near_edge, reached = dilate(near_edge, 2**octave - reached), 2**octave
        interior.append(total(energy, counted & (near_edge == 0)))
        anywhere.append(total(energy, counted))
    area = total(plane.values, owned)[:, 0]
    parts: tuple[Array, ...] = (
        owners,
        area,
        _moments(total(plane.values, counted), plane.level / plane.contrast),
        np.stack([total(np.exp2(log), counted) for log in features.log_leaders], axis=1),
        np.stack(interior, axis=1),
        np.stack(anywhere, axis=1),
    )
    return Sums(*(part[area > 0] for part in parts))


def _moments(sums: Floats, offset: float) -> Floats:
    """Each tile has taken off an offset of its own, so plain sums would not add up over tiles."""
    pixels, total, squares = sums.T
    mean = total / np.maximum(pixels, 1)
    return np.stack([pixels, mean + offset, np.maximum(squares - total * mean, 0)], axis=1)


def _edges(labels: Labels, valid: Mask) -> Floats:
    """1 beside another label, on the image's border and on pixels that were filled in."""
    edges = ~valid
    edges[[0, -1]] = edges[:, [0, -1]] = True
    edges[1:] |= labels[1:] != labels[:-1]
    edges[:, 1:] |= labels[:, 1:] != labels[:, :-1]
    return edges.astype(np.float32)
