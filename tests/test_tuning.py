import numpy as np
import pytest

import fractalseg as fs

GRID = {"lams": [0.1, 3, 10, 1000], "alphas": [0.3, 3]}


def test_the_best_cell_is_what_its_settings_give(image, truth):
    grid = fs.grid_search(image, truth, **GRID)
    assert grid.scores.shape == (4, 2)
    assert grid.scores[0].max() < grid.score - 0.05
    assert grid.score == grid.scores[GRID["lams"].index(grid.lam), GRID["alphas"].index(grid.alpha)]
    assert fs.score(fs.segment(image, grid.settings).labels, truth) == pytest.approx(
        grid.score, abs=0.005
    )


def test_with_no_truth_the_choice_is_nearly_as_good(image, truth):
    blind, seeing = fs.grid_search(image, **GRID), fs.grid_search(image, truth, **GRID)
    assert seeing.scores.flat[blind.scores.argmax()] > seeing.score - 0.01


def test_the_default_grid_is_the_papers(image, truth):
    grid = fs.grid_search(image[100:164, :64], truth[100:164, :64])
    assert (grid.lams[0], grid.lams[-1], grid.alphas[0], grid.alphas[-1]) == (0.1, 1000, 0.01, 1000)
    assert np.isfinite(grid.scores).all()


def test_automatic_weights_are_close_to_the_best_cell():
    image, truth = fs.synthesize((384, 384), seed=1000)
    best = fs.grid_search(image, truth, lams=[3, 10, 30], alphas=[0.3, 1, 3]).score
    assert fs.score(fs.segment(image, refine=False).labels, truth) > best - 0.02


def test_a_truth_of_one_region_is_refused(image):
    with pytest.raises(fs.InputError, match="1 region"):
        fs.grid_search(image, np.ones(image.shape, int))


def test_unlabelled_pixels_of_the_truth_get_a_warning_and_a_mask_leaves_them_out(image, truth):
    partial = truth.copy()
    partial[:, :40] = 0
    with pytest.warns(UserWarning, match="label 0 counts as a region"):
        counted = fs.grid_search(image, partial, lams=10, alphas=1)
    masked = fs.grid_search(image, partial, mask=partial, lams=10, alphas=1)
    assert (counted.settings.n_regions, masked.settings.n_regions) == (3, 2)
    assert masked.score > 0.9 > counted.score
    assert masked.note is None
    assert fs.grid_search(image, truth - 1, lams=10, alphas=1).note is None
