"""Sketches of the first guesses: the same regions as the `guess` setting gives, from one search."""

from itertools import islice
from unittest import mock

import numpy as np
import pytest

import fractalseg as fs
from fractalseg.compute.filters import centres
from fractalseg.compute.generators import outcome
from fractalseg.pipeline import fitting
from fractalseg.pipeline.arguments import make_document
from fractalseg.pipeline.guesses import sketch_guesses
from fractalseg.pipeline.pieces import Cache


@pytest.fixture(scope="module")
def toss_up():
    rows, columns = np.mgrid[:288, :272]
    quarters = 1 + (rows > 144) + 2 * (columns > 136)
    return fs.synthesize(quarters.shape, (0.3, 0.6, 0.6, 0.3), (1, 1, 4, 4), quarters, seed=0)[0]


def sketches(document, cache, count=2):
    return outcome(sketch_guesses(document, cache, count))


def test_each_sketch_shows_the_guess_of_its_number(toss_up):
    document = make_document(toss_up)
    with mock.patch.object(fitting, "guess_textures", wraps=fitting.guess_textures) as search:
        found = sketches(document, Cache())
    assert search.call_count == 1
    assert [one.number for one in found] == [1, 2]
    for number, labels, step in found:
        whole = fs.segment(toss_up, guess=number, maps=False).labels
        assert np.array_equal(labels, centres(whole, step))


def test_sketching_may_be_abandoned_at_any_step(toss_up):
    document = make_document(toss_up)
    cache = Cache()
    for steps in range(1, 12):
        list(islice(sketch_guesses(document, cache), steps))
    for one, fresh in zip(sketches(document, cache), sketches(document, Cache()), strict=True):
        assert np.array_equal(one.labels, fresh.labels)


def test_no_guess_is_shown_twice(toss_up):
    document = make_document(toss_up, n_regions=1)
    assert [one.number for one in sketches(document, Cache())] == [1]


def test_a_model_and_unrefined_regions_have_no_guesses(toss_up):
    model = fs.segment(toss_up, maps=False).model
    for document in (make_document(toss_up, model=model), make_document(toss_up, refine=False)):
        assert not sketches(document, Cache())
