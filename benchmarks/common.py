"""Timing and printing shared by the benchmarks."""

import platform
import time
from pathlib import Path

import fractalseg as fs
from fractalseg.compute.threads import thread_count
from fractalseg.tuning import PAPER_ALPHAS, PAPER_LAMS

SEEDS = range(5)
# The middle of the paper's grid, in half decades: its edges are slow to solve and never win.
INNER_GRID = {"lams": PAPER_LAMS[2:8], "alphas": PAPER_ALPHAS[2:9]}
# The paper's table: the score in % and ΔĤ on configurations I to VI.
PAPER_SCORES = {
    "rof": (86.7, 79.5, 78.5, 77.5, 69.9, 59.5),
    "joint": (91.6, 91.5, 90.2, 84.2, 84.3, 74.7),
    "coupled": (91.7, 91.9, 91.1, 85.5, 86.1, 74.3),
}
PAPER_DIFFERENCES = {
    "rof": (0.21, 0.05, 0.05, 0.07, 0.01, 0.05),
    "joint": (0.21, 0.07, 0.10, 0.04, 0.05, 0.11),
    "coupled": (0.20, 0.06, 0.10, 0.08, 0.05, 0.06),
}


def seconds(job):
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def medians(*jobs, repeats=5):
    """The median time of each job after a warm-up. They take turns, to share any drift."""
    rounds = [[seconds(job) for job in jobs] for _ in range(repeats + 1)][1:]
    return [sorted(times)[repeats // 2] for times in zip(*rounds, strict=True)]


def paper_leaders(shape=(512, 512), configuration="I"):
    return fs.log_leaders(fs.synthesize(shape, configuration=configuration)[0])


def print_machine():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.processor()
    print(f"{processor}, {thread_count()} threads, Python {platform.python_version()}\n")


def print_heading(*cells):
    print_row(*cells)
    print_row(*["---"] * len(cells))


def print_row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)
