"""Give each small object the label of what surrounds it, which also fills small holes."""

from dataclasses import replace

import numpy as np

from fractalseg.arrays import Array
from fractalseg.measures.runs import Runs


def without_specks(runs: Runs, min_area: int, drawn: Array) -> Runs:
    """Objects on the runs `drawn` stay whatever their size, and so do those with no neighbour."""
    contacts = [runs.contacts(shift) for shift in (1, runs.row)]
    first, second, _, lengths = map(np.concatenate, zip(*contacts, strict=True))
    apart = (runs.labels[first] != runs.labels[second]) & (runs.labels[first] > 0)
    apart &= runs.labels[second] > 0
    pairs, lengths = np.stack([first[apart], second[apart]]), np.tile(lengths[apart], 2)
    while True:
        count, areas = len(runs.areas), runs.areas.copy()
        areas[runs.objects[drawn]] += min_area
        own, other = np.concatenate([runs.objects[pairs], runs.objects[pairs[::-1]]], axis=1)
        # The smallest go first, so that a ring is judged once its hole is filled.
        rank = np.argsort(np.argsort(areas, kind="stable"))
        waits = np.zeros(count, bool)
        waits[own[rank[other] < rank[own]]] = True
        goes = (areas[own] < min_area) & (own != other) & ~waits[own]
        if not goes.any():
            return runs
        links, link = np.unique(
            own[goes].astype(np.int64) * count + other[goes], return_inverse=True
        )
        longest_last = links[np.argsort(np.bincount(link, lengths[goes]), kind="stable")]
        heir = np.arange(count)
        heir[longest_last // count] = longest_last % count
        runs = replace(runs, labels=runs.labels[runs.first_runs][heir][runs.objects])
