"""Iteration counts beside the paper's, and a plot of gap against time for the five solvers."""

import time
from pathlib import Path

import matplotlib.pyplot as plt
from common import paper_leaders, print_heading, print_machine, print_row

import fractalseg as fs
from fractalseg.solvers.fractal import Cascade, FractalFit

PLOT = Path(__file__).parents[1] / "docs" / "images" / "convergence.png"
SOLVERS = ("dfb", "fista", "pd", "acpd", "admm")
PENALTIES = ("rof", "joint", "coupled")
LIMIT = fs.Settings.paper().max_iter
# In thousands, for rof, joint and coupled on configuration I, then on III.
PUBLISHED = {
    "dfb": ("96", ">250", ">250", "241", ">250", ">250"),
    "fista": ("1.7", "50.2", "231", "3.7", "48.1", ">250"),
    "pd": ("31.8", ">250", ">250", "201", ">250", ">250"),
    "acpd": ("1.5", "31.4", "125", "45.2", "40.5", "121"),
}


def history(logs, penalty, solver):
    """(seconds, gap, iteration) on the full grid, at the paper's tolerance for this penalty."""
    settings = fs.Settings.paper(penalty=penalty, solver=solver)
    start, steps = time.perf_counter(), Cascade(FractalFit(logs, (2, 5), penalty)).solve(settings)
    return [(time.perf_counter() - start, p.gap, p.iteration) for fit, p in steps if fit.cell == 1]


if __name__ == "__main__":
    print_machine()
    cases = [(name, penalty) for name in ("I", "III") for penalty in PENALTIES]
    leaders = {name: paper_leaders(configuration=name) for name in ("I", "III")}
    figure, axes = plt.subplots(figsize=(6.5, 3.8), layout="constrained")
    print_heading("Ours (the paper's)", *(f"{name}, {penalty}" for name, penalty in cases))
    for solver in SOLVERS:
        fs.solve(leaders["I"], solver=solver, max_iter=20)
        cells = []
        for index, (name, penalty) in enumerate(cases):
            seconds, gaps, iterations = zip(*history(leaders[name], penalty, solver), strict=True)
            published = f" ({PUBLISHED[solver][index]}k)" if solver in PUBLISHED else ""
            cells.append(f"{'>' * (iterations[-1] == LIMIT)}{iterations[-1]:,}{published}")
            if (name, penalty) == ("I", "coupled"):
                axes.loglog(seconds, gaps, label=solver)
        print_row(solver, *cells)
    axes.axhline(1e-4, color="grey", linestyle="--", linewidth=1)
    axes.set(xlabel="Seconds", ylabel="Normalised duality gap")
    axes.set_title("Configuration I, 512², coupled, λ = 30, α = 3")
    axes.legend()
    figure.savefig(PLOT, dpi=110)
