"""The regions table: Ĥ with its interval, variance and area."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fractalseg.arrays import Floats
from fractalseg.images.calibration import Calibration
from fractalseg.images.source import Source
from fractalseg.measures.corrected import Corrected, corrected_hursts
from fractalseg.measures.slope import Slope, plain_slope
from fractalseg.measures.sums import Sums
from fractalseg.settings import Settings

_COLUMNS = """label hurst hurst_low hurst_high hurst_leaders r_squared variance area area_fraction
note name hurst_corrected hurst_corrected_low hurst_corrected_high blur noise power_law""".split()  # noqa: SIM905
_CURVES = ("log2_amplitude", "fit", "fit_camera", "fit_sharp", "fit_blurred", "fit_noise")


class Tables(NamedTuple):
    """A row for each region, and a row for each region and octave."""

    regions: pd.DataFrame
    scaling: pd.DataFrame

    @classmethod
    def of(cls, owner: Any) -> "Tables":
        """Those of a result."""
        return cls(*(getattr(owner, name) for name in cls._fields))

    @classmethod
    def joined(cls, frames: list["Tables"]) -> "Tables":
        return cls(
            *(
                pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)
                for parts in zip(*frames, strict=True)
            )
        )

    def in_frame(self, number: int, source: Source, frame: tuple[int, ...]) -> "Tables":
        return Tables(*(placed(table, number, source, frame) for table in self))


def placed(
    table: pd.DataFrame, number: int, source: Source, frame: tuple[int, ...]
) -> pd.DataFrame:
    """A table of one plane of a stack, with its number, its positions, its time and its depth."""
    if not frame:
        return table
    at, size = dict(zip(source.frame_axes.lower(), frame, strict=True)), source.calibration
    first = {"frame": number, **(at if len(frame) > 1 else {})}
    last = {}
    if "t" in at and source.clock is not None:
        last["time"] = source.clock.at(at["t"])
    if "z" in at and size is not None and size.z is not None:
        last["depth"] = at["z"] * size.z
    before, after = (pd.DataFrame(columns, table.index) for columns in (first, last))
    return pd.concat([before, table, after], axis=1)


def tabulate(
    sums: Sums,
    contrast: float,
    settings: Settings,
    calibration: Calibration | None,
    expected: tuple[int, ...] = (),
) -> Tables:
    """Turn sums over a plane that was divided by `contrast` into tables in the image's units.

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
    return Tables(regions, pd.DataFrame(points, columns=["label", "octave", *_CURVES]))


def with_names(table: pd.DataFrame, names: Mapping[int, str]) -> pd.DataFrame:
    return table.assign(
        name=pd.Series([names.get(k, "") for k in table["label"]], table.index, str)
    )


def labels_by_hurst(sums: Sums, settings: Settings) -> list[int]:
    """The labels that have pixels, roughest first. Those too small for Ĥ come last."""

    def rank(region: Sums) -> tuple[float, float]:
        slope = plain_slope(region, settings)
        leaders = _slope_of_leaders(region) if region.values[:, 0].any() else np.inf
        return np.inf if slope is None else slope.hurst, leaders

    regions = sums.by_label()
    return sorted(regions, key=lambda label: rank(regions[label]))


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
