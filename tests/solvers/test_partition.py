"""The partition against minimisers that are known."""

import numpy as np
import pytest

from fractalseg.solvers.partition import partition

DISTANCES = np.hypot(*np.mgrid[-48:48, -48:48])


@pytest.mark.parametrize("count", [2, 3, 5])
@pytest.mark.parametrize(("weight", "survives"), [(4, True), (9, False)])
def test_a_disc_survives_while_it_pays_for_its_outline(count, weight, survives):
    """It saves π·r² and costs 2π·r·w, so the limit is w = r/2, here 6."""
    costs = np.ones((count, 96, 96), np.float32)
    costs[0, DISTANCES >= 12] = costs[1, DISTANCES < 12] = 0
    shares = partition(costs, weight)
    assert np.abs(shares.sum(axis=0) - 1).max() < 0.01
    assert (shares[1, 48, 48] > 0.5) == survives


def test_no_class_comes_between_two_others():
    ramp = np.clip((np.arange(96) - 46) / 4, 0, 1)
    costs = np.square(ramp - np.array([0, 0.5, 1])[:, None, None]) * np.ones((96, 1))
    assert set(partition(np.float32(costs), 1).argmax(axis=0).ravel()) == {0, 2}


def test_an_outline_follows_a_cheap_edge():
    costs, edges = np.zeros((2, 64, 64), np.float32), np.ones((64, 64), np.float32)
    costs[1, :, :10] = costs[0, :, 54:] = 5
    edges[:, 20] = 0.1
    assert (partition(costs, 2, edges).argmax(axis=0) == (np.arange(64) > 20)).all()
