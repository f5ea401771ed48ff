import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bsmodel as bs
from bsmodel.solvers.common import exact_rows
from tests.problems import mixed_problem

PENALTIES = {
    "L2q": lambda lam, weights=None: bs.L2q(lam, 0.5, weights=weights),
    "LogSum": lambda lam, weights=None: bs.LogSum(lam, 0.1, weights=weights),
    "MCP": lambda lam, weights=None: bs.MCP(lam, 0.3, weights=weights),
    "SCAD": lambda lam, weights=None: bs.SCAD(lam, 3.7, weights=weights),
    "bridge": lambda lam, weights=None: bs.MixedNorm(lam, 1, 0.5, weights=weights),
    "max": lambda lam, weights=None: bs.MixedNorm(lam, np.inf, 0.7, weights=weights),
}


@pytest.mark.parametrize("name", PENALTIES)
@pytest.mark.parametrize("seed", range(5))
def test_ends_at_a_fixed_point_below_the_convex_answer(name, seed):
    problem = mixed_problem(seed, PENALTIES[name])
    result = problem.solve()
    assert result.solver in ("bcd", "irm-bp")
    assert (result.status, result.gap) == ("converged", None)
    assert result.objective == pytest.approx(problem.objective(result), rel=1e-9)
    assert result.objective <= problem.objective(problem.relax().solve()) * (1 + 1e-9)
    assert problem.verify(result).verdict == "local"


@pytest.mark.parametrize("epsilon", [None, 1e-3, 0])
def test_solves_its_reweighted_problem_as_written_by_hand(epsilon):
    data = bs.datasets.jointly_sparse()
    X = data.problem(bs.L2q(0.2, 0.5)).solve("irm-bp", epsilon=epsilon, tol=1e-10).x
    active = X.any(axis=1)
    slopes = 0.2 * 0.5 / np.sqrt(np.linalg.norm(X[active], axis=1))
    Z = cp.Variable(X[active].shape)
    cost = cp.sum_squares(data.A[:, active] @ Z - data.y) / 2 + slopes @ cp.norm(Z, axis=1)
    cp.Problem(cp.Minimize(cost)).solve(cp.CLARABEL)
    assert 5 <= active.sum() <= 15
    np.testing.assert_allclose(Z.value, X[active], atol=1e-3)


@given(st.integers(-800, 800).map(lambda k: k / 100), st.floats(0.1, 2))
def test_mcp_on_the_identity_is_firm_thresholding(z, lam):
    firm = np.sign(z) * min(abs(z), 1.5 * max(abs(z) - lam, 0))
    x = bs.Problem([[1]], [z], penalty=bs.MCP(lam, 3)).solve(tol=1e-12).x
    assert x[0] == pytest.approx(firm, abs=1e-4)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_do_not_matter(unit):
    data = bs.datasets.block_sparse()
    plain = data.problem(bs.L2q(0.1, 0.5)).solve()
    scaled = data.problem(bs.L2q(0.1 * unit**1.5, 0.5)).replace(y=data.y * unit).solve()
    assert plain.support == scaled.support == data.support
    np.testing.assert_allclose(scaled.x / unit, plain.x, atol=1e-5)


def test_q_one_is_the_group_lasso():
    data = bs.datasets.block_sparse()
    result = data.problem(bs.L2q(0.3, 1)).solve("irm-bp")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(data.problem(bs.L21(0.3)).solve("cvxpy").objective)


@pytest.mark.parametrize("name", PENALTIES)
def test_verify_rejects_wrong_answers(name):
    data = bs.datasets.block_sparse(40, 60, 3, 3)
    problem = data.problem(PENALTIES[name](0.2))
    x = problem.solve().x
    assert not problem.verify(1.1 * x).ok
    assert not problem.verify(problem.relax().solve()).ok


@pytest.mark.parametrize("name", PENALTIES)
def test_zero_is_the_answer_from_lam_max_on(name):
    problem = bs.datasets.block_sparse(40, 60, 3, 3).problem(PENALTIES[name](1))
    assert problem.replace(penalty=PENALTIES[name](problem.lam_max)).relax().solve().support == []
    assert problem.replace(penalty=PENALTIES[name](problem.lam_max / 4)).solve().support


@pytest.mark.parametrize("dense_work", [0, 1e9])
def test_nearly_fitted_rows_become_exact(dense_work, monkeypatch):
    monkeypatch.setattr(exact_rows, "_DENSE_WORK", dense_work)
    data = bs.datasets.impulsive(noise=bs.datasets.bit_error_noise(100))
    problem = data.problem(bs.L21(1), fit=bs.Lp(0.1), intercept=True)
    rough = data.x[:, None] * (1 + 1e-7)
    x, intercept = exact_rows.with_exact_rows(problem._model, rough, np.array([1e-7]))
    assert problem.objective(x, intercept) == pytest.approx(problem.objective(data.x, 0))


@pytest.mark.parametrize("lam", [0.2, 0.33, 0.46, 0.7, 1])
def test_annealing_does_not_lose_the_support_of_the_convex_start(lam):
    data = bs.datasets.isometric_blocks(snr_db=10)
    problem = data.problem(bs.L2q(lam, 0.1))
    assert problem.solve().objective <= problem.solve(x0=data.x).objective * (1 + 1e-5)
