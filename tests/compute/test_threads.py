import threading

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fractalseg as fs
from fractalseg.compute.jit import aligned_zeros
from fractalseg.compute.threads import split, thread_count, thread_limit, thread_map


def test_items_run_side_by_side_and_come_back_in_order():
    barrier = threading.Barrier(2, timeout=30)
    with thread_limit(2):
        assert thread_map(lambda item: (barrier.wait(), item)[1], [3, 1, 4, 1]) == [3, 1, 4, 1]


def test_an_error_on_any_thread_reaches_the_caller():
    with thread_limit(3), pytest.raises(ZeroDivisionError):
        thread_map(lambda item: 1 / item, [1, 2, 0, 3])


def test_split_covers_without_empty_spans():
    assert split(10, 3) == [(0, 3), (3, 6), (6, 10)]
    assert split(2, 5) == [(0, 1), (1, 2)]


def test_the_environment_sets_the_thread_count(monkeypatch):
    monkeypatch.setenv("FRACTALSEG_THREADS", "7")
    assert thread_count() == 7
    monkeypatch.setenv("FRACTALSEG_THREADS", "many")
    with pytest.raises(fs.InputError, match="FRACTALSEG_THREADS"):
        thread_count()


@pytest.mark.parametrize("size", [1, 17, 4099])
def test_aligned_arrays_start_on_a_cache_line(size):
    assert aligned_zeros(3, size).ctypes.data % 64 == 0


@pytest.mark.parametrize("solver", ["admm", "acpd", "pd", "fista", "dfb"])
def test_solvers_give_the_same_bits_on_any_number_of_threads(solver):
    logs = np.random.default_rng(0).standard_normal((4, 401, 333))
    solutions = []
    for count in (1, 2, 3):
        with thread_limit(count):
            solutions.append(fs.solve(logs, solver=solver, lam=2, max_iter=40))
    for other in solutions[1:]:
        assert_array_equal(other.h, solutions[0].h)
        assert other.gap == solutions[0].gap


def test_the_whole_job_does_too():
    image, _ = fs.synthesize((450, 470), hurst=(0.2, 0.5, 0.8), variance=1, layout="blobs")
    results = []
    for count in (1, 3):
        with thread_limit(count):
            results.append(fs.segment(image, n_regions=3))
    assert_array_equal(results[0].labels, results[1].labels)
    assert_array_equal(results[0].v, results[1].v)
