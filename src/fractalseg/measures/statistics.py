"""The regions table: Ĥ with its interval, variance and area."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from fractalseg.arrays import Floats, Labels
from fractalseg.images.calibration import Calibration
from fractalseg.measures.sums import Sums
from fractalseg.settings import Settings

MIN_COEFFICIENTS = 8  # independent ones, for an octave to be fitted
FILTER_ERROR = 0.01  # how far discrete filters may bend a true power law, however large the region
_COLUMNS = [
    "label",
    "hurst",
    "hurst_low",
    "hurst_high",
    "hurst_leaders",
    "r_squared",
    "variance",
    "area",
    "area_fraction",
    "note",
]
_SCALING_COLUMNS = ["label", "octave", "log2_amplitude", "fit"]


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

    def in_frame(self, number: int, axes: str, frame: tuple[int, ...]) -> "Tables":
        """The tables of a stack's plane: with its number and, if it has several, its positions."""
        if not frame:
            return self
        place = {
            "frame": number,
            **(dict(zip(axes.lower(), frame, strict=True)) if len(frame) > 1 else {}),
        }
        return Tables(*(table.assign(**place)[[*place, *table]] for table in self))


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
    rows, points = [], []
    pieces_of = _pieces_by_label(sums)
    for label, pieces in pieces_of.items():
        hurst, curve = _power_law(sums.interior[pieces], sums.anywhere[pieces], settings)
        row = {"label": label, **hurst, "area": int(sums.area[pieces].sum())}
        if sums.values[pieces, 0].any():
            row["variance"] = _variance(sums.values[pieces]) * contrast * contrast
            row["hurst_leaders"] = _slope_of_leaders(sums.leaders[pieces])
        rows.append(row)
        shift = np.log2(contrast)
        points += [(label, int(octave), level + shift, fit + shift) for octave, level, fit in curve]
    rows += [{"label": k, "area": 0, "note": "absent"} for k in set(expected) - set(pieces_of)]
    rows.sort(key=lambda row: row["label"])
    regions = pd.DataFrame(rows, columns=_COLUMNS)
    if not rows:
        regions = regions.astype({"label": int, "area": int})
    regions["area_fraction"] = regions["area"] / max(sums.area.sum(), 1)
    if calibration is not None:
        regions.insert(9, "calibrated_area", regions["area"] * calibration.pixel_area)
        regions.insert(10, "area_unit", f"{calibration.unit}²")
    return Tables(regions, pd.DataFrame(points, columns=_SCALING_COLUMNS))


def with_names(table: pd.DataFrame, names: Mapping[int, str]) -> pd.DataFrame:
    return table.assign(
        name=pd.Series([names.get(k, "") for k in table["label"]], table.index, str)
    )


def labels_by_hurst(sums: Sums, settings: Settings) -> list[int]:
    """The labels that have pixels, roughest first. Those too small for Ĥ come last."""

    def rank(item: tuple[int, Labels]) -> tuple[float, float]:
        pieces = item[1]
        row, _ = _power_law(sums.interior[pieces], sums.anywhere[pieces], settings)
        is_counted = sums.values[pieces, 0].any()
        leaders = _slope_of_leaders(sums.leaders[pieces]) if is_counted else np.inf
        return row.get("hurst", np.inf), leaders

    return [label for label, _ in sorted(_pieces_by_label(sums).items(), key=rank)]


def _pieces_by_label(sums: Sums) -> dict[int, Labels]:
    order = np.argsort(sums.labels, kind="stable")
    labels, starts = np.unique(sums.labels[order], return_index=True)
    return dict(zip(labels.tolist(), np.split(order, starts[1:]), strict=False))


def _variance(moments: Floats) -> float:
    pixels, means, deviations = moments.T
    between = pixels @ np.square(means - np.average(means, weights=pixels))
    return float((deviations.sum() + between) / pixels.sum())


def _slope_of_leaders(leaders: Floats) -> float:
    totals = leaders.sum(axis=0)[:, 1]
    return float(np.polyfit(np.arange(len(totals)), np.log2(totals), 1)[0])


def _power_law(
    interior: Floats, anywhere: Floats, settings: Settings
) -> tuple[dict[str, Any], Floats]:
    """Ĥ from the pieces of one region, and its (octave, log₂ amplitude, fit) points."""
    first, last = settings.hurst_octaves
    octaves = np.arange(1, interior.shape[1] + 1)
    notes = []
    for pieces in (interior, anywhere):
        pixels, energy = pieces[..., 0].sum(axis=0), pieces[..., 1].sum(axis=0)
        independent = 3 * pixels / 4.0**octaves
        known = (independent >= MIN_COEFFICIENTS) & (energy > 0)
        used = known & (octaves >= first)
        if used.sum() >= 2:
            break
        notes = ["too thin: pixels near its edge were used, so Ĥ is biased"]
    else:
        return {"note": "too small or too flat for Ĥ"}, np.empty((0, 3))
    if not notes and (top := octaves[used].max()) < last:
        notes = [f"narrow: octaves {first} to {top} only"]

    levels = np.full(len(octaves), np.nan)
    levels[known] = np.log2(energy[known] / (3 * pixels[known])) / 2
    levels += settings.integration * octaves
    scales, weights = octaves[used], independent[used]
    offsets = scales - np.average(scales, weights=weights)
    slope_weights = weights * offsets / (weights @ offsets**2)
    slope = float(slope_weights @ levels[used])
    centre = np.average(levels[used], weights=weights)
    fit = np.full(len(octaves), np.nan)
    fit[used] = centre + slope * offsets
    unexplained = weights @ (levels - fit)[used] ** 2 / (weights @ (levels[used] - centre) ** 2)
    margin = _margin(pieces[:, used], slope_weights, weights)
    row = {
        "hurst": slope,
        "hurst_low": slope - margin,
        "hurst_high": slope + margin,
        "r_squared": 1 - unexplained if len(scales) > 2 else np.nan,
        "note": "".join(notes),
    }
    return row, np.stack([octaves, levels, fit], axis=1)[known]


def _margin(pieces: Floats, slope_weights: Floats, independent: Floats) -> float:
    """Half the 95 % interval: what a Gaussian texture gives, or more if the pieces disagree."""
    to_log2_amplitude = 1 / (2 * np.log(2))
    gaussian = 1.96 * np.sqrt(slope_weights**2 @ (2 / independent))
    pixels, energy = pieces[..., 0], pieces[..., 1]
    shares = pixels / pixels.sum(axis=0)
    count = 1 / np.square(shares[:, 0]).sum()
    observed = 0.0
    if count >= 4:
        influence = (energy / energy.sum(axis=0) - shares) @ slope_weights
        spread = np.sqrt(influence @ influence * count / (count - 1))
        observed = special.stdtrit(count - 1, 0.975) * spread
    return float(np.hypot(max(gaussian, observed) * to_log2_amplitude, FILTER_ERROR))
