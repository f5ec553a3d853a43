"""The regions table: Ĥ with its interval, variance and area."""

from typing import Any

import numpy as np
import pandas as pd

from fractalseg.arrays import Floats
from fractalseg.images.calibration import Calibration
from fractalseg.measures.corrected import Corrected, corrected_hursts
from fractalseg.measures.slope import Slope, plain_slope
from fractalseg.measures.sums import Sums
from fractalseg.settings import Settings

_COLUMNS = """label hurst hurst_low hurst_high hurst_leaders r_squared variance area area_fraction
note name hurst_corrected hurst_corrected_low hurst_corrected_high blur noise power_law""".split()  # noqa: SIM905
_CURVES = ("log2_amplitude", "fit", "fit_camera", "fit_sharp", "fit_blurred", "fit_noise")


def tabulate(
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
