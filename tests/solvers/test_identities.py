"""The kernels against the problem written out with dense matrices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fractalseg.solvers.first_order import descend, prox_coefficients
from fractalseg.solvers.fractal import FractalFit
from fractalseg.solvers.minimising import METHODS
from fractalseg.solvers.problem import Iterate, single

ROWS, COLUMNS = 7, 9
LOGS = np.random.default_rng(0).standard_normal((3, ROWS, COLUMNS)).astype(np.float32)
DESIGN = np.array([[1.0, 1], [1, 2], [1, 3]])

weights = st.floats(0.05, 20)
seeds = st.integers(0, 1000)


def forward(size):
    return np.pad(np.diff(np.eye(size), axis=0), ((0, 1), (0, 0)))


D = np.vstack([np.kron(np.eye(ROWS), forward(COLUMNS)), np.kron(forward(ROWS), np.eye(COLUMNS))])


def flat(array):
    """(row, line, column) to (line, pixel)."""
    return array.transpose(1, 0, 2).reshape(array.shape[1], -1).astype(np.float64)


def random_point(problem, seed):
    random, channels = np.random.default_rng(seed), len(problem.scale)
    dual = single(random.standard_normal((ROWS, 2 * channels, COLUMNS)))
    dual[:, ::2, -1] = dual[-1, 1::2] = 0
    return Iterate(
        single(random.standard_normal((ROWS, channels, COLUMNS))), problem.projected(dual)
    )


def adjoint(point):
    return flat(point.dual).reshape(point.primal.shape[1], -1) @ D


@given(seeds)
def test_the_kernels_apply_the_adjoint_of_d(seed):
    problem = FractalFit(LOGS, (1, 3), "coupled").problem(100, 1)
    point = random_point(problem, seed)
    point.primal[:] = 0
    descend(problem, point, np.zeros((2, 2)), -np.eye(2))
    assert_allclose(flat(point.primal), adjoint(point), atol=1e-5)


@given(weights, weights, seeds)
def test_prox_of_the_data_term_is_stationary(delta, alpha, seed):
    problem = FractalFit(LOGS, (1, 3), "coupled").problem(1, alpha)
    point = random_point(problem, seed)
    shifted = flat(point.primal) - delta * problem.scale[:, None] * adjoint(point)
    pulls, pushes = prox_coefficients(problem, np.array([delta]))
    descend(problem, point, pulls[0], pushes[0])
    x = flat(point.primal)
    gradient = DESIGN.T @ (DESIGN @ (x + problem.mean[:, None]) - LOGS.reshape(3, -1))
    assert_allclose((shifted - x) / delta, gradient, atol=2e-3)


@given(weights, seeds)
def test_projection_and_shrinkage_obey_moreau(lam, seed):
    problem = FractalFit(LOGS, (1, 3), "coupled").problem(lam, 1)
    y = single(5 * np.random.default_rng(seed).standard_normal((ROWS, 4, COLUMNS)))
    shrunk = y * np.maximum(0, 1 - lam / np.linalg.norm(y, axis=1, keepdims=True))
    assert_allclose(problem.projected(y) + shrunk, y, atol=1e-5)


@pytest.mark.parametrize("penalty", ["joint", "coupled"])
@given(weights, weights, seeds)
def test_the_gap_is_the_papers_with_its_conjugate(penalty, lam, alpha, seed):
    problem = FractalFit(LOGS, (1, 3), penalty).problem(lam, alpha)
    point, logs = random_point(problem, seed), LOGS.reshape(3, -1).astype(np.float64)
    x = flat(point.primal) + problem.mean[:, None]
    v_steps, h_steps = np.linalg.norm((x @ D.T).reshape(2, 2, -1), axis=1)
    lengths = (
        v_steps + alpha * h_steps if penalty == "joint" else np.hypot(v_steps, alpha * h_steps)
    )
    primal = np.square(DESIGN @ x - logs).sum() / 2 + lam * lengths.sum()
    shifted = DESIGN.T @ logs - problem.scale[:, None] * adjoint(point)
    conjugate = (shifted * np.linalg.solve(DESIGN.T @ DESIGN, shifted)).sum() / 2 - np.square(
        logs
    ).sum() / 2
    gap = problem.gap(point)
    assert gap.objective == pytest.approx(primal, rel=1e-5)
    assert primal + conjugate > 0
    assert gap.normalised == pytest.approx(
        (primal + conjugate) / (primal + abs(conjugate)), rel=1e-4
    )


def test_acpd_follows_the_papers_recursion():
    problem = FractalFit(LOGS, (1, 3), "coupled").problem(0.5, 3)
    metric, scale, target = problem.metric, problem.scale[:, None], flat(problem.target)
    delta = nu = 0.99 / (3 * np.sqrt(8))
    x, y = target, np.zeros((2, 2 * ROWS * COLUMNS))
    bar = y
    for iteration in range(21):
        x = np.linalg.solve(
            np.eye(2) + delta * metric, x - delta * scale * (bar @ D) + delta * metric @ target
        )
        if iteration == 20:
            break
        new = (y + nu * scale * (x @ D.T)).reshape(4, -1)
        new = (new / np.maximum(1, np.linalg.norm(new, axis=0) / 0.5)).reshape(2, -1)
        theta = (1 + 2 * np.linalg.eigvalsh(metric)[0] * delta) ** -0.5
        delta, nu, bar, y = delta * theta, nu / theta, new + theta * (new - y), new
    method = METHODS["acpd"](problem, None)
    method.advance(20)
    assert_allclose(flat(method.point().primal), x, atol=1e-4)
