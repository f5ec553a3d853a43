"""How fast regions shrink or grow in a time-lapse."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from fractalseg.arrays import Floats
from fractalseg.images.units import time_unit

COLUMNS = ["label", "name", "measure", "rate", "rate_low", "rate_high", "unit", "frames", "span"]
_LEAST_FRAMES = 3
# Each measure's column, the power of its unit, and its factor. A band has two fronts, so each
# advances by half the change of its width.
_OF_AREAS = {"area": ("area", "²", 1), "width": ("width", "", 1), "front speed": ("width", "", 0.5)}
_OF_VOLUMES = {"volume": ("volume", "³", 1)}

_MOST_POINTS = 48  # a longer series is averaged in this many blocks
# The interval holds this share of the mixture of error models. It is over 0.95 because a short
# random walk often looks like independent errors; in simulation, walks are then covered 95 % of
# the time.
_LEVEL = 0.98


def rates(regions: pd.DataFrame, axes: str) -> pd.DataFrame:
    """Straight lines through each region's size, over the frames in which it is there.

    Rates are per second, or if the times are not known, per frame of the whole movie. The
    `report_` columns repeat them in the unit of time that the dock shows.
    """
    if "T" not in axes or "frame" not in regions:
        return with_report_units(pd.DataFrame(columns=[*COLUMNS, "note"]))
    is_volume = "volume" in regions
    if is_volume:
        regions = regions[regions["z"] == regions["z"].min()]
    clock = next(name for name in ("time", "source_frame", "t", "frame") if name in regions)
    places = [letter for letter in axes[:-2].lower() if letter not in ("tz" if is_volume else "t")]
    present = regions[regions["volume" if is_volume else "area"] > 0]
    rows = []
    for key, own in present.groupby([*places, "label"]):
        name = own["name"].iloc[0] if "name" in own else ""
        for measure, recipe in (_OF_VOLUMES if is_volume else _OF_AREAS).items():
            if row := _rate_of(own, clock, *recipe):
                rows.append((*key, name, measure, *row))
    return with_report_units(pd.DataFrame(rows, columns=[*places, *COLUMNS, "note"]))


def with_report_units(rates: pd.DataFrame) -> pd.DataFrame:
    """Add the rates per hour, minute, second or millisecond, whichever suits the movie's length."""
    is_timed = any(unit.endswith("/s") for unit in rates["unit"])
    per, seconds = time_unit(rates["span"].max()) if is_timed else ("frame", 1.0)
    return rates.assign(
        report_rate=rates["rate"] * seconds,
        report_low=rates["rate_low"] * seconds,
        report_high=rates["rate_high"] * seconds,
        report_unit=[f"{unit.rpartition('/')[0]}/{per}" for unit in rates["unit"]],
    )


def trend(times: Floats, values: Floats) -> tuple[float, float]:
    """The least-squares slope, and half its 95 % interval.

    The errors of a segmentation follow each other from frame to frame, and a short series cannot
    tell by how much. Each of several models of the errors gives a Student distribution for the
    slope. These are mixed by how well each model explains the residuals.
    """
    times, values = times - times.mean(), values - values.mean()
    slope = float(times @ values / (times @ times))
    blocks = np.array_split(np.c_[times, values - slope * times], min(len(times), _MOST_POINTS))
    times, residuals = np.transpose([block.mean(axis=0) for block in blocks])
    if not residuals.any():
        return slope, 0.0
    weights, centres, scales = _slope_posterior(times - times.mean(), residuals)
    freedom = len(times) - 2
    low, high = 0.0, np.max(np.abs(centres) + scales * special.stdtrit(freedom, (1 + _LEVEL) / 2))
    for _ in range(30):
        margin = (low + high) / 2
        below, above = special.stdtr(freedom, ([[-margin], [margin]] - centres) / scales)
        low, high = (low, margin) if weights @ (above - below) > _LEVEL else (margin, high)
    return slope, float(high)


def _rate_of(
    rows: pd.DataFrame, clock: str, column: str, power: str, factor: float
) -> tuple[Any, ...]:
    """The columns from `rate` on, or nothing if too few frames have a value."""
    length = "px"
    if f"calibrated_{column}" in rows:
        column, length = f"calibrated_{column}", rows["area_unit"].iloc[0].removesuffix("²")
    if column not in rows or rows[column].count() < _LEAST_FRAMES:
        return ()
    times, values = rows[[clock, column]].dropna().to_numpy(float).T
    rate, margin = np.multiply(trend(times, values), factor)
    rate = rate if factor == 1 else abs(rate)  # a speed has no sign
    unit = f"{length}{power}/{'s' if clock == 'time' else 'frame'}"
    # Only a width can be missing, in a frame where the region is there.
    note = f"from the {len(times)} of {len(rows)} frames in which it crosses the field"
    note = note if len(times) < len(rows) else ""
    return rate, rate - margin, rate + margin, unit, len(times), np.ptp(times), note


def _error_models(times: Floats) -> tuple[Floats, Floats]:
    """The prior weight of each model, and its covariance up to a factor and an added constant."""
    lags = np.abs(times[:, None] - times) * (len(times) - 1) / np.ptp(times)  # in frames
    independent, walk = np.eye(len(times)), -lags / 2
    models = [
        (4, independent),
        *((1, np.exp(-lags / memory)) for memory in (1, 2.5, 6)),
        (4, walk),
        (0.5, walk + independent),
        (0.2, walk + 4 * independent),
    ]
    priors, covariances = zip(*models, strict=True)
    return np.array(priors), np.array(covariances)


def _slope_posterior(times: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
    """For each model: its probability, and the centre and scale of the slope. `times` sum to 0."""
    priors, covariances = _error_models(times)
    # Contrasts are the combinations of the values that no straight line changes. They show the
    # errors alone, and under each model they predict a part of the least-squares slope's error.
    contrasts = np.linalg.qr(np.c_[np.ones(len(times)), times], "complete").Q[:, 2:]
    to_slope, seen = times / (times @ times), values @ contrasts
    among, with_slope = contrasts.T @ covariances @ contrasts, covariances @ to_slope @ contrasts
    inverse = np.linalg.inv(among)
    predictors = np.einsum("mi,mij->mj", with_slope, inverse)
    unexplained = covariances @ to_slope @ to_slope - np.sum(predictors * with_slope, axis=1)
    variances = np.maximum(inverse @ seen @ seen / len(seen), 1e-300)
    likelihoods = -(np.linalg.slogdet(among).logabsdet + len(seen) * np.log(variances)) / 2
    weights = special.softmax(likelihoods + np.log(priors))
    return weights, values @ to_slope - predictors @ seen, np.sqrt(unexplained * variances)
