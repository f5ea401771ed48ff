"""L21Ball, SparseGroup, LatentL21, overlapping L21 and Logistic, against programs written here."""

import pickle
from functools import partial

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import bsmodel as bs
from bsmodel.model.duality import DualBound
from bsmodel.numerics.location import best_location
from bsmodel.verification import convex
from tests.problems import (
    dense,
    gaussian,
    logistic_elastic_net,
    matrix_free,
    mixed_arguments,
    simple_data,
)

KINDS = {
    "ball": bs.L21,
    "sparse": partial(bs.SparseGroup, l1_ratio=0.4),
    "latent": bs.LatentL21,
    "overlap": bs.L21,
}
FITS = [None, bs.L1(), bs.Huber(0.3), bs.Logistic()]
WINDOWS = [range(start, start + 4) for start in range(0, 21, 2)]
SEEDED = settings(derandomize=True, deadline=None, max_examples=12)


def mixed(kind, seed):
    fit, rng = FITS[seed % 4], np.random.default_rng(seed)
    arguments, weights = mixed_arguments(seed, fit)
    if isinstance(fit, bs.Logistic):
        if "c" in (arguments["A"].dtype.kind, arguments["y"].dtype.kind):
            return mixed(kind, seed + 1000)
        y = arguments["y"]
        arguments["y"] = y + rng.standard_normal(y.shape) > np.median(y, axis=0)
    if kind in ("latent", "overlap"):
        labels = arguments["groups"]
        arguments["groups"] = [
            np.union1d(np.flatnonzero(labels == label), rng.integers(len(labels), size=2))
            for label in np.unique(labels)
        ]
    unit = bs.Problem(penalty=KINDS[kind](1, weights=weights), **arguments)
    if kind == "ball":
        return unit.replace(penalty=bs.L21Ball(1.5, weights=weights))
    return unit.replace(penalty=KINDS[kind](0.2 * unit.lam_max or 0.1, weights=weights))


def labelled(m=60):
    A, y, _ = simple_data(m=m, noise=2)
    return A, y > 0.5


def latent_norm(x, groups, weights):
    """The sum of norms of new variables, and the constraint that they add up to x."""
    parts = [cp.Variable((len(rows), x.shape[1]), complex=x.is_complex()) for rows in groups]
    total = sum(np.eye(x.shape[0])[:, rows] @ v for rows, v in zip(groups, parts, strict=True))
    norms = cp.hstack([cp.norm(cp.vec(part, order="C")) for part in parts])
    return weights @ norms, [total == x]


def by_hand(problem):
    A, Y = dense(problem), problem.y.reshape(len(problem.y), -1)
    fit, penalty, weights = problem.fit, problem.penalty, problem._model.penalty.group_weights
    x = cp.Variable((A.shape[1], Y.shape[1]), complex=np.iscomplexobj(Y))
    z = A @ x
    if problem.intercept:
        z = z + np.ones((len(Y), 1)) @ cp.Variable((1, Y.shape[1]), complex=x.is_complex())
    if isinstance(fit, bs.Logistic):
        cost = cp.sum(cp.logistic(z) - cp.multiply(Y, z))
    elif isinstance(fit, bs.L2):
        rows = np.ones(len(Y)) if fit.weights is None else fit.weights
        cost = cp.sum_squares(np.diag(np.sqrt(rows)) @ (z - Y)) / 2
    else:
        sizes = cp.abs(z - Y)
        cost = cp.sum(sizes) if fit == bs.L1() else cp.sum(cp.huber(sizes, fit.delta)) / 2
    if isinstance(penalty, bs.LatentL21):
        norm, rules = latent_norm(x, problem.groups, weights)
    else:
        norms = [cp.norm(cp.vec(x[rows], order="C")) for rows in problem.groups]
        norm, rules = weights @ cp.hstack(norms), []
    if isinstance(penalty, bs.SparseGroup):
        norm = penalty.l1_ratio * cp.sum(cp.abs(x)) + (1 - penalty.l1_ratio) * norm
    if isinstance(penalty, bs.L21Ball):
        rules.append(norm <= penalty.radius)
    else:
        cost += penalty.lam * norm
    cost += problem.ridge / 2 * cp.sum_squares(x)
    return cp.Problem(cp.Minimize(cost), rules + ([x >= 0] if problem.nonneg else [])).solve(
        cp.CLARABEL
    )


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    ("kind", "seed"), list(zip(np.repeat(list(KINDS), 5), range(20), strict=True))
)
def test_agrees_with_a_program_written_by_hand(kind, seed):
    problem = mixed(kind, seed)
    optimum = by_hand(problem)
    result, reference = problem.solve(), problem.solve("cvxpy")
    assert (result.solver == "cvxpy") == (kind == "overlap")
    for found in result, reference:
        assert found.status == "optimal"
        assert found.objective == pytest.approx(optimum, rel=1e-5)
        assert problem.objective(found) == pytest.approx(found.objective, rel=1e-9)
    if problem.fit != bs.L1():  # whose answer need not be unique
        assert result.support == reference.support
    model, x = problem._model, result.x.reshape(len(result.x), -1)
    noise = gaussian(np.random.default_rng(seed), model.y.shape, model.is_complex)
    for size in 0, 1e-3, 1:
        dual = -model.fit.gradient(model.residual(x) + size * noise)
        assert DualBound(model)(dual, x) <= optimum * (1 + 1e-6)


def simple(kind, **changes):
    A, y, _ = simple_data()
    penalty = bs.L21Ball(2) if kind == "ball" else KINDS[kind](5)
    groups = WINDOWS if kind in ("latent", "overlap") else 4
    return bs.Problem(A, y, penalty=penalty, groups=groups).replace(**changes)


@pytest.mark.parametrize("kind", KINDS)
def test_exports_prints_pickles_and_takes_constraints(kind):
    problem = simple(kind)
    result = problem.solve()
    assert problem.to_cvxpy()[0].solve(cp.CLARABEL) == pytest.approx(result.objective, rel=1e-5)
    assert pickle.loads(pickle.dumps(problem)).solve().objective == result.objective
    assert repr(problem.penalty) in repr(problem)
    assert problem.relax() is problem
    boxed = problem.replace(constraints=lambda x: [cp.abs(x) <= 0.2]).solve()
    assert boxed.status == "optimal"
    assert np.abs(boxed.x).max() == pytest.approx(0.2)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
@pytest.mark.parametrize("kind", KINDS)
def test_units_do_not_matter(kind, scale):
    problem = simple(kind, fit=bs.L1(), ridge=0.5, intercept=True)
    penalty = bs.L21Ball(2 * scale) if kind == "ball" else problem.penalty
    scaled = problem.replace(y=scale * problem.y, penalty=penalty, ridge=0.5 / scale)
    expected = problem.solve().objective
    for name in "auto", "cvxpy":
        assert scaled.solve(name).objective / scale == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_verify_judges_large_problems_too(kind, monkeypatch):
    monkeypatch.setattr(convex, "_CHEAP", 0)
    A, y = labelled()
    problem = simple(kind, A=A, y=y, fit=bs.Logistic(), intercept=True)
    problem = problem if kind != "overlap" else problem.replace(penalty=bs.L21(1))
    x = problem.solve("cvxpy").x
    report = problem.verify(x)
    assert report.verdict == "optimal"
    assert ("dual bound" in report.checks[-1].name) == (kind != "overlap")
    assert problem.verify(0.8 * x).verdict == "suboptimal"


@pytest.mark.parametrize("seed", [0, 2, 3])
@pytest.mark.parametrize("kind", ["sparse", "latent", "overlap"])
def test_lam_max_is_where_the_first_group_enters(kind, seed):
    problem = mixed(kind, seed)
    make = partial(KINDS[kind], weights=problem.penalty.weights)
    for factor in 1.001, 0.99:
        x = problem.replace(penalty=make(factor * problem.lam_max)).solve(tol=1e-8).x
        assert np.delete(x, problem._model.free_columns, axis=0).any() == (factor < 1)


def test_the_ball_holds_whatever_the_start_or_radius():
    problem = simple("ball")
    outside = np.linalg.lstsq(problem.A, problem.y)[0]
    assert problem.verify(outside).verdict == "infeasible"
    for name in problem.solvers():
        assert problem.groups.norms(problem.solve(name, x0=outside).x).sum() <= 2 * (1 + 1e-9)
        assert not problem.replace(penalty=bs.L21Ball(0)).solve(name).x.any()
    assert problem.replace(penalty=bs.L21Ball(100)).solve().x == pytest.approx(outside, abs=1e-3)
    with pytest.raises(ValueError, match="no lam_max"):
        _ = problem.lam_max
    with pytest.raises(ValueError, match="infeasible"):
        problem.replace(fit=bs.NoiseBound(1)).solve()


@pytest.mark.parametrize(
    ("kind", "ridge"), [("ball", 0), ("sparse", 0), ("latent", 0), ("latent", 1)]
)
def test_a_concave_fit(kind, ridge):
    problem = simple(kind, fit=bs.Lp(0.5), ridge=ridge, intercept=bool(ridge))
    result = problem.solve()
    assert problem.verify(result).ok
    assert result.objective <= problem.objective(problem.relax().solve()) * (1 + 1e-6)


@SEEDED
@given(st.integers(0, 10**6))
def test_the_latent_norm_at_any_point(seed):
    rng = np.random.default_rng(seed)
    groups = [rng.choice(12, rng.integers(1, 6), replace=False) for _ in range(6)]
    groups += [groups[0], np.arange(6), np.arange(5, 12)]
    weights = rng.uniform(0.3, 3, 9) * (rng.random(9) > 0.1)
    x = gaussian(rng, (12, 2), seed % 2) * rng.choice([0, 1e-9, 1, 1], (12, 1))
    problem = bs.Problem(np.eye(12), x, penalty=bs.LatentL21(1, weights=weights), groups=groups)
    norm, rules = latent_norm(cp.Constant(x), groups, weights)
    expected = cp.Problem(cp.Minimize(norm), rules).solve(cp.CLARABEL)
    assert problem.objective(x) == pytest.approx(expected, rel=1e-6, abs=1e-7)


def test_the_latent_norm_of_a_column_that_equal_groups_share():
    groups = [[0, other] for other in range(1, 60)]
    x = np.eye(60)[0]
    problem = bs.Problem(np.eye(60), x, penalty=bs.LatentL21(1), groups=groups)
    assert problem.objective(x) == pytest.approx(1, rel=1e-11)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, matrix_free])
@pytest.mark.parametrize("nonneg", [False, True])
def test_latent_parts_sum_to_x_and_the_ridge_is_on_x(form, nonneg):
    A, y, _ = simple_data()
    problem = simple("latent", A=form(A), y=y - 3, ridge=5, intercept=True, nonneg=nonneg)
    result = problem.solve("bcd")
    assert result.objective == pytest.approx(by_hand(problem), rel=2e-6)
    total = np.zeros(24)
    for label, part in result.extras["latent"].items():
        total[WINDOWS[label]] += part
    assert total == pytest.approx(result.x)
    assert result.support == list(result.extras["latent"])
    assert len(result.support) < np.count_nonzero(problem.groups.norms(result.x))


def test_overlap_is_refused_elsewhere():
    problem = simple("overlap")
    assert problem.solvers() == ["cvxpy"]
    for penalty in bs.L20(1), bs.L2q(1, 1), bs.L21Ball(1), bs.SparseGroup(1, 0), bs.LOP(1, 1):
        with pytest.raises(ValueError, match="only under the penalties L21 and LatentL21"):
            problem.replace(penalty=penalty)
    with pytest.raises(ValueError, match="repeats column 3 inside group 1"):
        problem.replace(groups=[range(24), [3, 3]])


@pytest.mark.parametrize("name", ["adm", "fista", "cvxpy"])
def test_logistic_agrees_with_scikit_learn(name):
    A, y = labelled()
    peer = logistic_elastic_net(C=0.25, l1_ratio=0.5).fit(A, y)
    problem = bs.Problem(A, y, fit=bs.Logistic(), penalty=bs.L21(2), ridge=2, intercept=True)
    result = problem.solve(name, tol=1e-8)
    assert result.x == pytest.approx(peer.coef_[0], abs=1e-4)
    assert result.intercept == pytest.approx(peer.intercept_[0], abs=1e-4)


@pytest.mark.parametrize(
    "penalty",
    [bs.L2q(3, 0.5), bs.LogSum(3, 1), bs.MCP(5, 3), bs.L20(4), bs.MaxGroups(2), bs.LOP(2, 1)],
    ids=repr,
)
def test_logistic_with_other_penalties(penalty):
    A, y = labelled(120)
    problem = bs.Problem(A, y, fit=bs.Logistic(), penalty=penalty, groups=4, intercept=True)
    result = problem.solve()
    assert result.x.any()
    assert problem.verify(result).ok


@SEEDED
@given(st.integers(0, 10**6), st.sampled_from([1e-6, 1, 30, 1e4]))
def test_the_logistic_prox_and_intercept_are_stationary(seed, size):
    rng = np.random.default_rng(seed)
    y = np.vstack([[[0.0, 0], [1, 1]], rng.random((20, 2)) < 0.2])
    fit, residual = bs.Logistic().bound_to(y, None), size * rng.standard_normal(y.shape)
    steps = 10 ** rng.uniform(-8, 8, (len(y), 1))
    moved = fit.prox(residual, steps)
    assert moved + steps * fit.gradient(moved) == pytest.approx(residual, rel=1e-9, abs=1e-9)
    assert fit.gradient(fit.location(residual) - residual).sum(0) == pytest.approx(0, abs=1e-8)


def test_logistic_refuses_what_has_no_answer():
    A, y = labelled()
    problem = bs.Problem(A, y, fit=bs.Logistic(), penalty=bs.L21(1))
    with pytest.raises(ValueError, match="0 or 1, but it holds -1"):
        problem.replace(y=2 * y - 1)
    with pytest.raises(TypeError, match="real data"):
        problem.replace(A=1j * A)
    with pytest.raises(ValueError, match="one class"):
        problem.replace(y=0 * y, intercept=True)
    assert problem.replace(y=0 * y).solve().status == "optimal"
    separable = problem.replace(y=A[:, 0] > 0, penalty=bs.L21(1, weights={0: 0}))
    for name in separable.solvers():
        with pytest.raises(ValueError, match="no minimum"):
            separable.solve(name)
    assert not separable.verify(1e3 * np.eye(24)[0]).ok
    assert separable.replace(ridge=1e-3).solve().status == "optimal"


@SEEDED
@given(st.integers(0, 10**6), st.sampled_from([bs.L1(), bs.Lp(1.1), bs.Huber(0.05)]))
def test_the_complex_intercept_is_no_worse_than_a_search(seed, fit):
    rng = np.random.default_rng(seed)
    values = gaussian(rng, rng.choice([2, 3, 20]), seed % 3) * (1 + 2j) + 5j
    values[: rng.integers(len(values))] = values[0]
    searched = best_location(fit.value, values, True)
    found = fit.location(values[:, None])
    assert fit.value(values - found) <= fit.value(values - searched) * (1 + 1e-10)
