"""Every solver against minimisers from another method. Usage: python benchmarks/optima.py FILE.npz

The file holds `log_leaders` at octaves 1 to 3, and for each case `<case>_lam`, `_alpha`,
`_objective` and `_h`. A case's name starts with its penalty.
"""

import sys

import numpy as np
from common import print_heading, print_row

from fractalseg.compute.generators import last
from fractalseg.solvers.fractal import FractalFit
from fractalseg.solvers.minimising import METHODS, minimise

if __name__ == "__main__":
    known = np.load(sys.argv[1])
    print_heading("Excess of the objective, largest error in h", *METHODS)
    for case in [key.removesuffix("_objective") for key in known if key.endswith("_objective")]:
        fit = FractalFit(known["log_leaders"].astype(np.float32), (1, 3), case.split("_")[0])
        problem = fit.problem(float(known[f"{case}_lam"]), float(known[f"{case}_alpha"]))
        cells = []
        for solver in METHODS:
            end = last(minimise(problem, solver, 1e-6, 250_000))
            excess = problem.gap(end.point).objective / known[f"{case}_objective"] - 1
            cells.append(f"{excess:.0e}, {np.abs(end.maps()[-1] - known[f'{case}_h']).max():.0e}")
        print_row(case, *cells)
