"""The objects table: a row for each connected part of a plane or of a volume."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fractalseg.arrays import Array, Floats
from fractalseg.images.calibration import Calibration
from fractalseg.measures.geometry.interfaces import Sides
from fractalseg.measures.geometry.runs import Runs
from fractalseg.measures.geometry.widths import border_sides, widths
from fractalseg.measures.hurst.slope import slopes_of_objects
from fractalseg.measures.sums import Sums
from fractalseg.settings import Settings

MOST_PAIRED = 32  # labels; with more, a column for each would bury the table
Columns = dict[str, Any]


class Geometry(NamedTuple):
    objects: pd.DataFrame
    regions: Columns  # further columns, for the labels that were asked for


def plane_geometry(
    labels: Any,
    frame: tuple[int, ...],
    regions: Array,
    sums: Sums,
    size: Calibration | None,
    settings: Settings,
) -> Geometry:
    """`regions` are the labels of the regions table, rising. Any other but 0 is a background."""
    runs = Runs.of(labels, [frame])
    sides, centres, count = Sides.of(labels, frame, runs), _centres(runs), len(runs.areas)
    owners = runs.owners
    rank = np.where(np.isin(owners, regions), np.searchsorted(regions, owners), len(regions))
    beside = runs.objects[sides.runs]

    def lengths(height: float, width: float) -> tuple[Columns, Columns]:
        along, (across, is_band) = (
            sides.lengths(height, width),
            widths(runs, centres, height, width),
        )
        perimeters = sum(np.bincount(side, along, count) for side in beside)
        own = {
            "perimeter": perimeters,
            "width": across,
            "y": centres[1] * height,
            "x": centres[2] * width,
            "equivalent_diameter": 2 * np.sqrt(runs.areas * height * width / np.pi),
        }
        band_widths = np.full(len(regions) + 1, np.nan)
        for band in np.flatnonzero(is_band)[np.argsort(runs.areas[is_band])]:
            band_widths[rank[band]] = across[band]
        totals = {
            "perimeter": np.bincount(rank, perimeters, len(regions) + 1),
            "width": band_widths,
        }
        totals |= _interfaces(rank[beside], along, regions)
        return own, {name: values[:-1] for name, values in totals.items()}

    own, totals = lengths(1, 1)
    touches = np.isin(np.arange(count), border_sides(runs)[0])
    columns = {"area": runs.areas, **own, "touches_border": touches}
    columns["hurst"] = _hursts(runs, sums, settings)
    summary = {"objects": np.bincount(rank, minlength=len(regions) + 1)[:-1], **totals}
    if size is not None:
        scaled = [{k: v * size.x for k, v in part.items()} for part in (own, totals)]
        own, totals = scaled if size.x == size.y else lengths(size.y, size.x)
        columns |= _calibrated({"area": runs.areas * size.pixel_area, **own}, size)
        summary |= _calibrated(totals, size)
    return Geometry(_table(owners, rank < len(regions), columns), summary)


def volume_geometry(
    labels: Any, frames: list[tuple[int, ...]], regions: Array, size: Calibration | None
) -> Geometry:
    """Of the slices at `frames`, whose objects are joined through them."""
    runs = Runs.of(labels, frames)
    owners, centres, count = runs.owners, _centres(runs), len(runs.areas)
    is_kept = np.isin(owners, regions)
    touches = np.isin(np.arange(count), border_sides(runs)[0])
    touches[runs.objects[np.isin(runs.coordinates(runs.starts)[0], (0, len(frames) - 1))]] = True

    def sizes(spacing: tuple[float, ...]) -> Columns:
        volumes = runs.areas * np.prod(spacing)
        places = dict(zip("zyx", centres * np.array(spacing)[:, None], strict=True))
        return {"volume": volumes, **places, "equivalent_diameter": np.cbrt(6 * volumes / np.pi)}

    rank = np.searchsorted(regions, owners[is_kept])
    volumes = np.bincount(rank, runs.areas[is_kept], len(regions)).astype(np.int64)
    columns = {**sizes((1, 1, 1)), "touches_border": touches}
    summary: Columns = {
        "objects": np.bincount(rank, minlength=len(regions)),
        "volume": volumes,
        "volume_fraction": volumes / max(volumes.sum(), 1),
    }
    if size is not None and size.z is not None:
        columns |= _calibrated(sizes((size.z, size.y, size.x)), size)
        summary["calibrated_volume"] = volumes * size.z * size.pixel_area
    return Geometry(_table(owners, is_kept, columns), summary)


def _centres(runs: Runs) -> Floats:
    slices, rows, columns = runs.coordinates(runs.starts)
    middles = slices, rows, columns + (runs.lengths - 1) / 2
    return np.asarray([np.bincount(runs.objects, runs.lengths * m) / runs.areas for m in middles])


def _interfaces(ranks: Array, lengths: Floats, regions: Array) -> Columns:
    if (count := len(regions) + 1) > MOST_PAIRED:
        return {}
    pairs = np.bincount(ranks[0] * count + ranks[1], lengths, count**2).reshape(count, count)
    return {f"interface_{k}": row for k, row in zip(regions, pairs + pairs.T, strict=False)}


def _hursts(runs: Runs, sums: Sums, settings: Settings) -> Floats:
    hursts = np.full(len(runs.areas), np.nan)
    if len(sums.labels):
        own = sums.anchors[:, 0] >= 0
        objects, groups = np.unique(
            runs.objects[runs.at(runs.positions(0, *sums.anchors[own].T))], return_inverse=True
        )
        interior = np.zeros((len(objects), *sums.interior.shape[1:]))
        np.add.at(interior, groups, sums.interior[own])
        hursts[objects] = slopes_of_objects(interior, settings)
    return hursts


def _calibrated(columns: Columns, size: Calibration) -> Columns:
    return {f"calibrated_{name}": values for name, values in columns.items()} | {
        "length_unit": size.unit
    }


def _table(owners: Array, is_kept: Array, columns: Columns) -> pd.DataFrame:
    order = np.flatnonzero(is_kept)[np.argsort(owners[is_kept], kind="stable")]
    rows = {k: v[order] if isinstance(v, np.ndarray) else v for k, v in columns.items()}
    return pd.DataFrame(
        {"label": owners[order].astype(np.int64), "object": np.arange(1, len(order) + 1), **rows}
    )
