"""The support holds no dust, and keeps small groups that are real."""

from unittest import mock

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import bsmodel as bs
from bsmodel.penalties.lop import partition
from tests.pairs import in_pairs


def assert_true_of_x(problem, result):
    assert result.objective == pytest.approx(problem.objective(result), rel=1e-9)
    assert result.status == "optimal"
    assert result.gap <= 1e-6


@in_pairs(
    angle=[0.01, 0.03, 0.1],
    form=[np.asarray, aslinearoperator],
    terms=[
        {"fit": bs.NoiseBound(0)},
        {"fit": bs.L1(), "penalty": bs.L21(0.5)},
        {"fit": bs.NoiseBound(0), "penalty": bs.LatentL21(1)},
        {"fit": bs.NoiseBound(0), "constraints": lambda x: [cp.sum(x) <= 5]},
    ],
)
def test_a_near_twin_is_zero(terms, form, angle):
    angles = np.array([0, np.pi / 2, 0.7, angle])
    A = np.array([np.cos(angles), np.sin(angles)])
    problem = bs.Problem(form(A), np.eye(2), **{"penalty": bs.L21(1)} | terms)
    for solver in {"adm", "pareto", "cvxpy"} & set(problem.solvers()):
        result = problem.solve(solver)
        assert result.support == [0, 1], solver
        assert_true_of_x(problem, result)


@pytest.mark.parametrize("fit", [bs.L2(), bs.Huber(0.1), bs.L1(), bs.NoiseBound(0.5)])
@pytest.mark.parametrize("seed", range(2))
def test_every_solver_finds_the_same_support(fit, seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((20, 30))
    A[:, 27:] = A[:, :3] + 0.05 * rng.standard_normal((20, 3))
    y = A[:, :6] @ rng.standard_normal(6) + 0.1 * rng.standard_normal(20)
    problem = bs.Problem(A, y, fit=fit, penalty=bs.L21(2), groups=3, intercept=True)
    norms = problem.groups.norms(problem.solve("cvxpy").x)
    for solver in set(problem.solvers()) - {"landweber"}:
        result = problem.solve(solver)
        assert result.support == np.flatnonzero(norms > 1e-5).tolist(), solver
        assert_true_of_x(problem, result)


@pytest.mark.parametrize(
    ("fit", "lam", "small"),
    [(bs.L2(), 1, 1.0001), (bs.NoiseBound(0), 1, 1e-5), (bs.L1(), 0.5, 1e-4)],
)
def test_a_small_real_group_stays(fit, lam, small):
    problem = bs.Problem(np.eye(3), [10, small, 0], fit=fit, penalty=bs.L21(lam))
    assert problem.solve().support == [0, 1]


def test_spare_room_in_a_budget_stays_empty():
    A = np.random.default_rng(0).standard_normal((20, 8))
    problem = bs.Problem(A, A[:, :2] @ [1, 1e-6], penalty=bs.MaxGroups(5))
    for solver in ("swap", "cosamp", "gomp", "bnb"):
        assert problem.solve(solver).support == [0, 1], solver


def test_nothing_is_left_above_lam_max():
    problem = bs.datasets.block_sparse(40, 20, active=2).problem(bs.L21(1))
    problem = problem.replace(penalty=bs.L21(1.01 * problem.lam_max))
    for solver in problem.solvers():
        assert problem.solve(solver).support == [], solver


def test_lop_on_a_large_grid_is_not_evaluated_again_for_dust():
    y = np.random.default_rng(0).standard_normal((50, 50))
    y[10:30, 20:35] *= 5
    A = aslinearoperator(sparse.eye_array(y.size))
    problem = bs.Problem(A, y.ravel(), penalty=bs.LOP(1.5, 1000, y.shape))
    with mock.patch.object(partition, "best_partition", wraps=partition.best_partition) as value:
        result = problem.solve("lop-admm", tol=1e-2)
    assert sum(call.args[0].any() for call in value.call_args_list) <= 2
    assert result.status == "optimal"
    assert result.objective == pytest.approx(problem.objective(result), rel=1e-9)
