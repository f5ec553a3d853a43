"""The objects table, with a row for each object of a plane or a volume, and its sums by region.

To add a column, add a line to `plane_sizes` or `volume_sizes`, and a row to docs/tables.md. The
line gives an array with an entry for each object of `objects.runs`, in the unit of
`objects.spacing`. It is computed again with the pixel size, as the `calibrated_` column. A column
that has no unit goes in `Geometry.objects_table`. For a measure that needs pixels,
`runs.paint(runs.objects)` gives an image in which each holds the index of its object.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from fractalseg.arrays import Array, Floats, Mask
from fractalseg.images.calibration import Calibration
from fractalseg.images.source import Source
from fractalseg.measures.geometry.feret_kernels import feret_diameters
from fractalseg.measures.geometry.numbering import object_numbers, spacing_of
from fractalseg.measures.geometry.perimeters import shared_outlines
from fractalseg.measures.geometry.runs import Runs, row_bands
from fractalseg.measures.geometry.widths import border_sides, second_moments, widths
from fractalseg.measures.hurst.slope import slopes_of_objects
from fractalseg.measures.sums import Sums
from fractalseg.settings import Settings

MOST_PAIRED = 32  # with more labels, an interface column for each would bury the table
_ROUNDING = 1e-9  # axes that differ by a smaller share are equal

Columns = dict[str, Any]


def plane_sizes(objects: "Objects") -> Columns:
    return {
        "area": objects.sizes,
        "perimeter": objects.outlines.sum(axis=1),
        "width": objects.widths[0],
        "y": objects.centres[0],
        "x": objects.centres[1],
        "equivalent_diameter": 2 * np.sqrt(objects.sizes / np.pi),
        "feret_max": objects.ferets[0],
        "feret_min": objects.ferets[1],
    }


def volume_sizes(objects: "Objects") -> Columns:
    return {
        "volume": objects.sizes,
        "z": objects.centres[0],
        "y": objects.centres[1],
        "x": objects.centres[2],
        "equivalent_diameter": np.cbrt(6 * objects.sizes / np.pi),
        "surface_area": objects.outlines.sum(axis=1),
    }


@dataclass(frozen=True, eq=False)
class Objects:
    """The measures that several columns share, in one unit of length."""

    runs: Runs
    spacing: tuple[float, ...]  # a pixel's (height, width), or a voxel's (depth, height, width)
    in_pixels: "Objects | None" = None  # the same objects at a spacing of 1, to save work

    @property
    def sizes(self) -> Array:
        """Areas, or volumes."""
        return np.asarray(self.runs.areas * np.prod(self.spacing))

    @property
    def centres(self) -> Floats:
        """(axis, object), from the centre of the first pixel."""
        return np.asarray(self.runs.centres[-len(self.spacing) :] * np.c_[list(self.spacing)])

    @cached_property
    def outlines(self) -> sparse.coo_array:
        """(object, object): the length, or the area, that each pair shares."""
        if self.in_pixels is not None and len(set(self.spacing)) == 1:
            return self.in_pixels.outlines * np.prod(self.spacing[1:])
        return shared_outlines(self.runs, self.spacing)

    @cached_property
    def widths(self) -> tuple[Floats, Mask]:
        """In a plane: the widths, and which objects are bands."""
        if self.in_pixels is not None and len(set(self.spacing)) == 1:
            return self.in_pixels.widths[0] * self.spacing[0], self.in_pixels.widths[1]
        return widths(self.runs, *self.spacing)

    @cached_property
    def ferets(self) -> Floats:
        """In a plane: (largest or smallest, object)."""
        if self.in_pixels is not None and len(set(self.spacing)) == 1:
            return self.in_pixels.ferets * self.spacing[0]
        runs, diameters = self.runs, np.zeros((2, len(self.runs.areas)))
        own = np.flatnonzero(runs.labels > 0)
        if own.size:
            own = own[np.argsort(runs.objects[own], kind="stable")]
            _, rows, columns = runs.coordinates(runs.starts[own])
            spans = np.column_stack([rows, columns, columns + runs.lengths[own] - 1])
            ends = np.bincount(runs.objects[own], minlength=len(runs.areas)).cumsum()
            diameters[:, runs.owners > 0] = feret_diameters(
                spans, ends[runs.owners > 0], *map(float, self.spacing)
            )
        return diameters

    @property
    def orientations(self) -> Floats:
        """In a plane: the degrees from the x axis to the long axis, anticlockwise as on screen."""
        yy, xx, xy = second_moments(self.runs, *self.spacing)
        has_axis = np.hypot(xx - yy, 2 * xy) > _ROUNDING * (xx + yy)
        degrees = np.degrees(np.arctan2(-2 * xy, xx - yy) / 2).round(9) % 180
        return np.where(has_axis, degrees, np.nan)


class Geometry:
    """The sizes, shapes and brightness of objects, in pixels and in the unit of `size`.

    `regions` are the labels of the regions table, rising. Any other label but 0 is a background:
    outlines against it count, but it gets no rows. `planes` has the image of each slice of `runs`.
    """

    def __init__(
        self,
        runs: Runs,
        regions: Array,
        size: Calibration | None,
        planes: Sequence[Source],
        *,
        is_volume: bool,
    ) -> None:
        self._brightness = _sum_brightness(runs, planes)
        self._runs, self._regions, self._is_volume = runs, regions, is_volume
        # The row of each object's region; the background and label 0 share one after the last.
        is_listed = np.isin(runs.owners, regions)
        self._rows = np.where(is_listed, np.searchsorted(regions, runs.owners), len(regions))
        self._in_pixels = Objects(runs, (1,) * (3 if is_volume else 2))
        self._in_units, self._unit = None, None
        if size is not None and (size.z is not None or not is_volume):
            self._in_units = Objects(runs, spacing_of(size, is_volume), self._in_pixels)
            self._unit = size.unit

    def objects_table(self, sums: Sums, settings: Settings) -> pd.DataFrame:
        """A row for each object. Large objects of a plane get their Ĥ from its `sums`."""
        runs, sizes = self._runs, volume_sizes if self._is_volume else plane_sizes
        columns = sizes(self._in_pixels) | {"touches_border": self._touches_border()}
        if not self._is_volume:
            true = self._in_units or self._in_pixels  # pixels may be oblong
            columns["hurst"] = _hursts(runs, sums, settings)
            # The perimeter of an object that the border cuts is not known.
            perimeters = true.outlines.sum(axis=1) * ~columns["touches_border"]
            columns["circularity"] = _ratio(4 * np.pi * true.sizes, perimeters**2).clip(max=1)
            columns["orientation"] = true.orientations
        columns["mean_intensity"] = _ratio(*self._brightness)
        if self._in_units is not None:
            columns |= _calibrated(sizes(self._in_units))
        numbers = object_numbers(runs).astype(np.int64)
        listed = np.flatnonzero(self._rows < len(self._regions))
        listed = listed[np.argsort(numbers[listed])]
        columns = {"label": runs.owners.astype(np.int64), "object": numbers} | columns
        table = pd.DataFrame({name: values[listed] for name, values in columns.items()})
        return table if self._unit is None else table.assign(length_unit=self._unit)

    def region_columns(self) -> Columns:
        """Further columns for the regions table."""
        totals = self._volume_totals if self._is_volume else self._plane_totals
        columns = {"objects": self._by_region(1).astype(np.int64)} | totals(self._in_pixels)
        if self._is_volume:
            columns["volume"] = volumes = columns["volume"].astype(np.int64)
            columns["volume_fraction"] = volumes / max(volumes.sum(), 1)
        else:
            columns["mean_intensity"] = _ratio(*map(self._by_region, self._brightness))
        if self._in_units is not None:
            columns |= _calibrated(totals(self._in_units)) | {"length_unit": self._unit}
        return columns

    def _plane_totals(self, objects: Objects) -> Columns:
        count, (across, is_band) = len(self._regions) + 1, objects.widths
        bands = np.flatnonzero(is_band)[np.argsort(self._runs.areas[is_band])]
        band_widths = np.full(count, np.nan)
        band_widths[self._rows[bands]] = across[bands]  # the last, and so the largest, stays
        outlines = objects.outlines
        totals = {"perimeter": self._by_region(outlines.sum(axis=1)), "width": band_widths[:-1]}
        if count <= MOST_PAIRED:
            pairs = self._rows[outlines.row] * count + self._rows[outlines.col]
            shared = np.bincount(pairs, outlines.data, count**2).reshape(count, count).astype(float)
            totals |= {f"interface_{k}": shared[n, :-1] for n, k in enumerate(self._regions)}
        return totals

    def _volume_totals(self, objects: Objects) -> Columns:
        return {
            "volume": self._by_region(objects.sizes),
            "surface_area": self._by_region(objects.outlines.sum(axis=1)),
        }

    def _by_region(self, values: Any) -> Floats:
        values = np.broadcast_to(values, self._rows.shape)
        return np.bincount(self._rows, values, len(self._regions) + 1)[:-1].astype(float)

    def _touches_border(self) -> Mask:
        runs = self._runs
        touches = np.isin(np.arange(len(runs.areas)), border_sides(runs)[0])
        if self._is_volume:
            slices = runs.coordinates(runs.starts)[0]
            touches[runs.objects[(slices == 0) | (slices == runs.shape[0] - 1)]] = True
        return touches


def _hursts(runs: Runs, sums: Sums, settings: Settings) -> Floats:
    hursts = np.full(len(runs.areas), np.nan)
    if len(sums.labels):
        is_own = sums.anchors[:, 0] >= 0
        owners = runs.objects[runs.at(runs.positions(0, *sums.anchors[is_own].T))]
        objects, groups = np.unique(owners, return_inverse=True)
        interior = np.zeros((len(objects), *sums.interior.shape[1:]))
        np.add.at(interior, groups, sums.interior[is_own])
        hursts[objects] = slopes_of_objects(interior, settings)
    return hursts


def _sum_brightness(runs: Runs, planes: Sequence[Source]) -> Floats:
    """(the sum of its grey values or the number of those, object). Missing pixels do not count.

    The image is read again, since the planes that were analysed have their artefacts filled in.
    """
    sums = np.zeros((2, len(runs.areas)))
    for number, plane in enumerate(planes):
        for top, bottom in row_bands(runs.shape):
            first, last = np.searchsorted(
                runs.starts, runs.positions(number, np.array([top, bottom]), 0)
            )
            own = first + np.flatnonzero(runs.labels[first:last])
            if not own.size:
                continue
            values = np.append(plane.read(window=np.s_[top:bottom, :]), 0)
            is_missing = np.isnan(values)
            values[is_missing] = 0
            _, rows, columns = runs.coordinates(runs.starts[own])
            starts, lengths = (rows - top) * runs.shape[2] + columns, runs.lengths[own]
            ends = np.column_stack([starts, starts + lengths]).ravel()
            if is_missing.any():
                lengths = lengths - np.add.reduceat(is_missing, ends, dtype=int)[::2]
            for total, by_run in zip(
                sums, (np.add.reduceat(values, ends)[::2], lengths), strict=True
            ):
                total += np.bincount(runs.objects[own], by_run, len(total))
    return sums


def _ratio(numerators: Floats, denominators: Floats) -> Floats:
    return np.asarray(numerators / np.where(denominators > 0, denominators, np.nan))


def _calibrated(columns: Columns) -> Columns:
    return {f"calibrated_{name}": values for name, values in columns.items()}
