"""How fast regions shrink or grow in a time-lapse."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage, special

from fractalseg.arrays import Floats, Mask
from fractalseg.images.units import time_unit
from fractalseg.measures.doubts import find_unusual_frames

COLUMNS = ["label", "name", "measure", "rate", "rate_low", "rate_high", "unit", "frames", "span"]
_LEAST_FRAMES = 3
# Each measure's column, the power of its unit, and its factor. A band has two fronts, so each
# advances by half the change of its width.
_OF_AREAS = {"area": ("area", "²", 1), "width": ("width", "", 1), "front speed": ("width", "", 0.5)}
_OF_VOLUMES = {"volume": ("volume", "³", 1)}

_LEAST_JUDGED = 5  # frames; with fewer, nothing shows whether a line holds
# A frame is a spike if it stands out from its neighbours by two steps of the trend and this many
# times the usual second difference, and also by this share of the largest size.
_SPIKE_BENDS, _SPIKE_SHARE = 4, 0.1
# A line that stands still at either end is taken if it leaves less than the first share of the
# variance unexplained, and less than the second share of what a plain line leaves.
_UNEXPLAINED = (0.03, 0.25)
_DIFFERENT = 0.1  # a slope that changes by a smaller share is not worth leaving frames out for
_UNSTEADY = 2  # the ratio between the rates of the two halves that gets a note
_SAME_FIELD = 0.01  # the analysed area may change by this share without a note

_MOST_POINTS = 48  # a longer series is averaged in this many blocks
# The interval holds this share of the mixture of error models. It is over 0.95 because a short
# random walk often looks like independent errors; in simulation, walks are then covered 95 % of
# the time.
_LEVEL = 0.98


def rates(regions: pd.DataFrame, axes: str) -> pd.DataFrame:
    """Straight lines through each region's size, over the frames in which a line holds.

    Rates are per second, or if the times are not known, per frame of the whole movie. The
    `report_` columns repeat them in the unit of time that the dock shows.
    """
    if "T" not in axes or "frame" not in regions:
        return with_report_units(pd.DataFrame(columns=[*COLUMNS, "note"]))
    is_volume = "volume" in regions
    regions = regions.assign(is_unusual=find_unusual_frames(regions, axes))
    if is_volume:
        volumes = regions.groupby([letter for letter in axes[:-2].lower() if letter != "z"])
        regions["is_unusual"] = volumes["is_unusual"].transform("mean") > 0.5
        regions = regions[regions["z"] == regions["z"].min()]
    clock = next(name for name in ("time", "source_frame", "t", "frame") if name in regions)
    places = [letter for letter in axes[:-2].lower() if letter not in ("tz" if is_volume else "t")]
    size = "volume" if is_volume else "area"
    analysed = regions.groupby("frame")[size].transform("sum")
    present = regions.assign(analysed=analysed)[regions[size] > 0]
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
    slope = _slope(times, values)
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
    if column not in rows:
        return ()
    known = rows[rows[column].notna() & ~rows["is_unusual"]]
    if len(known) < _LEAST_FRAMES:
        return ()
    times, values, analysed = known[[clock, column, "analysed"]].to_numpy(float).T
    notes = []
    # Only a width can be missing, in a frame where the region is there.
    if (count := rows[column].count()) < len(rows):
        notes.append(f"from the {count} of {len(rows)} frames in which it crosses the field")
    is_used = ~_find_spikes(times, values)
    if left_out := count - np.count_nonzero(is_used):
        notes.append(f"without {left_out} frame{'s' * int(left_out > 1)} unlike the rest")
    is_used[is_used], remark = _find_line(times[is_used], values[is_used])
    times, values, analysed = times[is_used], values[is_used], analysed[is_used]
    rate, margin = np.multiply(trend(times, values), factor)
    notes.append(remark)
    if power and (change := np.ptp(analysed) / analysed.max()) > _SAME_FIELD:
        # What was cut off may or may not have been this region, so the interval covers both.
        margin += abs(_slope(times, values * analysed.max() / analysed) - rate)
        notes.append(f"the analysed area changes by {change:.0%}, which widens the interval")
    rate = rate if factor == 1 else abs(rate)  # a speed has no sign
    unit, note = f"{length}{power}/{'s' if clock == 'time' else 'frame'}", filter(None, notes)
    return rate, rate - margin, rate + margin, unit, len(times), np.ptp(times), "; ".join(note)


def _find_spikes(times: Floats, values: Floats) -> Mask:
    """The frames that stand out from those around them, alone or two in a row."""
    if len(times) < _LEAST_JUDGED:
        return np.zeros(len(times), bool)
    # A running median leaves a rise, a fall and a bend as they are. At each end, Tukey's rule
    # carries on the line of the next two values.
    smooth = ndimage.median_filter(values, 5, mode="nearest")
    for end, near, far in ((0, 1, 2), (-1, -2, -3)):
        smooth[end] = np.median([values[end], smooth[near], 3 * smooth[near] - 2 * smooth[far]])
    # A spike spoils three of the second differences, so only the smaller ones show the noise.
    step, bend = np.median(np.abs(np.diff(smooth))), np.quantile(np.abs(np.diff(values, 2)), 0.4)
    least = max(2 * step + _SPIKE_BENDS * bend, _SPIKE_SHARE * smooth.max())
    is_spike: Mask = np.abs(values - smooth) > least
    if np.ptp(np.diff(times)) > np.median(np.diff(times)) / 2:
        is_spike[[0, -1]] = False  # that rule needs even steps in time
    if np.count_nonzero(is_spike) > len(times) / 4:  # the size just varies that much
        is_spike[:] = False
    return is_spike


def _find_line(times: Floats, values: Floats) -> tuple[Mask, str]:
    """The frames over which the size follows one line, and a note unless that is all of them.

    A wound may wait before it closes, and stands still once it is closed.
    """
    every = np.ones(len(times), bool)
    if len(times) < _LEAST_JUDGED or not np.ptp(values):
        return every, ""
    places = np.linspace(0, len(times) - 1, min(2 * len(times) - 1, _MOST_POINTS))
    knots = np.interp(places, np.arange(len(times)), times)
    spans = knots[np.column_stack(np.triu_indices(len(knots), 1))]
    step = 1 + len(times) // (4 * _MOST_POINTS)
    left = _unexplained(times[::step].clip(spans[:, :1], spans[:, 1:]), values[::step])
    by_line, whole = _unexplained(times[None], values)[0], _slope(times, values)
    if left.min() < min(_UNEXPLAINED[0], _UNEXPLAINED[1] * by_line):
        start, stop = spans[left.argmin()]
        is_used = (times >= start) & (times <= stop)
        if (count := np.count_nonzero(is_used)) < _LEAST_FRAMES:
            return every, "it changes in one jump, which no rate describes"
        if abs(_slope(times[is_used], values[is_used]) - whole) > _DIFFERENT * abs(whole):
            return is_used, f"over {count} of {len(times)} frames, as it stands still in the others"
    half = len(times) // 2
    slopes = [_slope(times[part], values[part]) for part in (np.s_[: half + 1], np.s_[half:])]
    curve = np.polynomial.Polynomial.fit(times, values, 2)(times)
    is_curved = np.var(values - curve) / np.var(values) < min(0.1, _UNEXPLAINED[1] * by_line)
    if is_curved and not 1 / _UNSTEADY < slopes[0] / (slopes[1] or 1e-300) < _UNSTEADY:
        return every, "not steady, so this is only the mean rate"
    return every, ""


def _unexplained(courses: Floats, values: Floats) -> Floats:
    """The share of the variance of `values` that a multiple of each (course, frame) leaves."""
    courses, values = courses - courses.mean(axis=1, keepdims=True), values - values.mean()
    squares = np.square(courses).sum(axis=1) * (values @ values)
    return np.asarray(1 - np.square(courses @ values) / (squares + 1e-300))


def _slope(times: Floats, values: Floats) -> float:
    times = times - times.mean()
    return float(times @ (values - values.mean()) / (times @ times))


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
