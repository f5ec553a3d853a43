"""The features of one click: local energies in log₂ of amplitude, and the ratios of channels.

Saved models refer to these values, so they must not change: a change needs a new version in
`sets.py`.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fractalseg.arrays import Floats, Mask
from fractalseg.compute.filters import bin_mean, blur, box_mean, interpolate
from fractalseg.compute.threads import over_rows
from fractalseg.features.wavelets import wavelet_details
from fractalseg.preprocess.plane import LARGEST_VALUE, Plane

ENERGY_FLOOR = 4e-3  # of the squared contrast
FINE_CELL, COARSE_CELL = 2, 4
_CORNER_REACH = 3  # pixels

# In contrasts. It is added to each channel in the total, so that dark pixels get shares near 0.
_DARK = 3
_SHARE_UNIT = 10  # which makes shares vary about as much as log-energies do
_GRAIN_FLOOR = 0.02  # of the squared contrast; JPEG's colour noise is below it


class Energies:
    """Cornerness, each octave's energy in its three bands and in their mean, and the variance.

    Both arrays are (feature, row, column), in log₂ of amplitude. `fine` is on 2×2 cells, and holds
    cornerness and the three bands of the first octave. `coarse` is on 4×4 cells, and holds
    cornerness, then four features for each octave (three bands and their mean), then the variance.

    A change of gain adds the same amount to every feature. The bands are Haar's, whose short
    filters tell faint textures apart best. They would see uneven light, so that is taken out first.
    """

    def __init__(self, plane: Plane, octaves: tuple[int, int]) -> None:
        self._plane, self._octaves = plane, octaves

    @cached_property
    def fine(self) -> Floats:
        image = self._evenly_lit()
        return self._fine(image, next(self._squares(image)))

    @cached_property
    def coarse(self) -> Floats:
        image, coarse = self._evenly_lit(), list[Floats]()
        for squares in self._squares(image):
            if coarse:
                coarse.append(self._cells(box_mean(squares, 3), COARSE_CELL))
            else:
                self.fine = (
                    vars(self)["fine"] if "fine" in vars(self) else self._fine(image, squares)
                )
                coarse.append(bin_mean(self.fine, COARSE_CELL // FINE_CELL))
            coarse.append(
                self._cells(box_mean(squares.mean(axis=0, keepdims=True), 5), COARSE_CELL)
            )
        coarse.append(self._cells(box_mean(np.square(image, out=image)[None], 7), COARSE_CELL))
        return np.concatenate(coarse)

    @cached_property
    def slant(self) -> Floats:
        return slant(self._plane.values)

    def _evenly_lit(self) -> Floats:
        values = self._plane.values
        return np.asarray(values - box_mean(values, 3 * 2 ** self._octaves[1] + 1))

    def _squares(self, image: Floats) -> Iterator[Floats]:
        first, last = self._octaves
        for octave, details in enumerate(wavelet_details(image, "haar", last), start=1):
            if octave >= first:
                details *= np.float32(2**octave)
                yield np.square(details, out=details)

    def _fine(self, image: Floats, squares: Floats) -> Floats:
        corners = self._cells(cornerness(image)[None], FINE_CELL)
        return np.concatenate([corners, self._cells(box_mean(squares, 3), FINE_CELL)])

    def _cells(self, energy: Floats, size: int) -> Floats:
        energy += np.float32(ENERGY_FLOOR)
        return bin_mean(self._plane.extend(np.log2(energy, out=energy)), size) / 2


def coarse_scales(octaves: tuple[int, int]) -> Floats:
    """Roughly the scale that each coarse feature sees, in octaves from the first."""
    bands = np.arange(octaves[1] - octaves[0] + 1).repeat(4)
    return np.concatenate([[0.5], bands, [bands[-1]]])


def cornerness(image: Floats) -> Floats:
    """The smaller eigenvalue of the structure tensor: high on grain, low along a lone edge."""
    out = np.empty(image.shape, np.float32)

    def fill(start: int, stop: int) -> None:
        top = max(start - _CORNER_REACH, 0)
        out[start:stop] = _cornerness(image[top : stop + _CORNER_REACH])[start - top : stop - top]

    over_rows(fill, image)  # bands stay in the processor's cache
    return out


def _cornerness(image: Floats) -> Floats:
    padded = np.pad(image, 1, mode="edge")
    across, down = padded[:, 2:] - padded[:, :-2], padded[2:] - padded[:-2]
    across = across[:-2] + across[2:] + 2 * across[1:-1]
    down = down[:, :-2] + down[:, 2:] + 2 * down[:, 1:-1]
    xx, yy, xy = (
        box_mean(box_mean(first * second, 3), 3)
        for first, second in ((across, across), (down, down), (across, down))
    )
    gap = np.sqrt(np.square(xx - yy) + 4 * np.square(xy))
    return np.asarray(np.maximum(xx + yy - gap, 0) / 8)


def slant(image: Floats) -> Floats:
    """How much more an image varies along one diagonal than along the other, on 2×2 cells.

    Haar's bands are the same for a texture and for its mirror image, and this is not. There is a
    feature for steps of one pixel and one for steps of two, both in log₂ of amplitude.
    """
    slants = []
    for grid, cell in ((image, FINE_CELL), (bin_mean(image, FINE_CELL), 1)):
        padded = np.pad(grid, (0, 1), mode="reflect")
        steps = np.stack([padded[1:, 1:] - grid, padded[1:, :-1] - padded[:-1, 1:]])
        energies = box_mean(bin_mean(np.square(steps, out=steps), cell), 3)
        falling, rising = energies + np.float32(ENERGY_FLOOR)
        slants.append(np.log2(falling / rising) / 2)
    return np.stack(slants)


def relative_energies(coarse: Floats, inside: Mask) -> Floats:
    """Each octave's energy less that of its broad surroundings, which takes out any drift.

    The surroundings are a robust mean: each round gives less weight to the cells that stand out
    from it. `coarse` is `Energies.coarse`, and the result is (octave, row, column) on the same
    cells.
    """
    octaves = coarse[4::4]
    cells, known = bin_mean(octaves, 4), bin_mean(inside, 4)
    weights = known
    for _ in range(5):
        surroundings, share = np.zeros_like(cells), blur(weights, 3) + np.float32(1e-12)
        for _ in range(3):  # smoothing what is left again follows a drift's bends and borders
            surroundings += blur((cells - surroundings) * weights, 3) / share
        left = cells - surroundings
        spread = np.median(np.abs(left[:, known > 0]), axis=1)[:, None, None] + np.float32(1e-4)
        excess = blur(np.square(left / spread).mean(axis=0) / 4, 0.7)
        weights = known / (1 + np.minimum(excess, 100) ** 3)
    return np.asarray(octaves - interpolate(surroundings, 4, coarse.shape[1:]))


class ChannelRatios(NamedTuple):
    """How the channels differ, as (channel, row, column) on fine cells, without the last channel.

    `grain` is the log amplitude of each channel's difference from their mean, so it rises with the
    light. `shares` is that difference as a share of the total, so it does not.
    """

    grain: Floats
    shares: Floats


def channel_ratios(channels: Iterable[Floats], grey: Plane) -> ChannelRatios:
    """Compare the `channels`, which are planes in the image's units. They are overwritten."""

    def in_contrasts(channel: Floats) -> Floats:
        with np.errstate(over="ignore"):
            channel /= grey.contrast
            values = grey.extend(channel.astype(np.float32))
        return bin_mean(values.clip(-LARGEST_VALUE, LARGEST_VALUE, out=values), FINE_CELL)

    cells = np.nan_to_num(np.stack(list(map(in_contrasts, channels))), copy=False)
    differences = (cells - cells.mean(axis=0))[:-1]
    smooth = blur(differences, 1)
    grain = blur(np.square(differences - smooth), 1) + np.float32(_GRAIN_FLOOR)
    total = blur(np.abs(cells).sum(axis=0), 1) + np.float32(_DARK * len(cells))
    return ChannelRatios(np.log2(grain) / 2, _SHARE_UNIT * smooth / total)
