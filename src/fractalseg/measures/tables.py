"""The tables of a result, for a plane, a stack or a volume.

The regions table is put together here. The objects table comes from `geometry/objects.py`.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fractalseg.arrays import Floats
from fractalseg.images.calibration import Calibration
from fractalseg.images.source import Source
from fractalseg.measures.geometry.objects import plane_geometry, volume_geometry
from fractalseg.measures.geometry.runs import Frame
from fractalseg.measures.hurst.corrected import Corrected, corrected_hursts
from fractalseg.measures.hurst.slope import Slope, plain_slope
from fractalseg.measures.sums import Sums
from fractalseg.settings import Settings

_COLUMNS = """label hurst hurst_low hurst_high hurst_leaders r_squared variance area area_fraction
note name hurst_corrected hurst_corrected_low hurst_corrected_high blur noise power_law""".split()  # noqa: SIM905
_CURVES = ("log2_amplitude", "fit", "fit_camera", "fit_sharp", "fit_blurred", "fit_noise")


class Tables(NamedTuple):
    """A row for each region, for each region and octave, and for each object."""

    regions: pd.DataFrame
    scaling: pd.DataFrame
    objects: pd.DataFrame | None

    @classmethod
    def of(cls, owner: Any) -> "Tables":
        """Those of a result."""
        return cls(*(getattr(owner, name) for name in cls._fields))

    def named(self, names: Mapping[int, str]) -> "Tables":
        def with_names(table: pd.DataFrame) -> pd.DataFrame:
            return table.assign(
                name=pd.Series(
                    [names.get(k, "") for k in table["label"].tolist()], table.index, str
                )
            )

        objects = None if self.objects is None else with_names(self.objects)
        return Tables(with_names(self.regions), self.scaling, objects)


def plane_tables(
    size: Calibration | None,
    settings: Settings,
    labels: Any,
    frame: Frame,
    sums: Sums,
    contrast: float,
    expected: tuple[int, ...] = (),
) -> Tables:
    """Of `labels[frame]`. The `expected` labels keep their rows: a closed wound has an area."""
    regions, scaling = _texture_tables(sums, contrast, settings, size, expected)
    objects, columns = plane_geometry(
        labels, frame, regions["label"].to_numpy(), sums, size, settings
    )
    return Tables(_beside(regions, columns), scaling, objects)


def stack_tables(source: Source, labels: Any, planes: Mapping[Frame, Tables]) -> Tables:
    """Join the tables of the planes. The objects of a volume are connected through its slices."""
    if not source.frame_shape:
        return planes[()]
    frames, axes = sorted(planes), source.frame_axes
    regions, scaling, objects = (
        _joined([planes[frame][index] for frame in frames], frames, source) for index in range(3)
    )
    if "Z" not in axes:
        return Tables(regions, scaling, objects)
    volumes = defaultdict(list)
    for frame in np.ndindex(source.frame_shape):
        volumes[tuple(0 if k == "Z" else at for k, at in zip(axes, frame, strict=True))].append(
            frame
        )
    present, found, totals = np.unique(regions["label"]), [], []
    for slices in volumes.values():
        own, columns = volume_geometry(labels, slices, present, source.calibration)
        found.append(own)
        numbers = np.ravel_multi_index(np.transpose(slices), source.frame_shape)
        rows = regions["label"][regions["frame"].isin(numbers)]
        totals.append(pd.DataFrame(columns, present).loc[rows].set_axis(rows.index))
    others = [name for name in axes.lower() if name != "z"]
    places = _places(list(volumes), source).filter([*others, "time"])
    objects = _beside(_concatenated(found), places.iloc[_owners(found)].to_dict("list"))
    return Tables(regions.assign(**pd.concat(totals)), scaling, objects)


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
    regions = pd.DataFrame(rows, columns=_COLUMNS)
    if not rows:
        regions = regions.astype({"label": int, "area": int, "power_law": bool})
    regions["area_fraction"] = regions["area"] / max(sums.area.sum(), 1)
    if calibration is not None:
        regions.insert(9, "calibrated_area", regions["area"] * calibration.pixel_area)
        regions.insert(10, "area_unit", f"{calibration.unit}²")
    return regions, pd.DataFrame(points, columns=["label", "octave", *_CURVES])


def _hurst_columns(
    slope: Slope, corrected: Corrected | None, contrast: float, integration: float
) -> dict[str, Any]:
    columns = {
        "hurst": slope.hurst,
        "hurst_low": slope.hurst - slope.margin,
        "hurst_high": slope.hurst + slope.margin,
        "r_squared": slope.r_squared,
    }
    if corrected is None:
        return columns | {"note": f"{slope.note or 'narrow'}; blur and noise cannot be taken out"}
    return columns | {
        "note": "; ".join(filter(None, [corrected.remark(slope, integration), slope.note])),
        "hurst_corrected": corrected.hurst,
        "hurst_corrected_low": corrected.low,
        "hurst_corrected_high": corrected.high,
        "blur": corrected.fit.blur,
        "noise": corrected.fit.noise * contrast,
        "power_law": corrected.is_power_law,
    }


def _variance(moments: Floats) -> float:
    pixels, means, deviations = moments.T
    between = pixels @ np.square(means - np.average(means, weights=pixels))
    return float((deviations.sum() + between) / pixels.sum())


def _slope_of_leaders(region: Sums) -> float:
    logs = np.log2(region.leaders.sum(axis=0))
    offsets = np.arange(len(logs)) - (len(logs) - 1) / 2
    return float(offsets @ logs / (offsets @ offsets))


def _joined(tables: list[Any], frames: list[Frame], source: Source) -> pd.DataFrame:
    """With each plane's number and positions first, and its time and depth last."""
    places = _places(frames, source).iloc[_owners(tables)].reset_index(drop=True)
    last = [name for name in ("time", "depth") if name in places]
    return pd.concat([places.drop(columns=last), _concatenated(tables), places[last]], axis=1)


def _places(frames: list[Frame], source: Source) -> pd.DataFrame:
    at = dict(zip(source.frame_axes.lower(), np.transpose(frames), strict=True))
    places = {"frame": np.ravel_multi_index(tuple(at.values()), source.frame_shape)}
    places |= at if len(at) > 1 else {}
    if "t" in at and source.clock is not None:
        places["time"] = np.array([source.clock.at(frame) for frame in at["t"]])
    if "z" in at and source.calibration is not None and source.calibration.z is not None:
        places["depth"] = at["z"] * float(source.calibration.z)
    return pd.DataFrame(places)


def _owners(tables: list[pd.DataFrame]) -> Any:
    return np.repeat(np.arange(len(tables)), list(map(len, tables)))


def _concatenated(tables: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)


def _beside(table: pd.DataFrame, columns: Mapping[str, Any]) -> pd.DataFrame:
    return pd.concat([table, pd.DataFrame(columns, table.index)], axis=1)
