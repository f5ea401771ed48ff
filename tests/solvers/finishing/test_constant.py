"""The constant belongs to the intercept."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import bsmodel as bs
from bsmodel.solvers.finishing import constant

GROUPS = [0, 0, 0, 1, 1, 2, 2]


def factors():
    rng, rows = np.random.default_rng(0), np.arange(31)
    A = np.c_[np.eye(3)[rows % 3], np.eye(2)[rows % 2], rng.standard_normal((31, 2))]
    return A, A @ [0, 2, 5, 3, 0, 2, 0] + 0.1 * rng.standard_normal(31)


FREE = bs.L21(1, weights=[0, 0, 1])
CASES = {
    "free": {},
    "lam 0": {"penalty": bs.L21(0)},
    "weighted": {"fit": bs.L2(np.arange(31) % 5)},
    "huber": {"fit": bs.Huber(0.1)},
    "bound": {"fit": bs.NoiseBound(1)},
    "nonneg": {"nonneg": True},
    "ridge": {"ridge": 0.1},
    "faint ridge": {"ridge": 1e-9},
    "constraints": {"constraints": lambda x: [x[0] >= 1]},
    "count": {"penalty": bs.L20(0.5)},
    "budget": {"penalty": bs.MaxGroups(3)},
    "mcp": {"penalty": bs.MCP(0.3, 3)},
    "ball": {"penalty": bs.L21Ball(100)},
}


@pytest.mark.parametrize("case", CASES)
def test_the_origin_of_y_moves_only_the_intercept(case):
    A, y = factors()
    problem = bs.Problem(A, y, **{"penalty": FREE} | CASES[case], groups=GROUPS, intercept=True)
    for solver in set(problem.solvers()) - (set() if problem.is_convex else {"cvxpy"}):
        near, far = (problem.replace(y=y + shift).solve(solver) for shift in (0, 1000))
        assert far.x == pytest.approx(near.x, abs=2e-3), solver
        assert near.objective == pytest.approx(problem.objective(near), rel=1e-9), solver
        if case == "nonneg":
            assert near.x[:3].min() == 0 == near.x[3:5].min(), solver
        elif case == "constraints":
            assert near.x[0] == pytest.approx(1, abs=1e-4)
        elif case in ("free", "lam 0", "huber", "bound", "count", "ball"):
            assert (A[:, :3] @ near.x[:3]).mean() == pytest.approx(0, abs=1e-8), solver


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array, aslinearoperator])
@pytest.mark.parametrize("is_large", [False, True])
def test_any_share_of_the_constant_is_returned(form, is_large, monkeypatch):
    if is_large:
        monkeypatch.setattr(constant, "_CHEAP", 0)
        monkeypatch.setattr(constant, "_AFFORDABLE", 0)
    A, y = factors()
    A, y = A * np.exp(1j * np.arange(7)), np.c_[y, 1j * y[::-1]]
    problem = bs.Problem(form(A), y, penalty=FREE, groups=GROUPS, intercept=True)
    best = problem.solve("fista", tol=1e-9)
    shared = best.x + np.outer(A[:3, :].diagonal().conj().tolist() + [0] * 4, [50, 7j])
    one, other = (problem.solve("fista", x0=x, tol=1e-3) for x in (best.x, shared))
    assert other.x == pytest.approx(one.x, abs=1e-6)
    assert other.objective == pytest.approx(best.objective)


@pytest.mark.parametrize("fit", [bs.L2(), bs.L1()])
def test_a_constant_column_is_exactly_zero(fit):
    A = np.c_[[1, 2, 3, 4], np.full(4, 0.1)]
    problem = bs.Problem(A, [11, 12, 13, 14], fit=fit, penalty=bs.L21(0), intercept=True)
    for result in (problem.solve(), problem.solve("cvxpy"), problem.refit([1, 1])):
        assert result.support == [0]
        assert result.intercept == pytest.approx(10, abs=1e-5)


def test_a_path_on_many_rows_leaves_a_constant_column_out():
    A = np.c_[np.random.default_rng(0).standard_normal((20000, 5)), np.full(20000, 0.1)]
    y = A[:, 0] + np.random.default_rng(1).standard_normal(20000)
    problem = bs.Problem(A, y, penalty=bs.L21(1, weights=[1] * 5 + [0]), intercept=True)
    assert not any(result.x[5] for result in problem.path(n_values=3))


def test_a_fold_may_lack_a_level():
    A, y = factors()
    A = np.c_[A, np.arange(31) == 0]
    A[0, :3] = 0
    problem = bs.Problem(A, y, penalty=FREE, groups=[*GROUPS, 0], intercept=True)
    near, far = (problem.replace(y=y + s).cross_validate([1, 0.1]).scores for s in (0, 3000))
    assert far == pytest.approx(near, rel=1e-4)
    assert near.max() < 1


def test_bic_counts_the_constant_once():
    A, y = factors()
    full, reduced = (
        bs.Problem(B, y, penalty=bs.L21(0), intercept=True).path([0]).by_bic().scores
        for B in (A, A[:, [1, 2, 4, 5, 6]])
    )
    assert full == pytest.approx(reduced)
