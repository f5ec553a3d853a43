"""Studies: their time beside that of segmenting, and their false alarms.

`time` writes the simulated scratch assay with about 600 images, and runs both commands on it.
`alarms` makes up studies with no effect, and studies with a known one.
"""

import argparse
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import print_heading, print_machine, print_row, seconds
from scipy import stats

import fractalseg as fs
from fractalseg.studies.comparing import _find_margins, compare_conditions
from fractalseg.studies.sample import PATTERN, write_sample

IMAGES_A_WELL = 9  # three conditions at three times
DESIGNS = ((3, 3), (3, 3, 3, 3, 3, 3, 3), (4, 4, 4, 4, 4), (6, 2, 3, 4))  # the control first
EFFECT = 3.0  # of the last condition, in SDs
MANY = 200_000
CHECKED = 5  # studies of each design that are also given to SciPy


def run_command(*arguments):
    command = [sys.executable, "-m", "fractalseg", *map(str, arguments)]
    subprocess.run(command, check=True, capture_output=True)


def time_a_study(options):
    print_machine()
    with tempfile.TemporaryDirectory() as work:
        images, results = Path(work, "images"), Path(work, "results")
        wells = round(options.images / IMAGES_A_WELL)
        count = len(write_sample(images, wells=wells, shape=(options.side, options.side)))
        flags = ["--one-model", "--maps" if options.maps else "--no-maps"]
        segmenting = seconds(partial(run_command, "segment", images, "-o", results, *flags))
        choices = {"pattern": PATTERN, "label": 2, "measure": "closure", "control": "ctrl"}
        flags = [f"--{name}={value}" for name, value in choices.items()]
        times = {"fractalseg study": seconds(partial(run_command, "study", results, *flags))}
        study = fs.study(results, **choices)
        times["fs.study alone"] = seconds(partial(fs.study, results, **choices))
        times["Its save alone"] = seconds(partial(study.save, Path(work, "study")))
        size = Path(work, "study", "report.html").stat().st_size
    print_heading(f"{count} images of {options.side}²", "Seconds", "Share of segmenting")
    print_row("fractalseg segment", f"{segmenting:.1f}", "")
    for name, time in times.items():
        print_row(name, f"{time:.1f}", f"{time / segmenting:.3f}")
    print(f"\nThe report has {size / 1e6:.1f} MB.")


def simulate(sizes, effect, count, random):
    """The replicates and the conditions of `count` studies, each of which is one time."""
    conditions = np.tile(np.repeat(np.arange(len(sizes)), sizes), count)
    replicates = pd.DataFrame(
        {
            "condition": conditions.astype(str),
            "time": np.repeat(np.arange(count), sum(sizes)),
            "value": random.normal(effect * (conditions == len(sizes) - 1)),
        }
    )
    return replicates, compare_conditions(replicates, "0")[0]


def differ_from_scipy(replicates, conditions):
    """The largest difference of a p, and of an interval's end as a share of its length."""
    worst = []
    for time in range(CHECKED):
        own = replicates[replicates["time"] == time].groupby("condition")["value"]
        control, *others = (values.to_numpy() for _, values in own)
        test = stats.dunnett(*others, control=control, rng=time + 1)
        low, high = test.confidence_interval()
        rows = conditions[conditions["time"] == time][1:]
        ends = np.abs(rows["difference_low"] - low) / (high - low)
        worst.append((np.abs(rows["p"] - test.pvalue).max(), ends.max()))
    return np.max(worst, axis=0)


def count_many_alarms(sizes):
    """The share of false alarms by the intervals alone, which are quick enough for many studies."""
    groups = np.split(
        np.random.default_rng(1).normal(size=(sum(sizes), MANY)), np.cumsum(sizes)[:-1]
    )
    squares = sum(len(group) * group.var(axis=0) for group in groups)
    sd = np.sqrt(squares / (sum(sizes) - len(sizes)))
    differences = np.array([group.mean(axis=0) - groups[0].mean(axis=0) for group in groups[1:]])
    return (np.abs(differences) > _find_margins(sizes)[:, None] * sd).any(axis=0).mean()


def count_alarms(options):
    random = np.random.default_rng(0)
    print_heading(
        "Replicates",
        "Studies with a false alarm, %",
        f"The same by the intervals of {MANY:,}, %",
        "Means covered, %",
        "Studies with all effects covered, %",
        "p from SciPy's",
        "Ends from SciPy's, % of the length",
    )
    for sizes in DESIGNS:
        _, null = simulate(sizes, 0, options.studies, random)
        alarms = (null["p"] < 0.05).groupby(null["time"]).any().mean()
        means = ((null["low"] < 0) & (null["high"] > 0)).mean()
        replicates, found = simulate(sizes, EFFECT, options.studies, random)
        true = EFFECT * (found["condition"] == str(len(sizes) - 1))
        is_missed = (found["difference_low"] > true) | (found["difference_high"] < true)
        effects = 1 - is_missed.groupby(found["time"]).any().mean()
        p, ends = differ_from_scipy(replicates, found)
        shares = (
            f"{100 * share:.1f}" for share in (alarms, count_many_alarms(sizes), means, effects)
        )
        print_row(", ".join(map(str, sizes)), *shares, f"{p:.4f}", f"{100 * ends:.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("time", "alarms"))
    parser.add_argument("--images", type=int, default=600)
    parser.add_argument("--side", type=int, default=512)
    parser.add_argument("--maps", action=argparse.BooleanOptionalAction, default=True)
    parser.add_argument("--studies", type=int, default=500, help="for each design")
    arguments = parser.parse_args()
    {"time": time_a_study, "alarms": count_alarms}[arguments.what](arguments)
