"""Sketches of the first guesses: the same regions as the `guess` setting gives, from one search."""

from itertools import islice
from unittest import mock

import numpy as np
import pytest

import fractalseg as fs
from fractalseg.compute.filters import centres
from fractalseg.pipeline import workspace as workspaces
from fractalseg.pipeline.guesses import sketch_guesses
from fractalseg.pipeline.job import check_job
from fractalseg.pipeline.workspace import Workspace


@pytest.fixture(scope="module")
def toss_up():
    rows, columns = np.mgrid[:288, :272]
    quarters = 1 + (rows > 144) + 2 * (columns > 136)
    return fs.synthesize(quarters.shape, (0.3, 0.6, 0.6, 0.3), (1, 1, 4, 4), quarters, seed=0)[0]


def sketches(job, workspace, count=2):
    return [one for one in sketch_guesses(job, workspace, count) if one is not None]


def test_each_sketch_shows_the_guess_of_its_number(toss_up):
    job = check_job(toss_up)
    with mock.patch.object(workspaces, "guess_textures", wraps=workspaces.guess_textures) as search:
        found = sketches(job, Workspace(job))
    assert search.call_count == 1
    assert [one.number for one in found] == [1, 2]
    for number, labels, step in found:
        whole = fs.segment(toss_up, guess=number, maps=False).labels
        assert np.array_equal(labels, centres(whole, step))


def test_sketching_may_be_abandoned_at_any_step(toss_up):
    job = check_job(toss_up)
    workspace = Workspace(job)
    for steps in range(1, 12):
        list(islice(sketch_guesses(job, workspace), steps))
    for one, fresh in zip(sketches(job, workspace), sketches(job, Workspace(job)), strict=True):
        assert np.array_equal(one.labels, fresh.labels)


def test_no_guess_is_shown_twice(toss_up):
    job = check_job(toss_up, n_regions=1)
    assert [one.number for one in sketches(job, Workspace(job))] == [1]


def test_a_model_and_unrefined_regions_have_no_guesses(toss_up):
    model = fs.segment(toss_up, maps=False).model
    for job in (check_job(toss_up, model=model), check_job(toss_up, refine=False)):
        assert not sketches(job, Workspace(job))
