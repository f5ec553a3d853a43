"""The wavelet energies of a region's pieces, away from the edges that would bias them.

Pixels are summed in rings: ring 1 lies within the first margin of an edge, ring 2 within the
second, and so on; ring 0 is not counted. Octave j usually keeps a margin of 2ʲ pixels. Its filters
are longer than that, so a strong edge leaks past it, as around a small and very bright patch. The
step between the regions is then taken out of the image. If that is not enough, the margin grows.
"""

from typing import NamedTuple

import numpy as np

from fractalseg.arrays import Array, Floats, Labels, Mask
from fractalseg.compute.filters import dilate
from fractalseg.features.plane_features import PlaneFeatures
from fractalseg.features.wavelets import step_tail, wavelet_details
from fractalseg.measures.geometry.runs import Runs
from fractalseg.measures.sum_kernels import add_energies

# The last axis of a piece's energies: the number of pixels, the sum of their squared wavelet
# coefficients, the diagonal band's part of that, and the sum at the octave before on those pixels.
PIXELS, ENERGY, DIAGONAL, FINER = range(4)
_BLUR_REACH = 4  # pixels
# A leak is tolerated up to this share of an octave's energy, or this many of its standard errors.
_TOLERATED_SHARE, _TOLERATED_ERRORS = 0.15, 2


class Pieces(NamedTuple):
    image: Labels  # the piece of each pixel
    objects: Labels  # a number for the object of each piece
    labels: Labels  # of each piece


def energy_sums(
    features: PlaneFeatures, labels: Labels, pieces: Pieces, counted: Mask, edges: Mask
) -> tuple[Floats, Floats, Floats]:
    """The `anywhere`, `interior` and `clear` arrays of `Sums`, each (piece, octave, sum)."""
    wavelet, (first_fitted, last) = features.settings.wavelet, features.settings.hurst_octaves
    octaves = range(1, last + 1)
    interior, clear = [2**j for j in octaves], [9 * 2**j // 8 + _BLUR_REACH for j in octaves]
    margins = sorted({*interior, *clear})
    rings = _rings(edges, margins)
    counted_rings, usual = rings * counted, 2 + np.searchsorted(margins, interior)
    tails = np.array([step_tail(wavelet, j).take(margins, mode="clip") for j in octaves])

    def summed(values: Floats) -> tuple[Floats, Labels]:
        """(piece, octave, ring, sum) from each ring inwards, and the first ring that is clean."""
        by_ring = np.zeros((last, len(pieces.labels), len(margins) + 3, 3))  # the last stays empty
        for own, details in zip(by_ring, wavelet_details(values, wavelet, last), strict=True):
            add_energies(pieces.image, counted_rings, details, own)
        sums = by_ring.swapaxes(0, 1)[:, :, ::-1].cumsum(axis=2)[:, :, ::-1]
        firsts = [_first_clean(sums, own, tails, usual) for own in (pieces.objects, pieces.labels)]
        return sums, np.maximum(*firsts)

    sums, first = summed(features.plane.values)
    fitted = np.s_[:, first_fitted - 1 :]
    if (first > usual)[fitted].any():
        # The first ring is set to 0, since labels may miss the true edge by a pixel or two.
        values, variances = _standardised(features.plane.values, labels, pieces.labels)
        other, other_first = summed(values * (rings > 1))
        other[..., ENERGY:] *= variances[:, None, None, None]
        is_better = (other_first - first)[fitted].sum(axis=1) < 0
        sums[is_better], first[is_better] = other[is_better], other_first[is_better]

    first_clear = np.maximum(first, 2 + np.searchsorted(margins, clear))
    far = np.pad(_from_ring(sums, first_clear), [(0, 0), (0, 0), (0, 1)])
    far[:, 1:, FINER] = _from_ring(sums[:, :-1], first_clear[:, 1:])[..., ENERGY]
    return sums[:, :, 1, :DIAGONAL], _from_ring(sums, first)[..., :DIAGONAL], far


def _rings(edges: Mask, margins: list[int]) -> Labels:
    rings, near_edge = np.ones(edges.shape, np.uint8), edges.astype(np.float32)
    for step in np.diff([0, *margins]).tolist():
        near_edge = dilate(near_edge, step)
        rings += near_edge == 0
    return rings


def _from_ring(sums: Floats, rings: Labels) -> Floats:
    return np.take_along_axis(sums, rings[..., None, None], axis=2)[:, :, 0]


def _first_clean(sums: Floats, groups: Labels, tails: Floats, usual: Labels) -> Labels:
    """(piece, octave): the first ring from the `usual` one that its group's edges hardly reach.

    The excess of energy near the edges tells how strong they are, and the (octave, margin) `tails`
    what share of that lies past each margin.
    """
    names, groups = np.unique(groups, return_inverse=True)
    totals = np.zeros((len(names), *sums.shape[1:]))
    np.add.at(totals, groups, sums)
    pixels, energy = totals[:, :, 2:-1, PIXELS], totals[:, :, 2:-1, ENERGY]
    excess = totals[:, :, 1:2, ENERGY] - totals[:, :, 1:2, PIXELS] * energy / pixels.clip(1)
    independent = 3 * pixels.clip(1) / 4.0 ** np.arange(1, len(usual) + 1)[:, None]
    tolerated = np.maximum(_TOLERATED_SHARE, _TOLERATED_ERRORS * np.sqrt(2 / independent))
    is_clean = (excess * tails <= tolerated * energy) | (pixels == 0)
    is_clean = np.pad(is_clean, [(0, 0), (0, 0), (2, 1)], constant_values=True)
    is_clean &= np.arange(is_clean.shape[2]) >= usual[:, None]
    return np.asarray(is_clean.argmax(axis=2)[groups])


def _standardised(values: Floats, labels: Labels, wanted: Array) -> tuple[Floats, Floats]:
    """The plane with a mean of 0 in each object and a variance of 1 in each label.

    Also returns the variances that the `wanted` labels had.
    """
    runs = Runs.of(labels)
    objects, count = runs.paint(runs.objects)[0], len(runs.areas)
    means = np.bincount(objects.ravel(), values.ravel(), count) / runs.areas
    values = values - means.astype(np.float32)[objects]
    names, owners = np.unique(runs.owners, return_inverse=True)
    squares = np.bincount(objects.ravel(), np.square(values).ravel(), count)
    variances = (np.bincount(owners, squares) / np.bincount(owners, runs.areas)).clip(1e-30)
    values /= np.sqrt(variances).astype(np.float32)[owners][objects]
    return values, variances[np.searchsorted(names, wanted)]
