import itertools

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import bsmodel as bs
from bsmodel.solvers.counting.ghta import block_bases
from tests.problems import mixed_problem, simple_data

pytestmark = pytest.mark.parametrize("solver", ["ghta", "ghta-gm"])


def assert_never_rises(result):
    objectives = result.history["objective"]
    assert (np.diff(objectives) <= 1e-12 * objectives[:-1]).all()


@pytest.mark.parametrize("seed", range(20))
def test_descends_to_least_squares_on_its_support(solver, seed, monkeypatch):
    monkeypatch.setattr(block_bases, "_SMALL", 0)
    problem = mixed_problem(seed, bs.L20)
    result = problem.solve(solver)
    assert (result.status, result.gap) == ("converged", None)
    assert_never_rises(result)
    assert result.objective == pytest.approx(problem.objective(result), rel=1e-9)
    assert problem.verify(result, tol=1e-6).ok

    outside = np.flatnonzero(~result.x.reshape(len(result.x), -1).any(axis=1))
    unpenalised = problem.replace(penalty=bs.L21(0), constraints=lambda x: [x[outside] == 0])
    unpenalised = unpenalised if outside.size else unpenalised.replace(constraints=None)
    expected = unpenalised.solve("cvxpy").objective
    assert unpenalised.objective(result) == pytest.approx(expected, rel=1e-6, abs=1e-12)


@given(seed=st.integers(0, 10**6), lam=st.floats(0.01, 20))
def test_conditions_17(solver, seed, lam):
    A, y, _ = simple_data(seed, m=20)
    x = bs.Problem(A, y, penalty=bs.L20(lam), groups=4).solve(solver, seed=seed).x
    residual = y - A @ x
    for block, part in zip(np.split(A, 6, axis=1), np.split(x, 6), strict=True):
        z = np.linalg.qr(block)[0].T @ (residual + block @ part)
        assert (z @ z > 2 * lam) == part.any()
        assert not part.any() or np.abs(block.T @ residual).max() < 1e-8


@pytest.mark.parametrize("seed", range(5))
def test_the_papers_section_6_1(solver, seed):
    rng = np.random.default_rng(seed)
    A = np.linalg.qr(rng.standard_normal((400, 180)))[0]
    support = sorted(rng.choice(18, 6, replace=False))
    active = np.isin(np.arange(180) // 10, support)
    clean, noise = A[:, active] @ rng.standard_normal(60), rng.standard_normal(400)
    y = clean + 0.01 * noise * np.linalg.norm(clean) / np.linalg.norm(noise)
    oracle = np.linalg.lstsq(A[:, active], y)[0]
    for lam in np.logspace(-3, -0.5, 6):
        result = bs.Problem(A, y, penalty=bs.L20(lam), groups=10).solve(solver)
        assert result.support == support
        np.testing.assert_allclose(result.x[active], oracle, atol=1e-10)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_rank_deficient_blocks(solver, form, monkeypatch):
    monkeypatch.setattr(block_bases, "_SMALL", 0)
    rng = np.random.default_rng(0)
    factors = [np.eye(5)[rng.integers(5, size=80)] for _ in range(3)]
    A = np.hstack([*factors, np.zeros((80, 5)), np.ones((80, 5)), np.eye(80, 5)[:, [0] * 5]])
    y = 7 + factors[1] @ np.arange(5.0) + 0.1 * rng.standard_normal(80)
    problem = bs.Problem(form(A), y, penalty=bs.L20(1), groups=5, intercept=True)
    result = problem.solve(solver)
    expected = factors[1] @ np.linalg.lstsq(factors[1], y)[0]
    assert result.support == [1]
    np.testing.assert_allclose(A @ result.x + result.intercept, expected, atol=1e-8)
    assert np.abs(result.x).max() < 10


def test_finds_the_optimum_of_an_easy_problem(solver):
    A, y, _ = simple_data(m=60)

    def cost(chosen):
        columns = A[:, np.repeat(chosen, 4)]
        return np.sum((y - columns @ np.linalg.lstsq(columns, y)[0]) ** 2) / 2 + sum(chosen)

    best = min(map(cost, itertools.product([False, True], repeat=6)))
    assert bs.Problem(A, y, penalty=bs.L20(1), groups=4).solve(solver).objective == pytest.approx(
        best
    )


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_units_do_not_matter(solver, unit):
    A, y, _ = simple_data(m=20)
    for name in (solver, "auto"):
        plain = bs.Problem(A, y, penalty=bs.L20(0.3), groups=4).solve(name)
        scaled = bs.Problem(A / unit, y * unit, penalty=bs.L20(0.3 * unit**2), groups=4).solve(name)
        np.testing.assert_allclose(scaled.x / unit**2, plain.x, atol=1e-8)


@pytest.mark.parametrize("seed", range(15))
def test_zero_is_a_fixed_point_from_lam_max_on(solver, seed):
    at_max, below = (mixed_problem(seed, bs.L20, fraction=f) for f in (1, 0.99))
    weights = at_max.penalty.weights
    free = set(weights) if isinstance(weights, dict) else set()
    assert set(at_max.solve(solver).support) <= free
    assert set(below.solve(solver).support) - free


def test_degenerate_data(solver):
    A, y, _ = simple_data()
    assert not bs.Problem(A, 0 * y, penalty=bs.L20(1), groups=4).solve(solver).x.any()
    assert not bs.Problem(0 * A, y, penalty=bs.L20(1), groups=4).solve(solver).x.any()
    for m in (10, 30):
        result = bs.Problem(A[:m], y[:m], penalty=bs.L20(0), groups=4).solve(solver)
        x = cp.Variable(24)
        expected = cp.Problem(cp.Minimize(cp.sum_squares(A[:m] @ x - y[:m]) / 2)).solve(cp.CLARABEL)
        assert result.objective == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_never_ends_above_its_start(solver, seed):
    problem = mixed_problem(seed, bs.L20)
    convex = problem.relax().solve()
    assert problem.solve(solver, x0=convex).objective <= problem.objective(convex) * (1 + 1e-12)
    assert problem.solve().objective <= problem.objective(convex) * (1 + 1e-12)
