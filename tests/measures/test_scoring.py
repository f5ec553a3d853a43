import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fractalseg as fs
from fractalseg.models.gaussians import nearest
from fractalseg.unsupervised.refinement import cluster_means, threshold_means


@given(st.permutations([0, 1, 7, 300, 70_000]))
def test_score_ignores_the_names_of_labels(names):
    truth = np.arange(100).reshape(10, 10) % 5
    labels = np.array(names)[truth]
    assert fs.score(labels, truth) == 1
    labels[0, :3] = labels[0, 4]
    assert fs.score(labels, truth) == pytest.approx(0.97)


def test_matching_is_one_to_one():
    assert fs.score([[1, 2, 3, 4]], [[1, 1, 2, 2]]) == 0.5


def test_shapes_must_match():
    with pytest.raises(fs.InputError, match="shape"):
        fs.score(np.ones((3, 4), int), np.ones((4, 3), int))


def test_iterative_thresholding_moves_off_the_midrange():
    # The midrange, 5, would put 4 with the low values; the class means then move it up.
    values = np.array([0] * 10 + [4] + [5.5] * 20 + [10], np.float32)
    assert_allclose(threshold_means(values, 2), [0, 124 / 22])


@given(st.integers(2, 6))
def test_thresholding_and_clustering_find_plateaus(count):
    levels = np.repeat(np.arange(count), 50).reshape(count, 50)
    noisy = (levels + np.random.default_rng(0).normal(0, 0.05, levels.shape)).astype(np.float32)
    assert_array_equal(nearest(noisy[None], threshold_means(noisy, count)[:, None]), levels)
    maps = np.stack([noisy, noisy**2 / count])
    assert fs.score(nearest(maps, cluster_means(maps, levels >= 0, count)), levels) == 1
