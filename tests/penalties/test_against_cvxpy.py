"""What L21Ball, SparseGroup, LatentL21 and overlapping L21 must all do."""

import pickle
from functools import partial

import cvxpy as cp
import numpy as np
import pytest

import bsmodel as bs
from bsmodel.model.derived.duality import DualBound
from bsmodel.verification import convex
from tests.problems import gaussian

from .programs import KINDS, by_hand, labelled, mixed, simple


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    ("kind", "seed"), list(zip(np.repeat(list(KINDS), 5), range(20), strict=True))
)
def test_agrees_with_a_program_written_by_hand(kind, seed):
    problem = mixed(kind, seed)
    optimum = by_hand(problem)
    result, reference = problem.solve(), problem.solve("cvxpy")
    assert result.solver != "cvxpy"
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
    assert "dual bound" in report.checks[-1].name
    assert problem.verify(0.8 * x).verdict == "suboptimal"


@pytest.mark.parametrize("seed", [0, 2, 3])
@pytest.mark.parametrize("kind", ["sparse", "latent", "overlap"])
def test_lam_max_is_where_the_first_group_enters(kind, seed):
    problem = mixed(kind, seed)
    make = partial(KINDS[kind], weights=problem.penalty.weights)
    for factor in 1.001, 0.99:
        x = problem.replace(penalty=make(factor * problem.lam_max)).solve(tol=1e-8).x
        assert np.delete(x, problem._model.free_columns, axis=0).any() == (factor < 1)


@pytest.mark.parametrize(
    ("kind", "ridge"), [("ball", 0), ("sparse", 0), ("latent", 0), ("latent", 1)]
)
def test_a_concave_fit(kind, ridge):
    problem = simple(kind, fit=bs.Lp(0.5), ridge=ridge, intercept=bool(ridge))
    result = problem.solve()
    assert problem.verify(result).ok
    assert result.objective <= problem.objective(problem.relax().solve()) * (1 + 1e-6)
