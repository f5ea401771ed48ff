"""Penalties that a user writes."""

import numpy as np
import pytest

import bsmodel as bs


class Lasso(bs.CustomPenalty):
    def value(self, x, groups):
        return 0.2 * np.abs(x).sum()

    def prox(self, x, step, groups):
        return np.sign(x) * np.maximum(np.abs(x) - 0.2 * step, 0)

    def to_cvxpy(self, x, groups):
        import cvxpy as cp

        return 0.2 * cp.sum(cp.abs(x))


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("solver", ["auto", "fista", "landweber", "cvxpy"])
def test_a_penalty_of_ones_own_matches_ours(solver, is_complex):
    data = bs.datasets.block_sparse(30, 24, 3, 2, signals=None, is_complex=is_complex)
    options = {"groups": None, "ridge": 0.1, "intercept": True}
    result = data.problem(Lasso(), **options).solve(solver)
    expected = data.problem(bs.L21(0.2), **options).solve()
    assert result.objective == pytest.approx(expected.objective, rel=1e-6)
    assert result.support == expected.support


def test_a_penalty_without_a_value_is_refused():
    with pytest.raises(TypeError, match="must define value"):
        bs.datasets.block_sparse(30, 24, 3, 2).problem(bs.CustomPenalty())
