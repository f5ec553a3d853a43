import numpy as np
import pytest
from scipy import signal

import fractalseg as fs
from fractalseg.measures.rates import rates, trend


def simulated(times, memory, noise=0.0):
    """The coverage of a slope of 3, and the median margin over that of one who knows the errors."""
    steps, extra = np.random.default_rng(0).normal(size=(2, 300, times[-1] + 31))
    errors = (signal.lfilter([1], [1, -memory], steps) + noise * extra)[:, 30 + times]
    slopes, margins = np.transpose([trend(times * 60.0, 180 * times + own) for own in errors])
    return np.mean(abs(slopes - 3) < margins), np.median(margins) / (1.96 * slopes.std())


@pytest.mark.parametrize(
    ("times", "memory", "noise", "widest"),
    [
        (range(4), 1, 0, 3),
        (range(12), 0, 0, 5),
        (range(12), 0.8, 0, 2),
        (range(12), 1, 0, 1.3),
        ([0, 1, 2, 3, 8, 9, 15, 30, 31], 1, 0, 1.5),
        (range(48), 0, 0, 1.6),
        (range(48), 1, 1.5, 1.6),
        (range(300), 1, 0, 1.3),
    ],
)
def test_the_interval_covers_and_is_not_needlessly_wide(times, memory, noise, widest):
    coverage, width = simulated(np.array(times), memory, noise)
    assert coverage >= 0.92
    assert width < widest


def test_a_straight_line_has_no_margin():
    assert trend(np.arange(5.0), np.full(5, 7.0)) == (0, 0)
    assert trend(np.arange(7) / 3, 2 - np.arange(7) / 7) == pytest.approx((-3 / 7, 0), abs=1e-9)


@pytest.mark.parametrize("axes", ["TYX", "TZYX"])
@pytest.mark.parametrize("interval", [None, 30])
def test_a_step_in_frames_gives_the_same_rate(axes, interval):
    labels = 1 + (np.indices((9, 2, 32, 64))[3] < 50 - 4 * np.arange(9)[:, None, None, None])
    labels = labels if "Z" in axes else labels[:, 0]
    movie = np.random.default_rng(0).normal(size=labels.shape)
    table = fs.measure(movie, labels, axes=axes, frames=slice(1, None, 3), frame_interval=interval)
    assert table["source_frame"].unique().tolist() == [1, 4, 7]
    row = rates(table, axes).query("label == 1").iloc[0]
    assert row["rate"] == pytest.approx(4 * 32 * (1 + ("Z" in axes)) / (interval or 1))
    assert row["span"] == 6 * (interval or 1)
