"""What holds for every fit with row weights."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bsmodel as bs
from bsmodel.model.derived.duality import DualBound
from bsmodel.problem import model_of

from .glm_cases import KINDS, LIKELIHOODS, Case

OVERLAPPING = [[0, 1, 2], [2, 3], [3, 4, 5]]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("first", "ridge", "nonneg"), [(0, 0, False), (0, 0, True), (1, 2, False)])
def test_the_answer_and_its_bound_agree_with_cvxpy_by_hand(kind, first, ridge, nonneg):
    case = Case(kind)
    x, cost = case.by_hand(case.repeats)
    norms = [cp.norm(cp.vec(x[i : i + 2], order="C")) for i in (0, 2, 4)]
    cost += 2 * (first * norms[0] + norms[1] + norms[2]) + ridge / 2 * cp.sum_squares(x)
    optimum = cp.Problem(cp.Minimize(cost), [x >= 0] * nonneg).solve(cp.CLARABEL)
    penalty = bs.L21(2, weights=[first, 1, 1])
    problem = case.problem(case.weights, penalty=penalty, ridge=ridge, nonneg=nonneg)
    for solver in problem.solvers()[0], "cvxpy":
        result = problem.solve(solver)
        assert result.status == "optimal"
        assert result.objective == pytest.approx(optimum, rel=2e-6)
        assert result.objective * (1 - result.gap) <= optimum * (1 + 1e-7)
    assert problem.objective(np.maximum(x.value, 0) if nonneg else x.value) == pytest.approx(
        optimum
    )
    assert problem.to_cvxpy()[0].solve(cp.CLARABEL) == pytest.approx(optimum)


@pytest.mark.parametrize("kind", KINDS)
def test_no_guess_at_the_dual_gives_a_false_bound(kind):
    case, rng = Case(kind), np.random.default_rng(1)
    weights = case.weights * rng.random(len(case.y))
    problem = case.problem(weights, penalty=bs.L21(1, weights=[0, 1, 1]))
    model, best = model_of(problem), problem.solve("cvxpy")
    bound, found = DualBound(model), []
    for size in np.geomspace(1e-6, 10, 40):
        x = best.x.reshape(6, -1) + size * rng.standard_normal(model.zeros().shape)
        dual = -model.fit.gradient(model.residual(x))
        found += [bound(dual, x), bound(dual + size * rng.standard_normal(dual.shape), x)]
    assert 0 < max(found) <= best.objective * (1 + 1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_a_weight_is_a_number_of_copies(kind):
    case = Case(kind)
    weighted, repeated = case.problem(case.weights), case.problem(rows=case.repeats)
    assert weighted.lam_max == pytest.approx(repeated.lam_max)
    x = np.random.default_rng(0).standard_normal(model_of(weighted).x_shape)
    assert weighted.objective(x) == pytest.approx(repeated.objective(x), rel=1e-12)
    in_first_half = np.arange(len(case.y)) % 2 == 0
    scores = [
        problem.cross_validate([3.0], folds=[(train, ~train)], tol=1e-9).scores
        for problem, train in ((weighted, in_first_half), (repeated, in_first_half[case.repeats]))
    ]
    assert scores[0] == pytest.approx(scores[1], rel=1e-3)
    if kind != "huber":
        values = [1.1 * weighted.lam_max, 0.9 * weighted.lam_max]
        assert weighted.path(values).by_bic().scores == pytest.approx(
            repeated.path(values).by_bic().scores, rel=1e-5
        )


@pytest.mark.parametrize("kind", KINDS[:5])
def test_lam_max_is_where_the_first_group_enters(kind):
    case = Case(kind)
    if kind == "quantile":
        case.y = case.y.round()  # many residuals then sit in the kink
    lam = case.problem(case.weights).lam_max
    above, below = (case.problem(case.weights, penalty=bs.L21(s * lam)) for s in (1.001, 0.98))
    assert not above.solve().x.any()
    assert below.solve().objective < above.objective(np.zeros(model_of(above).x_shape)) - 1e-6


@pytest.mark.parametrize("kind", ["poisson", "multinomial", "efron", "quantile", "lp"])
@pytest.mark.parametrize(
    "changes",
    [
        {"penalty": bs.SparseGroup(3, 0.5)},
        {"penalty": bs.LOP(3, 1), "groups": None},
        {"penalty": bs.LatentL21(3), "groups": OVERLAPPING, "ridge": 1},
        {"penalty": bs.MCP(3, 3)},
    ],
    ids=lambda changes: changes["penalty"].name,
)
def test_other_penalties_are_verified(kind, changes):
    case = Case(kind)
    problem = case.problem(case.weights, **changes)
    assert problem.verify(problem.solve()).verdict == ("optimal" if problem.is_convex else "local")


@pytest.mark.parametrize("kind", KINDS[:5])
def test_pickles_open_whole(kind):
    case = Case(kind)
    problem = case.problem(case.weights)
    path = problem.path(n_values=3)
    copy, copied_path = pickle.loads(pickle.dumps((problem, path)))
    assert (copy.fit, str(copy)) == (problem.fit, str(problem))
    assert copy.objective(path[1]) == problem.objective(path[1])
    assert copied_path.by_bic().scores == pytest.approx(path.by_bic().scores)


@pytest.mark.parametrize("kind", KINDS)
def test_weights_are_checked_against_the_rows(kind):
    case = Case(kind)
    m = len(case.y)
    with pytest.raises(ValueError, match="has 3 weights, but A has 36 rows"):
        case.problem([1, 2, 3])
    with pytest.raises(ValueError, match="non-negative"):
        case.fit(-np.ones(m))
    backwards = case.fit(pd.Series(np.ones(m), index=np.arange(m)[::-1]))
    with pytest.raises(ValueError, match="index of weights disagrees"):
        bs.Problem(pd.DataFrame(case.A), case.y, fit=backwards, penalty=bs.L21(1))


@pytest.mark.parametrize("kind", LIKELIHOODS)
@settings(max_examples=15, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), size=st.sampled_from([0.1, 1, 5]))
def test_derivatives_and_conjugate_agree_with_the_value(kind, seed, size):
    case, rng = Case(kind, seed=seed), np.random.default_rng(seed)
    model = model_of(case.problem(case.weights * rng.random(len(case.y)), intercept=False))
    fit, z = model.fit, size * rng.standard_normal(model.y.shape)
    value, gradient, nudge = fit.value(z), fit.gradient(z), np.zeros_like(z)
    entry = rng.integers(z.size)
    nudge.flat[entry] = 1e-5
    slope = (fit.value(z + nudge) - fit.value(z - nudge)) / 2e-5
    bend = (fit.gradient(z + nudge) - fit.gradient(z - nudge)).flat[entry] / 2e-5
    assert value >= 0
    assert slope == pytest.approx(gradient.flat[entry], abs=1e-9 * value)
    assert bend == pytest.approx(fit.curvature(z).flat[entry], rel=1e-6, abs=1e-8)
    assert fit.dual_scale(gradient) >= 1 - 1e-9
    assert fit.conjugate(gradient) + value == pytest.approx(np.vdot(gradient, z), abs=1e-10 * value)


@pytest.mark.parametrize("kind", ["quantile", "l1", "lp", "huber"])
def test_a_dropped_row_may_hold_any_number(kind):
    case = Case(kind)
    expected = case.problem(case.weights).solve().objective
    case.y[case.weights == 0] = 1e12
    for solver in "auto", "cvxpy":
        assert case.problem(case.weights).solve(solver).objective == pytest.approx(
            expected, rel=2e-6
        )
