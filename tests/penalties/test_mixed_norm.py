import cvxpy as cp
import numpy as np
import pytest

import bsmodel as bs
from bsmodel.data.groups import grouping_of
from tests.problems import gaussian, mixed_arguments, mixed_problem


@pytest.mark.filterwarnings(r"ignore:pnorm with p=20 is being approximated \(error. 0\.00e")
@pytest.mark.parametrize("inner", [1, 1.1, 1.5, 3, 20, np.inf])
@pytest.mark.parametrize("seed", range(3))
def test_mixed_norm_prox_against_cvxpy(inner, seed):
    x = gaussian(np.random.default_rng(seed), (7, 2), seed == 2)
    groups = bs.Groups([[0, 5], [6, 1, 2], [3], [4]])
    penalty = bs.MixedNorm(0.8, inner, weights=[1, 2, 0, 9])
    problem = bs.Problem(np.eye(7), x, penalty=penalty, groups=groups)
    shrunk = penalty.bound_to(grouping_of(groups), x.shape).prox(x, 1.0)
    u = cp.Variable(x.shape)
    norms = [cp.pnorm(cp.vec(u[g], order="C"), inner) for g in groups]
    by_hand = cp.Problem(
        cp.Minimize(cp.sum_squares(u - abs(x)) / 2 + 0.8 * penalty.weights @ cp.hstack(norms))
    )
    assert problem.objective(shrunk) == pytest.approx(by_hand.solve(cp.CLARABEL), rel=1e-6)
    assert problem.objective(shrunk) == pytest.approx(problem.solve("cvxpy").objective, rel=1e-7)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("inner", [1, 1.5, np.inf])
def test_mixed_norm_lam_max(seed, inner):
    def penalty(lam, weights):
        return bs.MixedNorm(lam, inner, weights=weights)

    above, below = (mixed_problem(seed, penalty, fraction=f).solve("cvxpy") for f in (1.001, 0.98))
    assert above.status == below.status == "optimal"
    assert len(above.support) < len(below.support)
    assert len(above.support) == isinstance(mixed_arguments(seed)[1], dict)
