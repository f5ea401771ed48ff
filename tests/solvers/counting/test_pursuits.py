import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog
from sklearn.linear_model import orthogonal_mp

import bsmodel as bs
from tests.problems import counting_problem, matrix_free

PURSUITS = ["gomp", "somp", "cosamp", "gpfp"]


@given(st.integers(0, 10**6), st.integers(1, 25))
def test_gomp_on_single_columns_is_omp(seed, k):
    data = bs.datasets.block_sparse(40, 100, 1, 8, rho=0.5, seed=seed)
    result = data.problem(bs.MaxGroups(k)).solve("gomp")
    np.testing.assert_allclose(
        result.x, orthogonal_mp(data.A, data.y, n_nonzero_coefs=k), atol=1e-9
    )
    assert result.n_iter == k


def test_a_residual_bound_stops_where_omp_does():
    data = bs.datasets.block_sparse(40, 100, 1, 8)
    eps = np.linalg.norm(data.noise)
    result = data.problem(bs.L20(1), fit=bs.NoiseBound(eps)).solve()
    assert result.solver == "gomp"
    np.testing.assert_allclose(result.x, orthogonal_mp(data.A, data.y, tol=eps**2), atol=1e-9)


def test_somp_sums_over_signals():
    problem = bs.Problem(np.eye(2), [[3, 0], [2, 2]], penalty=bs.MaxGroups(1))
    assert (problem.solve("gomp").support, problem.solve("somp").support) == ([0], [1])


@pytest.mark.parametrize("solver", PURSUITS)
@pytest.mark.parametrize("seed", range(1, 26, 2))
def test_least_squares_on_an_allowed_support(solver, seed):
    problem = counting_problem(seed).replace(nonneg=False)
    result = problem.solve(solver)
    assert result.status == "converged"
    assert result.objective == pytest.approx(problem.objective(result), rel=1e-9, abs=1e-20)
    assert problem.verify(result).ok


@pytest.mark.parametrize("solver", PURSUITS)
@pytest.mark.parametrize("form", [np.array, matrix_free])
def test_exact_recovery_with_unequal_groups_and_unnormalised_complex_columns(solver, form):
    data = bs.datasets.block_sparse(80, 120, 3, 3, signals=2, snr_db=np.inf, is_complex=True)
    scales = 10 ** np.random.default_rng(0).uniform(-6, 6, 120)
    groups = bs.Groups.from_sizes([3, 6, 3] * 10)
    support = np.flatnonzero(groups.norms(data.x)).tolist()
    problem = bs.Problem(form(data.A * scales), data.y, penalty=bs.MaxGroups(5), groups=groups)
    problems = [problem, problem.replace(penalty=bs.L20(1), fit=bs.NoiseBound())]
    for result in (p.solve(solver) for p in problems if solver in p.solvers()):
        assert result.support == support
        np.testing.assert_allclose(result.x * scales[:, None], data.x, atol=1e-9)


@pytest.mark.parametrize("solver", PURSUITS)
def test_forced_groups_are_not_counted(solver):
    data = bs.datasets.block_sparse(snr_db=40)
    forced = min(set(range(60)) - set(data.support))
    result = data.problem(bs.MaxGroups(4, weights={forced: 0})).solve(solver)
    assert result.support == sorted([forced, *data.support])


@pytest.mark.parametrize("seed", range(20))
def test_gpfp_with_release_on_single_columns_is_basis_pursuit(seed):
    data = bs.datasets.noiseless_blocks(15, 40, 1, 7, seed=seed)
    x = data.problem(bs.L20(1), fit=bs.NoiseBound()).solve("gpfp", release=True).x
    halves = linprog(np.ones(80), A_eq=np.hstack([data.A, -data.A]), b_eq=data.y).x
    np.testing.assert_allclose(x, halves[:40] - halves[40:], atol=1e-7)


def test_an_unreachable_bound_is_an_error():
    problem = bs.datasets.isometric_blocks().problem(bs.L20(1), fit=bs.NoiseBound())
    with pytest.raises(ValueError, match=r"could not meet NoiseBound.*Raise eps"):
        problem.solve("gomp")


@pytest.mark.parametrize("unit", [1, 1e-60])
def test_single_precision_scoring_changes_no_choice(unit):
    data = bs.datasets.block_sparse(100, 1200, 1, 20, rho=0.9)
    A = data.A.copy()
    A[:, 1::2] = A[:, ::2] + 1e-9 * A[:, 1::2]  # pairs that only double precision tells apart
    A /= np.linalg.norm(A, axis=0)
    for matrix in (A, data.A):
        x = bs.Problem(matrix * unit, data.y, penalty=bs.MaxGroups(30)).solve("gomp").x
        expected = orthogonal_mp(matrix, data.y, n_nonzero_coefs=30)
        np.testing.assert_allclose(x * unit, expected, atol=1e-7)
