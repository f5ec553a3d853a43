"""The statistics, on made-up replicates of known effect."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from fractalseg.studies.comparing import compare_conditions


def table_of(samples, time=np.nan):
    rows = [(name, time, value) for name, values in samples.items() for value in values]
    return pd.DataFrame(rows, columns=["condition", "time", "value"])


def test_every_column_agrees_with_scipy_in_an_unbalanced_study():
    random = np.random.default_rng(0)
    sizes, effects = {"ctrl": 5, "same": 3, "more": 4}, {"ctrl": 0, "same": 0, "more": 12}
    samples = {name: random.normal(50 + effects[name], 3, size) for name, size in sizes.items()}
    table, notes = compare_conditions(table_of(samples), "ctrl")
    for row, values in zip(table.itertuples(), samples.values(), strict=True):
        expected = (len(values), values.mean(), stats.tstd(values))
        assert_allclose((row.n, row.mean, row.sd), expected)
        assert_allclose((row.low, row.high), stats.ttest_1samp(values, 0).confidence_interval())
    test = stats.dunnett(samples["same"], samples["more"], control=samples["ctrl"], rng=7)
    low, high = test.confidence_interval()
    assert_allclose(table["p"][1:], test.pvalue, atol=1e-3)
    assert_allclose(table[["difference_low", "difference_high"]][1:].T, [low, high], atol=0.02)
    assert_allclose(table["difference"][1:], (low + high) / 2)
    assert low[1] < effects["more"] < high[1]
    assert table.loc[0, "difference":].isna().all()
    assert notes == []


def test_false_alarms_come_in_one_study_of_twenty():
    """Each time is a study of its own. `benchmarks/study.py alarms` runs many more."""
    random, count = np.random.default_rng(1), 300
    index = pd.MultiIndex.from_product([["ctrl", "a", "b"], range(3), range(count)])
    replicates = index.to_frame(index=False, name=["condition", "replicate", "time"])
    table, _ = compare_conditions(replicates.assign(value=random.normal(size=9 * count)), "ctrl")
    alarms = (table["p"] < 0.05).groupby(table["time"]).any().sum()
    misses = ((table["low"] > 0) | (table["high"] < 0)).sum()
    assert stats.binomtest(alarms, count, 0.05).pvalue > 0.01
    assert stats.binomtest(misses, 3 * count, 0.05).pvalue > 0.01
    excludes_zero = (table["difference_low"] > 0) | (table["difference_high"] < 0)
    is_clear = (table["p"] - 0.05).abs() > 0.002
    assert (excludes_zero == (table["p"] < 0.05))[is_clear].all()


@pytest.mark.parametrize(
    ("samples", "lacking", "note"),
    [
        ({"ctrl": [1, 2], "a": [5]}, ["sd", "low", "p"], "a has only one replicate at 24 h"),
        ({"ctrl": [1], "a": [5, 6]}, ["difference_low", "p"], "control has too few replicates"),
        ({"b": [1, 2], "a": [5, 6]}, ["difference", "p"], "control ctrl has no value at 24 h"),
        ({"ctrl": [0.3, 0.1 + 0.2], "a": [5, 5]}, ["low", "p"], "replicates of a are equal"),
        ({"ctrl": [1, 1.001, 1.002], "a": [1, 5, 9]}, [], "differ in their spread"),
    ],
)
def test_what_cannot_be_said_is_left_empty_with_the_reason(samples, lacking, note):
    table, notes = compare_conditions(table_of(samples, 24.0), "ctrl", "h")
    assert table.set_index("condition").loc["a", lacking].isna().all()
    assert note in " ".join(notes)
