import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bsmodel as bs
from tests.penalties.programs import labelled
from tests.problems import logistic_elastic_net

SEEDED = settings(derandomize=True, deadline=None, max_examples=12)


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
