"""The default settings on synthetic fields. Usage: python benchmarks/accuracy.py [SECTION...]"""

import sys

import numpy as np
from cases import discs, overlap
from common import INNER_GRID, PAPER_SCORES, SEEDS, print_heading, print_row

import fractalseg as fs
from fractalseg.synthesis import CONFIGURATIONS, LAYOUTS


def mean_score(seeds=SEEDS, **field):
    pairs = (fs.synthesize(seed=seed, **field) for seed in seeds)
    return 100 * np.mean(
        [fs.score(fs.segment(image, maps=False).labels, truth) for image, truth in pairs]
    )


def defaults():
    print_heading("Field", "Score, 5 seeds", "20 more seeds", "The paper, tuned on the truth")
    cases = {name: {"configuration": name} for name in CONFIGURATIONS}
    cases["I in blobs, 448×640"] = {"configuration": "I", "layout": "blobs", "shape": (448, 640)}
    for (name, field), paper in zip(cases.items(), (*PAPER_SCORES["coupled"], ""), strict=True):
        print_row(
            name, f"{mean_score(**field):.1f}", f"{mean_score(range(5, 25), **field):.1f}", paper
        )


def automatic():
    """Unrefined regions: automatic λ and α against the best cell of the paper's grid."""
    print_heading("Unrefined", *CONFIGURATIONS)
    presets = {
        "Default leaders": fs.Settings(refine=False),
        "Paper's leaders": fs.Settings.paper(lam="auto", alpha="auto", solver="auto"),
    }
    for title, settings in presets.items():
        cells = []
        for name in CONFIGURATIONS:
            pairs = [fs.synthesize(configuration=name, seed=seed) for seed in SEEDS[:3]]
            chosen = np.mean([fs.score(fs.segment(i, settings).labels, t) for i, t in pairs])
            best = np.mean([fs.grid_search(i, t, settings, **INNER_GRID).score for i, t in pairs])
            cells.append(f"{100 * chosen:.1f} / {100 * best:.1f}")
        print_row(f"{title}: automatic / best cell", *cells)


def small():
    """Three to five discs under a drifting gain."""
    print_heading("Discs", "Intersection over union, 24 seeds", "The worst")
    kinds = {
        "Smooth, gain ±20 %": {},
        "Smooth, even gain": {"strength": 0},
        "Smooth, gain ±40 %": {"strength": 0.4},
        "Rough, gain ±20 %": {"hurst": (0.8, 0.35)},
    }
    for name, kind in kinds.items():
        pairs = (discs(seed, **kind) for seed in range(200, 224))
        overlaps = [overlap(fs.segment(i, maps=False).labels, t == 2) for i, t in pairs]
        print_row(name, f"{np.mean(overlaps):.2f}", f"{min(overlaps):.2f}")


def counting():
    """Fields whose H are 0.2 apart, in random order, with random variances and layouts."""
    print_heading("Fields", "Counted right, of 40", "Two regions called weak")
    for count in range(1, 5):
        right = weak = 0
        for seed in range(40):
            random = np.random.default_rng([count, seed])
            image, _ = fs.synthesize(
                hurst=random.permutation([0.2, 0.4, 0.6, 0.8])[:count],
                variance=random.uniform(0.5, 1.5, count),
                layout=list(LAYOUTS)[seed % len(LAYOUTS)],
                seed=seed,
            )
            right += fs.segment(image, n_regions="auto", maps=False).settings.n_regions == count
            weak += any("weak" in note for note in fs.segment(image, maps=False).notes)
        print_row(count, right, weak)


if __name__ == "__main__":
    for section in (defaults, automatic, small, counting):
        if section.__name__ in sys.argv or len(sys.argv) == 1:
            section()
            print()
