import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from skimage.restoration import denoise_tv_chambolle

import fractalseg as fs
from fractalseg.compute.generators import last
from fractalseg.solvers.fractal import Cascade, FractalFit, regress
from fractalseg.solvers.minimising import METHODS, minimise

PENALTIES = ("rof", "joint", "coupled")


@pytest.fixture(scope="module")
def logs():
    image, _ = fs.synthesize((37, 47), hurst=(0.2, 0.8), variance=(1, 3))
    return fs.log_leaders(image, (1, 3), neighbourhood="tight")


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("solver", ["dfb", "fista", "pd", "acpd"])
def test_the_solvers_agree(logs, penalty, solver):
    options = {"octaves": (1, 3), "penalty": penalty, "lam": 0.5, "alpha": 2}
    reference = fs.solve(logs, solver="admm", tol=1e-6, **options)
    solution = fs.solve(logs, solver=solver, tol=2e-5, **options)
    assert reference.converged
    assert solution.converged
    assert reference.h.std() > 0.03
    assert_allclose([solution.v, solution.h], [reference.v, reference.h], atol=0.02)


def test_rof_matches_scikit_image(logs):
    noisy = regress(logs.astype(np.float64), (1, 3))[1]
    expected = denoise_tv_chambolle(noisy, weight=0.3, eps=0, max_num_iter=12_000)
    assert_allclose(fs.solve(logs, (1, 3), "rof", lam=0.3, tol=1e-6).h, expected, atol=5e-3)


@given(
    st.sampled_from(list(METHODS)),
    st.sampled_from(PENALTIES),
    st.floats(-1, 3),
    st.floats(-2, 3),
    st.integers(1, 20),
    st.integers(1, 20),
)
def test_the_dual_never_passes_the_optimum(
    logs, solver, penalty, log_lam, log_alpha, rows, columns
):
    fit = FractalFit(logs[:, :rows, :columns].copy(), (1, 3), penalty)
    problem = fit.problem(10**log_lam, 10**log_alpha)
    optimum = problem.gap(last(minimise(problem, "admm", 1e-5, 2000)).point).objective
    for progress in minimise(problem, solver, 1e-9, 100):
        gap = problem.gap(progress.point)
        assert 0 <= progress.gap <= 1
        assert (
            gap.objective - gap.misalignment - gap.residual <= optimum + 1e-5 * gap.objective + 1e-6
        )


@pytest.mark.parametrize("neighbourhood", ["tight", "dyadic"])
@pytest.mark.parametrize("penalty", PENALTIES)
def test_admm_converges_over_the_papers_grid_cold_and_warm(neighbourhood, penalty):
    octaves = (1, 3) if neighbourhood == "tight" else (2, 5)
    logs = fs.log_leaders(fs.synthesize((101, 97))[0], octaves, neighbourhood=neighbourhood)
    warm = Cascade(FractalFit(logs, octaves, penalty))
    for lam in (0.1, 3, 100, 1000):
        for alpha in (0.01, 1, 30, 1000):
            assert fs.solve(logs, octaves, penalty, lam, alpha, max_iter=1500).converged
            assert last(warm.solve(fs.Settings(lam=lam, alpha=alpha, max_iter=1500)))[1].converged


def test_a_start_from_the_last_solution_saves_iterations():
    cascade = Cascade(FractalFit(fs.log_leaders(fs.synthesize((128, 128))[0]), (2, 5), "coupled"))
    cold, warm = (last(cascade.solve(fs.Settings(lam=lam, alpha=3)))[1] for lam in (10, 10.2))
    assert warm.iteration < cold.iteration / 1.5


def test_a_large_level_does_not_stall_float32(logs):
    shifted = fs.solve(logs + np.float32(80), (1, 3), lam=2, solver="acpd")
    assert shifted.converged
    assert_allclose(shifted.v - 80, fs.solve(logs, (1, 3), lam=2).v, atol=0.02)


def test_the_iteration_limit_is_reported(logs):
    solution = fs.solve(logs, (1, 3), solver="dfb", max_iter=7)
    assert (solution.iterations, solution.converged) == (7, False)


@pytest.mark.parametrize(
    ("change", "cause"),
    [({}, "shape"), ({"octaves": (1, 3), "lam": -1}, "lam"), ({"solver": "newton"}, "solver")],
)
def test_bad_arguments_are_named(logs, change, cause):
    with pytest.raises(fs.InputError, match=cause):
        fs.solve(logs, **change)


def test_fista_reaches_a_gap_that_float32_cannot():
    image, _ = fs.synthesize(48, (0.5, 0.7), (0.6, 0.7), seed=1)
    leaders = fs.log_leaders(image, (2, 4), neighbourhood="dyadic")
    assert fs.solve(leaders, (2, 4), lam=30, alpha=3, solver="fista", max_iter=60_000).converged


def test_the_papers_lambda_follows_the_penalty_unless_one_is_given():
    paper = fs.Settings.paper
    assert paper(penalty="rof").lam == paper().replace(penalty="rof").lam == 2
    assert paper(penalty="rof").replace(penalty="joint").lam == 30
    assert paper(penalty="rof", lam=30).lam == 30
    assert paper(lam=7).replace(penalty="rof").lam == 7
    assert fs.Settings(lam=30).replace(penalty="rof").lam == 30


def test_the_automatic_tolerance_stops_sooner_with_the_same_map(image, clean):
    settled = fs.segment(image, tol="auto")
    assert settled.converged
    assert settled.iterations < clean.iterations
    assert np.sqrt(np.mean(np.square(settled.h - clean.h))) < 0.02 * clean.h.std()


def test_regions_that_are_cut_from_a_flat_map_are_doubted():
    image, truth = fs.synthesize(512, (0.5, 0.9), 1)
    preset = fs.Settings.paper(penalty="rof", solver="admm")
    sharp, flat = fs.segment(image, preset), fs.segment(image, preset, lam=100)
    assert fs.score(sharp.labels, truth) > 0.85
    assert [any("flat" in note for note in one.notes) for one in (sharp, flat)] == [False, True]
