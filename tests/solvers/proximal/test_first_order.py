"""fista, landweber, spg, pareto, focuss and m-em."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import LinearOperator

import bsmodel as bs
from bsmodel.penalties.base import ProxPenalty
from bsmodel.solvers.reweighted import irls
from tests.problems import counting_problem, matrix_free, mixed_problem, simple_data

LASSO_SOLVERS = ["fista", "landweber", "focuss", "m-em"]


def assert_matches_cvxpy(problem, solvers):
    reference = problem.solve("cvxpy").objective
    for solver in solvers:
        result = problem.solve(solver)
        assert result.status == "optimal"
        assert result.objective == pytest.approx(reference, rel=2e-6)
        assert result.objective == pytest.approx(problem.objective(result), rel=1e-9)
        assert result.objective * (1 - result.gap) <= reference * (1 + 1e-7)


def declared(solver, A, y, scale=1.0, **options):
    """A convex problem for the solver, with y in units of ``scale``."""
    terms = {
        "spg": {"penalty": bs.L21Ball(2 * scale)},
        "pareto": {"penalty": bs.L21(1), "fit": bs.NoiseBound(scale)},
    }.get(solver, {"penalty": bs.L21(3 * scale)})
    return bs.Problem(A, scale * y, groups=4, **terms, **options)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("inner", [1, 1.5, 2])
def test_least_squares_agrees_with_cvxpy(seed, inner):
    problem = mixed_problem(seed + int(100 * inner), partial(bs.MixedNorm, inner=inner))
    assert_matches_cvxpy(problem, [name for name in LASSO_SOLVERS if name in problem.solvers()])


@pytest.mark.parametrize("seed", range(10))
def test_other_fits_and_constraints_agree_with_cvxpy(seed):
    huber = mixed_problem(seed, fit=bs.Huber(0.3))
    assert_matches_cvxpy(huber, ["fista"])
    ball = huber.replace(penalty=bs.L21Ball(1, weights=huber.penalty.weights))
    assert ball.solvers()[0] == "spg"
    assert_matches_cvxpy(ball, ["spg", "fista"])
    found = huber.solve()
    eps = np.linalg.norm(huber.A @ found.x + found.intercept - huber.y)
    bounded = huber.replace(fit=bs.NoiseBound(0.99 * eps))
    assert bounded.solvers()[0] == "pareto"
    assert_matches_cvxpy(bounded, ["pareto"])


@pytest.mark.parametrize("seed", range(6))
def test_nonconvex_descent_is_monotone_and_ends_at_a_local_minimum(seed):
    powers = mixed_problem(seed, partial(bs.L2q, q=0.5))
    robust = mixed_problem(seed, partial(bs.MCP, gamma=3), bs.Huber(0.5))
    for problem in (powers, robust, counting_problem(seed)):
        result = problem.solve("fista" if seed % 4 else "landweber")
        objectives = result.history["objective"]
        assert (np.diff(objectives) <= 1e-9 * objectives[0]).all()
        assert problem.verify(result).ok
    powers = powers.replace(nonneg=False)
    assert powers.verify(powers.solve("focuss", epsilon=1e-3 if seed % 2 else None)).ok


@pytest.mark.parametrize("k", [5, 32])
def test_the_surveys_solvers_reach_the_same_objective_and_support(k):
    data = bs.datasets.jointly_sparse(active=k)
    unit = bs.Problem(data.A, data.y, penalty=bs.L21(1))
    problem = unit.replace(penalty=bs.L21(unit.lam_max / 5))
    expected = problem.solve("bcd", tol=1e-10)
    fixed = [problem.solve("focuss", epsilon=epsilon) for epsilon in (0, 1e-3)]
    for result in [*map(problem.solve, LASSO_SOLVERS), *fixed]:
        assert (result.status, result.support) == ("optimal", expected.support)
        assert result.objective == pytest.approx(expected.objective, rel=1e-6)


@pytest.mark.parametrize("solver", [*LASSO_SOLVERS, "spg", "pareto"])
@settings(max_examples=6, deadline=None, derandomize=True)
@given(seed=st.integers(0, 999), scale=st.sampled_from([1e-12, 1e12]), intercept=st.booleans())
def test_units_and_starts_do_not_matter(solver, seed, scale, intercept):
    A, y, _ = simple_data(seed)
    plain = declared(solver, A, y, intercept=intercept).solve(solver)
    start = scale * np.random.default_rng(seed).standard_normal(24) * (np.arange(24) < 8)
    for x0 in (None, start):
        scaled = declared(solver, A, y, scale, intercept=intercept).solve(solver, x0=x0)
        assert (scaled.status, scaled.support) == ("optimal", plain.support)
        np.testing.assert_allclose(scaled.x / scale, plain.x, atol=2e-3)


@pytest.mark.parametrize("solver", [*LASSO_SOLVERS, "spg"])
@pytest.mark.parametrize("form", [np.array, matrix_free])
def test_badly_scaled_and_offset_columns(solver, form):
    A, y, _ = simple_data()
    scales = 10.0 ** np.array([-6, 0, 5, -3, 2, 0])
    plain = declared(solver, A, y, intercept=True)
    penalty = replace(plain.penalty, weights=scales)
    skewed = plain.replace(A=form((A + 1e3) * scales.repeat(4)), y=y + 1e5, penalty=penalty)
    result = skewed.solve(solver, max_iter=1000)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(plain.solve("cvxpy").objective, rel=2e-6)


@pytest.mark.parametrize("solver", LASSO_SOLVERS)
def test_degenerate_designs(solver):
    A, y, _ = simple_data()
    A[:, :4], A[:, 5] = 0, A[:, 4]
    least = np.linalg.norm(A @ np.linalg.lstsq(A, y)[0] - y) ** 2 / 2
    free = bs.Problem(A, y, penalty=bs.L21(0), groups=4).solve(solver)
    assert free.objective == pytest.approx(least, rel=1e-6)
    for matrix, signal, lam in [(A, y, 1e6), (0 * A, y, 1), (A, 0 * y, 1)]:
        result = bs.Problem(matrix, signal, penalty=bs.L21(lam), groups=4).solve(solver)
        assert (result.status, result.support) == ("optimal", [])


def test_fista_is_the_default_for_operators_and_multiplies_about_once_each_way():
    A, y, _ = simple_data(m=60, n=200)
    calls = []
    operator = LinearOperator(
        A.shape,
        lambda x: calls.append(1) or A @ x,
        lambda r: calls.append(1) or A.T @ r,
        dtype=float,
    )
    result = bs.Problem(operator, y, penalty=bs.L21(0.1), groups=4).solve()
    assert (result.solver, result.status) == ("fista", "optimal")
    assert len(calls) <= 2.5 * result.n_iter + 10


@dataclass(frozen=True, eq=False, repr=False)
class ProxOnly(ProxPenalty):
    lam: float
    formula = "lam ||x||_1"

    def value(self, x):
        return self.lam * np.abs(x).sum()

    def prox(self, x, step):
        return np.sign(x) * np.maximum(np.abs(x) - float(step) * self.lam, 0)


@pytest.mark.parametrize("solver", ["fista", "landweber"])
@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_without_a_bound_it_converges_and_claims_no_proof(solver, scale):
    A, y, _ = simple_data()
    problem = bs.Problem(A, scale * y, penalty=bs.L21(scale), ridge=0.1, intercept=True)
    result = problem.replace(penalty=ProxOnly(scale)).solve(solver)
    assert (result.status, result.gap) == ("converged", None)
    assert result.objective / scale**2 == pytest.approx(problem.solve().objective / scale**2)


@pytest.mark.parametrize("ridge", [0, 2])
def test_pruning_drops_every_zero_group_and_no_other(ridge, monkeypatch):
    A, y, _ = simple_data(m=20, n=80)
    problem = bs.Problem(A, y, penalty=bs.L21(2), groups=4, ridge=ridge)
    prune, kept = irls.WeightedRidge.prune, []

    def watched(self, x):
        prune(self, x)
        kept.append(set(self.rows // 4))

    monkeypatch.setattr(irls.WeightedRidge, "prune", watched)
    problem.solve("m-em", tol=1e-10)
    assert kept[-1] == set(problem.solve("cvxpy").support)


@pytest.mark.parametrize("eps", [0, 0.3])
@pytest.mark.parametrize("nonneg", [False, True])
def test_pareto_needs_only_a_few_rounds(eps, nonneg):
    A, _, x = simple_data(m=40, n=120)
    terms = {"fit": bs.NoiseBound(eps), "penalty": bs.L21(1), "groups": 4, "nonneg": nonneg}
    problem = bs.Problem(A, A @ np.abs(x), **terms)
    assert_matches_cvxpy(problem, ["pareto"])
    result = problem.solve()
    assert result.n_iter <= 10
    assert result.support == problem.solve("cvxpy").support


def test_pareto_at_the_extremes():
    A, y, _ = simple_data()
    bounded = partial(bs.Problem, A, y, penalty=bs.L21(1), groups=4)
    assert not bounded(fit=bs.NoiseBound(1e3)).solve("pareto").x.any()
    with pytest.raises(ValueError, match="eps"):
        bounded(fit=bs.NoiseBound(1e-3)).solve("pareto")


def test_refusals_name_the_cause():
    A, y, _ = simple_data()
    problem = bs.Problem(A, y, penalty=bs.L21(1))
    with pytest.raises(ValueError, match="epsilon"):
        problem.solve("focuss", epsilon=-1)
    with pytest.raises(ValueError, match="smooth fit"):
        problem.replace(fit=bs.L1()).solve("fista")
    with pytest.raises(ValueError, match="inner from 1 to 2"):
        problem.replace(penalty=bs.MixedNorm(1, 3)).solve("m-em")
