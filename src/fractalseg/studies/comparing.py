"""The mean of each condition with its interval, and its difference from the control.

The values are those of replicates, so n is never a count of images. Each time is analysed alone.
"""

from collections import defaultdict
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, stats

from fractalseg.arrays import Floats
from fractalseg.studies.replicates import spell_times

COLUMNS = [
    *("condition", "time", "n", "mean", "sd", "low", "high"),
    *("difference", "difference_low", "difference_high", "p"),
]
SIGNIFICANT = 0.05
_LEVEL = 1 - SIGNIFICANT
# SciPy integrates Dunnett's distribution at random points, so a seed makes a study repeatable.
_SEED = 0
_UNEQUAL_SPREAD = 0.01  # Bartlett's p under which the pooled variance gets a note
_ROUNDING = 1e-12  # values that agree to this share are the same


def compare_conditions(
    replicates: pd.DataFrame, control: str | None, unit: str = "", baseline: float | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """A row for each condition and time, and notes that say why an interval is lacking.

    `unit` is that of the times. At the time `baseline` all values are equal by definition.
    """
    rows, remarks = [], defaultdict(list)
    for time, own in replicates.groupby("time", dropna=False):
        samples = {
            name: values.to_numpy(float)
            for name, values in own.groupby("condition", sort=False)["value"]
        }
        differences, doubts = _compare_with_control(samples, control)
        for name, values in samples.items():
            row = {"condition": name, "time": time, **_describe(values)}
            rows.append(row | differences.get(name, {}))
            if len(values) < 2:
                doubts.append(f"{name} has only one replicate{{at}}, and an interval needs two.")
            elif not _varies(values):
                doubts.append(f"All replicates of {name} are equal{{at}}, so it has no interval.")
        if time != baseline:
            for doubt in doubts:
                remarks[doubt].append(None if np.isnan(time) else time)
    rank = {name: index for index, name in enumerate(replicates["condition"].unique())}
    rows.sort(key=lambda row: rank[row["condition"]])
    notes = [
        spell_times(times, unit).join(text.rsplit("{at}", 1)) for text, times in remarks.items()
    ]
    return pd.DataFrame(rows, columns=COLUMNS), notes


def format_p(p: float) -> str:
    """Two digits, or more where they would hide on which side of 0.05 it lies."""
    if np.isnan(p):
        return ""
    if p < 0.001:  # SciPy's integration is not accurate far below this
        return "< 0.001"
    if p < 0.01 or abs(p - SIGNIFICANT) < 0.001:
        return f"{p:.4f}"
    return f"{p:.3f}" if p < 0.1 else f"{p:.2f}"


def _varies(values: Floats) -> bool:
    return bool(np.ptp(values) > _ROUNDING * np.abs(values).max())


def _describe(values: Floats) -> dict[str, Any]:
    count, mean = len(values), float(values.mean())
    if count < 2:
        return {"n": count, "mean": mean}
    if not _varies(values):
        return {"n": count, "mean": mean, "sd": 0.0}
    sd = float(values.std(ddof=1))
    margin = stats.t.ppf((1 + _LEVEL) / 2, count - 1) * sd / np.sqrt(count)
    return {"n": count, "mean": mean, "sd": sd, "low": mean - margin, "high": mean + margin}


def _compare_with_control(
    samples: dict[str, Floats], control: str | None
) -> tuple[dict[str, dict[str, float]], list[str]]:
    """The columns from `difference` on, and sentences in which {at} stands for the time."""
    others = {name: values for name, values in samples.items() if name != control}
    if control is None or not others:
        return {}, []
    if control not in samples:
        return {}, [f"The control {control} has no value{{at}}, so nothing is compared there."]
    reference = samples[control]
    level = float(reference.mean())
    rows = {name: {"difference": float(own.mean()) - level} for name, own in others.items()}
    tested = {name: values for name, values in others.items() if len(values) > 1}
    groups = [reference, *tested.values()]
    if len(reference) < 2:
        return rows, ["Nothing is tested{at}, since the control has too few replicates."]
    if not tested or not any(map(_varies, groups)):
        return rows, []

    test = stats.dunnett(*tested.values(), control=reference, rng=_SEED)
    margins = _pool_sd(groups) * _find_margins(tuple(map(len, groups)))
    for name, margin, p in zip(tested, margins, test.pvalue, strict=True):
        difference = rows[name]["difference"]
        rows[name] |= {
            "difference_low": difference - margin,
            "difference_high": difference + margin,
            "p": float(np.clip(p, 0, 1)),
        }
    if not all(map(_varies, groups)) or stats.bartlett(*groups).pvalue < _UNEQUAL_SPREAD:
        return rows, [
            "The conditions differ in their spread{at}. Dunnett's test takes it to be equal, so "
            "its p is too small for those that vary most."
        ]
    return rows, []


def _pool_sd(groups: list[Floats]) -> float:
    squares = sum(np.square(values - values.mean()).sum() for values in groups)
    return float(np.sqrt(squares / sum(len(values) - 1 for values in groups)))


@cache
def _find_margins(sizes: tuple[int, ...]) -> Floats:
    """Half of each of Dunnett's intervals for a pooled SD of 1. The control's size comes first.

    These are the intervals of `stats.dunnett`. Its own search for the critical value draws new
    random points at each step, so it is slow and often warns that it has not converged. With the
    same points at each step it is a plain root, which also serves all times with these sizes.
    """
    control, others = sizes[0], np.array(sizes[1:])
    freedom = sum(sizes) - len(sizes)
    critical = stats.t.isf(SIGNIFICANT / 2, freedom)
    if len(others) > 1:
        shares = np.sqrt(others / (others + control))
        correlation = np.outer(shares, shares)
        np.fill_diagonal(correlation, 1)
        distribution = stats.multivariate_t(shape=correlation, df=freedom)

        def find_excess(limit: float) -> float:
            corner = np.full(len(others), limit)
            covered = distribution.cdf(corner, lower_limit=-corner, random_state=_SEED)
            return float(covered) - _LEVEL

        # It lies between the value for one comparison and Bonferroni's, which is given some room.
        highest = stats.t.isf(SIGNIFICANT / 4 / len(others), freedom)
        critical = optimize.brentq(find_excess, critical, highest, xtol=1e-4)
    return np.asarray(critical * np.sqrt(1 / others + 1 / control))
