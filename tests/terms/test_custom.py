import numpy as np
import pytest

import bsmodel as bs
from bsmodel.solvers import table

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

    with pytest.raises(TypeError, match="must define value"):
        DATA.problem(bs.CustomPenalty())
    with pytest.raises(ValueError, match=r"Flat.gradient must return .* shape \(30, 1\)"):
        DATA.problem(bs.L21(1), fit=Flat()).solve()
    with pytest.raises(ValueError, match="to_cvxpy"):
        DATA.problem(bs.L21(1), fit=Squares()).verify(DATA.x)


def test_a_registered_solver_is_judged_not_believed():
    problem = DATA.problem(bs.L21(0.2))
    bs.register_solver("scaled", lambda p, *, factor=1: factor * p.solve("bcd", tol=1e-9).x)
    assert problem.solvers()[0] == "bcd"
    assert problem.solve("scaled").status == "optimal"
    with pytest.warns(bs.ConvergenceWarning, match="gap"):
        wrong = problem.solve("scaled", factor=0.5)
    assert wrong.status == "converged"
    assert wrong.gap >= 1 - problem.solve().objective / wrong.objective


def test_registration_is_checked():
    with pytest.raises(ValueError, match="built-in"):
        bs.register_solver("bcd", print)
    bs.register_solver("short", lambda p: [1], accepts=lambda p: p.is_convex)
    assert "short" in table.SOLVERS
    with pytest.raises(ValueError, match="declines"):
        DATA.problem(bs.L20(1)).solve("short")
    with pytest.raises(ValueError, match=r"solver 'short' must have shape \(24,\)"):
        DATA.problem(bs.L21(1)).solve("short")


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
