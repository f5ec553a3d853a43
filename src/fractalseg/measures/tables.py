"""The tables of a result, for a plane, a stack or a volume.

The regions table is put together here. The objects table comes from `geometry/objects.py`.
"""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fractalseg.arrays import Floats
from fractalseg.images.calibration import Calibration
from fractalseg.images.source import Source
from fractalseg.measures.doubts import find_unusual_frames
from fractalseg.measures.geometry.numbering import frame_groups
from fractalseg.measures.geometry.objects import Geometry
from fractalseg.measures.geometry.runs import Frame, Runs
from fractalseg.measures.hurst.corrected import Corrected, corrected_hursts
from fractalseg.measures.hurst.slope import Slope, margin_between_pieces, plain_slope, shares_of
from fractalseg.measures.sums import Sums
from fractalseg.settings import Settings

_COLUMNS = """label hurst hurst_low hurst_high hurst_leaders r_squared variance area area_fraction
note name hurst_corrected hurst_corrected_low hurst_corrected_high blur noise power_law""".split()  # noqa: SIM905
# Programs may rely on the order of these columns, so any other is moved behind them.
_FIRST_COLUMNS = re.compile(
    "|".join(_COLUMNS) + r"|frame|[a-z]|time|depth|objects?|touches_border|volume_fraction|.*_unit|"
    r"(calibrated_)?(area|perimeter|width|[zyx]|equivalent_diameter|volume|interface_\d+)"
)
_LAST_COLUMNS = ["mean_h", "mean_h_low", "mean_h_high", "mean_v", "mean_h_sizes", "hurst_sizes"]
_SHAPES = re.compile(r"(calibrated_)?feret_m..|circularity|orientation|mean_intensity")  # come last
BROKEN_BAND = "no width, as it is no longer one band across the field"
UNUSUAL_FRAME = "this frame is unlike the rest"
_CURVES = ("log2_amplitude", "fit", "fit_camera", "fit_sharp", "fit_blurred", "fit_noise")


class Tables(NamedTuple):
    """A row for each region, for each region and octave, and for each object."""

    regions: pd.DataFrame
    scaling: pd.DataFrame
    objects: pd.DataFrame | None

    @classmethod
    def of(cls, owner: Any) -> "Tables":
        """The tables of a result."""
        return cls(*(getattr(owner, name) for name in cls._fields))

    def named(self, names: Mapping[int, str]) -> "Tables":
        """The finished tables: with the regions' names, and their columns in order."""

        def finished(table: pd.DataFrame) -> pd.DataFrame:
            own = [names.get(label, "") for label in table["label"].tolist()]
            table = table.assign(name=pd.Series(own, table.index, str))
            return table[sorted(table, key=_column_rank)]

        objects = None if self.objects is None else finished(self.objects)
        return Tables(finished(self.regions), self.scaling, objects)


def _column_rank(name: str) -> tuple[bool, bool, bool]:
    return not _FIRST_COLUMNS.fullmatch(name), bool(_SHAPES.fullmatch(name)), name in _LAST_COLUMNS


def plane_tables(
    plane: Source,
    settings: Settings,
    labels: Any,
    frame: Frame,
    sums: Sums,
    contrast: float,
    expected: tuple[int, ...] = (),
) -> Tables:
    """The tables of one plane, whose regions are `labels[frame]`.

    The `expected` labels get a row even with no pixels, so that a closed wound has an area of 0.
    """
    size, runs = plane.calibration, Runs.of(labels, [frame])
    regions, scaling = _texture_tables(sums, contrast, settings, size, expected)
    geometry = Geometry(runs, regions["label"].to_numpy(), size, [plane], is_volume=False)
    regions = _beside(regions, geometry.region_columns())
    return Tables(regions, scaling, geometry.objects_table(sums, settings))


def stack_tables(source: Source, labels: Any, planes: Mapping[Frame, Tables]) -> Tables:
    """Join the tables of the planes. The objects of a volume are connected through its slices."""
    if not source.frame_shape:
        return planes[()]
    frames = sorted(planes)
    regions, scaling, objects = (
        _joined([planes[frame][index] for frame in frames], frames, source) for index in range(3)
    )
    if "T" in source.frame_axes:
        regions = _add_note(regions, _find_broken_bands(regions, source.frame_axes), BROKEN_BAND)
        is_unusual = find_unusual_frames(regions, source.frame_axes + "YX")
        regions = _add_note(regions, is_unusual, UNUSUAL_FRAME)
    if "Z" not in source.frame_axes:
        return Tables(regions, scaling, objects)
    volumes, present = frame_groups(source.shape, source.frame_axes), np.unique(regions["label"])
    parts, totals = [], []
    for slices in volumes:
        runs, images = Runs.of(labels, slices), [source.frame(frame) for frame in slices]
        geometry = Geometry(runs, present, source.calibration, images, is_volume=True)
        parts.append(geometry.objects_table(Sums.joined([]), Settings()))
        rows = _labels_in_frames(regions, slices, source)
        totals.append(
            pd.DataFrame(geometry.region_columns(), present).loc[rows].set_axis(rows.index)
        )
    return with_objects(
        Tables(regions.assign(**pd.concat(totals)), scaling, None), source, volumes, parts
    )


def with_objects(
    tables: Tables, source: Source, groups: list[list[Frame]], parts: list[pd.DataFrame]
) -> Tables:
    """`tables` with an objects table for each of the `frame_groups`, and the regions' counts."""
    counts = [
        _labels_in_frames(tables.regions, frames, source).map(part["label"].value_counts())
        for frames, part in zip(groups, parts, strict=True)
    ]
    regions = tables.regions.assign(objects=pd.concat(counts).fillna(0).astype(np.int64))
    firsts, objects = [frames[0] for frames in groups], parts[0]
    if "Z" in source.frame_axes:
        kept = [*source.frame_axes.lower().replace("z", ""), "time"]
        if source.picked is not None and source.picked[0] != "Z":
            kept.append("source_frame")
        places = _places(firsts, source).filter(kept).iloc[_owners(parts)]
        objects = _beside(_concatenated(parts), places.to_dict("list"))
    elif source.frame_shape:
        objects = _joined(parts, firsts, source)
    return Tables(regions, tables.scaling, objects)


def labels_by_hurst(sums: Sums, settings: Settings) -> list[int]:
    """The labels that have pixels, roughest first. Those too small for Ĥ come last."""

    def rank(region: Sums) -> tuple[float, float]:
        slope = plain_slope(region, settings)
        leaders = _slope_of_leaders(region) if region.values[:, 0].any() else np.inf
        return np.inf if slope is None else slope.hurst, leaders

    regions = sums.by_label()
    return sorted(regions, key=lambda label: rank(regions[label]))


def _texture_tables(
    sums: Sums,
    contrast: float,
    settings: Settings,
    calibration: Calibration | None,
    expected: tuple[int, ...] = (),
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Turn sums over a plane divided by `contrast` into the regions and scaling tables.

    The `expected` labels get a row even with no pixels.
    """
    rows, points, pieces = [], [], sums.by_label()
    corrections = corrected_hursts(list(pieces.values()), settings)
    for (label, region), corrected in zip(pieces.items(), corrections, strict=True):
        row: dict[str, Any] = {"label": label, "area": int(region.area.sum()), "power_law": False}
        if region.values[:, 0].any():
            row["variance"] = _variance(region.values) * contrast * contrast
            row["hurst_leaders"] = _slope_of_leaders(region)
            row |= _mean_columns(region, contrast)
        if (slope := plain_slope(region, settings)) is None:
            rows.append(row | {"note": "too small or too flat for Ĥ"})
            continue
        rows.append(row | _hurst_columns(slope, corrected, contrast, settings.integration))
        curves = {"log2_amplitude": slope.levels, "fit": slope.line}
        curves |= corrected.curves(settings.integration) if corrected else {}
        points += [
            {"label": label, "octave": index + 1}
            | {name: curve[index] + np.log2(contrast) for name, curve in curves.items()}
            for index in np.flatnonzero(np.isfinite(slope.levels)).tolist()
        ]
    absent = {"area": 0, "note": "absent", "power_law": False}
    rows += [{"label": label, **absent} for label in set(expected) - set(pieces)]
    rows.sort(key=lambda row: row["label"])
    regions = pd.DataFrame(rows, columns=[*_COLUMNS, *_LAST_COLUMNS])
    regions["mean_h_sizes"] = _sizes_of_detail(settings.octaves)
    regions["hurst_sizes"] = _sizes_of_detail(settings.hurst_octaves)
    if not rows:
        regions = regions.astype({"label": int, "area": int, "power_law": bool})
    regions["area_fraction"] = regions["area"] / max(sums.area.sum(), 1)
    if calibration is not None:
        regions.insert(9, "calibrated_area", regions["area"] * calibration.pixel_area)
        regions.insert(10, "area_unit", f"{calibration.unit}²")
    return regions, pd.DataFrame(points, columns=["label", "octave", *_CURVES])


def _sizes_of_detail(octaves: tuple[int, int]) -> str:
    return f"{2 ** octaves[0]} to {2 ** octaves[1]} px"


def _mean_columns(region: Sums, contrast: float) -> dict[str, float]:
    """The paper's estimates of v and h. Too few pieces leave h without an interval."""
    pixels = region.values[:, 0]
    v, h = region.estimates.sum(axis=0) / pixels.sum()
    influence = (region.estimates[:, 1] - h * pixels) / pixels.sum()
    margin = margin_between_pieces(influence, shares_of(pixels)) or np.nan
    return {
        "mean_h": h,
        "mean_h_low": h - margin,
        "mean_h_high": h + margin,
        "mean_v": v + np.log2(contrast),
    }


def _hurst_columns(
    slope: Slope, corrected: Corrected | None, contrast: float, integration: float
) -> dict[str, Any]:
    columns: dict[str, Any] = {
        "hurst": slope.hurst,
        "hurst_low": slope.hurst - slope.margin,
        "hurst_high": slope.hurst + slope.margin,
        "r_squared": slope.r_squared,
    }
    if corrected is None:
        return columns | {"note": f"{slope.note or 'narrow'}; blur and noise cannot be taken out"}
    columns["note"] = "; ".join(filter(None, [corrected.remark(slope, integration), slope.note]))
    if not corrected.fit.has_exponent:
        return columns
    return columns | {
        "hurst_corrected": corrected.hurst,
        "hurst_corrected_low": corrected.low,
        "hurst_corrected_high": corrected.high,
        "blur": corrected.fit.blur,
        "noise": corrected.fit.noise * contrast,
        "power_law": corrected.is_power_law,
    }


def _find_broken_bands(regions: pd.DataFrame, frame_axes: str) -> pd.Series:
    """The rows in which a region that was a band has lost its width.

    A wound that cells have bridged could otherwise be mistaken for a closed one.
    """
    places = [letter for letter in frame_axes.lower() if letter != "t"]
    is_band = regions["width"].notna()
    was_band = is_band.groupby([regions[name] for name in (*places, "label")]).cummax()
    return was_band & ~is_band & (regions["area"] > 0)


def _add_note(regions: pd.DataFrame, rows: Any, note: str) -> pd.DataFrame:
    noted = (f"{note}; " + regions["note"]).str.removesuffix("; ")
    return regions.assign(note=regions["note"].mask(rows, noted))


def _variance(moments: Floats) -> float:
    pixels, means, deviations = moments.T
    between = pixels @ np.square(means - np.average(means, weights=pixels))
    return float((deviations.sum() + between) / pixels.sum())


def _slope_of_leaders(region: Sums) -> float:
    logs = np.log2(region.leaders.sum(axis=0))
    offsets = np.arange(len(logs)) - (len(logs) - 1) / 2
    return float(offsets @ logs / (offsets @ offsets))


def _labels_in_frames(regions: pd.DataFrame, frames: list[Frame], source: Source) -> pd.Series:
    """The label column of the rows that belong to these frames."""
    if not source.frame_shape:
        return regions["label"]
    numbers = np.ravel_multi_index(np.transpose(frames), source.frame_shape)
    return regions["label"][regions["frame"].isin(numbers)]


def _joined(tables: list[Any], frames: list[Frame], source: Source) -> pd.DataFrame:
    """With each plane's number and positions first, and its time and depth last."""
    places = _places(frames, source).iloc[_owners(tables)].reset_index(drop=True)
    last = [name for name in ("time", "depth", "source_frame") if name in places]
    return pd.concat([places.drop(columns=last), _concatenated(tables), places[last]], axis=1)


def _places(frames: list[Frame], source: Source) -> pd.DataFrame:
    at = dict(zip(source.frame_axes.lower(), np.transpose(frames), strict=True))
    places = {"frame": np.ravel_multi_index(tuple(at.values()), source.frame_shape)}
    places |= at if len(at) > 1 else {}
    if "t" in at and source.clock is not None:
        places["time"] = np.array([source.clock.at(frame) for frame in at["t"]])
    if "z" in at and source.calibration is not None and source.calibration.z is not None:
        places["depth"] = at["z"] * float(source.calibration.z)
    if source.picked is not None:
        letter, positions = source.picked
        places["source_frame"] = np.array(positions)[at[letter.lower()]]
    return pd.DataFrame(places)


def _owners(tables: list[pd.DataFrame]) -> Any:
    """For each row of the concatenated tables, the table that it came from."""
    return np.repeat(np.arange(len(tables)), list(map(len, tables)))


def _concatenated(tables: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)


def _beside(table: pd.DataFrame, columns: Mapping[str, Any]) -> pd.DataFrame:
    return pd.concat([table, pd.DataFrame(columns, table.index)], axis=1)
