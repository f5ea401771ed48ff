"""Fits that a user writes."""

import numpy as np
import pytest

import bsmodel as bs

DATA = bs.datasets.block_sparse(30, 24, 3, 2)


class Squares(bs.CustomFit):
    def value(self, residual):
        return np.linalg.norm(residual) ** 2 / 2

    def gradient(self, residual):
        return residual


class Cauchy(bs.CustomFit):
    is_convex = False

    def value(self, residual):
        return np.log1p(residual**2).sum() / 2

    def gradient(self, residual):
        return residual / (1 + residual**2)


class Pinball(bs.CustomFit):
    def value(self, residual):
        return np.maximum(0.1 * residual, -0.9 * residual).sum()

    def to_cvxpy(self, residual):
        import cvxpy as cp

        return cp.sum(cp.maximum(0.1 * residual, -0.9 * residual))


def test_a_fit_of_ones_own_matches_ours():
    for penalty in (bs.L21(0.2), bs.L2q(0.2, 0.5)):
        problem, ours = (DATA.problem(penalty, fit=f, intercept=True) for f in (Squares(), bs.L2()))
        assert problem.solve().objective == pytest.approx(ours.solve().objective, rel=1e-5)
    assert "Squares()" in repr(problem)


def test_an_asymmetric_fit_puts_its_intercept_at_the_quantile():
    y = np.random.default_rng(0).permutation(101) * 1.0
    problem = bs.Problem(np.zeros((101, 1)), y, fit=Pinball(), penalty=bs.L21(1), intercept=True)
    result = problem.solve()
    assert (result.solver, result.status, result.intercept) == (
        "cvxpy",
        "optimal",
        pytest.approx(90),
    )


def test_a_nonconvex_fit_of_ones_own():
    y = DATA.y + 50 * (np.arange(30) < 3)
    problem = DATA.problem(bs.L21(0.05), fit=Cauchy()).replace(y=y)
    result = problem.solve()
    assert bs.metrics.nmse(result, DATA.x) < 0.1
    assert problem.verify(result).verdict == "local"
    assert problem.verify(1.1 * result.x).verdict == "suboptimal"


def test_faults_in_a_term_are_named():
    class Flat(Squares):
        def gradient(self, residual):
            return residual.ravel()

    with pytest.raises(ValueError, match=r"Flat.gradient must return .* shape \(30, 1\)"):
        DATA.problem(bs.L21(1), fit=Flat()).solve()
    with pytest.raises(ValueError, match="to_cvxpy"):
        DATA.problem(bs.L21(1), fit=Squares()).verify(DATA.x)


class RowWeighted(bs.CustomFit):
    def __init__(self, weights):
        self.weights = weights

    def value(self, residual):
        return np.sum(self.gradient(residual) * residual) / 2

    def gradient(self, residual):
        return self.weights[:, None] * residual


class CutToFolds(RowWeighted):
    def on_rows(self, rows):
        return CutToFolds(self.weights[rows])


def test_a_fit_with_a_value_for_each_row_is_cut_to_each_fold():
    data, weights = bs.datasets.block_sparse(20, 6, 2, 1), np.linspace(0.5, 2, 20)
    train, test = np.arange(5, 20), np.arange(5)
    problem = data.problem(bs.L21(1), fit=CutToFolds(weights))
    score = problem.cross_validate([0.2], [(train, test)], tol=1e-10).scores[0]
    fold = bs.Problem(
        data.A[train], data.y[train], fit=bs.L2(weights[train]), penalty=bs.L21(0.15), groups=2
    )
    errors = data.A[test] @ fold.solve(tol=1e-12).x - data.y[test]
    assert score == pytest.approx(np.mean(weights[test] * errors**2) / 2, rel=1e-4)
    with pytest.raises(ValueError, match=r"RowWeighted fails on a fold .* define on_rows"):
        problem.replace(fit=RowWeighted(weights)).cross_validate([0.2])
