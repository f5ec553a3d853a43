"""One click on 200×200 mixtures of two real materials, in the paper's ellipse.

The materials are cut from the regions of folders that hold images/ and masks/.
"""

import argparse
from pathlib import Path

import numpy as np
from cases import materials, mixture
from common import print_heading, print_row

import fractalseg as fs

SEEDS = range(1000, 1100)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="*")
    squares = materials(parser.parse_args().folders)
    print_heading(f"{len(squares)} materials", "Mean score", f"Under 75 %, of {len(SEEDS)}")
    for name, is_uneven in {"As photographed": False, "Drifting focus and light": True}.items():
        pairs = (mixture(squares, seed, is_uneven) for seed in SEEDS)
        scores = np.array([fs.score(fs.segment(i, maps=False).labels, t) for i, t in pairs])
        print_row(name, f"{100 * scores.mean():.1f}", np.sum(scores < 0.75))
