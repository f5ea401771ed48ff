import cvxpy as cp
import pytest

import bsmodel as bs


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("size", [0, 1e-4, 0.5, 1e6])
def test_huber_and_noise_bound_against_programs_written_by_hand(size, unit):
    data = bs.datasets.block_sparse(20, 30, 3, 2)
    x = cp.Variable(30)
    residual, penalty = (
        data.A @ x - data.y,
        cp.sum(cp.norm(cp.reshape(x, (10, 3), order="C"), axis=1)),
    )
    bounded = cp.Problem(cp.Minimize(penalty), [cp.norm(residual) <= size]).solve(cp.CLARABEL)
    result = (
        data.problem(bs.L21(1), fit=bs.NoiseBound(size * unit))
        .replace(y=data.y * unit)
        .solve("cvxpy")
    )
    assert result.status == "optimal"
    assert result.objective / unit == pytest.approx(bounded, rel=1e-6, abs=1e-7)
    if size:
        lam = 0.3 * min(size, 1)
        cost = cp.sum(cp.huber(residual, min(size, 100))) / (2 * lam) + penalty
        problem = data.problem(bs.L21(lam * unit), fit=bs.Huber(size * unit))
        result = problem.replace(y=data.y * unit).solve("cvxpy")
        expected = cp.Problem(cp.Minimize(cost)).solve(cp.CLARABEL) * lam * unit**2
        assert (result.status, result.objective) == ("optimal", pytest.approx(expected, rel=1e-6))
