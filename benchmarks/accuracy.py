"""The default settings on synthetic fields. Usage: python benchmarks/accuracy.py [SECTION...]"""

import sys

import numpy as np
from common import INNER_GRID, PAPER_SCORES, SEEDS, print_heading, print_row

import fractalseg as fs
from fractalseg.synthesis import CONFIGURATIONS, FIELDS, LAYOUTS


def mean_score(seeds=SEEDS, **field):
    pairs = (fs.synthesize(seed=seed, **field) for seed in seeds)
    return 100 * np.mean([fs.score(fs.segment(image).labels, truth) for image, truth in pairs])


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


def hurst():
    """Regions found by `segment`, 100 for each H."""
    print_heading("Field", "H", "Bias", "Standard deviation", "Interval covers")
    for field in FIELDS:
        rows = {}
        for pair in ((0.2, 0.5), (0.35, 0.65), (0.5, 0.8), (0.65, 0.35), (0.8, 0.2)):
            for seed in range(50 if field == "band-limited" else 5):
                image, _ = fs.synthesize(
                    hurst=pair, variance=1, field=field, seed=int(1e4 * pair[0]) + seed
                )
                table = fs.segment(image).regions
                for true, row in zip(sorted(pair), table.itertuples(), strict=True):
                    rows.setdefault(true, []).append(
                        (row.hurst - true, row.hurst_low <= true <= row.hurst_high)
                    )
        for true, results in sorted(rows.items()):
            errors, covered = np.array(results).T
            print_row(
                field, true, f"{errors.mean():+.3f}", f"{errors.std():.3f}", f"{covered.mean():.0%}"
            )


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
            right += fs.segment(image, n_regions="auto").settings.n_regions == count
            weak += any("weak" in note for note in fs.segment(image).notes)
        print_row(count, right, weak)


if __name__ == "__main__":
    for section in (defaults, automatic, hurst, counting):
        if section.__name__ in sys.argv or len(sys.argv) == 1:
            section()
            print()
